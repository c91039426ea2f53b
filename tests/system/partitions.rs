//! Deciding when the majority is gone.

use kset::sim::{Action, NetworkChange, Reason, Scenario};

use crate::{assert_decided, ms, runs};

#[test]
fn three_islands_decide_three_values() {
    for outcome in runs(Scenario::new(12).islands(3).k(3)) {
        assert_decided(&outcome, 12);
        assert_eq!(outcome.values(0).len(), 3);
    }
}

#[test]
fn islands_below_a_quorum_decide_nothing_and_say_why() {
    for outcome in runs(Scenario::new(12).islands(3).k(2).until(ms(60_000))) {
        assert_eq!((outcome.decisions.len(), outcome.undecided.len()), (0, 12));
        for stuck in outcome.undecided {
            assert!(matches!(stuck.reason, Reason::NoQuorum { in_reach: 4, needed: 5, .. }), "{stuck:?}");
        }
    }
}

#[test]
fn islands_that_meet_learn_their_rivals_and_keep_their_decisions() {
    let meeting = ms(10_000);
    let split = NetworkChange::Split(vec![(0..4).collect(), (4..8).collect()]);
    let met = Scenario::new(12).k(3).at(ms(0), split).at(meeting, NetworkChange::Heal);
    // A restart makes each node state its decision again, for the finality check.
    for outcome in runs((0..12).fold(met, |scenario, node| scenario.at(3 * meeting, Action::Start(node)))) {
        assert_decided(&outcome, 12);
        assert!(outcome.last_decision().unwrap() < meeting && outcome.notes.is_empty());
        assert!(outcome.rivals.iter().all(|rival| (meeting..3 * meeting).contains(&rival.at)));
        for decision in &outcome.decisions {
            let rivals = outcome.rivals.iter().filter(|rival| rival.node == decision.node);
            let mut known: Vec<_> = rivals.chain([decision]).map(|record| record.value.as_str()).collect();
            known.sort_unstable();
            assert_eq!((known.len(), known), (3, outcome.values(0)), "node {}", decision.node);
        }
    }
}

#[test]
fn four_survivors_of_nine_decide() {
    runs(Scenario::new(9).k(2).crash_lowest(5)).for_each(|outcome| assert_decided(&outcome, 4));
}
