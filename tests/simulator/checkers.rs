//! Each checker passes a good run, and fails one that differs from it in one way.

use kset::NodeId;
use kset::sim::Property;
use kset::sim::check::{DetectorHistory, History, Verdict};

use crate::ms;

fn good_run() -> History<u8, &'static str> {
    let mut history = History::new();
    ["a", "b", "c"].into_iter().for_each(|value| history.proposed(0, value));
    history.proposed(1, "z");
    for (node, instance, value) in [(1, 0, "a"), (2, 0, "b"), (1, 0, "a"), (1, 1, "z"), (2, 1, "z")] {
        history.decided(node, instance, value);
    }
    history.rival(1, 0, "b");
    history
}

fn faults_after(change: impl FnOnce(&mut History<u8, &'static str>)) -> Vec<String> {
    let mut history = good_run();
    change(&mut history);
    history.safety(2).into_iter().chain(history.termination([1, 2]).err()).map(|it| it.to_string()).collect()
}

#[test]
fn each_property_of_agreement_fails_alone() {
    assert_eq!(faults_after(|_| {}), [""; 0]);
    assert_eq!(
        faults_after(|history| history.decided(3, 1, "a")),
        [r#"validity: node 3 has "a" in instance 1, which nobody proposed"#]
    );
    let third =
        [r#"k bound: instance 0 has 3 values, over k = 2: "a" at node 1, "b" at node 2, "c" at node 3"#];
    assert_eq!(faults_after(|history| history.decided(3, 0, "c")), third);
    assert_eq!(faults_after(|history| history.rival(3, 0, "c")), third);
    assert_eq!(
        faults_after(|history| history.decided(1, 0, "b")),
        [r#"finality: node 1 decided both "a" and "b" in instance 0"#]
    );
    assert_eq!(
        faults_after(|history| history.proposed(2, "a")),
        ["termination: node 1 has not decided instance 2"]
    );
}

/// Millisecond, node, quorum (empty for ⊥) and leader.
type Output = (u64, u64, &'static [u64], u64);

/// Two groups that settle at 10 ms, after a start with the doomed node 5 and another leader.
const TWO_GROUPS: [Output; 7] = [
    (0, 1, &[], 1),
    (1, 2, &[2, 5, 1], 5),
    (10, 1, &[1, 2], 1),
    (10, 2, &[1, 2], 1),
    (11, 3, &[3, 4], 4),
    (12, 4, &[3, 4], 4),
    (13, 4, &[4, 3], 4),
];

fn ids(numbers: &[u64]) -> Vec<NodeId> {
    numbers.iter().copied().map(NodeId).collect()
}

fn history_with(extra: &[Output]) -> DetectorHistory {
    let mut history = DetectorHistory::new();
    for &(at, node, quorum, leader) in TWO_GROUPS.iter().chain(extra) {
        let quorum = ids(quorum);
        history.output(ms(at), NodeId(node), (!quorum.is_empty()).then_some(&quorum), Some(NodeId(leader)));
    }
    history
}

fn broken_with(extra: &[Output], reaches: impl Fn(NodeId, NodeId) -> bool + Copy) -> Vec<Property> {
    let (history, correct) = (history_with(extra), ids(&[1, 2, 3, 4]));
    let verdicts = [
        history.self_inclusion(),
        history.intersection(2),
        history.liveness(&correct, ms(10)),
        history.connectivity(&correct, ms(10), reaches),
        history.leadership(&correct, ms(10), reaches),
    ];
    let broken = |verdict| match verdict {
        Verdict::Holds => None,
        Verdict::Broken(violation) => Some(violation.property),
        Verdict::Unknown(why) => panic!("no verdict: {why}"),
    };
    verdicts.into_iter().filter_map(broken).collect()
}

fn within_groups(a: NodeId, b: NodeId) -> bool {
    (a.0 <= 2) == (b.0 <= 2)
}

#[test]
fn each_property_of_a_detector_fails_alone() {
    assert_eq!(broken_with(&[], within_groups), []);
    assert_eq!(broken_with(&[(2, 3, &[1, 2], 1)], within_groups), [Property::SelfInclusion]);
    assert_eq!(broken_with(&[(2, 5, &[5, 6], 5)], within_groups), [Property::Intersection]);
    assert_eq!(broken_with(&[(20, 2, &[1, 2, 5], 1)], within_groups), [Property::Liveness]);
    assert_eq!(broken_with(&[(20, 2, &[], 1)], within_groups), [Property::Liveness]);
    assert_eq!(broken_with(&[], |a, b| within_groups(a, b) && a.0 != 2), [Property::Connectivity]);
    assert_eq!(broken_with(&[(20, 3, &[3, 4], 3)], within_groups), [Property::Leadership]);
}

#[test]
fn one_stable_leader_is_enough_if_it_reaches_everyone() {
    let unsettled = [(20, 3, &[3, 4][..], 3)];
    assert_eq!(broken_with(&unsettled, |a, b| within_groups(a, b) || a.0 == 1), []);
    // Leaders whose quorums meet unseat each other.
    assert_eq!(broken_with(&[(20, 1, &[1, 2, 3], 1)], |_, _| true), [Property::Leadership]);
}

#[test]
fn a_detector_that_rests_proves_nothing_and_one_that_never_spoke_has_no_quorum() {
    let history = history_with(&[]);
    assert!(matches!(history.liveness(&ids(&[1, 2]), ms(11)), Verdict::Unknown(_)));
    assert!(matches!(history.liveness(&ids(&[1, 2, 9]), ms(10)), Verdict::Broken(_)));
}
