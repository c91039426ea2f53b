use std::collections::BTreeSet;

use super::*;
use crate::base::id::NodeId;
use crate::base::quorum::Quorum;
use crate::machine::alpha::ladder::mutant::{self, Mutant};
use crate::sim::scenario::{Retirement, Strain};
use crate::sim::{Action, Member, NetworkChange, Topology};

const SEEDS: u64 = 400;

#[test]
fn every_trial_keeps_its_promises_and_some_reach_k_values() {
    let (mut sizes, mut reached_k) = (BTreeSet::new(), 0);
    for trial in (0..SEEDS).map(Trial::draw) {
        let outcome = trial.run().unwrap_or_else(|failure| panic!("{failure}"));
        sizes.insert((trial.x(), trial.heals()));
        reached_k += usize::from(outcome.k > 1 && outcome.values(0).len() == outcome.k);
    }
    assert_eq!(sizes.len(), 2 * Quorum::MAX_X);
    assert!(reached_k >= 10, "only {reached_k} runs reached k values");
}

#[test]
fn the_paxos_mutant_is_caught() {
    let failures = || (0..SEEDS).filter_map(|seed| Trial::draw(seed).run().err()).collect::<Vec<_>>();
    let failures = mutant::with(Some(Mutant::Paxos), failures);
    println!("{} of {SEEDS} seeds caught it", failures.len());
    assert!(!failures.is_empty());
    for failure in failures {
        assert!(failure.cause.starts_with("k bound"), "{failure}");
        assert!(failure.to_string().ends_with(&format!("--example swarm -- --seed {}", failure.seed)));
    }
}

#[test]
fn the_deepest_ladder_finishes_on_a_lossy_one_way_ring() {
    // Under the assumed rule no answer shortens the climb, so needless rounds and slow repairs add up.
    for trial in [12_712, 18_682].map(|seed| Trial::draw_with(seed, |_| Twists::default())) {
        assert!(matches!((trial.x(), &trial.scenario.topology), (8, Topology::OneWayRing)), "find new seeds");
        trial.run().unwrap_or_else(|failure| panic!("{failure}"));
    }
}

#[test]
fn floods_of_long_values_pass_through_a_few_places_to_put_them_together() {
    // Their senders keep too few items to repeat, so many that are begun can never be finished.
    // 4066 and 9625 also have a budget, which their values fill for seconds.
    for trial in [4066, 4698, 9625, 10_498, 14_620, 14_694].map(Trial::draw) {
        let Strain { bounds, padding, .. } = trial.scenario.strain;
        assert!(bounds.unfinished_items <= 4 && padding > 2000, "find new seeds");
        trial.run().unwrap_or_else(|failure| panic!("{failure}"));
    }
}

#[test]
fn a_seed_repeats_its_run() {
    for seed in 0..6 {
        assert_eq!(Trial::draw(seed).run(), Trial::draw(seed).run(), "seed {seed}");
    }
}

#[test]
fn only_a_connected_quorum_with_a_proposal_owes_a_decision() {
    let rules = Quorum::at_most(3).rules().unwrap();
    let owes = |faults: Vec<Action>| {
        let members = [Member::new(1), Member::new(2).silent(), Member::new(3).silent()];
        // No frame arrives, so nobody decides.
        let silent = Scenario::with_members(members).loss(1.0).until(Duration::from_millis(50));
        let scenario = faults.into_iter().fold(silent, |scenario, fault| scenario.at(Duration::ZERO, fault));
        duty::check(&scenario, &rules, &scenario.run().unwrap()).is_err()
    };
    let cut = |from, to| Action::from(NetworkChange::Cut(from, to));
    assert!(owes(vec![]));
    assert!(owes(vec![Action::Crash(2)]));
    assert!(owes(vec![cut(0, 1), cut(1, 2), cut(2, 0)]));
    assert!(!owes(vec![Action::Crash(2), cut(0, 1)]));
    assert!(!owes(vec![NetworkChange::Split(vec![vec![0]]).into()]));
}

#[test]
fn a_node_that_has_retired_an_instance_neither_owes_nor_votes_nor_relays_in_it() {
    let rules = Quorum::at_most(3).rules().unwrap();
    let owes = |topology, retired: &[(u64, u64)]| {
        let members = [Member::new(1), Member::new(2).silent(), Member::new(3).silent()];
        let silent = Scenario::with_members(members).loss(1.0).until(Duration::from_millis(50));
        let mut scenario = silent.topology(topology).instances(2);
        let call = |&(id, floor)| Retirement { at: Duration::ZERO, id: NodeId(id), floor };
        scenario.strain.retirements = retired.iter().map(call).collect();
        duty::check(&scenario, &rules, &scenario.run().unwrap()).unwrap_err()
    };
    assert!(owes(Topology::Complete, &[(2, 1)]).contains("instance 0"));
    assert!(owes(Topology::Complete, &[(1, 1)]).contains("instance 1"));
    assert!(owes(Topology::Complete, &[(2, 1), (3, 1)]).contains("instance 1"));
    assert!(owes(Topology::Line, &[(2, 1)]).contains("instance 1"));
}

#[test]
fn a_strain_reaches_the_nodes_and_does_not_show_in_the_outcome() {
    let members = [Member::new(1), Member::new(2).silent(), Member::new(3).silent()];
    let mut scenario = Scenario::with_members(members).instances(3).until(Duration::from_secs(1));
    scenario.strain = Strain {
        first_instance: u64::MAX - 2000,
        gap: 999,
        padding: 16_000,
        retirements: vec![Retirement { at: Duration::ZERO, id: NodeId(3), floor: 2 }],
        ..Strain::default()
    };
    let outcome = scenario.run().unwrap();
    let decided: BTreeSet<_> = outcome.decisions.iter().map(|made| (made.node, made.instance)).collect();
    assert_eq!(Vec::from_iter(decided), [(0, 0), (0, 1), (0, 2), (1, 0), (1, 1), (1, 2), (2, 2)]);
    assert!(outcome.decisions.iter().all(|made| made.value == "1"));
    assert!(outcome.traffic.bytes > 3 * 16_000, "{:?}", outcome.traffic);
}
