//! What the application asks of the process.

use actix::{AsyncContext, Handler, Message, ResponseFuture};
use futures::future::try_join_all;
use tokio::sync::{oneshot, watch};

use super::Process;
use super::book::Wanted;
use super::candidacy::Candidacy;
use super::clients::{Replier, Target};
use super::journal::Reader;
use super::waiters::Reply;
use super::watches::{Changes, Revision, Selection};
use crate::actor::driver::ObservedDriver;
use crate::actor::sub_actor::Look;
use crate::base::id::{Instance, NodeId};
use crate::base::members::Membership;
use crate::base::observe::DetectorOutput;
use crate::base::status::{Counters, Progress, Status};
use crate::base::value::Value;
use crate::machine::data::lease::{Tenure, Terms};
use crate::machine::data::probe::Ask;
use crate::machine::data::space::{Space, TopicId};
use crate::machine::detector::DetectorMachine;
use crate::machine::eras::Wish;
use crate::machine::leases::Leases;
use crate::machine::relay::Relay;
use crate::machine::wiring::{ToLeases, ToRelay, Wires};

/// Is answered once the wanted instances are decided here.
pub(crate) struct Await(pub(crate) Target, pub(crate) Wanted, pub(crate) Reply);

/// Asks for the stored rivals of an instance.
pub(crate) struct GetRivals(pub(crate) Target, pub(crate) Instance, pub(crate) Replier<Vec<Value>>);

/// Asks for the journal's entries after a position.
pub(crate) struct ReadJournal(pub(crate) Target, pub(crate) u64, pub(crate) Reader);

/// Is answered once the floor is stored.
pub(crate) struct RetireBelow(pub(crate) Target, pub(crate) Instance, pub(crate) Replier<()>);

/// Is answered with a version of a setting that is late enough. The process gives it its ticket.
pub(crate) struct CatchUp(pub(crate) Target, pub(crate) Ask, pub(crate) Replier<Instance>);

/// Asks for stored settings or claims: at once, or when they have changed `after` a revision.
pub(crate) struct Read {
    pub(crate) target: Target,
    pub(crate) selection: Selection,
    pub(crate) after: Option<Revision>,
    pub(crate) reply: oneshot::Sender<Changes>,
}

/// Begins a campaign with this payload.
pub(crate) struct Campaign(
    pub(crate) Target,
    pub(crate) Terms,
    pub(crate) Value,
    pub(crate) Replier<Candidacy>,
);

/// Asks for a channel with an election's leader.
pub(crate) struct Observe(
    pub(crate) Target,
    pub(crate) TopicId,
    pub(crate) Replier<watch::Receiver<Option<Tenure>>>,
);

/// Asks for each election's leader, where one is heard.
pub(crate) struct ListLeaders(pub(crate) Replier<Vec<(TopicId, Tenure)>>);

/// Is answered when a change of the voters, or a poll, is over.
pub(crate) struct ChangeMembers(pub(crate) Wish, pub(crate) Replier<Membership>);

/// Is answered with the membership, once that is stored.
pub(crate) struct ListMembers(pub(crate) Replier<Membership>);

/// Asks for a channel that tells when the membership may have changed.
pub(crate) struct WatchMembers(pub(crate) Replier<watch::Receiver<()>>);

/// Makes each type a message that is answered through its own channel, and gives the process its handler.
macro_rules! requests {
    ($process:ident, $context:ident; $($request:ident $fields:tt => $handling:block)*) => {$(
        impl Message for $request {
            type Result = ();
        }

        impl Handler<$request> for Process {
            type Result = ();

            fn handle(&mut $process, $request $fields: $request, $context: &mut Self::Context) $handling
        }
    )*};
}

requests! {
    self, _context;
    Await(target, wanted, reply) => { self.clients.wait_for(&target, wanted, reply) }
    GetRivals(target, instance, reply) => {
        drop(reply.send(self.clients.book_for(&target).and_then(|book| book.rivals(instance))));
    }
    ReadJournal(target, position, reader) => {
        match self.clients.book_for(&target) {
            Ok(book) => book.read_journal(position, reader),
            Err(error) => drop(reader.send(Err(error))),
        }
    }
    RetireBelow(target, floor, reply) => {
        if self.clients.wait_for_floor(&target, floor, reply) {
            self.sub_actors.post.to_relay(ToRelay::Retire(target.space, floor));
            self.sub_actors.post.send();
        }
    }
    CatchUp(target, ask, reply) => {
        for abandoned in self.clients.take_abandoned_probes() {
            self.sub_actors.post.to_relay(ToRelay::Abandon(abandoned));
        }
        if let Some(ask) = self.clients.wait_for_probe(&target, ask, reply) {
            self.sub_actors.post.to_relay(ToRelay::Probe(ask));
        }
    }
    Read { target, selection, after, reply } => { self.clients.read(&target, selection, after, reply) }
    Campaign(target, terms, payload, reply) => {
        let added = self.clients.book_for(&target).and_then(|_| self.elections.add_campaign());
        drop(reply.send(added.map(|(id, fortune)| {
            self.sub_actors.post.to_leases(ToLeases::Campaign(id, terms, payload));
            let (process, clock) = (_context.address(), self.sub_actors.lease_clock);
            Candidacy { id, process, clock, fortune, has_resigned: false.into() }
        })));
    }
    Observe(target, election, reply) => {
        drop(reply.send(self.clients.check_type(&target).map(|()| self.elections.observe(election))));
    }
    ListLeaders(reply) => { drop(reply.send(Ok(self.elections.leaders()))) }
    ChangeMembers(wish, reply) => {
        if let Some(wish) = self.changes.begin(wish, reply) {
            self.sub_actors.post.to_relay(ToRelay::Wish(Box::new(wish)));
        }
    }
    ListMembers(reply) => { self.sub_actors.post.to_relay(ToRelay::ListMembers(self.changes.add(reply))) }
    WatchMembers(reply) => { drop(reply.send(Ok(self.changes.moved.subscribe()))) }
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
        let relay = self.sub_actors.relay.send(Look(|relay: &Relay, now| RelayStatus {
            neighbours: relay.neighbour_ids(),
            records: relay.records(),
            missing_decisions: relay.missing_decisions(),
            overdue_probe: relay.overdue_probe(now),
            members: relay.membership(),
        }));
        let driver = self.sub_actors.driver.send(Look(|driver: &ObservedDriver, _| driver.status()));
        let leases = self
            .sub_actors
            .leases
            .send(Look(|leases: &Leases, now| (leases.progress(now), leases.wait_left(now))));
        let look =
            || Look(|detector: &DetectorMachine, now| (detector.output().clone(), detector.progress(now)));
        let detectors = try_join_all(self.sub_actors.detectors.iter().map(|detector| detector.send(look())));
        let is_storing =
            self.disk.committing_since().is_some_and(|since| self.health.is_slow_commit(since, now));
        let (doubt, obstacles) = (self.roster.explain_doubt(), self.health.obstacles());
        let (id, retired_below) = (self.roster.sender().id, self.clients.floor(Space::Default));
        let (alarms, counters) = (self.health.alarms(), self.counters());
        Box::pin(async move {
            let (relay, driver, leases, detectors) =
                futures::try_join!(relay, driver, leases, detectors).ok()?;
            let (campaign, supports_nobody_for) = leases;
            let (outputs, lanes): (Vec<_>, Vec<_>) = detectors.into_iter().unzip();
            // Each of the first reasons would also make the detectors miss their quorum.
            let progress = match lanes.into_iter().min_by_key(distance) {
                _ if is_storing => Progress::Storing,
                _ if relay.missing_decisions > 0 => Progress::CatchingUp { missing: relay.missing_decisions },
                _ if driver.undecided == 0 => match relay.overdue_probe {
                    Some((in_reach, needed)) => Progress::NoQuorum { in_reach, needed, obstacles },
                    None => campaign.map_or(Progress::Idle, |waiting| doubt.unwrap_or(waiting)),
                },
                Some(Progress::NoQuorum { in_reach, needed, .. }) => {
                    Progress::NoQuorum { in_reach, needed, obstacles }
                }
                nearest => doubt.or(driver.hindrance).or(nearest).unwrap_or(Progress::Idle),
            };
            let progress = match (progress, &relay.members.hand_over) {
                (
                    Progress::NoQuorum { .. }
                    | Progress::NoMajority { .. }
                    | Progress::NoSupport { .. }
                    | Progress::Electing,
                    Some(hand_over),
                ) => Progress::HandingOver(hand_over.clone()),
                (progress, _) => progress,
            };
            let status = Status {
                id,
                progress,
                undecided: driver.undecided,
                retired_below,
                neighbours: relay.neighbours.len(),
                neighbour_ids: relay.neighbours,
                records: relay.records,
                highest_round: driver.highest_round,
                supports_nobody_for,
                members: relay.members,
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
    neighbours: Vec<NodeId>,
    records: usize,
    missing_decisions: u64,
    /// How many voters have answered it, and how many must.
    overdue_probe: Option<(usize, usize)>,
    members: Membership,
}

/// How far a lane is from deciding, by its detector's account.
fn distance(progress: &Progress) -> usize {
    match *progress {
        Progress::NoQuorum { in_reach, needed, .. } => 1 + needed - in_reach,
        Progress::Electing => 1,
        _ => 0,
    }
}
