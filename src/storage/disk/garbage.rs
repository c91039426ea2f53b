//! How much of the log a checkpoint would free.
//!
//! A deleted range does not say how much it covers, and an index of all keys would take about as
//! much memory as the node's own decisions. So only a random sample of the entries is followed. An
//! entry's chance of being in it is in proportion to its length, so the estimate has no bias.

use std::collections::BTreeMap;
use std::io;

use xxhash_rust::xxh3::xxh3_64;

use super::edit::Edit;
use super::record::{CHECKPOINT, HEADER_LEN, Record};
use super::sizes::Sizes;

/// About what an edit takes besides its key and value: a tag and two lengths.
const EDIT_OVERHEAD: u64 = 3;

pub(super) struct Garbage {
    /// The live entries that are followed, each with the bytes that it stands for.
    sample: BTreeMap<Vec<u8>, u64>,
    /// The number of puts so far, which seeds the next draw.
    puts: u64,
    /// The estimate. It falls only at a checkpoint.
    bytes: u64,
    /// After a checkpoint has failed, the estimate at which to try again.
    retry_at: u64,
    sizes: Sizes,
}

impl Garbage {
    pub(super) fn new(sizes: Sizes) -> Self {
        Self { sample: BTreeMap::new(), puts: 0, bytes: 0, retry_at: 0, sizes }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Takes in the next record of the log.
    pub(super) fn count(&mut self, record: &Record) -> io::Result<()> {
        if record.number != CHECKPOINT {
            self.bytes += HEADER_LEN;
        }
        let len = |first: &[u8], second: &[u8]| EDIT_OVERHEAD + (first.len() + second.len()) as u64;
        for edit in Edit::parse(&record.body)? {
            let mut weight = None;
            match edit {
                Edit::Put { key, value } => weight = self.draw(len(key, value)),
                Edit::Delete { key } => self.bytes += len(key, &[]),
                Edit::DeleteRange { start, end } => self.bytes += len(start, end),
            }
            edit.apply(&mut self.sample, |_| weight, |removed| self.bytes += removed);
        }
        Ok(())
    }

    /// The bytes that an entry of this length stands for, if it joins the sample.
    fn draw(&mut self, len: u64) -> Option<u64> {
        self.puts += 1;
        let is_drawn = xxh3_64(&self.puts.to_le_bytes()) % self.sizes.sampling < len;
        is_drawn.then_some(len.max(self.sizes.sampling))
    }

    /// Whether a checkpoint would free at least as much as it has to write. Then all checkpoints
    /// together write no more than the commits did.
    pub(super) fn is_worth_a_checkpoint(&self, log_len: u64) -> bool {
        self.bytes >= self.sizes.least_garbage.max(log_len / 2).max(self.retry_at)
    }

    /// A checkpoint has freed what the estimate was when it began.
    pub(super) fn freed(&mut self, bytes: u64) {
        self.bytes -= bytes;
        self.retry_at = 0;
    }

    /// A checkpoint has failed. The wait grows with the log, since each try reads all of it.
    pub(super) fn postpone(&mut self) {
        self.retry_at = self.bytes + self.sizes.least_garbage.max(self.bytes / 4);
    }
}
