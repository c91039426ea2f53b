//! From Ω^x to anti-Ω^x to vector-Ω^x.

use crate::base::id::{IdSet, NodeId};

/// anti-Ω^x from Ω^x: the other n − x members. Some live member is in the end never among them.
pub(super) fn anti_leaders(members: &IdSet, leaders: &IdSet) -> IdSet {
    members.as_slice().iter().copied().filter(|&id| !leaders.contains(id)).collect()
}

/// vector-Ω^x from anti-Ω^x: x leaders, of which at least one settles on the same live member
/// everywhere.
///
/// A member's count rises whenever anti-Ω^x names it anywhere, and processes merge their counts. At
/// most x counts stay finite, and one of those is a live member's. So in the order by count and id,
/// that member's place is in the end fixed, and among the first x.
#[derive(Clone, Debug)]
pub(super) struct VectorOmega {
    x: usize,
    members: IdSet,
    counts: Vec<u64>,
}

impl VectorOmega {
    pub(super) fn new(members: IdSet, x: usize) -> Self {
        Self { x, counts: vec![0; members.len()], members }
    }

    /// Takes one output of anti-Ω^x.
    pub(super) fn count(&mut self, named: &IdSet) {
        let is_named = |id: &NodeId| named.contains(*id);
        let members = self.members.as_slice();
        // A named member goes behind all the spared ones at once. With steps of one, replacing a dead
        // leader would take as long as it had led.
        let spared = members.iter().zip(&self.counts).filter(|(id, _)| !is_named(id));
        let floor = spared.map(|(_, &count)| count).max().unwrap_or(0);
        for (_, count) in members.iter().zip(&mut self.counts).filter(|(id, _)| is_named(id)) {
            *count = floor.max(*count).saturating_add(1);
        }
    }

    /// One count a member, for the other processes to merge.
    pub(super) fn counts(&self) -> &[u64] {
        &self.counts
    }

    pub(super) fn merge(&mut self, counts: &[u64]) {
        self.counts.iter_mut().zip(counts).for_each(|(own, &other)| *own = other.max(*own));
    }

    pub(super) fn leaders(&self) -> Vec<NodeId> {
        let mut order: Vec<_> = self.counts.iter().zip(self.members.as_slice()).collect();
        order.sort_unstable();
        order.into_iter().take(self.x).map(|(_, &id)| id).collect()
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::SliceRandom;
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    fn set(ids: impl IntoIterator<Item = u64>) -> IdSet {
        ids.into_iter().map(NodeId).collect()
    }

    #[test]
    fn anti_omega_is_the_complement_of_the_leaders() {
        assert_eq!(anti_leaders(&set(1..=5), &set([2, 4])), set([1, 3, 5]));
    }

    /// The detector here is only an anti-Ω^x: but for the one spared member, its outputs never settle.
    #[test]
    fn one_entry_settles_on_the_member_that_is_spared() {
        for seed in 0..100 {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let (x, spared) = (random.random_range(1..=4), NodeId(random.random_range(1..=6)));
            let mut processes = vec![VectorOmega::new(set(1..=6), x); 3];
            let mut places = Vec::new();
            for step in 0..900 {
                let mut ids = set(1..=6).as_slice().to_vec();
                ids.retain(|&id| step < 300 || id != spared);
                ids.shuffle(&mut random);
                processes[step % 3].count(&ids[..6 - x].iter().copied().collect());
                let counts = processes[random.random_range(0..3)].counts().to_vec();
                processes[step % 3].merge(&counts);
                if step >= 600 {
                    places.push(processes[step % 3].leaders().iter().position(|&id| id == spared));
                }
            }
            places.dedup();
            assert!(matches!(places[..], [Some(_)]), "seed {seed}: {places:?}");
        }
    }

    #[test]
    fn a_leader_of_long_standing_is_replaced_in_one_step() {
        let mut vector = VectorOmega::new(set(1..=3), 1);
        (0..1000).for_each(|_| vector.count(&set([2, 3])));
        assert_eq!(vector.leaders(), [NodeId(1)]);
        vector.count(&set([1, 3]));
        assert_eq!(vector.leaders(), [NodeId(2)]);
    }
}
