//! Gathers the status of a node from its actors, and chooses the reason why it waits.

use actix::{Handler, Message, ResponseFuture};
use futures::future::try_join_all;

use super::Process;
use crate::actor::driver::ObservedDriver;
use crate::actor::sub_actor::Look;
use crate::base::id::NodeId;
use crate::base::members::Membership;
use crate::base::observe::DetectorOutput;
use crate::base::status::{Counters, Progress, Status};
use crate::machine::data::space::Space;
use crate::machine::detector::DetectorMachine;
use crate::machine::leases::Leases;
use crate::machine::relay::Relay;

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
