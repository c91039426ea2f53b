//! The five properties of the failure detector ΠΣ⊥,x.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use indexmap::IndexSet;

use super::packing::{OutOfBudget, find_disjoint};
use super::verdict::{Property, Verdict};
use crate::base::id::{IdSet, NodeId};

/// The most ids and outputs that a history keeps, together. It takes up to about 200 MB.
const CAPACITY: usize = 1 << 23;

/// The outputs of one lane's detector at every node.
///
/// Three properties say what holds *eventually*, which no finite run can prove. Their checks take the
/// time from which it should hold, and judge what was output from then on. Beyond eight million ids
/// and outputs a history keeps no more, and its verdicts are [`Verdict::Unknown`] unless safety broke.
///
/// ```
/// use std::time::Duration;
/// use kset::NodeId;
/// use kset::sim::check::{DetectorHistory, Verdict};
///
/// let mut history = DetectorHistory::new();
/// history.output(Duration::ZERO, NodeId(1), Some(&[NodeId(1), NodeId(2)]), None);
/// history.output(Duration::ZERO, NodeId(3), Some(&[NodeId(3), NodeId(4)]), None);
/// assert_eq!(history.intersection(2), Verdict::Holds);
/// assert!(matches!(history.intersection(1), Verdict::Broken(_)));
/// ```
#[derive(Clone, Debug, Default)]
pub struct DetectorHistory {
    quorums: IndexSet<IdSet>,
    /// When each node last gave each of its outputs.
    outputs: BTreeMap<NodeId, BTreeMap<Output, Duration>>,
    used: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Output {
    /// An index into the history's quorums.
    quorum: Option<usize>,
    leader: Option<NodeId>,
}

/// What one correct node output once the run had settled.
struct Settled {
    node: NodeId,
    was_bottom: bool,
    /// The members of all its quorums.
    members: IdSet,
    leaders: BTreeSet<Option<NodeId>>,
}

impl Settled {
    /// Whether each is in the other's recurrent neighbourhood.
    fn meets(&self, other: &Self) -> bool {
        self.members.as_slice().iter().any(|&id| other.members.contains(id))
    }
}

impl DetectorHistory {
    /// An empty history.
    pub fn new() -> Self {
        Self::default()
    }

    /// Records what `node` output at time `at`, even if it is the same as before. No quorum is ⊥.
    pub fn output(&mut self, at: Duration, node: NodeId, quorum: Option<&[NodeId]>, leader: Option<NodeId>) {
        if self.used > CAPACITY {
            return;
        }
        let quorum = quorum.map(|ids| {
            let (index, is_new) = self.quorums.insert_full(ids.iter().copied().collect());
            self.used += if is_new { ids.len() } else { 0 };
            index
        });
        let last =
            self.outputs.entry(node).or_default().entry(Output { quorum, leader }).or_insert_with(|| {
                self.used += 1;
                at
            });
        *last = at.max(*last);
    }

    /// Whether every node is in each of its own quorums.
    pub fn self_inclusion(&self) -> Verdict {
        for (&node, outputs) in &self.outputs {
            let mut quorums = outputs.keys().filter_map(|output| Some(&self.quorums[output.quorum?]));
            if let Some(quorum) = quorums.find(|quorum| !quorum.contains(node)) {
                let evidence = format!("node {node} is not in its quorum {:?}", quorum.as_slice());
                return Verdict::broken(Property::SelfInclusion, evidence);
            }
        }
        self.overflow().unwrap_or(Verdict::Holds)
    }

    /// Whether, of any `x` + 1 quorums from any nodes and times, two share a node.
    pub fn intersection(&self, x: usize) -> Verdict {
        let quorums: Vec<_> = self.quorums.iter().map(IdSet::as_slice).collect();
        if quorums.contains(&&[][..]) {
            return Verdict::broken(Property::Intersection, "an empty quorum meets no other".to_owned());
        }
        match find_disjoint(&quorums, x.saturating_add(1)) {
            Ok(Some(apart)) => {
                let apart: Vec<_> = apart.into_iter().map(|index| format!("{:?}", quorums[index])).collect();
                let evidence = format!("with x = {x}, no two of these quorums meet: {}", apart.join(", "));
                Verdict::broken(Property::Intersection, evidence)
            }
            Ok(None) => self.overflow().unwrap_or(Verdict::Holds),
            Err(OutOfBudget) => Verdict::Unknown(format!("{} quorums are too many to search", quorums.len())),
        }
    }

    /// Whether, from `settled` on, the `correct` nodes output quorums, and only of correct nodes.
    pub fn liveness(&self, correct: &[NodeId], settled: Duration) -> Verdict {
        let is_correct: IdSet = correct.iter().copied().collect();
        self.eventually(Property::Liveness, correct, settled, |views| {
            views.iter().find_map(|Settled { node, was_bottom, members, .. }| {
                match members.as_slice().iter().find(|&&id| !is_correct.contains(id)) {
                    Some(faulty) => {
                        Some(format!("node {node} still has the faulty node {faulty} in a quorum"))
                    }
                    None => was_bottom.then(|| format!("node {node} has no quorum")),
                }
            })
        })
    }

    /// Whether `correct` nodes whose quorums meet, from `settled` on, can reach each other.
    /// `reaches(a, b)` says whether a journey leads from a to b in that time.
    pub fn connectivity(
        &self,
        correct: &[NodeId],
        settled: Duration,
        reaches: impl Fn(NodeId, NodeId) -> bool,
    ) -> Verdict {
        self.eventually(Property::Connectivity, correct, settled, |views| {
            let mut pairs = views.iter().flat_map(|a| views.iter().map(move |b| (a, b)));
            let (a, b) = pairs.find(|(a, b)| a.node != b.node && !reaches(a.node, b.node) && a.meets(b))?;
            Some(format!("node {} cannot reach node {}, although their quorums meet", a.node, b.node))
        })
    }

    /// Whether each `correct` node can be reached by a partial leader: a correct node that, from
    /// `settled` on, is the only leader of all whose quorums meet its own. `reaches` is as for
    /// [`DetectorHistory::connectivity`]. Of y lanes, only one needs this property.
    pub fn leadership(
        &self,
        correct: &[NodeId],
        settled: Duration,
        reaches: impl Fn(NodeId, NodeId) -> bool,
    ) -> Verdict {
        self.eventually(Property::Leadership, correct, settled, |views| {
            let follows = |view: &Settled, leader: &Settled| view.leaders.iter().eq([&Some(leader.node)]);
            let is_leader = |leader: &&Settled| {
                follows(leader, leader)
                    && views.iter().all(|view| follows(view, leader) || !view.meets(leader))
            };
            let leaders: Vec<_> = views.iter().filter(is_leader).map(|leader| leader.node).collect();
            let is_led = |node| leaders.iter().any(|&leader| leader == node || reaches(leader, node));
            let unled = views.iter().find(|view| !is_led(view.node))?;
            Some(format!("no stable leader reaches node {}; the stable leaders are {leaders:?}", unled.node))
        })
    }

    /// Judges a property by the evidence against it that `search` finds in the settled outputs.
    fn eventually(
        &self,
        property: Property,
        correct: &[NodeId],
        settled: Duration,
        search: impl FnOnce(&[Settled]) -> Option<String>,
    ) -> Verdict {
        let views: Result<Vec<_>, _> =
            correct.iter().map(|&node| self.settled(node, settled).ok_or(node)).collect();
        self.overflow().unwrap_or_else(|| match views {
            Ok(views) => {
                search(&views).map_or(Verdict::Holds, |evidence| Verdict::broken(property, evidence))
            }
            Err(node) => Verdict::Unknown(format!("node {node} output nothing from {settled:?} on")),
        })
    }

    /// `None` if the node's detector has rested since before `settled`. One that never spoke is at ⊥.
    fn settled(&self, node: NodeId, settled: Duration) -> Option<Settled> {
        let outputs: Vec<_> = match self.outputs.get(&node) {
            Some(all) => {
                all.iter().filter(|(_, last)| **last >= settled).map(|(output, _)| *output).collect()
            }
            None => vec![Output { quorum: None, leader: None }],
        };
        let quorums = outputs.iter().filter_map(|output| Some(self.quorums[output.quorum?].as_slice()));
        (!outputs.is_empty()).then(|| Settled {
            node,
            was_bottom: outputs.iter().any(|output| output.quorum.is_none()),
            members: quorums.flatten().copied().collect(),
            leaders: outputs.iter().map(|output| output.leader).collect(),
        })
    }

    fn overflow(&self) -> Option<Verdict> {
        (self.used > CAPACITY).then(|| Verdict::Unknown("there were too many outputs to keep".to_owned()))
    }
}
