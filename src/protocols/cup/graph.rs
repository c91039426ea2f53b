//! Who knows whom, and whether that is enough.

use std::collections::{BTreeMap, BTreeSet};

use petgraph::Graph;
use petgraph::algo::condensation;

use super::ParticipantDetector;
use super::cut::{Cut, smallest_cut};
use crate::base::id::NodeId;

/// The knowledge graph: an edge from a to b says that a's participant detector returns b.
///
/// ```
/// use kset::protocols::cup::{KnowledgeGraph, Witness};
///
/// // Five nodes in a ring, each knowing the next two.
/// let ring = KnowledgeGraph::new((0..5).map(|id| (id, [(id + 1) % 5, (id + 2) % 5])));
/// assert_eq!(ring.classify().sco, 2);
/// assert_eq!(ring.check(1)?.len(), 5);
/// assert!(matches!(ring.check(2), Err(Witness::Cut { .. })));
/// # Ok::<(), Witness>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KnowledgeGraph {
    knows: BTreeMap<NodeId, BTreeSet<NodeId>>,
}

/// The classes of a knowledge graph, each as the largest k for which the graph is in its k- form.
///
/// 0 means that the graph is not in the class, and 1 is the plain CO, SCO or OSR.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Classes {
    /// k-CO: with directions ignored, any two nodes are joined by k paths that share no inner node.
    pub co: usize,
    /// k-SCO: each node has k such paths to each other node.
    pub sco: usize,
    /// k-OSR: there is one sink component, and each node has k such paths to each other node of the
    /// sink. The paper asks only for k paths between components, which is not enough for agreement.
    pub osr: usize,
}

/// Why a knowledge graph does not pass [`KnowledgeGraph::check`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Witness {
    /// Two groups know nobody outside themselves, so each would decide alone.
    #[error("nodes {first:?} know only each other, and so do {second:?}; let one group know the other")]
    #[non_exhaustive]
    TwoSinks {
        /// One of the groups.
        first: Vec<NodeId>,
        /// Another.
        second: Vec<NodeId>,
    },
    /// The crashes could leave the sink without a majority.
    #[error("the sink is {sink:?}, and it needs {needed} nodes; enlarge it or allow fewer crashes")]
    #[non_exhaustive]
    SmallSink {
        /// The sink component.
        sink: Vec<NodeId>,
        /// 2f + 1.
        needed: usize,
    },
    /// If a few nodes are dead or only slow, one node never hears of a member of the sink.
    #[error(
        "without nodes {without:?}, node {from} cannot learn of node {to} in the sink; add another path \
         between them or allow fewer crashes"
    )]
    #[non_exhaustive]
    Cut {
        /// The node that is cut off.
        from: NodeId,
        /// The member of the sink.
        to: NodeId,
        /// At most f nodes, which every path between the two meets.
        without: Vec<NodeId>,
    },
}

impl KnowledgeGraph {
    /// From each node and those that it knows. A node that is only known, and not listed, knows nobody.
    pub fn new<Id: Into<NodeId>>(
        nodes: impl IntoIterator<Item = (Id, impl IntoIterator<Item = Id>)>,
    ) -> Self {
        let mut knows = BTreeMap::<NodeId, BTreeSet<NodeId>>::new();
        for (id, known) in nodes {
            let id = id.into();
            let known: Vec<_> = known.into_iter().map(Into::into).filter(|&other| other != id).collect();
            known.iter().for_each(|&other| _ = knows.entry(other).or_default());
            knows.entry(id).or_default().extend(known);
        }
        Self { knows }
    }

    /// The participant detector that this graph gives the node `id`.
    pub fn detector(&self, id: impl Into<NodeId>) -> ParticipantDetector {
        ParticipantDetector::fixed(self.knows.get(&id.into()).into_iter().flatten().copied())
    }

    /// Which of the paper's classes the graph is in.
    pub fn classify(&self) -> Classes {
        let mut undirected = self.clone();
        for (&id, known) in &self.knows {
            known.iter().for_each(|&other| _ = undirected.knows.entry(other).or_default().insert(id));
        }
        let (osr, sink_len) = self.sink_connectivity();
        Classes {
            co: undirected.sink_connectivity().0,
            sco: if sink_len == self.knows.len() { osr } else { 0 },
            osr,
        }
    }

    /// Checks that `cup` is safe and live on this graph with `crashes` as its f, and returns the sink.
    ///
    /// It passes if there is one sink component, of 2f + 1 nodes or more, and removing any f nodes
    /// leaves each other node a path to all the rest of the sink. That is sufficient. A graph that
    /// fails may still happen to work.
    ///
    /// # Errors
    /// With the nodes that show which condition fails.
    pub fn check(&self, crashes: usize) -> Result<Vec<NodeId>, Witness> {
        let sink = self.sink()?;
        let needed = crashes.saturating_mul(2).saturating_add(1);
        if sink.len() < needed {
            return Err(Witness::SmallSink { sink, needed });
        }
        match smallest_cut(&self.knows, &sink, crashes + 1) {
            Some(Cut { from, to, without }) => Err(Witness::Cut { from, to, without }),
            None => Ok(sink),
        }
    }

    /// The k of k-OSR and the size of the sink, or zeros.
    fn sink_connectivity(&self) -> (usize, usize) {
        let Some(sink) = self.sink().ok().filter(|sink| !sink.is_empty()) else { return (0, 0) };
        // No node has more disjoint paths than edges.
        let most = sink.iter().map(|id| self.knows[id].len()).min().unwrap_or(0).max(1);
        (smallest_cut(&self.knows, &sink, most).map_or(most, |cut| cut.without.len()), sink.len())
    }

    /// The one sink component, sorted. It is empty if the graph is.
    fn sink(&self) -> Result<Vec<NodeId>, Witness> {
        let mut graph = Graph::<NodeId, ()>::new();
        let index: BTreeMap<_, _> = self.knows.keys().map(|&id| (id, graph.add_node(id))).collect();
        for (id, known) in &self.knows {
            known.iter().for_each(|other| _ = graph.add_edge(index[id], index[other], ()));
        }
        let components = condensation(graph, true);
        let mut sinks: Vec<_> =
            components.externals(petgraph::Outgoing).map(|sink| components[sink].clone()).collect();
        sinks.iter_mut().for_each(|sink| sink.sort_unstable());
        sinks.sort_unstable();
        let mut sinks = sinks.into_iter();
        let first = sinks.next().unwrap_or_default();
        match sinks.next() {
            Some(second) => Err(Witness::TwoSinks { first, second }),
            None => Ok(first),
        }
    }
}
