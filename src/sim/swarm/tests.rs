use std::collections::BTreeSet;

use super::*;
use crate::base::quorum::Quorum;
use crate::machine::alpha::ladder::mutant::{self, Mutant};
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
    for trial in [12_712, 18_682].map(Trial::draw) {
        assert!(matches!((trial.x(), &trial.scenario.topology), (8, Topology::OneWayRing)), "find new seeds");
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
