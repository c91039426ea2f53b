//! Each figure on its own, on an ideal broadcast with chosen delays.

mod agreement;
mod quorums;
mod trust;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::base::id::NodeId;
use crate::protocols::seeds::seeds;

fn bag(ids: &[u64]) -> Multiset {
    ids.iter().copied().collect()
}

/// One to five ids, from all distinct to all equal.
fn random_ids(random: &mut ChaCha8Rng) -> Vec<u64> {
    let n = random.random_range(1..=5);
    let kinds = random.random_range(1..=n);
    (0..n).map(|process| process % kinds + 1).collect()
}
