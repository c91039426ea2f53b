//! The runner against a protocol that is simple, and wrong on demand.

use std::time::Duration;

use actix_rt::task::JoinHandle;
use tokio::time::sleep;

use super::{Abilities, Adapter, Process, Remarks, Seat, run};
use crate::base::error::{ConfigError, Error};
use crate::base::id::Instance;
use crate::base::quorum::Quorum;
use crate::sim::NetworkChange::*;
use crate::sim::{Action, Contact, Member, Outcome, Presence, Property, Reason, Scenario, Topology};
use crate::transport::{Inbox, Transport};

/// The first `kings` nodes decide their own proposal, and the others what they hear first. With
/// `lies`, a king decides its seed instead, which nobody proposed and which changes at a restart.
struct Decree {
    /// Their proposals.
    kings: Vec<Option<String>>,
    lies: bool,
}

impl Decree {
    const ABILITIES: Abilities =
        Abilities { storage: true, relays: true, parameters: &["kings", "lies"], ..Abilities::NONE };

    fn new(scenario: &Scenario, _: &mut Remarks) -> Result<Self, ConfigError> {
        let kings = scenario.parameters.get("kings").map_or(1, |&kings| kings as usize);
        let kings =
            scenario.members.iter().take(kings).map(|king| king.proposal().map(str::to_owned)).collect();
        Ok(Self { kings, lies: scenario.parameters.contains_key("lies") })
    }
}

impl Adapter for Decree {
    type Process = JoinHandle<()>;

    fn k(&self) -> usize {
        1
    }

    fn settings(&self) -> String {
        String::new()
    }

    async fn start(&self, mut seat: Seat) -> Result<JoinHandle<()>, Error> {
        let (inbox, mut frames, _) = Inbox::channel();
        seat.endpoint.start(seat.id, inbox).unwrap();
        let own = self.kings.get(seat.observer.node).cloned();
        let own = own.and_then(|proposal| if self.lies { Some(seat.seed.to_string()) } else { proposal });
        Ok(actix::spawn(async move {
            let value = match own {
                Some(value) => value,
                None => String::from_utf8(frames.recv().await.unwrap_or_default().into()).unwrap(),
            };
            seat.observer.decided(0, value.clone());
            loop {
                seat.endpoint.broadcast(value.clone().into());
                sleep(seconds(1)).await;
            }
        }))
    }
}

impl Process for JoinHandle<()> {
    async fn offer(&self, _: Instance, _: String) -> Result<(), Error> {
        Ok(())
    }

    async fn why_stuck(&self) -> Result<String, Error> {
        Ok("no king has spoken".to_owned())
    }

    /// It keeps running, so that only the runner can silence it.
    async fn stop(self) {}
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn play(scenario: Scenario) -> Outcome {
    run(&scenario, Decree::ABILITIES, Decree::new, &mut |_| {}).unwrap()
}

fn reasons(scenario: Scenario) -> Vec<(usize, Reason)> {
    play(scenario.until(seconds(20))).undecided.into_iter().map(|stuck| (stuck.node, stuck.reason)).collect()
}

#[test]
fn a_run_that_breaks_safety_says_which_property() {
    let broken = |scenario| play(scenario).violations.iter().map(|found| found.property).collect::<Vec<_>>();
    assert_eq!(broken(Scenario::new(3)), []);
    assert_eq!(broken(Scenario::new(3).parameter("kings", 2)), [Property::Bound]);
    assert_eq!(broken(Scenario::new(3).parameter("lies", 1)), [Property::Validity]);
    let restarted = Scenario::new(3).parameter("lies", 1).at(seconds(5), Action::Start(0));
    assert_eq!(broken(restarted), [Property::Validity, Property::Bound, Property::Finality]);
}

#[test]
fn a_run_ends_with_its_last_decision_its_last_event_or_its_limit() {
    let outcome = play(Scenario::new(3));
    assert_eq!((Some(outcome.simulated), outcome.decided()), (outcome.last_decision(), 3));
    assert_eq!(play(Scenario::new(3).at(seconds(7), Action::Wait)).simulated, seconds(7));
    assert_eq!(play(Scenario::new(3).islands(3)).simulated, seconds(600));
    let cut_short = play(Scenario::new(3).at(seconds(7), Heal).until(seconds(2)));
    assert_eq!(cut_short.simulated, seconds(2));
    assert_eq!(cut_short.notes, ["The run ended before the event scripted for 7 s."]);
}

#[test]
fn a_journey_needs_its_links_in_order_and_its_nodes_running() {
    let empty = || Scenario::new(3).topology(Topology::Empty);
    let hop = |scenario: Scenario, at, from, to| {
        scenario.at(seconds(at), ConnectOneWay(from, to)).at(seconds(at + 2), Disconnect(from, to))
    };
    assert_eq!(reasons(hop(hop(empty(), 1, 0, 1), 5, 1, 2)), []);
    assert_eq!(reasons(hop(hop(empty(), 5, 0, 1), 1, 1, 2)), [(2, Reason::NoJourney)]);
    assert_eq!(reasons(hop(hop(empty(), 1, 0, 1), 5, 2, 1)), [(2, Reason::NoJourney)]);
    let carrier_crashes = hop(hop(empty(), 1, 0, 1), 5, 1, 2).at(seconds(4), Action::Crash(1));
    assert_eq!(reasons(carrier_crashes), [(2, Reason::NoJourney)]);
    assert_eq!(reasons(Scenario::new(2).loss(1.0)), [(1, Reason::JourneyMissed)]);
    assert_eq!(
        reasons(Scenario::new(2).crash_lowest(1)),
        [(1, Reason::Waiting("no king has spoken".to_owned()))]
    );
}

#[test]
fn the_timeline_has_links_presence_and_events() {
    let scenario =
        Scenario::with_members([Member::new(1), Member::new(2), Member::new(3).name("late").down()])
            .topology(Topology::Line)
            .at(seconds(1), Cut(0, 1))
            .at(seconds(2), Action::Start(2))
            .at(seconds(3), Leave(2))
            .at(seconds(4), Heal)
            .at(seconds(5), Action::Crash(0));
    assert_eq!(play(scenario.clone()).timeline, None);
    let outcome = play(scenario.record_timeline());
    let timeline = outcome.timeline.unwrap();
    let links = [
        Contact::between(0, 1, seconds(0), seconds(1)),
        Contact::between(1, 2, seconds(0), seconds(3)),
        Contact::one_way(1, 0, seconds(1), seconds(4)),
        Contact::between(0, 1, seconds(4), seconds(5)),
    ];
    assert_eq!(timeline.links, links);
    let presence: Vec<_> =
        timeline.presence.iter().map(|it| (it.at.as_secs(), it.node, it.presence)).collect();
    use Presence::*;
    assert_eq!(presence, [(0, 0, Up), (0, 1, Up), (0, 2, Down), (2, 2, Up), (3, 2, Away), (5, 0, Down)]);
    assert_eq!(timeline.events[2], (seconds(3), "late leaves".to_owned()));
    assert_eq!(timeline.traffic.iter().map(|sample| sample.bytes).sum::<u64>(), outcome.traffic.bytes);
}

#[test]
fn what_a_protocol_cannot_do_is_refused_by_name() {
    let cases = [
        (Scenario::new(3).instances(2), "instances"),
        (Scenario::new(3).parameter("queens", 1), "parameters"),
        (Scenario::new(3).quorum(Quorum::at_most(3)), "quorum"),
        (Scenario::with_members([Member::new(1).silent()]), "proposal"),
        (Scenario::with_members([Member::new(1).voter(false)]), "voter"),
        (Scenario::with_members([Member::new(1), Member::new(1).name("twin")]), "id"),
    ];
    for (scenario, setting) in cases {
        let refusal = run(&scenario, Decree::ABILITIES, Decree::new, &mut |_| {}).unwrap_err();
        assert!(matches!(&refusal, Error::Config(error) if error.setting() == setting), "{refusal}");
    }
}
