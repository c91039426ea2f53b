//! The durable decisions of one space, and the calls and streams that wait for more.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::journal::{Journal, Reader};
use super::waiters::{Reply, Waiters};
use crate::base::error::Error;
use crate::base::id::Instance;
use crate::base::topic::TopicKind;
use crate::base::value::Value;
use crate::machine::data::batch::{Batch, PageValues};
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::ledger::Ledger;
use crate::machine::data::mask::Mask;
use crate::machine::data::space::Space;
use crate::machine::driver::Failure;

/// What a call waits for. It has taken a permit for each value that it proposes.
pub(crate) enum Wanted {
    Decision(Instance),
    Proposal(Instance, Value),
    Proposals(Batch),
}

impl Wanted {
    pub(super) fn instances(&self) -> InstanceSet {
        match self {
            &Self::Decision(instance) | &Self::Proposal(instance, _) => InstanceSet::of(instance),
            Self::Proposals(batch) => batch.instances(),
        }
    }

    /// The instances for which it has taken a permit.
    pub(super) fn permits(&self) -> Mask {
        if let Self::Decision(_) = self { Mask::NONE } else { self.instances().mask }
    }
}

/// One space, as the application sees it. It is told only of what is durable.
pub(super) struct Book {
    space: Space,
    ledger: Ledger,
    /// Only a topic of instances has streams of events, and so a journal.
    journal: Option<Box<Journal>>,
    waiters: Waiters,
    /// Below this, the voters that have not retired an instance hold no quorum.
    quorum_retired_below: Instance,
}

impl Book {
    pub(super) fn new(space: Space, ledger: Ledger, permits: Arc<Semaphore>) -> Self {
        let has_events = space.topic().is_none_or(|topic| topic.of_type.kind == TopicKind::Instances);
        let journal = has_events.then(|| Box::new(Journal::new(&ledger)));
        Self { space, ledger, journal, waiters: Waiters::new(permits), quorum_retired_below: 0 }
    }

    pub(super) fn ledger(&self) -> &Ledger {
        &self.ledger
    }

    pub(super) fn is_waiting(&self) -> bool {
        !self.waiters.is_empty()
    }

    /// Whether it has a floor that it does not share with other claims.
    pub(super) fn has_own_floor(&self) -> bool {
        self.ledger.floor() > 0 && !matches!(self.space, Space::Claim(..))
    }

    /// Whether anything would be lost with it, but for its floor.
    pub(super) fn is_in_use(&mut self) -> bool {
        self.waiters.prune();
        self.is_waiting()
            || self.journal.as_ref().is_some_and(|journal| journal.has_readers())
            || self.ledger.decided(0, Instance::MAX).next().is_some()
    }

    /// Answers `reply` once all the `wanted` instances are decided, or one of them cannot be. Returns
    /// the instances in which this is the node's first proposal.
    pub(super) fn wait_for(&mut self, wanted: &Wanted, reply: Reply) -> Mask {
        let (instances, permits) = (wanted.instances(), wanted.permits());
        let mut decided = PageValues::default();
        for batch in self.ledger.decisions_in(instances) {
            decided.add(&batch);
        }
        let missing = instances.select(!decided.mask());
        // All reasons for a refusal are floors, so the lowest instance tells.
        let answer = match missing.lowest().map(|lowest| self.refusal(lowest)) {
            None => Ok(decided),
            Some(Some(error)) => Err(Box::new(error)),
            Some(None) => {
                self.waiters.release(permits & !missing.mask);
                return self.waiters.add(missing, decided, !permits.is_empty(), reply);
            }
        };
        self.waiters.release(permits);
        drop(reply.send(answer));
        Mask::NONE
    }

    /// See [`Journal::read`].
    pub(super) fn read_journal(&mut self, position: u64, reader: Reader) {
        if let Some(journal) = &mut self.journal {
            journal.read(position, reader);
        }
    }

    pub(super) fn serve_readers(&mut self) {
        if let Some(journal) = &mut self.journal {
            journal.serve_readers();
        }
    }

    pub(super) fn rivals(&self, instance: Instance) -> Result<Vec<Value>, Error> {
        match self.ledger.floor() {
            floor if instance < floor => Err(Error::Retired { instance, floor }),
            _ => Ok(self.ledger.rivals(instance).to_vec()),
        }
    }

    pub(super) fn decide(&mut self, batch: Batch) {
        self.ledger.decide(&batch);
        self.waiters.decide(&batch);
        if let Some(journal) = &mut self.journal {
            journal.push(batch, false);
        }
    }

    pub(super) fn add_rival(&mut self, instance: Instance, value: Value) {
        if let Some(journal) = &mut self.journal {
            journal.push(Batch::single(instance, &value), true);
        }
        self.ledger.add_rival(instance, value);
    }

    pub(super) fn retire_below(&mut self, floor: Instance) {
        if let Some(journal) = &mut self.journal {
            // A stream that has kept up must not miss a decision that is retired in the same commit.
            journal.serve_readers();
            journal.retire_below(floor);
        }
        self.ledger.retire_below(floor);
        // A setting has moved past a version that was proposed here, which may or may not have won.
        let is_setting = self.space.setting().is_some();
        let error = |instance| {
            if is_setting {
                Error::OutcomeUnknown { version: instance }
            } else {
                Error::Retired { instance, floor }
            }
        };
        self.waiters.fail(|instance| (instance < floor).then(|| error(instance)));
    }

    pub(super) fn fail(&mut self, failure: Failure) {
        match failure {
            Failure::QuorumRetiredBelow(floor) => {
                self.quorum_retired_below = floor;
                self.waiters.fail(|instance| (instance < floor).then_some(Error::QuorumRetired { instance }));
            }
            Failure::OutOfRounds(instances) => {
                self.waiters
                    .fail(|instance| instances.contains(instance).then_some(Error::RoundLimit { instance }));
            }
        }
    }

    /// Why an undecided instance cannot be waited for.
    fn refusal(&self, instance: Instance) -> Option<Error> {
        match self.ledger.floor() {
            floor if instance < floor => Some(Error::Retired { instance, floor }),
            _ => (instance < self.quorum_retired_below).then_some(Error::QuorumRetired { instance }),
        }
    }
}
