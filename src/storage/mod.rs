//! Where a node keeps what it must not forget: who it is, its votes and its decisions.

pub mod conformance;
#[cfg(feature = "disk")]
pub(crate) mod disk;
mod memory;

use std::io;
use std::ops::Range;

#[cfg(feature = "disk")]
pub use disk::DiskStorage;
pub use memory::MemoryStorage;

/// All keys of a store, each with its value.
pub(crate) type Entries = Vec<(Vec<u8>, Vec<u8>)>;

/// One change to a store. Keys are at most 32 bytes and sort bytewise; values are under 2 MiB.
///
/// This list is complete for good, so that a store never meets a change that it does not know.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    /// Sets a key to a value.
    Put(Vec<u8>, Vec<u8>),
    /// Removes a key, which need not exist.
    Delete(Vec<u8>),
    /// Removes the keys from the range's start up to, and without, its end. It may be empty.
    DeleteRange(Range<Vec<u8>>),
}

/// A durable map from bytes to bytes, used by one node at a time.
///
/// The futures run on the node's thread, so a store that blocks must do its work on another. The
/// node makes one call at a time, and groups all that gathers meanwhile into the next commit. After
/// an error it stops, and sends nothing that depended on that commit.
///
/// An empty store means a node that has never run. So a store that has lost its content must fail
/// rather than look empty: make creating it a different call from opening it.
pub trait Storage: Send + 'static {
    /// Returns every key and its value, in key order. It is called once, first.
    fn load(&mut self) -> impl Future<Output = io::Result<Vec<(Vec<u8>, Vec<u8>)>>> + Send;

    /// Applies `changes` in order, all or none, and returns once they would survive a power cut.
    fn commit(&mut self, changes: Vec<Change>) -> impl Future<Output = io::Result<()>> + Send;
}
