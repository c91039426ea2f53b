//! What the application asks of the process.

use actix::{Handler, Message, ResponseFuture};
use futures::future::try_join_all;
use tokio::sync::oneshot;

use super::Process;
use super::clients::Wanted;
use super::journal::Learned;
use super::waiters::Reply;
use crate::actor::driver::ObservedDriver;
use crate::actor::sub_actor::Look;
use crate::base::error::Error;
use crate::base::id::Instance;
use crate::base::observe::DetectorOutput;
use crate::base::status::{Counters, Progress, Status};
use crate::base::value::Value;
use crate::machine::detector::DetectorMachine;
use crate::machine::relay::Relay;
use crate::machine::wiring::{ToRelay, Wires};

/// Is answered once the wanted instances are decided here.
pub(crate) struct Await(pub(crate) Wanted, pub(crate) Reply);

impl Message for Await {
    type Result = ();
}

impl Handler<Await> for Process {
    type Result = ();

    fn handle(&mut self, Await(wanted, reply): Await, _: &mut Self::Context) {
        self.clients.wait_for(wanted, reply);
    }
}

/// Asks for the stored rivals of an instance.
pub(crate) struct GetRivals(pub(crate) Instance);

impl Message for GetRivals {
    type Result = Result<Vec<Value>, Error>;
}

impl Handler<GetRivals> for Process {
    type Result = Result<Vec<Value>, Error>;

    fn handle(&mut self, GetRivals(instance): GetRivals, _: &mut Self::Context) -> Self::Result {
        self.clients.rivals(instance)
    }
}

/// Asks for the journal's entries after a position.
pub(crate) struct ReadJournal(pub(crate) u64, pub(crate) oneshot::Sender<Vec<Learned>>);

impl Message for ReadJournal {
    type Result = ();
}

impl Handler<ReadJournal> for Process {
    type Result = ();

    fn handle(&mut self, ReadJournal(position, reader): ReadJournal, _: &mut Self::Context) {
        self.clients.read_journal(position, reader);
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
        self.sub_actors.post.to_relay(ToRelay::Retire(floor));
        self.sub_actors.post.send();
        self.clients.wait_for_floor(floor, reply);
    }
}

/// Is answered with `None` if a sub-actor has ended.
pub(crate) struct Inspect;

impl Message for Inspect {
    type Result = Option<(Status, Vec<DetectorOutput>)>;
}

impl Handler<Inspect> for Process {
    type Result = ResponseFuture<<Inspect as Message>::Result>;

    fn handle(&mut self, _: Inspect, _: &mut Self::Context) -> Self::Result {
        let now = self.clock.now();
        self.pass_on_proposals();
        self.sub_actors.post.send();
        self.check_health(now);
        let relay = self.sub_actors.relay.send(Look(|relay: &Relay, _| RelayStatus {
            neighbours: relay.neighbours(),
            records: relay.records(),
            missing_decisions: relay.missing_decisions(),
        }));
        let driver = self.sub_actors.driver.send(Look(|driver: &ObservedDriver, _| driver.status()));
        let look =
            || Look(|detector: &DetectorMachine, now| (detector.output().clone(), detector.progress(now)));
        let detectors = try_join_all(self.sub_actors.detectors.iter().map(|detector| detector.send(look())));
        let is_storing =
            self.disk.committing_since().is_some_and(|since| self.health.is_slow_commit(since, now));
        let (doubt, obstacles) = (self.roster.explain_doubt(), self.health.obstacles());
        let (id, retired_below) = (self.roster.sender().id, self.clients.floor());
        let (alarms, counters) = (self.health.alarms(), self.counters());
        Box::pin(async move {
            let (relay, driver, detectors) = futures::try_join!(relay, driver, detectors).ok()?;
            let (outputs, lanes): (Vec<_>, Vec<_>) = detectors.into_iter().unzip();
            // Each of the first reasons would also make the detectors miss their quorum.
            let progress = match lanes.into_iter().min_by_key(distance) {
                _ if is_storing => Progress::Storing,
                _ if relay.missing_decisions > 0 => Progress::CatchingUp { missing: relay.missing_decisions },
                _ if driver.undecided == 0 => Progress::Idle,
                Some(Progress::NoQuorum { in_reach, needed, .. }) => {
                    Progress::NoQuorum { in_reach, needed, obstacles }
                }
                nearest => doubt.or(driver.out_of_rounds).or(nearest).unwrap_or(Progress::Idle),
            };
            let status = Status {
                id,
                progress,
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

/// The relay's share of a node's status.
struct RelayStatus {
    neighbours: usize,
    records: usize,
    missing_decisions: u64,
}

/// How far a lane is from deciding, by its detector's account.
fn distance(progress: &Progress) -> usize {
    match *progress {
        Progress::NoQuorum { in_reach, needed, .. } => 1 + needed - in_reach,
        Progress::Electing => 1,
        _ => 0,
    }
}
