//! Who heard whom in one round.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use crate::base::id::NodeId;

/// The communication graph of one round: the processes that took part, and whom each of them heard.
///
/// A process that is not in the graph had not started, was suspended or had crashed. It keeps what
/// it knew, but it is in no root.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RoundGraph {
    heard: BTreeMap<NodeId, BTreeSet<NodeId>>,
}

impl RoundGraph {
    /// A round in which `processes` took part and nobody heard anybody.
    pub fn new<I: Into<NodeId>>(processes: impl IntoIterator<Item = I>) -> Self {
        Self { heard: processes.into_iter().map(|id| (id.into(), BTreeSet::new())).collect() }
    }

    /// Adds that `to` heard `from`. If `from` does not take part in the round itself, it counts as
    /// having crashed after it sent its message. A loop adds only the process.
    pub fn add_edge(&mut self, from: impl Into<NodeId>, to: impl Into<NodeId>) {
        let (from, to) = (from.into(), to.into());
        self.heard.entry(to).or_default().extend((from != to).then_some(from));
    }

    /// The processes that took part, in order.
    pub fn processes(&self) -> impl Iterator<Item = NodeId> {
        self.heard.keys().copied()
    }

    /// The others that `process` heard, in order.
    pub fn heard_by(&self, process: NodeId) -> impl Iterator<Item = NodeId> {
        self.heard.get(&process).into_iter().flatten().copied()
    }

    /// The root components: the strongly connected groups that heard nobody outside. Each is
    /// sorted, and so is the list.
    pub fn roots(&self) -> Vec<Vec<NodeId>> {
        let mut graph = DiGraph::<NodeId, ()>::new();
        let index: BTreeMap<NodeId, NodeIndex> =
            self.processes().map(|id| (id, graph.add_node(id))).collect();
        for (&id, &to) in &index {
            for &from in self.heard_by(id).filter_map(|from| index.get(&from)) {
                graph.add_edge(from, to, ());
            }
        }
        let mut roots: Vec<Vec<NodeId>> = kosaraju_scc(&graph)
            .into_iter()
            .map(|component| component.into_iter().map(|node| graph[node]).collect::<BTreeSet<_>>())
            .filter(|members| members.iter().all(|id| self.heard[id].is_subset(members)))
            .map(Vec::from_iter)
            .collect();
        roots.sort_unstable();
        roots
    }

    /// The most rounds that news takes to cross a root, if this graph lasts.
    #[cfg(feature = "sim")]
    pub(crate) fn widest_root(&self) -> u32 {
        let rounds_from = |source: NodeId, root: &[NodeId]| {
            let (mut reached, mut rounds) = (BTreeSet::from([source]), 0);
            while !root.iter().all(|id| reached.contains(id)) {
                let learners = self.learners(|id| reached.contains(&id));
                reached.extend(learners);
                rounds += 1;
            }
            rounds
        };
        self.roots().iter().flat_map(|root| root.iter().map(|&id| rounds_from(id, root))).max().unwrap_or(0)
    }

    /// Those that do not `know` something before this round, and hear it from one that does.
    pub(super) fn learners(&self, knows: impl Fn(NodeId) -> bool) -> Vec<NodeId> {
        self.processes().filter(|&id| !knows(id) && self.heard_by(id).any(&knows)).collect()
    }
}
