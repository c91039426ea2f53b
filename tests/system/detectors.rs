//! The detectors' properties in whole runs, and the paper's own algorithms.

use kset::sim::check::Verdict;
use kset::sim::{Action, Link, Member, NetworkChange, Outcome, Property, Protocol, Scenario};
use kset::{Detector, Quorum, QuorumOrder};

use crate::{assert_decided, ms, runs};

const INSTANCES: u64 = 30;

/// Nodes that all propose in a new instance every 100 ms, for three seconds. Their detectors are judged
/// after the first two.
fn busy(nodes: usize) -> Scenario {
    let silent = Scenario::with_members((1..=nodes as u64).map(|id| Member::new(id).silent()));
    let turns = (0..INSTANCES).flat_map(|instance| (0..nodes).map(move |node| (instance, node)));
    turns.fold(silent.instances(INSTANCES).check_detectors(ms(2000)), |scenario, (instance, node)| {
        scenario.at(ms(100 * instance), Action::Propose(node, instance, node.to_string()))
    })
}

/// Gives node 1 links so much faster than all others that it is in every quorum: the paper's
/// Assumption 3, and with it Assumption 2.
fn with_fast_hub(scenario: Scenario, nodes: usize) -> Scenario {
    let (slow, fast) = (Link::default().latency(ms(10)).jitter(ms(10)), Link::default().jitter(ms(1)));
    (1..nodes).fold(scenario.link(slow), |scenario, node| {
        scenario
            .at(ms(0), NetworkChange::OneLink(0, node, fast))
            .at(ms(0), NetworkChange::OneLink(node, 0, fast))
    })
}

/// The lanes and properties that did not hold.
pub fn lapses(outcome: &Outcome) -> Vec<(usize, Property)> {
    assert!(!outcome.detectors.is_empty());
    let lapses = outcome.detectors.iter().filter(|finding| finding.verdict != Verdict::Holds);
    lapses
        .inspect(|finding| println!("{finding:?}"))
        .map(|finding| (finding.lane, finding.property))
        .collect()
}

#[test]
fn the_step_detector_has_all_five_properties_after_a_crash_and_a_split() {
    let split = NetworkChange::Split(vec![vec![0, 1, 2, 3, 4]]);
    let slow = Link::default().latency(ms(50));
    for outcome in runs(busy(9).k(2).link(slow).at(ms(300), Action::Crash(0)).at(ms(400), split)) {
        assert_decided(&outcome, 8);
        assert_eq!((outcome.detectors.len(), lapses(&outcome)), (5, vec![]));
    }
}

#[test]
fn one_stable_leader_among_two_lanes_is_enough() {
    // The first lane ranks the hub first, and the second ranks the nodes in another order.
    let (x, detector) = (2, Detector::LeaderQueries(QuorumOrder::ById));
    for outcome in runs(with_fast_hub(busy(7), 7).k(2 * x).lanes(2).detector(detector)) {
        assert_decided(&outcome, 7);
        assert_eq!(lapses(&outcome), [(1, Property::Leadership)]);
        assert!((0..INSTANCES).all(|instance| outcome.values(instance).len() <= 2 * x));
    }
}

#[test]
fn the_papers_algorithms_decide_where_its_assumptions_hold() {
    let paper = || Scenario::new(5).protocol(Protocol::KsetPaper);
    for outcome in runs(paper()).chain(runs(with_fast_hub(paper(), 5).quorum(Quorum::assumed(3)))) {
        assert_decided(&outcome, 5);
        assert_eq!((outcome.values(0).len(), lapses(&outcome)), (1, vec![]));
    }
}
