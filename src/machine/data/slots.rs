//! Sets of instances as bit masks, so that one message and one step can serve 64 of them.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::pages::Pages;
use crate::base::id::Instance;

/// The number of a run of 64 instances.
pub(crate) type Page = u64;
/// The number of a run of 1,024 instances, which one read can cover.
pub(crate) type Block = u64;

pub(crate) const PAGE_LEN: u64 = 64;
pub(crate) const BLOCK_PAGES: usize = 16;

/// One mask for each page of a block.
pub(crate) type BlockMasks = [u64; BLOCK_PAGES];

pub(crate) fn page_of(instance: Instance) -> Page {
    instance / PAGE_LEN
}

pub(crate) fn block_of(page: Page) -> Block {
    page / BLOCK_PAGES as u64
}

/// The instances of `page` that are at `floor` or above.
pub(crate) fn mask_from(page: Page, floor: Instance) -> u64 {
    match floor.saturating_sub(page.saturating_mul(PAGE_LEN)) {
        below @ 0..PAGE_LEN => u64::MAX << below,
        _ => 0,
    }
}

/// Removes the entries below `key`.
pub(crate) fn drop_below<V>(map: &mut BTreeMap<u64, V>, key: u64) {
    while let Some(entry) = map.first_entry().filter(|entry| *entry.key() < key) {
        entry.remove();
    }
}

/// Some instances of one page.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "(Instance, u64)", try_from = "(Instance, u64)")]
pub(crate) struct Slots {
    pub(crate) page: Page,
    pub(crate) mask: u64,
}

impl Slots {
    pub(crate) fn of(instance: Instance) -> Self {
        Self { page: page_of(instance), mask: 1 << (instance % PAGE_LEN) }
    }

    pub(crate) fn select(self, mask: u64) -> Self {
        Self { mask: self.mask & mask, ..self }
    }

    pub(crate) fn contains(self, instance: Instance) -> bool {
        let one = Self::of(instance);
        one.page == self.page && one.mask & self.mask != 0
    }

    pub(crate) fn is_empty(self) -> bool {
        self.mask == 0
    }

    pub(crate) fn len(self) -> usize {
        self.mask.count_ones() as usize
    }

    pub(crate) fn iter(self) -> impl Iterator<Item = Instance> {
        let mut left = self.mask;
        std::iter::from_fn(move || {
            let bit = (left != 0).then(|| left.trailing_zeros())?;
            left &= left - 1;
            Some(self.page * PAGE_LEN + u64::from(bit))
        })
    }
}

/// The first instance, and the mask from there on: a lone instance takes one byte more than its number.
impl From<Slots> for (Instance, u64) {
    fn from(slots: Slots) -> Self {
        let shift = u64::from(slots.mask.trailing_zeros()) % PAGE_LEN;
        (slots.page * PAGE_LEN + shift, slots.mask >> shift)
    }
}

impl TryFrom<(Instance, u64)> for Slots {
    type Error = &'static str;

    fn try_from((first, bits): (Instance, u64)) -> Result<Self, Self::Error> {
        let shift = first % PAGE_LEN;
        if bits & 1 == 0 || u64::from(bits.leading_zeros()) < shift {
            return Err("instances outside their page");
        }
        Ok(Self { page: page_of(first), mask: bits << shift })
    }
}

/// The instances that are decided or retired here, and so take no more votes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Closed {
    floor: Instance,
    pages: Pages<u64>,
}

impl Closed {
    pub(crate) fn floor(&self) -> Instance {
        self.floor
    }

    pub(crate) fn mask(&self, page: Page) -> u64 {
        self.pages.get(page).copied().unwrap_or(0) | !mask_from(page, self.floor)
    }

    /// Those of `slots` that are not closed.
    pub(crate) fn open(&self, slots: Slots) -> Slots {
        slots.select(!self.mask(slots.page))
    }

    /// Returns whether the whole page is now closed.
    pub(crate) fn insert(&mut self, slots: Slots) -> bool {
        let retired = !mask_from(slots.page, self.floor);
        retired == u64::MAX || {
            let mask = self.pages.get_or_default(slots.page);
            *mask |= slots.mask;
            *mask | retired == u64::MAX
        }
    }

    pub(crate) fn retire_below(&mut self, floor: Instance) {
        self.floor = self.floor.max(floor);
        self.pages.drop_below(page_of(floor));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_read_back_and_cannot_leave_their_page() {
        for slots in [Slots::of(0), Slots::of(u64::MAX), Slots { page: 3, mask: u64::MAX }] {
            assert_eq!(Slots::try_from(<(Instance, u64)>::from(slots)), Ok(slots));
        }
        assert!(Slots::try_from((63, 0b11)).is_err());
        assert!(Slots::try_from((5, 0)).is_err());
    }

    #[test]
    fn decided_and_retired_instances_are_closed() {
        let mut closed = Closed::default();
        closed.insert(Slots::of(70));
        closed.retire_below(66);
        let open: Vec<_> = closed.open(Slots { page: 1, mask: 0xff }).iter().collect();
        assert_eq!(open, [66, 67, 68, 69, 71]);
        assert!(closed.open(Slots::of(3)).is_empty());
        assert!(!closed.open(Slots::of(u64::MAX)).is_empty());
    }
}
