//! The seeds of a random test.

/// `0..usual`, unless the environment variable `KSET_RUNS` gives another count.
pub(crate) fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("KSET_RUNS").map_or(usual, |count| count.parse().expect("KSET_RUNS must be a number"))
}
