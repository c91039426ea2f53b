mod graphs;
mod runs;

use rand::Rng;

use super::KnowledgeGraph;
use crate::base::id::NodeId;

type Edges = Vec<(u64, u64)>;

fn clique(ids: impl IntoIterator<Item = u64> + Clone) -> Edges {
    let pairs = ids.clone().into_iter().flat_map(|a| ids.clone().into_iter().map(move |b| (a, b)));
    pairs.filter(|(a, b)| a != b).collect()
}

/// Nodes 1 to 5, each knowing the next two.
fn ring_of_five() -> Edges {
    (0..5).flat_map(|a| [1, 2].map(|step| (a + 1, (a + step) % 5 + 1))).collect()
}

/// The cliques on 1 to 3 and on 4 to 6, and `bridges`.
fn two_triangles(bridges: [(u64, u64); 2]) -> Edges {
    [clique(1..=3), clique(4..=6), bridges.to_vec()].concat()
}

/// Often with nodes that the lower ones do not know.
fn random_edges(random: &mut impl Rng, n: u64) -> Edges {
    let (core, density) = (random.random_range(1..=n), random.random_range(0.2..1.0));
    let mut edges = clique(1..=n);
    edges.retain(|&(a, b)| (a > core || b <= core) && random.random_bool(density));
    edges
}

fn graph(n: u64, edges: &[(u64, u64)]) -> KnowledgeGraph {
    let known = |id| edges.iter().filter(move |edge| edge.0 == id).map(|edge| edge.1);
    KnowledgeGraph::new((1..=n).map(|id| (id, known(id))))
}

fn ids(ids: impl IntoIterator<Item = u64>) -> Vec<NodeId> {
    ids.into_iter().map(NodeId).collect()
}
