//! Fragments: the pieces of an item that is too long for one frame.
//!
//! A fragment is named by a hash of the whole item. So the fragments that survive one lossy send
//! combine with those of the next, and with those that another node forwards.

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::layout::{FRAGMENT_OVERHEAD, FRAME_LENS};

/// The longest encoded item.
pub(crate) const MAX_ITEM_LEN: usize = 128 * 1024;
/// With this, an item has at most 4,096 fragments.
const MIN_FRAGMENT_LEN: usize = *FRAME_LENS.start() - FRAGMENT_OVERHEAD;

/// The name of a long item, and how it is cut.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Whole {
    pub(super) hash: [u8; 8],
    len: u32,
    /// The length of every fragment but the last.
    fragment_len: u16,
}

impl Whole {
    pub(super) fn of(item: &[u8], fragment_len: usize) -> Self {
        Self { hash: xxh3_64(item).to_le_bytes(), len: item.len() as u32, fragment_len: fragment_len as u16 }
    }

    pub(super) fn fragment_count(self) -> usize {
        (self.len as usize).div_ceil(self.fragment_len.into())
    }

    /// The most bytes in so many of its fragments.
    pub(super) fn bytes_of(self, fragments: usize) -> u64 {
        fragments as u64 * u64::from(self.fragment_len)
    }

    /// Cuts `item`, which this must be the name of.
    pub(super) fn cut(self, item: &[u8]) -> impl Iterator<Item = Fragment<'_>> {
        let pieces = item.chunks(self.fragment_len.into());
        (0..=u16::MAX).zip(pieces).map(move |(index, bytes)| Fragment { whole: self, index, bytes })
    }

    /// A fragment without bytes. It says that the sender has the item, and can be asked for it.
    pub(super) fn announcement(self) -> Fragment<'static> {
        Fragment { whole: self, index: 0, bytes: &[] }
    }

    pub(super) fn names(self, item: &[u8]) -> bool {
        xxh3_64(item).to_le_bytes() == self.hash
    }
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Fragment<'a> {
    pub(super) whole: Whole,
    pub(super) index: u16,
    pub(super) bytes: &'a [u8],
}

impl Fragment<'_> {
    /// Whether an item of an allowed length could have been cut like this.
    pub(super) fn is_well_formed(&self) -> bool {
        let (len, fragment_len) = (self.whole.len as usize, usize::from(self.whole.fragment_len));
        let expected_len = len.saturating_sub(usize::from(self.index) * fragment_len).min(fragment_len);
        len <= MAX_ITEM_LEN
            && fragment_len >= MIN_FRAGMENT_LEN
            && expected_len > 0
            && (self.bytes.len() == expected_len || self.is_announcement())
    }

    pub(super) fn is_announcement(&self) -> bool {
        self.bytes.is_empty()
    }
}

/// A request to repeat up to 64 neighbouring fragments of one item.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Missing {
    pub(crate) whole: Whole,
    pub(super) first: u16,
    /// Bit i stands for fragment `first + i`.
    pub(super) bits: u64,
}

impl Missing {
    pub(super) fn includes(&self, index: u16) -> bool {
        let shifted = index.checked_sub(self.first).and_then(|bit| self.bits.checked_shr(bit.into()));
        shifted.is_some_and(|bits| bits & 1 == 1)
    }
}
