//! The outputs of the homonymous detectors, and the reductions that need no communication.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use crate::base::id::NodeId;

/// The id that every process has in an anonymous system: the paper's ⊥.
pub const ANONYMOUS: NodeId = NodeId(0);

/// Ids, each as often as processes have it. This is the output of ◇HP: in the end, at every correct
/// process, the ids of exactly the correct processes.
///
/// ```
/// use kset::NodeId;
/// use kset::protocols::homonymous::Multiset;
///
/// let trusted: Multiset = [7, 3, 3].into_iter().collect();
/// let leader = trusted.leader().unwrap();
/// assert_eq!((leader.id, leader.multiplicity), (NodeId(3), 2));
/// ```
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Multiset(BTreeMap<NodeId, u32>);

/// The output of HΩ. In the end it is the same at every correct process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Leader {
    /// The id that the leaders share.
    pub id: NodeId,
    /// How many correct processes have it.
    pub multiplicity: u32,
}

impl Multiset {
    /// `count` times [`ANONYMOUS`]. This is ◇HP from AP, the detector of Bonnet and Raynal that
    /// gives an upper bound on the live processes, and in the end their exact number.
    pub fn anonymous(count: u32) -> Self {
        Self((count > 0).then_some((ANONYMOUS, count)).into_iter().collect())
    }

    /// HΩ from ◇HP: the smallest id, and how often it is there. `None` if nobody is trusted.
    pub fn leader(&self) -> Option<Leader> {
        self.iter().next().map(|(id, multiplicity)| Leader { id, multiplicity })
    }

    /// How often `id` is there.
    pub fn multiplicity(&self, id: impl Into<NodeId>) -> u32 {
        self.0.get(&id.into()).copied().unwrap_or(0)
    }

    /// The number of processes.
    pub fn len(&self) -> usize {
        self.0.values().fold(0, |sum, &count| sum.saturating_add(count as usize))
    }

    /// Whether there is no id.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Each id in order, with its multiplicity.
    pub fn iter(&self) -> impl Iterator<Item = (NodeId, u32)> {
        self.0.iter().map(|(&id, &count)| (id, count))
    }

    pub(super) fn insert(&mut self, id: NodeId) {
        let count = self.0.entry(id).or_default();
        *count = count.saturating_add(1);
    }
}

impl<I: Into<NodeId>> FromIterator<I> for Multiset {
    fn from_iter<T: IntoIterator<Item = I>>(ids: T) -> Self {
        let mut multiset = Self::default();
        ids.into_iter().for_each(|id| multiset.insert(id.into()));
        multiset
    }
}

impl fmt::Debug for Multiset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut set = f.debug_set();
        for (id, count) in self.iter() {
            match count {
                1 => set.entry(&id),
                _ => set.entry(&format_args!("{id} x{count}")),
            };
        }
        set.finish()
    }
}

/// The output of HΣ at one process: its labels, and a multiset of ids for some labels.
///
/// A *quorum* is a set of processes that all have one label, and whose ids are that label's
/// multiset. Any two quorums intersect, and in the end one has only correct processes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Quorums<Label = Multiset> {
    labels: BTreeSet<Label>,
    quorums: BTreeMap<Label, Multiset>,
}

impl<Label> Default for Quorums<Label> {
    fn default() -> Self {
        Self { labels: BTreeSet::new(), quorums: BTreeMap::new() }
    }
}

impl<Label: Ord + Clone> Quorums<Label> {
    /// The paper's `h_labels`, in order. None is ever removed.
    pub fn labels(&self) -> impl Iterator<Item = &Label> {
        self.labels.iter()
    }

    /// The paper's `h_quora`, in order. None is ever removed, and a multiset can only shrink.
    pub fn iter(&self) -> impl Iterator<Item = (&Label, &Multiset)> {
        self.quorums.iter()
    }

    /// HΣ from AΣ, in an anonymous system. Call it with each pair of a label and a size that AΣ
    /// outputs at this process.
    pub fn observe_a_sigma(&mut self, label: Label, size: u32) {
        let size = self.quorums.get(&label).map_or(size, |ids| ids.multiplicity(ANONYMOUS).min(size));
        self.insert(label, Multiset::anonymous(size));
    }

    pub(super) fn insert(&mut self, label: Label, ids: Multiset) {
        // An empty quorum would intersect no other.
        if !ids.is_empty() {
            self.labels.insert(label.clone());
            self.quorums.insert(label, ids);
        }
    }
}

impl Quorums {
    /// HΣ from AP, in an anonymous system. Call it with each count that AP outputs at this process.
    pub fn observe_ap(&mut self, count: u32) {
        self.insert(Multiset::anonymous(count), Multiset::anonymous(count));
    }
}
