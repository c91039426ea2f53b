//! Pages and blocks: the runs of neighbouring instances that are handled together.

use serde::{Deserialize, Serialize};

use super::mask::Mask;
use crate::base::id::Instance;

/// A run of 64 instances. One message and one attempt can serve all of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Page(u64);

impl Page {
    pub(crate) const LEN: u64 = 64;
    pub(crate) const FIRST: Self = Self(0);
    pub(crate) const LAST: Self = Self::of(Instance::MAX);

    #[inline]
    pub(crate) const fn of(instance: Instance) -> Self {
        Self(instance / Self::LEN)
    }

    /// The page with this number, unless it is beyond the last.
    pub(crate) fn numbered(number: u64) -> Option<Self> {
        Some(Self(number)).filter(|page| *page <= Self::LAST)
    }

    pub(crate) fn number(self) -> u64 {
        self.0
    }

    /// The instance at `place`, which must be below 64.
    #[inline]
    pub(crate) fn instance(self, place: u32) -> Instance {
        self.0 * Self::LEN + u64::from(place)
    }

    pub(crate) fn first(self) -> Instance {
        self.instance(0)
    }

    pub(crate) fn last(self) -> Instance {
        self.first() + (Self::LEN - 1)
    }

    /// Its instances that are at `floor` or above.
    #[inline]
    pub(crate) fn at_or_above(self, floor: Instance) -> Mask {
        match floor.saturating_sub(self.first()) {
            below @ 0..Self::LEN => Mask::from_bits(u64::MAX << below),
            _ => Mask::NONE,
        }
    }

    #[inline]
    pub(crate) fn block(self) -> Block {
        Block(self.0 / Block::PAGES as u64)
    }

    /// Its index among the pages of its block.
    pub(crate) fn place_in_block(self) -> usize {
        (self.0 % Block::PAGES as u64) as usize
    }
}

/// A run of 16 pages, or 1,024 instances. One read can cover all of them.
///
/// A number from the network may be beyond [`Block::LAST`]. Such a block has no pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Block(pub(crate) u64);

/// One mask for each page of a block.
pub(crate) type BlockMasks = [Mask; Block::PAGES];

impl Block {
    pub(crate) const PAGES: usize = 16;
    pub(crate) const LAST: Self = Self(Page::LAST.0 / Self::PAGES as u64);

    pub(crate) fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    /// Its pages in order, unless it is beyond the last block.
    pub(crate) fn pages(self) -> Option<[Page; Self::PAGES]> {
        let page = |place| Page(self.0 * Self::PAGES as u64 + place as u64);
        (self <= Self::LAST).then(|| std::array::from_fn(page))
    }
}
