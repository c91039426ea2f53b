//! Searches for sets that are pairwise disjoint.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::id::NodeId;
use crate::sim::network::NodeSet;

/// The problem is NP-hard, so the search gives up after comparing this many words.
const BUDGET: usize = 200_000_000;

pub(super) struct OutOfBudget;

/// The positions of `wanted` pairwise disjoint sets among `sets`, if there are any.
pub(super) fn find_disjoint(sets: &[&[NodeId]], wanted: usize) -> Result<Option<Vec<usize>>, OutOfBudget> {
    let ids: BTreeSet<_> = sets.iter().copied().flatten().collect();
    let bits: BTreeMap<_, _> = ids.into_iter().zip(0..).collect();
    let as_bits = |set: &&[NodeId]| {
        let mut members = NodeSet::empty(bits.len());
        set.iter().for_each(|id| members.set(bits[id], true));
        members
    };
    let mut smallest_first: Vec<_> = (0..sets.len()).collect();
    smallest_first.sort_by_key(|&set| sets[set].len());
    let mut search = Search {
        sets,
        members: sets.iter().map(as_bits).collect(),
        words: bits.len() / 64 + 1,
        budget: BUDGET,
    };
    search.pick(&smallest_first, wanted, bits.len())
}

struct Search<'a> {
    sets: &'a [&'a [NodeId]],
    members: Vec<NodeSet>,
    words: usize,
    budget: usize,
}

impl Search<'_> {
    /// Picks `wanted` of `candidates`, which are sorted by size and lie within `free` nodes.
    fn pick(
        &mut self,
        candidates: &[usize],
        wanted: usize,
        free: usize,
    ) -> Result<Option<Vec<usize>>, OutOfBudget> {
        if wanted == 0 {
            return Ok(Some(Vec::new()));
        }
        for (place, &first) in candidates.iter().enumerate() {
            let (size, later) = (self.sets[first].len(), &candidates[place + 1..]);
            if size.saturating_mul(wanted) > free || later.len() < wanted - 1 {
                break;
            }
            self.budget = self.budget.checked_sub(later.len() * self.words).ok_or(OutOfBudget)?;
            let apart = |other: &usize| !self.members[first].meets(&self.members[*other]);
            let rest: Vec<_> = later.iter().copied().filter(apart).collect();
            if let Some(mut picked) = self.pick(&rest, wanted - 1, free - size)? {
                picked.insert(0, first);
                return Ok(Some(picked));
            }
        }
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    fn most_disjoint(masks: &[u32], used: u32) -> usize {
        let Some((&first, rest)) = masks.split_first() else { return 0 };
        let with_first = if first & used == 0 { 1 + most_disjoint(rest, used | first) } else { 0 };
        with_first.max(most_disjoint(rest, used))
    }

    #[test]
    fn agrees_with_trying_every_choice() {
        for seed in 0..300 {
            let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
            let masks: Vec<u32> =
                (0..9).map(|_| random.random_range(0..1024) & random.random_range(0..1024)).collect();
            let ids = |mask: &u32| (0..10).filter(|bit| mask >> bit & 1 == 1).map(NodeId).collect();
            let sets: Vec<Vec<_>> = masks.iter().map(ids).collect();
            let sets: Vec<_> = sets.iter().map(Vec::as_slice).collect();
            let most = most_disjoint(&masks, 0);
            let found = |wanted| find_disjoint(&sets, wanted).ok().unwrap();
            let picked: Vec<_> = found(most).unwrap().into_iter().map(|set| masks[set]).collect();
            assert_eq!((most_disjoint(&picked, 0), found(most + 1)), (most, None), "seed {seed}");
        }
    }
}
