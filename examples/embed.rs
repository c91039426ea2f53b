//! The smallest embedding: three nodes in one process pick a radio channel.

use futures::future::try_join_all;
use kset::sim::Network;
use kset::storage::MemoryStorage;
use kset::{Error, Node, Quorum};

#[tokio::main]
async fn main() -> Result<(), Error> {
    let network = Network::builder(3).start()?;
    let mut nodes = Vec::new();
    for id in 0..3 {
        let node = Node::<String>::builder(id as u64)
            .quorum(Quorum::at_most(3))
            .transport(network.endpoint(id))
            .storage(MemoryStorage::new());
        nodes.push(node.start().await?);
    }

    let wishes = nodes.iter().zip([1, 6, 11]).map(|(node, wish)| node.propose(0, format!("channel {wish}")));
    for (node, decision) in nodes.iter().zip(try_join_all(wishes).await?) {
        println!("node {} decided on {}", node.id(), decision.value);
    }
    Ok(())
}
