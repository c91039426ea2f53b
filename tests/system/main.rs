//! What the whole system must show: real actors on the simulated network, each case over 20 seeds.
//!
//! A failure names its seed. `KSET_SEED=7 cargo test --test system NAME` runs that one alone.
#![cfg(feature = "sim")]

mod detectors;
mod networks;
mod paper;
mod partitions;
mod repeatability;

use std::ops::Range;
use std::time::Duration;

use kset::sim::{Outcome, Scenario};

fn seeds() -> Range<u64> {
    std::env::var("KSET_SEED").map(|seed| seed.parse().unwrap()).map_or(0..20, |seed| seed..seed + 1)
}

/// Runs one seed, which must be safe. The test harness shows the seed if anything fails later.
fn run(scenario: &Scenario, seed: u64) -> Outcome {
    println!("seed {seed}");
    let outcome = scenario.clone().seed(seed).run().unwrap();
    assert_eq!(outcome.violations, []);
    outcome
}

fn runs(scenario: Scenario) -> impl Iterator<Item = Outcome> {
    seeds().map(move |seed| run(&scenario, seed))
}

#[track_caller]
fn assert_decided(outcome: &Outcome, nodes: usize) {
    assert_eq!((outcome.undecided.first(), outcome.decided()), (None, nodes), "{:?}", outcome.notes);
}

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}
