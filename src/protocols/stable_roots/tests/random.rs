//! Random graph sequences, held to what their analysis promises.

use std::collections::BTreeSet;

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::protocols::seeds::seeds;

struct Case {
    d: u32,
    inputs: Vec<u8>,
    graphs: Vec<RoundGraph>,
}

fn random_graph(random: &mut ChaCha8Rng, present: &[u64], density: f64) -> RoundGraph {
    let mut graph = RoundGraph::new(present.iter().copied());
    for (&from, &to) in present.iter().flat_map(|from| present.iter().map(move |to| (from, to))) {
        if random.random_bool(density) {
            graph.add_edge(from, to);
        }
    }
    graph
}

/// Graphs that each last about as long as locking or deciding takes, with some processes away. The
/// last has everybody, and lasts until all must have decided.
fn random_case(random: &mut ChaCha8Rng) -> Case {
    loop {
        let (n, d) = (random.random_range(2..=6), random.random_range(1..=3));
        let everybody: Vec<u64> = (1..=n).collect();
        let mut graphs = Vec::new();
        for _ in 0..random.random_range(1..=10) {
            let mut present = everybody.clone();
            present.retain(|_| random.random_bool(0.93));
            let density = random.random_range(0.05..0.6);
            let longest = if random.random_bool(0.4) { 1 } else { 2 * d + 2 };
            let rounds = random.random_range(1..=longest);
            graphs.extend(vec![random_graph(random, &present, density); rounds]);
        }
        graphs.extend(vec![random_graph(random, &everybody, 0.3); 3 * d + n as usize]);
        let mut inputs: Vec<u8> = (1..=n as u8).collect();
        inputs.shuffle(random);
        if Analysis::new(&graphs, d as u32).is_ok() {
            return Case { d: d as u32, inputs, graphs };
        }
    }
}

/// Returns the number of values, and whether majority influence lowered the bound.
fn check(Case { d, inputs, graphs }: &Case, seed: u64) -> (usize, bool) {
    let mut system = System::new(*d, inputs);
    let mut values = BTreeSet::new();
    for (past, graph) in graphs.iter().enumerate() {
        system.step(graph);
        let known = values.len();
        values.extend(system.decisions.iter().flatten().map(|(value, _)| *value));
        if values.len() > known {
            // Later roots can only raise k, so this is the tightest moment to test it.
            let k = Analysis::new(&graphs[..=past], *d).unwrap().k();
            assert!(values.len() <= k, "seed {seed}: {values:?} with k = {k} in round {}", past + 1);
        }
        for lock in system.processes.iter().filter_map(Process::lock) {
            let seen = &graphs[lock.since as usize - 1..=past - *d as usize];
            let held = seen.iter().all(|graph| graph.roots().contains(&lock.members.to_vec()));
            assert!(held, "seed {seed}: {lock:?} outlived its root");
        }
    }
    assert!(system.values().iter().all(|value| inputs.contains(value)), "seed {seed}: {:?}", system.values());

    let analysis = Analysis::new(graphs, *d).unwrap();
    for root in analysis.roots() {
        let Some(deadline) = root.decided_by else { continue };
        let decisions: Vec<_> =
            root.members.iter().flat_map(|id| system.decisions[id.0 as usize - 1]).collect();
        assert!(decisions.iter().all(|(_, round)| *round <= deadline), "seed {seed}: {root} was late");
        if decisions.iter().all(|(_, round)| *round > root.rounds.start() + 2 * Round::from(*d)) {
            assert!(decisions.iter().all(|(value, _)| *value == decisions[0].0), "seed {seed}: {root} split");
        }
    }

    let mut unpruned = System::new(*d, inputs);
    unpruned.processes.iter_mut().for_each(|process| process.remember(Round::MAX));
    assert_eq!(unpruned.run(graphs).decisions, system.decisions, "seed {seed}: pruning changed a decision");
    (values.len(), analysis.roots().iter().any(|root| !root.influenced_by.is_empty()))
}

#[test]
fn random_sequences_keep_every_promise() {
    let outcome = |seed| check(&random_case(&mut ChaCha8Rng::seed_from_u64(seed)), seed);
    let outcomes: Vec<_> = seeds(300).map(outcome).collect();
    assert!(outcomes.iter().any(|&(values, _)| values > 1), "no run had two values");
    assert!(outcomes.iter().any(|&(_, influence)| influence), "no run had a majority influence");
}

/// Random sequences almost never have a stale lock that matters, so these start from one that does.
#[test]
fn variations_of_the_stale_lock_keep_every_promise() {
    let original = script(4, "1-2: 4>3 | 3: 1>4 2>1 4>2 | 4-6: 2>4 4>1 4>2 4>3 | 7: 1>4 4>1 | 8-20: 4>3");
    let mut checked = 0;
    for seed in seeds(300) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut graphs = original.clone();
        for _ in 0..random.random_range(1..=3) {
            let round = random.random_range(0..10);
            match random.random_range(0..3) {
                0 => graphs[round].add_edge(random.random_range(1..=4), random.random_range(1..=4)),
                1 => graphs[round] = random_graph(random, &[1, 2, 3, 4], 0.25),
                _ => graphs.insert(round, graphs[round].clone()),
            }
        }
        if Analysis::new(&graphs, 1).is_ok() {
            check(&Case { d: 1, inputs: vec![30, 20, 10, 40], graphs }, seed);
            checked += 1;
        }
    }
    assert!(checked > 0);
}

#[test]
fn damaged_messages_cause_no_panic() {
    let system = System::new(1, &[1, 2, 3]).run(&script(3, "1-2: none | 3: 1>2 2>3 3>1 | 4: 3>1 2>1 1>2"));
    let Message::Undecided(records) = system.processes[0].message() else { panic!("it decided") };
    let mut intact = Vec::new();
    crate::wire::append(&mut intact, &Packed::new(&records));
    let mut accepted = 0;
    for seed in seeds(2000) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let mut bytes = intact.clone();
        for _ in 0..random.random_range(1..=3) {
            bytes[random.random_range(0..intact.len())] = random.random::<u8>() >> random.random_range(0..8);
        }
        let Some(records) =
            crate::wire::decode_exact::<Packed>(&bytes).and_then(|packed| packed.unpack(|_, _| true))
        else {
            continue;
        };
        accepted += 1;
        let mut process = system.processes[1].clone();
        process.end_round(5, &BTreeMap::from([(NodeId(1), Message::Undecided(records))]));
        (6..12).for_each(|round| process.end_round(round, &BTreeMap::new()));
        assert!(process.decision().is_some(), "seed {seed}");
    }
    assert!(accepted > 0);
}
