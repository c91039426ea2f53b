//! Nodes on one network.

use kset::sim::Network;
use kset::storage::MemoryStorage;
use kset::{Node, NodeBuilder, Quorum};
use serde::Serialize;
use serde::de::DeserializeOwned;

/// Node `id`, which is endpoint `id - 1`.
pub fn builder<V: Serialize + DeserializeOwned>(
    network: &Network,
    id: u64,
    quorum: &Quorum,
) -> NodeBuilder<V> {
    let transport = network.endpoint(id as usize - 1);
    Node::builder(id).quorum(quorum.clone()).transport(transport).storage(MemoryStorage::new()).seed(id)
}

pub async fn start<V: Serialize + DeserializeOwned>(nodes: u64, quorum: &Quorum) -> (Network, Vec<Node<V>>) {
    let network = Network::builder(nodes as usize).start().unwrap();
    let mut started = Vec::new();
    for id in 1..=nodes {
        started.push(builder(&network, id, quorum).start().await.unwrap());
    }
    (network, started)
}
