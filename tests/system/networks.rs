//! Everyone decides, on good networks and poor ones.

use kset::sim::{Action, Contact, Contacts, Link, Member, NetworkChange, Scenario, Topology};
use kset::{AttemptPhase, Quorum, Timing};

use crate::{assert_decided, ms, run, runs, seeds};

fn all_decide(nodes: usize, setup: impl FnOnce(Scenario) -> Scenario) {
    runs(setup(Scenario::new(nodes))).for_each(|outcome| assert_decided(&outcome, nodes));
}

#[test]
fn a_complete_network_decides_one_value_whatever_k_is() {
    for outcome in [1, 3].into_iter().flat_map(|k| runs(Scenario::new(31).k(k))) {
        assert_decided(&outcome, 31);
        assert_eq!(outcome.values(0).len(), 1, "k = {}", outcome.k);
    }
}

#[test]
fn a_complete_network_that_loses_half_its_messages() {
    [1, 3].into_iter().for_each(|k| all_decide(31, |scenario| scenario.k(k).loss(0.5)));
}

#[test]
fn a_line_of_20() {
    all_decide(20, |scenario| scenario.topology(Topology::Line));
}

#[test]
fn a_lossy_grid_of_100() {
    all_decide(100, |scenario| scenario.topology(Topology::Grid).k(2).loss(0.2));
}

#[test]
fn a_lossy_one_way_ring() {
    all_decide(10, |scenario| scenario.topology(Topology::OneWayRing).loss(0.2));
}

#[test]
fn small_frames_that_repeat_and_overtake_on_a_plain_radio() {
    let link = Link::default().loss(0.1).duplication(0.3).reordering(0.3);
    all_decide(9, |scenario| {
        scenario.topology(Topology::Grid).k(2).instances(3).link(link).max_frame_len(256).broadcast_only()
    });
}

#[test]
fn only_one_link_up_at_a_time() {
    let pairs: Vec<_> = (0..7).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    // A stride that shares no factor with the 21 pairs visits them all, in a mixed order.
    let meeting = |turn: u64| {
        let (a, b) = pairs[turn as usize * 8 % pairs.len()];
        Contact::between(a, b, ms(turn * 21_000), ms(turn * 21_000 + 20_000))
    };
    let contacts = Contacts::new((1..=7).map(|id| id.to_string()).collect(), (0..420).map(meeting).collect());
    let scenario = Scenario::from_contacts(contacts.unwrap()).timing(Timing::opportunistic());
    runs(scenario).for_each(|outcome| assert_decided(&outcome, 7));
}

#[test]
fn a_node_that_joins_afterwards_learns_the_decision_even_over_a_one_way_link() {
    for link in [NetworkChange::Connect(3, 5), NetworkChange::ConnectOneWay(3, 5)] {
        let members = (1..=5).map(Member::new).chain([Member::new(6).down()]);
        let founders = (0..5).flat_map(|a| (0..5).map(move |b| (a, b))).filter(|(a, b)| a != b);
        let scenario = Scenario::with_members(members)
            .topology(Topology::Links(founders.collect()))
            .at(ms(30_000), link)
            .at(ms(30_000), Action::Start(5));
        for outcome in runs(scenario) {
            assert_decided(&outcome, 6);
            let (founder, newcomer) = (&outcome.decisions[4], &outcome.decisions[5]);
            assert!(founder.at < ms(30_000) && newcomer.node == 5 && newcomer.value == founder.value);
        }
    }
}

#[test]
fn a_node_that_leaves_and_returns_catches_up() {
    all_decide(5, |scenario| {
        scenario.at(ms(5), NetworkChange::Leave(0)).at(ms(20_000), NetworkChange::Join(0))
    });
}

#[test]
fn a_leader_that_crashes_in_mid_attempt_is_replaced() {
    let scenario = Scenario::new(7).record_timeline();
    for seed in seeds() {
        // The run repeats up to the crash, so an undisturbed one tells when to strike.
        let first = run(&scenario, seed).timeline.unwrap().attempts[0];
        let crash = first.start + (first.end - first.start) / 2;
        let outcome = run(&scenario.clone().at(crash, Action::Crash(first.node)), seed);
        assert_decided(&outcome, 6);
        let attempts = outcome.timeline.unwrap().attempts;
        assert_eq!(
            (attempts[0].node, attempts[0].start, attempts[0].phase),
            (first.node, first.start, AttemptPhase::Started)
        );
        assert!(
            attempts.iter().any(|later| later.node != first.node && later.phase == AttemptPhase::Returned)
        );
    }
}

#[test]
fn three_anchors_decide_with_50_unknown_nodes() {
    all_decide(53, |scenario| scenario.quorum(Quorum::anchors([51, 52, 53])));
}
