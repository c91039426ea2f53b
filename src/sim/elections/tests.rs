//! Made-up histories, each of which breaks one rule or just keeps it.

use std::time::Duration;

use super::*;
use crate::base::id::NodeId;
use crate::base::lease::Token;
use crate::sim::check::verdict::Property::{self, Bound, Fencing, SoleLeader};
use crate::sim::names::Part;
use crate::sim::{NetworkChange, Scenario};

/// At a time, a node's lease has a version, is held until a time, and is the sole one until a time.
type News = (u64, usize, u64, u64, u64);

const SECOND: u64 = 1_000_000_000;

fn ns(time: u64) -> Duration {
    Duration::from_nanos(time)
}

/// Three candidates with a lease time of a second. Their tokens differ only in the version.
fn log(campaign: &Campaign, k: usize, history: &[News]) -> Log {
    let mut log = Log::default();
    let election = log.open(campaign, k);
    let ids = [0, 1, 2].map(|node| log.enter(ns(0), node, election, ns(SECOND)));
    for &(at, node, version, held, sole) in history {
        let token = Token { era: 0, version, node: NodeId(1), incarnation: 1, serial: 1 };
        log.holds(ns(at), ids[node], Prospect { token, held_until: ns(held), sole_until: ns(sole) }).unwrap();
    }
    log
}

fn outcome(campaign: &Campaign, k: usize, history: &[News]) -> ElectionOutcome {
    log(campaign, k, history).finish(ns(100), Vec::new()).0.remove(0)
}

fn broken(k: usize, history: &[News]) -> Vec<Property> {
    let violations = outcome(&Campaign::new("e"), k, history).violations(&|node| node.to_string());
    violations.iter().map(|violation| violation.property).collect()
}

#[test]
fn one_nanosecond_with_too_many_leaders_breaks_the_bound() {
    assert_eq!(broken(1, &[(0, 0, 1, 10, 0), (10, 1, 2, 20, 0)]), []);
    assert_eq!(broken(1, &[(0, 0, 1, 11, 0), (10, 1, 2, 20, 0)]), [Bound]);
    // The first overlaps both others, which do not overlap each other.
    assert_eq!(broken(2, &[(0, 0, 1, 50, 0), (5, 1, 2, 20, 0), (20, 2, 3, 30, 0)]), []);
    assert_eq!(broken(2, &[(0, 0, 1, 50, 0), (5, 1, 2, 21, 0), (20, 2, 3, 30, 0)]), [Bound]);
    let strict = outcome(&Campaign::new("e").strict(), 2, &[(0, 0, 1, 11, 0), (10, 1, 2, 20, 0)]);
    assert_eq!((strict.most_at_once(), strict.violations(&|node| node.to_string())[0].property), (2, Bound));
}

#[test]
fn a_sole_leader_has_no_other_beside_it() {
    assert_eq!(broken(2, &[(0, 0, 1, 50, 10), (10, 1, 2, 20, 0), (20, 0, 1, 60, 60)]), []);
    assert_eq!(broken(2, &[(0, 0, 1, 50, 11), (10, 1, 2, 20, 0)]), [SoleLeader]);
    assert_eq!(broken(2, &[(0, 0, 1, 50, 10), (10, 1, 2, 20, 0), (19, 0, 1, 60, 60)]), [SoleLeader]);
    assert_eq!(broken(2, &[(0, 0, 1, 50, 0), (10, 1, 2, 20, 20)]), [SoleLeader]);
}

#[test]
fn tokens_are_unique_and_rise() {
    assert_eq!(broken(2, &[(0, 0, 1, 10, 0), (20, 1, 1, 30, 0)]), [Fencing]);
    assert_eq!(broken(1, &[(0, 0, 2, 10, 0), (20, 1, 1, 30, 0)]), [Fencing]);
    assert_eq!(broken(2, &[(0, 0, 2, 10, 0), (20, 1, 1, 30, 0)]), []);
    assert_eq!(broken(2, &[(0, 0, 2, 10, 0), (5, 0, 1, 30, 0)]), [Fencing]);
}

#[test]
fn renewals_extend_a_tenure_and_a_gap_or_a_new_token_begins_another() {
    let history = [(0, 0, 1, 10, 10), (5, 0, 1, 20, 20), (25, 0, 1, 40, 0), (30, 0, 2, 500, 0)];
    let tenures = outcome(&Campaign::new("e"), 1, &history).tenures;
    let spans = Vec::from_iter(tenures.iter().map(|tenure| (tenure.start..tenure.end, tenure.ending)));
    let expected = [(0, 20, Ending::RanOut), (25, 30, Ending::NewToken), (30, 100, Ending::StillHeld)];
    assert_eq!(spans, expected.map(|(start, end, ending)| (ns(start)..ns(end), ending)));
    assert_eq!(tenures[0].sole, [spans[0].0.clone()]);
    assert_eq!(broken(1, &history), []);
}

#[test]
fn an_election_settles_on_one_steady_leader_for_each_quorum() {
    let why = |history: &[News], cut: Option<NetworkChange>, now| {
        let scenario = Scenario::new(3);
        let mut graph = scenario.initial_graph();
        cut.iter().for_each(|change| graph.apply(change));
        let part = |nodes: Vec<_>| Part { has_quorum: nodes.len() > 1, has_strict_quorum: false, nodes };
        let parts = graph.strong_parts(|_| true).into_iter().map(part).collect();
        let (now, members) = (ns(now), &scenario.members[..]);
        let around = Surroundings { now, disturbed_at: ns(0), members, graph: &graph, parts };
        let log = log(&Campaign::new("e"), 2, history);
        log.unsettled(&around).collect::<Vec<_>>().remove(0)
    };
    let (first, second) = ((1, 0, 1, 9 * SECOND, 0), (1, 1, 2, 9 * SECOND, 0));
    assert_eq!(why(&[first], None, 2 * SECOND), None);
    assert!(why(&[first], None, SECOND).unwrap().contains("within the last lease time"));
    assert!(why(&[first], None, 9 * SECOND).unwrap().contains("has no leader"));
    assert!(why(&[first, second], None, 2 * SECOND).unwrap().contains("both lead"));
    let apart = || Some(NetworkChange::Split(vec![vec![0]]));
    assert!(why(&[first], apart(), 2 * SECOND).unwrap().starts_with("node 2 campaigns"));
    assert_eq!(why(&[second], apart(), 2 * SECOND), None);
}
