//! What the application asks of the process. Answers rest on stored state only.

use actix::{Handler, Message, ResponseFuture};
use futures::future::try_join_all;
use tokio::sync::oneshot;

use super::Process;
use super::journal::Entry;
use super::waiters::Reply;
use crate::actor::detector::InspectDetector;
use crate::actor::driver::InspectDriver;
use crate::actor::message::Retire;
use crate::actor::relay::InspectRelay;
use crate::base::error::Error;
use crate::base::id::Instance;
use crate::base::observe::DetectorOutput;
use crate::base::status::{Counters, Progress, Status};
use crate::base::value::Value;
use crate::machine::data::batch::{Batch, PageValues};
use crate::machine::data::slots::Slots;

/// What a call waits for. It has taken a permit for each value that it proposes.
pub(crate) enum Wanted {
    Decision(Instance),
    Proposal(Instance, Value),
    Proposals(Batch),
}

pub(crate) struct Await(pub(crate) Wanted, pub(crate) Reply);

impl Message for Await {
    type Result = ();
}

impl Handler<Await> for Process {
    type Result = ();

    fn handle(&mut self, Await(wanted, reply): Await, _: &mut Self::Context) {
        let (slots, proposes) = match &wanted {
            &Wanted::Decision(instance) => (Slots::of(instance), false),
            &Wanted::Proposal(instance, _) => (Slots::of(instance), true),
            Wanted::Proposals(batch) => (batch.slots(), true),
        };
        let mut decided = PageValues::default();
        for batch in self.ledger.decisions_in(slots) {
            decided.add(&batch);
        }
        let missing = slots.select(!decided.mask());
        let permits = if proposes { slots.mask } else { 0 };
        // All reasons for a refusal are floors, so the lowest instance tells.
        let answer = match missing.iter().next().map(|lowest| self.refusal(lowest)) {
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
}

impl Process {
    /// Passes on the proposals of `wanted` that are in `mask`.
    fn propose(&mut self, wanted: Wanted, mask: u64) {
        match wanted {
            Wanted::Proposal(instance, value) if mask != 0 => self.proposals.push(instance, &value),
            Wanted::Proposals(batch) if mask != 0 => self.proposals.push_batch(batch.narrow(mask)),
            _ => {}
        }
    }
}

pub(crate) struct GetRivals(pub(crate) Instance);

impl Message for GetRivals {
    type Result = Result<Vec<Value>, Error>;
}

impl Handler<GetRivals> for Process {
    type Result = Result<Vec<Value>, Error>;

    fn handle(&mut self, GetRivals(instance): GetRivals, _: &mut Self::Context) -> Self::Result {
        match self.ledger.floor() {
            floor if instance < floor => Err(Error::Retired { instance, floor }),
            _ => Ok(self.ledger.rivals(instance).to_vec()),
        }
    }
}

/// Asks for the journal's entries after a position.
pub(crate) struct ReadJournal(pub(crate) u64, pub(crate) oneshot::Sender<Vec<Entry>>);

impl Message for ReadJournal {
    type Result = ();
}

impl Handler<ReadJournal> for Process {
    type Result = ();

    fn handle(&mut self, ReadJournal(position, reader): ReadJournal, _: &mut Self::Context) {
        self.journal.read(position, reader);
    }
}

/// Is answered once the floor is stored.
pub(crate) struct RetireBelow(pub(crate) Instance, pub(crate) oneshot::Sender<()>);

impl Message for RetireBelow {
    type Result = ();
}

impl Handler<RetireBelow> for Process {
    type Result = ();

    fn handle(&mut self, RetireBelow(floor, reply): RetireBelow, _: &mut Self::Context) {
        self.parts.relay.do_send(Retire(floor));
        self.retiring.retain(|(_, reply)| !reply.is_closed());
        self.retiring.push((floor, reply));
        self.answer_retiring();
    }
}

/// Is answered with `None` if a part has ended.
pub(crate) struct Inspect;

impl Message for Inspect {
    type Result = Option<(Status, Vec<DetectorOutput>)>;
}

impl Handler<Inspect> for Process {
    type Result = ResponseFuture<<Inspect as Message>::Result>;

    fn handle(&mut self, _: Inspect, _: &mut Self::Context) -> Self::Result {
        self.pass_on_proposals();
        let (relay, driver) = (self.parts.relay.send(InspectRelay), self.parts.driver.send(InspectDriver));
        let detectors =
            try_join_all(self.parts.detectors.iter().map(|detector| detector.send(InspectDetector)));
        let (id, retired_below, alarms) = (self.id, self.ledger.floor(), self.alarms.to_vec());
        let counters = self.port.fill(self.counters);
        Box::pin(async move {
            let (relay, driver, detectors) = futures::try_join!(relay, driver, detectors).ok()?;
            let (outputs, lanes): (Vec<_>, Vec<_>) = detectors.into_iter().unzip();
            let nearest = lanes.into_iter().min_by_key(distance).filter(|_| driver.undecided > 0);
            let status = Status {
                id,
                progress: nearest.unwrap_or(Progress::Idle),
                undecided: driver.undecided,
                retired_below,
                neighbours: relay.neighbours,
                records: relay.records,
                highest_round: driver.highest_round,
                alarms,
                counters: Counters {
                    attempts: driver.attempts,
                    attempts_refused: driver.attempts_refused,
                    detector_steps: driver.detector_steps,
                    ..counters
                },
            };
            Some((status, outputs))
        })
    }
}

/// How far a lane is from deciding.
fn distance(progress: &Progress) -> usize {
    match *progress {
        Progress::Idle | Progress::Deciding { .. } => 0,
        Progress::Electing => 1,
        Progress::NoQuorum { in_reach, needed } => 1 + needed - in_reach,
    }
}
