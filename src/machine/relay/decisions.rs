//! The relay's ledger of one space, with sums that let two nodes compare any range of it.

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::outbox::RelayOutbox;
use crate::base::id::Instance;
use crate::base::status::Alarm;
use crate::base::value::Value;
use crate::machine::data::batch::Batch;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::ledger::Ledger;
use crate::machine::data::mask::Mask;
use crate::machine::data::packet::{RangeSum, Sum};
use crate::machine::data::page::Page;
use crate::machine::data::page_map::PageMap;
use crate::machine::data::space::Space;
use crate::machine::data::stored::{SpaceUpdate, Update};

/// Rivals beyond the k − 1 that can exist are kept too, up to this many, as evidence of the fault.
const MAX_EXCESS: usize = 64;
/// The instances of a volume, which is many pages. Each piece of a repair comes with the sum of all the rest, so
/// adding that up page by page would make catching up quadratic.
const VOLUME: Instance = 1 << 14;

/// Every decision and rival that this node knows in one space, some of them not yet durable.
///
/// Each new value is added to the outbox's updates as it is added here. The sums always cover exactly
/// the values in the ledger, and do not depend on which of an instance's values is this node's own.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Decisions {
    space: Space,
    ledger: Ledger,
    /// The most values that an instance can have.
    k: usize,
    sums: PageMap<Sum>,
    /// By the first page of each volume.
    volumes: PageMap<Sum>,
    total: Sum,
    /// The values learned last.
    newest: Option<Batch>,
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

impl Decisions {
    pub(super) fn new(space: Space, ledger: Ledger, cluster_k: usize) -> Self {
        let k = if space.is_strict() { 1 } else { cluster_k };
        let page_sum = |instances: InstanceSet| (instances.page, sum_in(&ledger, instances));
        let sums: BTreeMap<_, _> = ledger.decided(0, Instance::MAX).map(page_sum).collect();
        let total = sums.values().copied().fold(Sum::default(), Sum::plus);
        let mut volumes = PageMap::<Sum>::default();
        for (page, sum) in &sums {
            let volume = volumes.get_or_default(volume_of(page.first()));
            *volume = volume.plus(*sum);
        }
        Self { space, ledger, k, sums: sums.into(), volumes, total, newest: None }
    }

    pub(super) fn allow(&mut self, cluster_k: usize) {
        self.k = if self.space.is_strict() { 1 } else { cluster_k };
    }

    pub(super) fn space(&self) -> Space {
        self.space
    }

    pub(super) fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub(super) fn total(&self) -> Sum {
        self.total
    }

    pub(super) fn newest(&self) -> Option<&Batch> {
        self.newest.as_ref()
    }

    /// About how many bytes the values of `instance` take when encoded.
    pub(super) fn weight(&self, instance: Instance) -> usize {
        let rivals = self.ledger.rivals(instance).iter().map(|rival| &**rival);
        self.ledger.decision(instance).into_iter().chain(rivals).map(|value| value.len() + 6).sum()
    }

    /// Decides the instances of `batch` that are open, and returns those values.
    pub(super) fn decide(&mut self, batch: &Batch, out: &mut RelayOutbox) -> Option<Batch> {
        let instances = Some(self.ledger.decide(batch)).filter(|instances| !instances.is_empty())?;
        let decided = batch.select(instances.mask);
        self.count(&decided);
        out.updates.push(Update::In(self.space, SpaceUpdate::Decided(decided.clone())));
        out.closed.push((self.space, instances));
        Some(decided)
    }

    /// Takes values that were decided elsewhere, and returns those that are new here. In an instance
    /// that is decided already, such a value is a rival, and the decision stays.
    pub(super) fn learn(&mut self, batch: &Batch, out: &mut RelayOutbox) -> Option<Batch> {
        let mut new = match self.decide(batch, out) {
            Some(all) if all.instances() == batch.instances() => return Some(all),
            decided => decided.map_or(Mask::NONE, |decided| decided.instances().mask),
        };
        for (instance, value) in batch.select(!new).iter() {
            let rivals = self.ledger.rivals(instance);
            if self.ledger.decision(instance).is_none_or(|own| own == value)
                || rivals.iter().any(|rival| **rival == *value)
                || rivals.len() >= self.k + MAX_EXCESS
            {
                continue;
            }
            if rivals.len() + 1 >= self.k {
                out.alarms.push(Alarm::BoundExceeded { instance });
            }
            self.ledger.add_rival(instance, Value::new(value));
            self.count(&Batch::single(instance, value));
            out.updates.push(Update::In(self.space, SpaceUpdate::Rival(instance, Value::new(value))));
            new |= InstanceSet::of(instance).mask;
        }
        (!new.is_empty()).then(|| batch.select(new))
    }

    pub(super) fn retire_below(&mut self, floor: Instance) {
        let page = Page::of(floor);
        self.ledger.retire_below(floor);
        self.total =
            self.sums.range(Page::FIRST..=page).fold(self.total, |total, (_, sum)| total.minus(*sum));
        self.sums.drop_below(page);
        self.sums.remove(page);
        let kept = sum_in(&self.ledger, InstanceSet::whole(page));
        if kept.count > 0 {
            *self.sums.get_or_default(page) = kept;
            self.total = self.total.plus(kept);
        }
        let volume = volume_of(floor);
        self.volumes.drop_below(volume);
        match self.sum_by_pages(floor, floor | (VOLUME - 1)) {
            kept if kept.count > 0 => *self.volumes.get_or_default(volume) = kept,
            _ => self.volumes.remove(volume),
        }
        self.newest.take_if(|newest| newest.instances().lowest().is_some_and(|lowest| lowest < floor));
    }

    /// The sum of the values from instance `first` to `last`.
    pub(super) fn range_sum(&self, first: Instance, last: Instance) -> RangeSum {
        let sum = if first <= self.ledger.floor() && last == Instance::MAX {
            self.total
        } else {
            let sum_of = |(volume, sum): (Page, &Sum)| {
                let whole = (volume.first(), volume.first() | (VOLUME - 1));
                let part = (first.max(whole.0), last.min(whole.1));
                if part == whole { *sum } else { self.sum_by_pages(part.0, part.1) }
            };
            let volumes = self.volumes.range(volume_of(first)..=volume_of(last.max(first)));
            volumes.map(sum_of).fold(Sum::default(), Sum::plus)
        };
        RangeSum {
            space: self.space,
            first,
            last: Some(last).filter(|&last| last < Instance::MAX),
            sum,
            last_word: false,
        }
    }

    fn sum_by_pages(&self, first: Instance, last: Instance) -> Sum {
        let sum_of = |instances: InstanceSet| {
            let is_whole_page = first <= instances.page.first() && instances.page.last() <= last;
            let known = self.sums.get(instances.page).filter(|_| is_whole_page);
            known.copied().unwrap_or_else(|| sum_in(&self.ledger, instances))
        };
        self.ledger.decided(first, last).map(sum_of).fold(Sum::default(), Sum::plus)
    }

    fn count(&mut self, batch: &Batch) {
        let added = Sum::of(batch);
        let page = batch.instances().page;
        for sum in [self.sums.get_or_default(page), self.volumes.get_or_default(volume_of(page.first()))] {
            *sum = sum.plus(added);
        }
        self.total = self.total.plus(added);
        self.newest = Some(batch.clone());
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

    #[test]
    fn a_range_has_the_same_sum_by_volumes_as_by_pages() {
        let edges = [0, 1, 3, u64::MAX / VOLUME].map(|volume| volume * VOLUME);
        let around = |edge: u64| [0, 1, 700, VOLUME - 2, VOLUME - 1].map(|offset| edge + offset);
        let instances = edges.map(around).concat();
        let mut decisions = Decisions::new(Space::Default, Ledger::default(), 2);
        for (&instance, value) in instances.iter().flat_map(|instance| [(instance, b"a"), (instance, b"b")]) {
            decisions.learn(&Batch::single(instance, value), &mut Default::default());
        }
        for &floor in &instances {
            decisions.retire_below(floor);
            let reopened = Decisions::new(Space::Default, decisions.ledger.clone(), 2);
            assert_eq!(reopened.volumes, decisions.volumes);
            for (first, last) in instances.iter().flat_map(|&a| instances.iter().map(move |&b| (a, b))) {
                assert_eq!(decisions.range_sum(first, last).sum, decisions.sum_by_pages(first, last));
            }
        }
    }
}
