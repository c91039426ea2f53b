//! The protocols of `kset::protocols` as whole systems.
//!
//! `KSET_RUNS` sets the number of seeds in the random tests.
#![cfg(feature = "sim")]

mod crash_stop;
mod homonymous;
mod participant;
mod stable_roots;
#[cfg(feature = "udp")]
mod udp;

use std::ops::Range;
use std::time::Duration;

use kset::Error;
use kset::sim::{Link, Outcome, Scenario, Topology};
use rand::Rng;
use rand::seq::IndexedRandom;

const TWO_WAY_SHAPES: [Topology; 5] =
    [Topology::Complete, Topology::Line, Topology::Ring, Topology::Star, Topology::Grid];

/// `0..usual`, unless `KSET_RUNS` gives another count.
fn seeds(usual: u64) -> Range<u64> {
    0..std::env::var("KSET_RUNS").map_or(usual, |count| count.parse().expect("KSET_RUNS must be a number"))
}

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

/// A link that repeats and reorders frames, and loses none.
fn random_link(random: &mut impl Rng) -> Link {
    let mut chance = || *[0.0, 0.1, 0.4].choose(random).unwrap();
    Link::default().duplication(chance()).reordering(chance()).jitter(ms(random.random_range(0..=8)))
}

/// Runs `scenario`, in which every live node must decide, with no promise broken and none withheld.
#[track_caller]
fn decide(scenario: &Scenario) -> Outcome {
    let outcome = scenario.run().unwrap_or_else(|error| panic!("{error}: {scenario:?}"));
    let Outcome { seed, violations, undecided, notes, .. } = &outcome;
    let is_clean = violations.is_empty() && undecided.is_empty() && notes.is_empty();
    assert!(is_clean, "seed {seed}: {violations:?} {undecided:?} {notes:?}");
    outcome
}

#[track_caller]
fn assert_refused(scenario: Scenario, setting: &str, reason: &str) {
    let Err(Error::Config(error)) = scenario.run() else { panic!("not refused: {scenario:?}") };
    assert!(error.setting() == setting && error.to_string().contains(reason), "{error}");
}
