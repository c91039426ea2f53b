//! Sets of instances within one page.

use serde::{Deserialize, Serialize};

use super::mask::Mask;
use super::page::Page;
use crate::base::id::Instance;

/// Some instances of one page. Nearly every record, vote and attempt is about such a set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "Encoded", try_from = "Encoded")]
pub(crate) struct InstanceSet {
    pub(crate) page: Page,
    pub(crate) mask: Mask,
}

impl InstanceSet {
    /// Just this instance.
    #[inline]
    pub(crate) fn of(instance: Instance) -> Self {
        Self { page: Page::of(instance), mask: Mask::only((instance % Page::LEN) as u32) }
    }

    /// All the instances of `page`.
    pub(crate) fn whole(page: Page) -> Self {
        Self { page, mask: Mask::ALL }
    }

    /// Those that are in `mask`.
    #[inline]
    pub(crate) fn select(self, mask: Mask) -> Self {
        Self { mask: self.mask & mask, ..self }
    }

    pub(crate) fn contains(self, instance: Instance) -> bool {
        let one = Self::of(instance);
        one.page == self.page && one.mask.overlaps(self.mask)
    }

    #[inline]
    pub(crate) fn is_empty(self) -> bool {
        self.mask.is_empty()
    }

    #[inline]
    pub(crate) fn len(self) -> usize {
        self.mask.len()
    }

    pub(crate) fn lowest(self) -> Option<Instance> {
        self.iter().next()
    }

    /// The instances, in rising order.
    #[inline]
    pub(crate) fn iter(self) -> impl Iterator<Item = Instance> {
        self.mask.places().map(move |place| self.page.instance(place))
    }
}

/// The form on the wire and on the disk. A lone instance takes one byte more than its number.
#[derive(Serialize, Deserialize)]
struct Encoded {
    first: Instance,
    /// Bit i stands for instance `first + i`.
    bits: u64,
}

impl From<InstanceSet> for Encoded {
    fn from(instances: InstanceSet) -> Self {
        let place = instances.mask.places().next().unwrap_or(0);
        Self { first: instances.page.instance(place), bits: instances.mask.bits() >> place }
    }
}

impl TryFrom<Encoded> for InstanceSet {
    type Error = &'static str;

    fn try_from(Encoded { first, bits }: Encoded) -> Result<Self, Self::Error> {
        let place = first % Page::LEN;
        if bits & 1 == 0 || u64::from(bits.leading_zeros()) < place {
            return Err("instances outside their page");
        }
        Ok(Self { page: Page::of(first), mask: Mask::from_bits(bits << place) })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_set_reads_back_and_cannot_leave_its_page() {
        for instances in [InstanceSet::of(0), InstanceSet::of(u64::MAX), InstanceSet::whole(Page::of(200))] {
            assert_eq!(InstanceSet::try_from(Encoded::from(instances)), Ok(instances));
        }
        assert!(InstanceSet::try_from(Encoded { first: 63, bits: 0b11 }).is_err());
        assert!(InstanceSet::try_from(Encoded { first: 5, bits: 0 }).is_err());
    }
}
