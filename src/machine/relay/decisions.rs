//! The relay's ledger of one space, with sums that let two nodes compare any range of it.

use super::outbox::RelayOutbox;
use super::sums::Sums;
use crate::base::id::Instance;
use crate::base::status::Alarm;
use crate::base::value::Value;
use crate::machine::data::batch::Batch;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::ledger::Ledger;
use crate::machine::data::mask::Mask;
use crate::machine::data::packet::{RangeSum, Sum};
use crate::machine::data::space::Space;
use crate::machine::data::stored::{SpaceUpdate, Update};

/// Rivals beyond the k − 1 that can exist are kept too, up to this many, as evidence of the fault.
const MAX_EXCESS: usize = 64;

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
    sums: Sums,
    /// The values learned last.
    newest: Option<Batch>,
}

impl Decisions {
    pub(super) fn new(space: Space, ledger: Ledger, cluster_k: usize) -> Self {
        let k = if space.is_strict() { 1 } else { cluster_k };
        Self { space, k, sums: Sums::of(&ledger), ledger, newest: None }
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
        self.sums.total()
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
        self.ledger.retire_below(floor);
        self.sums.retire_below(floor, &self.ledger);
        self.newest.take_if(|newest| newest.instances().lowest().is_some_and(|lowest| lowest < floor));
    }

    /// The sum of the values from instance `first` to `last`.
    pub(super) fn range_sum(&self, first: Instance, last: Instance) -> RangeSum {
        RangeSum {
            space: self.space,
            first,
            last: Some(last).filter(|&last| last < Instance::MAX),
            sum: self.sums.between(first, last, &self.ledger),
            last_word: false,
        }
    }

    fn count(&mut self, batch: &Batch) {
        self.sums.add(batch);
        self.newest = Some(batch.clone());
    }
}
