//! All that the store asks of a file system, so that tests can put one in its place that loses power.

use std::fmt::Debug;
use std::io;

/// The commits, after a checkpoint of all earlier ones.
pub(super) const LOG: &str = "state.log";
/// A log that is being written. It takes the name [`LOG`] once it is whole and flushed.
pub(super) const NEW_LOG: &str = "state.log.new";
/// The format's version, the number of acknowledged commits, and the lock.
pub(super) const SEAL: &str = "state.seal";
/// The content in version 1. Later it is empty, and stays only because release 0.1 looks for it
/// before it reads the version.
pub(super) const DATABASE: &str = "state.redb";

/// A directory of files. A change of names may be undone by a power cut until [`Self::flush`].
pub(super) trait Directory: Send + Sync {
    /// Opens a file for reading and writing, if there is one.
    fn open(&self, name: &str) -> io::Result<Option<Box<dyn File>>>;

    /// Opens a file for reading and writing, and makes an empty one if there is none.
    fn open_or_create(&self, name: &str) -> io::Result<Box<dyn File>>;

    fn rename(&self, from: &str, to: &str) -> io::Result<()>;

    /// Removes a file, which need not exist.
    fn remove(&self, name: &str) -> io::Result<()>;

    fn flush(&self) -> io::Result<()>;

    /// Which file has this name now, if any.
    fn identify(&self, name: &str) -> io::Result<Option<FileId>>;

    fn contains(&self, name: &str) -> io::Result<bool> {
        Ok(self.identify(name)?.is_some())
    }
}

/// An open file. A change may be lost or torn by a power cut until [`Self::flush`].
pub(super) trait File: Debug + Send + Sync {
    fn id(&self) -> FileId;

    fn len(&self) -> io::Result<u64>;

    /// Fills `bytes`, or fails with `UnexpectedEof`.
    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()>;

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;

    fn set_len(&self, len: u64) -> io::Result<()>;

    /// After a failure, the changes may be readable and yet never reach the disk, even if a later
    /// flush succeeds. Only writing them again helps.
    fn flush(&self) -> io::Result<()>;

    /// Takes a lock until this handle is dropped. Returns false if another has it.
    fn try_lock(&self) -> io::Result<bool>;

    /// Whether the file has `expected` at `offset`.
    fn holds(&self, offset: u64, expected: &[u8]) -> io::Result<bool> {
        let mut found = vec![0; expected.len()];
        match self.read(offset, &mut found) {
            Err(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => Ok(false),
            outcome => outcome.map(|()| found == expected),
        }
    }
}

/// What tells a file from another that takes its name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct FileId {
    pub(super) device: u64,
    pub(super) inode: u64,
}
