//! The instances that are over.

use super::instances::InstanceSet;
use super::mask::Mask;
use super::page::Page;
use super::page_map::PageMap;
use crate::base::id::Instance;

/// The instances that are decided or retired here, and so take no more votes. It only grows.
///
/// Each Alpha and the driver keep one, which the relay's `Close` and `Retire` messages update.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Closed {
    /// The lowest instance that is not retired.
    floor: Instance,
    /// The decided instances, in the pages that are not wholly retired.
    decided: PageMap<Mask>,
}

impl Closed {
    pub(crate) fn floor(&self) -> Instance {
        self.floor
    }

    /// Whether no instance at or above the floor is closed.
    pub(crate) fn is_only_floor(&self) -> bool {
        self.decided.iter().all(|(page, decided)| !decided.overlaps(page.at_or_above(self.floor)))
    }

    /// The closed instances of `page`.
    #[inline]
    pub(crate) fn mask(&self, page: Page) -> Mask {
        self.decided.get(page).copied().unwrap_or_default() | !page.at_or_above(self.floor)
    }

    /// Those of `instances` that are not closed.
    #[inline]
    pub(crate) fn open(&self, instances: InstanceSet) -> InstanceSet {
        instances.select(!self.mask(instances.page))
    }

    /// Closes `decided`. Returns whether their whole page is now closed.
    pub(crate) fn insert(&mut self, decided: InstanceSet) -> bool {
        let unretired = decided.page.at_or_above(self.floor);
        if unretired.is_empty() {
            return true;
        }
        let mask = self.decided.get_or_default(decided.page);
        *mask |= decided.mask;
        unretired.is_within(*mask)
    }

    pub(crate) fn retire_below(&mut self, floor: Instance) {
        self.floor = self.floor.max(floor);
        self.decided.drop_below(Page::of(floor));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decided_and_retired_instances_are_closed() {
        let mut closed = Closed::default();
        closed.insert(InstanceSet::of(70));
        closed.retire_below(66);
        let asked = InstanceSet { page: Page::of(64), mask: Mask::from_bits(0xff) };
        assert_eq!(Vec::from_iter(closed.open(asked).iter()), [66, 67, 68, 69, 71]);
        assert!(closed.open(InstanceSet::of(3)).is_empty());
        assert!(!closed.open(InstanceSet::of(u64::MAX)).is_empty());
    }
}
