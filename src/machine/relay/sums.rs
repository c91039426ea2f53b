//! Sums of decided values, by which two nodes compare any range of a ledger.

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::base::id::Instance;
use crate::machine::data::batch::Batch;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::ledger::Ledger;
use crate::machine::data::packet::Sum;
use crate::machine::data::page::Page;
use crate::machine::data::page_map::PageMap;

/// The instances of a volume, which is many pages. Each piece of a repair comes with the sum of all the rest, so
/// adding that up page by page would make catching up quadratic.
const VOLUME: Instance = 1 << 14;

/// The sums of one ledger: of each page, of each volume, and of all.
///
/// Tell it of each change to that ledger, once the change is made.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Sums {
    pages: PageMap<Sum>,
    /// By the first page of each volume.
    volumes: PageMap<Sum>,
    total: Sum,
}

impl Sum {
    fn of(batch: &Batch) -> Self {
        let hash = batch.iter().fold(0, |hash, (instance, value)| hash ^ xxh3_64_with_seed(value, instance));
        Self { count: batch.instances().len() as u64, hash }
    }

    fn plus(self, other: Self) -> Self {
        Self { count: self.count + other.count, hash: self.hash ^ other.hash }
    }

    fn minus(self, other: Self) -> Self {
        Self { count: self.count - other.count, hash: self.hash ^ other.hash }
    }
}

impl Sums {
    pub(super) fn of(ledger: &Ledger) -> Self {
        let page_sum = |instances: InstanceSet| (instances.page, sum_in(ledger, instances));
        let pages: BTreeMap<_, _> = ledger.decided(0, Instance::MAX).map(page_sum).collect();
        let total = pages.values().copied().fold(Sum::default(), Sum::plus);
        let mut volumes = PageMap::<Sum>::default();
        for (page, sum) in &pages {
            let volume = volumes.get_or_default(volume_of(page.first()));
            *volume = volume.plus(*sum);
        }
        Self { pages: pages.into(), volumes, total }
    }

    pub(super) fn total(&self) -> Sum {
        self.total
    }

    /// Takes values that are new in the ledger.
    #[inline]
    pub(super) fn add(&mut self, batch: &Batch) {
        let added = Sum::of(batch);
        let page = batch.instances().page;
        for sum in [self.pages.get_or_default(page), self.volumes.get_or_default(volume_of(page.first()))] {
            *sum = sum.plus(added);
        }
        self.total = self.total.plus(added);
    }

    pub(super) fn retire_below(&mut self, floor: Instance, ledger: &Ledger) {
        let page = Page::of(floor);
        self.total =
            self.pages.range(Page::FIRST..=page).fold(self.total, |total, (_, sum)| total.minus(*sum));
        self.pages.drop_below(page);
        self.pages.remove(page);
        let kept = sum_in(ledger, InstanceSet::whole(page));
        if kept.count > 0 {
            *self.pages.get_or_default(page) = kept;
            self.total = self.total.plus(kept);
        }
        let volume = volume_of(floor);
        self.volumes.drop_below(volume);
        match self.by_pages(floor, floor | (VOLUME - 1), ledger) {
            kept if kept.count > 0 => *self.volumes.get_or_default(volume) = kept,
            _ => self.volumes.remove(volume),
        }
    }

    /// The sum of the values from instance `first` to `last`.
    pub(super) fn between(&self, first: Instance, last: Instance, ledger: &Ledger) -> Sum {
        if first <= ledger.floor() && last == Instance::MAX {
            self.total
        } else {
            let sum_of = |(volume, sum): (Page, &Sum)| {
                let whole = (volume.first(), volume.first() | (VOLUME - 1));
                let part = (first.max(whole.0), last.min(whole.1));
                if part == whole { *sum } else { self.by_pages(part.0, part.1, ledger) }
            };
            let volumes = self.volumes.range(volume_of(first)..=volume_of(last.max(first)));
            volumes.map(sum_of).fold(Sum::default(), Sum::plus)
        }
    }

    fn by_pages(&self, first: Instance, last: Instance, ledger: &Ledger) -> Sum {
        let sum_of = |instances: InstanceSet| {
            let is_whole_page = first <= instances.page.first() && instances.page.last() <= last;
            let known = self.pages.get(instances.page).filter(|_| is_whole_page);
            known.copied().unwrap_or_else(|| sum_in(ledger, instances))
        };
        ledger.decided(first, last).map(sum_of).fold(Sum::default(), Sum::plus)
    }
}

fn volume_of(instance: Instance) -> Page {
    Page::of(instance & !(VOLUME - 1))
}

fn sum_in(ledger: &Ledger, instances: InstanceSet) -> Sum {
    ledger.values_in(instances).map(|batch| Sum::of(&batch)).fold(Sum::default(), Sum::plus)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::value::Value;

    #[test]
    fn a_range_has_the_same_sum_by_volumes_as_by_pages() {
        let edges = [0, 1, 3, u64::MAX / VOLUME].map(|volume| volume * VOLUME);
        let around = |edge: u64| [0, 1, 700, VOLUME - 2, VOLUME - 1].map(|offset| edge + offset);
        let instances = edges.map(around).concat();
        let mut ledger = Ledger::default();
        let mut sums = Sums::of(&ledger);
        for &instance in &instances {
            ledger.decide(&Batch::single(instance, b"a"));
            ledger.add_rival(instance, Value::new(b"b"));
            [b"a", b"b"].into_iter().for_each(|value| sums.add(&Batch::single(instance, value)));
        }
        for &floor in &instances {
            ledger.retire_below(floor);
            sums.retire_below(floor, &ledger);
            assert_eq!(Sums::of(&ledger).volumes, sums.volumes);
            for (first, last) in instances.iter().flat_map(|&a| instances.iter().map(move |&b| (a, b))) {
                assert_eq!(sums.between(first, last, &ledger), sums.by_pages(first, last, &ledger));
            }
        }
    }
}
