//! The ledger, with sums that let two nodes compare any range of it.

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::RelayOutput;
use crate::base::id::Instance;
use crate::base::status::Alarm;
use crate::base::value::Value;
use crate::machine::data::batch::Batch;
use crate::machine::data::ledger::Ledger;
use crate::machine::data::packet::{Span, Sum};
use crate::machine::data::pages::Pages;
use crate::machine::data::slots::{PAGE_LEN, Slots, page_of};
use crate::machine::data::stored::Write;

/// Rivals beyond the k − 1 that can exist are kept too, up to this many, as evidence of the fault.
const MAX_EXCESS: usize = 64;

#[derive(Debug)]
pub(super) struct Log {
    ledger: Ledger,
    k: usize,
    sums: Pages<Sum>,
    total: Sum,
    newest: Option<Batch>,
}

impl Sum {
    fn of(batch: &Batch) -> Self {
        let hash = batch.iter().fold(0, |hash, (instance, value)| hash ^ xxh3_64_with_seed(value, instance));
        Self { count: batch.slots().len() as u64, hash }
    }

    fn plus(self, other: Self) -> Self {
        Self { count: self.count + other.count, hash: self.hash ^ other.hash }
    }

    fn minus(self, other: Self) -> Self {
        Self { count: self.count - other.count, hash: self.hash ^ other.hash }
    }
}

impl Log {
    pub(super) fn new(ledger: Ledger, k: usize) -> Self {
        let sums: BTreeMap<_, _> =
            ledger.pages(0, Instance::MAX).map(|slots| (slots.page, sum_in(&ledger, slots))).collect();
        let total = sums.values().copied().fold(Sum::default(), Sum::plus);
        Self { ledger, k, sums: sums.into(), total, newest: None }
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

    /// About how long the values of `instance` are when encoded.
    pub(super) fn weight(&self, instance: Instance) -> usize {
        self.ledger
            .decision(instance)
            .into_iter()
            .chain(self.ledger.rivals(instance).iter().map(|rival| &**rival))
            .map(|v| v.len() + 6)
            .sum()
    }

    /// Decides the instances of `batch` that are open, and returns that part of it.
    pub(super) fn decide(&mut self, batch: &Batch, out: &mut RelayOutput) -> Option<Batch> {
        let slots = Some(self.ledger.decide(batch)).filter(|slots| !slots.is_empty())?;
        let decided = batch.select(slots.mask);
        self.count(&decided);
        out.writes.push(Write::Decided(decided.clone()));
        out.closed.push(slots);
        Some(decided)
    }

    /// Takes values that were decided elsewhere, and returns those that are new here.
    pub(super) fn learn(&mut self, batch: &Batch, out: &mut RelayOutput) -> Option<Batch> {
        let mut new = self.decide(batch, out).map_or(0, |decided| decided.slots().mask);
        if new == batch.slots().mask {
            return Some(batch.clone());
        }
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
            out.writes.push(Write::Rival(instance, Value::new(value)));
            new |= Slots::of(instance).mask;
        }
        (new != 0).then(|| batch.select(new))
    }

    pub(super) fn retire_below(&mut self, floor: Instance) {
        let page = page_of(floor);
        self.ledger.retire_below(floor);
        self.total = self.sums.range(0..=page).fold(self.total, |total, (_, sum)| total.minus(*sum));
        self.sums.drop_below(page + 1);
        let kept = sum_in(&self.ledger, Slots { page, mask: u64::MAX });
        if kept.count > 0 {
            *self.sums.get_or_default(page) = kept;
            self.total = self.total.plus(kept);
        }
        self.newest.take_if(|newest| newest.iter().any(|(instance, _)| instance < floor));
    }

    pub(super) fn span(&self, first: Instance, last: Instance) -> Span {
        let sum = if first <= self.ledger.floor() && last == Instance::MAX {
            self.total
        } else {
            let sum_of = |slots: Slots| {
                let start = slots.page * PAGE_LEN;
                let whole = first <= start && start + (PAGE_LEN - 1) <= last;
                self.sums
                    .get(slots.page)
                    .copied()
                    .filter(|_| whole)
                    .unwrap_or_else(|| sum_in(&self.ledger, slots))
            };
            self.ledger.pages(first, last).map(sum_of).fold(Sum::default(), Sum::plus)
        };
        Span { first, last: Some(last).filter(|&last| last < Instance::MAX), sum, last_word: false }
    }

    fn count(&mut self, batch: &Batch) {
        let added = Sum::of(batch);
        let sum = self.sums.get_or_default(batch.slots().page);
        *sum = sum.plus(added);
        self.total = self.total.plus(added);
        self.newest = Some(batch.clone());
    }
}

fn sum_in(ledger: &Ledger, slots: Slots) -> Sum {
    ledger.values_in(slots).map(|batch| Sum::of(&batch)).fold(Sum::default(), Sum::plus)
}
