//! The fewest nodes whose removal hides part of the sink, by maximum flow (Menger's theorem).

use std::collections::{BTreeMap, BTreeSet};

use petgraph::algo::ford_fulkerson;
use petgraph::graph::{EdgeIndex, NodeIndex};
use petgraph::visit::EdgeRef;
use petgraph::{Graph, Incoming, Outgoing};

use crate::base::id::NodeId;

/// Every path from `from` to `to` meets `without`.
pub(super) struct Cut {
    pub(super) from: NodeId,
    pub(super) to: NodeId,
    pub(super) without: Vec<NodeId>,
}

/// The smallest cut of fewer than `limit` nodes between any node and a member of `sink`.
pub(super) fn smallest_cut(
    knows: &BTreeMap<NodeId, BTreeSet<NodeId>>,
    sink: &[NodeId],
    mut limit: usize,
) -> Option<Cut> {
    let mut network = FlowNetwork::new(knows);
    let mut smallest = None;
    // A cut of fewer than `limit` nodes spares one of any `limit` members of the sink, and then also
    // cuts some path to that member or from it. So these pairs stand for all.
    for (tried, &pivot) in sink.iter().enumerate() {
        if tried >= limit {
            break;
        }
        let pairs = knows.keys().map(|&id| (id, pivot)).chain(sink.iter().map(|&id| (pivot, id)));
        for (from, to) in pairs.filter(|(from, to)| from != to && !knows[from].contains(to)) {
            if let Some(without) = network.cut(from, to, limit) {
                limit = without.len();
                smallest = Some(Cut { from, to, without });
            }
        }
    }
    smallest
}

/// Node i is split into an entry 2i and an exit 2i + 1, joined by edge i, which carries one path.
struct FlowNetwork {
    ids: Vec<NodeId>,
    graph: Graph<(), usize>,
}

impl FlowNetwork {
    fn new(knows: &BTreeMap<NodeId, BTreeSet<NodeId>>) -> Self {
        let mut network = Self { ids: knows.keys().copied().collect(), graph: Graph::new() };
        for _ in knows {
            let (entry, exit) = (network.graph.add_node(()), network.graph.add_node(()));
            network.graph.add_edge(entry, exit, 1);
        }
        for (&id, known) in knows {
            for &other in known {
                network.graph.add_edge(exit(network.place(id)), entry(network.place(other)), knows.len());
            }
        }
        network
    }

    fn place(&self, id: NodeId) -> usize {
        self.ids.partition_point(|&other| other < id)
    }

    fn cut(&mut self, from: NodeId, to: NodeId, limit: usize) -> Option<Vec<NodeId>> {
        let (from, to) = (self.place(from), self.place(to));
        // The source's own edge ends the search at `limit` paths.
        self.graph[EdgeIndex::new(from)] = limit;
        let (paths, flows) = ford_fulkerson(&self.graph, entry(from), entry(to));
        let reached = (paths < limit).then(|| self.reach(entry(from), &flows));
        self.graph[EdgeIndex::new(from)] = 1;
        let reached = reached?;
        let is_cut = |&place: &usize| reached.contains(&entry(place)) && !reached.contains(&exit(place));
        Some((0..self.ids.len()).filter(is_cut).map(|place| self.ids[place]).collect())
    }

    /// Where one more path from `start` could still get to.
    fn reach(&self, start: NodeIndex, flows: &[usize]) -> BTreeSet<NodeIndex> {
        let (mut reached, mut pending) = (BTreeSet::from([start]), vec![start]);
        while let Some(node) = pending.pop() {
            let edges = |direction| self.graph.edges_directed(node, direction);
            let ahead = edges(Outgoing).filter(|edge| flows[edge.id().index()] < *edge.weight());
            let back = edges(Incoming).filter(|edge| flows[edge.id().index()] > 0);
            let next = ahead.map(|edge| edge.target()).chain(back.map(|edge| edge.source()));
            pending.extend(next.filter(|&next| reached.insert(next)));
        }
        reached
    }
}

fn entry(place: usize) -> NodeIndex {
    NodeIndex::new(2 * place)
}

fn exit(place: usize) -> NodeIndex {
    NodeIndex::new(2 * place + 1)
}
