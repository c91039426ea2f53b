//! The application's side of the process: its calls, and the stored decisions that answer them.

use std::sync::Arc;

use tokio::sync::{Semaphore, oneshot};
use tracing::{Level, Span};

use super::journal::{Journal, Learned};
use super::waiters::{Reply, Waiters};
use crate::base::error::Error;
use crate::base::id::Instance;
use crate::base::status::Counters;
use crate::base::value::Value;
use crate::machine::data::batch::{Batch, Batcher, PageValues};
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::ledger::Ledger;
use crate::machine::data::mask::Mask;
use crate::machine::data::stored::Update;
use crate::machine::driver::Failure;

/// What a call waits for. It has taken a permit for each value that it proposes.
pub(crate) enum Wanted {
    Decision(Instance),
    Proposal(Instance, Value),
    Proposals(Batch),
}

/// Answers calls and streams. It is told of an update only once that is durable, so nothing that the
/// application has seen can be lost in a crash.
pub(super) struct Clients {
    span: Span,
    /// The decisions that are durable.
    ledger: Ledger,
    journal: Journal,
    waiters: Waiters,
    /// What was proposed since [`Self::take_proposals`].
    proposals: Batcher,
    /// Calls of `retire_below` whose floor is not durable yet.
    retiring: Vec<(Instance, oneshot::Sender<()>)>,
    /// Below this, the voters that have not retired an instance hold no quorum.
    quorum_retired_below: Instance,
    decisions: u64,
    rivals: u64,
}

impl Clients {
    pub(super) fn new(span: Span, ledger: Ledger, permits: Arc<Semaphore>) -> Self {
        Self {
            span,
            journal: Journal::new(&ledger),
            ledger,
            waiters: Waiters::new(permits),
            proposals: Batcher::default(),
            retiring: Vec::new(),
            quorum_retired_below: 0,
            decisions: 0,
            rivals: 0,
        }
    }

    pub(super) fn floor(&self) -> Instance {
        self.ledger.floor()
    }

    pub(super) fn is_waiting(&self) -> bool {
        !self.waiters.is_empty()
    }

    /// `counters`, with the fields about decisions filled in.
    pub(super) fn fill(&self, counters: Counters) -> Counters {
        Counters { decisions: self.decisions, rivals: self.rivals, ..counters }
    }

    /// Answers `reply` once all the `wanted` instances are decided, or one of them cannot be.
    pub(super) fn wait_for(&mut self, wanted: Wanted, reply: Reply) {
        let (instances, proposes) = match &wanted {
            &Wanted::Decision(instance) => (InstanceSet::of(instance), false),
            &Wanted::Proposal(instance, _) => (InstanceSet::of(instance), true),
            Wanted::Proposals(batch) => (batch.instances(), true),
        };
        let mut decided = PageValues::default();
        for batch in self.ledger.decisions_in(instances) {
            decided.add(&batch);
        }
        let missing = instances.select(!decided.mask());
        let permits = if proposes { instances.mask } else { Mask::NONE };
        // All reasons for a refusal are floors, so the lowest instance tells.
        let answer = match missing.lowest().map(|lowest| self.refusal(lowest)) {
            None => Ok(decided),
            Some(Some(error)) => Err(Box::new(error)),
            Some(None) => {
                self.waiters.release(permits & !missing.mask);
                let first = self.waiters.add(missing, decided, proposes, reply);
                return self.propose(wanted, first);
            }
        };
        self.waiters.release(permits);
        drop(reply.send(answer));
    }

    /// Answers `reply` once a floor of at least `floor` is durable.
    pub(super) fn wait_for_floor(&mut self, floor: Instance, reply: oneshot::Sender<()>) {
        self.retiring.retain(|(_, reply)| !reply.is_closed());
        self.retiring.push((floor, reply));
        self.answer_retiring();
    }

    /// See [`Journal::read`].
    pub(super) fn read_journal(&mut self, position: u64, reader: oneshot::Sender<Vec<Learned>>) {
        self.journal.read(position, reader);
    }

    pub(super) fn rivals(&self, instance: Instance) -> Result<Vec<Value>, Error> {
        match self.ledger.floor() {
            floor if instance < floor => Err(Error::Retired { instance, floor }),
            _ => Ok(self.ledger.rivals(instance).to_vec()),
        }
    }

    /// Hands over the proposals that the driver has not been given yet.
    pub(super) fn take_proposals(&mut self, take: impl FnMut(Batch)) {
        if !self.proposals.is_empty() {
            self.proposals.drain().for_each(take);
        }
    }

    /// Takes the updates of a commit that has ended.
    pub(super) fn take_durable(&mut self, updates: impl Iterator<Item = Update>) {
        for update in updates {
            match update {
                Update::Decided(batch) => self.decide(batch),
                Update::Rival(instance, value) => self.add_rival(instance, value),
                Update::Floor(floor) => self.retire_below(floor),
                _ => {}
            }
        }
        self.journal.serve_readers();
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

    /// Passes on the proposals of `wanted` that are in `mask`.
    fn propose(&mut self, wanted: Wanted, mask: Mask) {
        match wanted {
            Wanted::Proposal(instance, value) if !mask.is_empty() => self.proposals.push(instance, &value),
            Wanted::Proposals(batch) if !mask.is_empty() => self.proposals.push_batch(batch.narrow(mask)),
            _ => {}
        }
    }

    fn decide(&mut self, batch: Batch) {
        self.ledger.decide(&batch);
        self.waiters.decide(&batch);
        self.decisions += batch.instances().len() as u64;
        self.log(batch.instances(), "decided");
        self.journal.push(batch, false);
    }

    fn add_rival(&mut self, instance: Instance, value: Value) {
        self.journal.push(Batch::single(instance, &value), true);
        self.ledger.add_rival(instance, value);
        self.rivals += 1;
        self.log(InstanceSet::of(instance), "learned of a rival value");
    }

    fn retire_below(&mut self, floor: Instance) {
        // A stream that has kept up must not miss a decision that is retired in the same commit.
        self.journal.serve_readers();
        self.ledger.retire_below(floor);
        self.journal.retire_below(floor);
        self.waiters.fail(|instance| (instance < floor).then_some(Error::Retired { instance, floor }));
        self.answer_retiring();
    }

    /// Why an undecided instance cannot be waited for.
    fn refusal(&self, instance: Instance) -> Option<Error> {
        match self.ledger.floor() {
            floor if instance < floor => Some(Error::Retired { instance, floor }),
            _ => (instance < self.quorum_retired_below).then_some(Error::QuorumRetired { instance }),
        }
    }

    fn answer_retiring(&mut self) {
        for (_, reply) in self.retiring.extract_if(.., |(floor, _)| *floor <= self.ledger.floor()) {
            let _ = reply.send(());
        }
    }

    fn log(&self, instances: InstanceSet, what: &str) {
        if tracing::enabled!(Level::DEBUG) {
            for instance in instances.iter() {
                let span = tracing::debug_span!(parent: &self.span, "instance", instance);
                tracing::debug!(parent: &span, "{what}");
            }
        }
    }
}
