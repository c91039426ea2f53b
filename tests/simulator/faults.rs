//! What the runner does to real nodes, and what it tells of them.

use kset::sim::check::Verdict;
use kset::sim::{
    Action, Link, Member, NetworkChange, Outcome, Presence, Property, Reason, Scenario, Topology,
};
use kset::{AttemptPhase, Error, MAX_VALUE_LEN, Quorum};

use crate::ms;

fn run(scenario: Scenario) -> Outcome {
    let outcome = scenario.run().unwrap();
    assert_eq!(outcome.violations, []);
    outcome
}

#[test]
fn a_failed_write_stops_a_node_until_it_restarts() {
    for failure in [Action::FailWrite(0), Action::FailAfterWrite(0)] {
        let failing = Scenario::new(3).at(ms(1), failure);
        let stopped = run(failing.clone());
        assert_eq!((stopped.decided(), stopped.nodes[0].live), (2, false));
        assert!(stopped.notes[0].contains("storage failed"), "{:?}", stopped.notes);
        assert_eq!(run(failing.at(ms(5000), Action::Start(0))).decided(), 3);
    }
}

#[test]
fn a_slow_store_holds_up_its_own_node_only() {
    let outcome = run(Scenario::new(3).at(ms(0), Action::SlowStore(2, ms(4000))));
    let times: Vec<_> =
        outcome.decisions.iter().map(|decision| (decision.node, decision.at >= ms(4000))).collect();
    assert!(times.len() == 3 && times.iter().all(|&(node, is_late)| is_late == (node == 2)), "{times:?}");
}

#[test]
fn a_crash_at_any_moment_of_a_slow_write_leaves_a_store_that_works() {
    for crash_ms in 0..60 {
        let slow = (0..3)
            .fold(Scenario::new(3), |scenario, node| scenario.at(ms(0), Action::SlowStore(node, ms(6))));
        let outcome =
            run((0..3).fold(slow, |scenario, node| scenario.at(ms(3 * crash_ms), Action::Start(node))));
        assert_eq!((outcome.decided(), outcome.notes), (3, vec![]), "restart at {} ms", 3 * crash_ms);
    }
}

#[test]
fn a_scripted_proposal_waits_for_its_node_and_none_is_a_reason() {
    let silent =
        || Scenario::with_members([Member::new(1).silent(), Member::new(2).silent().down()]).until(ms(9000));
    assert_eq!(run(silent()).undecided[0].reason, Reason::NoProposal);
    let late = silent().at(ms(1000), Action::Propose(1, 0, "late".to_owned())).at(ms(2000), Action::Start(1));
    assert_eq!(run(late).values(0), ["late"]);
}

#[test]
fn a_refused_proposal_is_the_reason_given() {
    let outcome =
        run(Scenario::with_members([Member::new(1).proposes("x".repeat(MAX_VALUE_LEN))]).until(ms(100)));
    assert!(outcome.undecided[0].reason.to_string().contains("over the limit"));
}

#[test]
fn the_timeline_shows_the_leader_and_its_attempt_and_does_not_change_the_run() {
    let scenario = Scenario::new(5).topology(Topology::Ring).link(Link::default().loss(0.1)).seed(3);
    let mut recorded = run(scenario.clone().record_timeline());
    let timeline = recorded.timeline.take().unwrap();
    assert_eq!(recorded, run(scenario));

    let won = timeline.attempts.iter().find(|attempt| attempt.phase == AttemptPhase::Returned).unwrap();
    assert!(won.start < won.end && won.end <= recorded.first_decision().unwrap());
    assert!(timeline.leaders.iter().any(|change| change.node == won.node && change.leader == Some(won.node)));
    assert_eq!(timeline.links.len(), 5);
    assert!(timeline.presence.iter().all(|change| change.presence == Presence::Up));
}

#[test]
fn the_assumed_rule_reports_whether_its_quorums_met() {
    let verdict = |islands| {
        let outcome =
            Scenario::new(6).islands(islands).quorum(Quorum::assumed(3)).k(2).until(ms(5000)).run().unwrap();
        assert_eq!((outcome.detectors.len(), outcome.detectors[0].property), (1, Property::Intersection));
        outcome.detectors[0].verdict.clone()
    };
    assert_eq!(verdict(2), Verdict::Holds);
    let broken = Scenario::new(6).islands(2).quorum(Quorum::assumed(3)).run().unwrap();
    assert!(matches!(broken.detectors[0].verdict, Verdict::Broken(_)));
    assert_eq!(broken.violations[0].property, Property::Bound);
}

#[test]
fn impossible_scenarios_name_the_setting() {
    let cases = [
        (Scenario::new(0), "nodes"),
        (Scenario::new(usize::MAX), "nodes"),
        (Scenario::new(3).k(0), "k"),
        (Scenario::new(3).islands(0), "islands"),
        (Scenario::new(3).loss(1.5), "loss"),
        (Scenario::new(3).crash_lowest(4), "crash"),
        (Scenario::new(3).instances(0), "instances"),
        (Scenario::new(3).instances(u64::MAX), "instances"),
        (Scenario::new(3).quorum(Quorum::any_of(4, 3)), "quorum size"),
        (Scenario::new(3).at(ms(1), Action::Crash(3)), "node"),
        (Scenario::new(3).at(std::time::Duration::MAX, NetworkChange::Heal), "until"),
    ];
    for (scenario, setting) in cases {
        let error = scenario.run().unwrap_err();
        assert!(matches!(&error, Error::Config(cause) if cause.setting() == setting), "{setting}: {error}");
    }
}
