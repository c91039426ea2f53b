//! Nodes on a network whose every message takes exactly one millisecond.

use std::ops::RangeInclusive;
use std::time::Duration;

use futures::future::try_join_all;
use kset::sim::{Link, Network};
use kset::storage::MemoryStorage;
use kset::{Alpha, Instance, Node, Quorum};
use tokio::time::{Instant, sleep};

pub const SECOND: Duration = Duration::from_secs(1);

pub struct Cluster {
    pub network: Network,
    /// In order of id, so the first leads.
    pub nodes: Vec<Node<u64>>,
    pub stores: Vec<MemoryStorage>,
}

impl Cluster {
    pub async fn complete(ids: RangeInclusive<u64>, quorum: &Quorum, alpha: Alpha) -> Self {
        let link = Link::default().latency(Duration::from_millis(1)).jitter(Duration::ZERO);
        let network = Network::builder(ids.clone().count()).link(link).start().unwrap();
        Self::on(network, ids, quorum, alpha).await
    }

    /// Returns once the nodes have a leader and are at rest.
    pub async fn on(network: Network, ids: RangeInclusive<u64>, quorum: &Quorum, alpha: Alpha) -> Self {
        let (mut nodes, mut stores) = (Vec::new(), Vec::new());
        for (index, id) in ids.enumerate() {
            let store = MemoryStorage::new();
            let builder = Node::builder(id).quorum(quorum.clone()).alpha(alpha).seed(id);
            nodes.push(
                builder.transport(network.endpoint(index)).storage(store.clone()).start().await.unwrap(),
            );
            stores.push(store);
        }
        sleep(10 * SECOND).await;
        assert_eq!(nodes[0].detectors().await.unwrap()[0].leader, Some(nodes[0].id()));
        Self { network, nodes, stores }
    }

    /// Five nodes whose leader has won an instance, and so has read the first block.
    pub async fn of_five() -> Self {
        let cluster = Self::complete(1..=5, &Quorum::at_most(5), Alpha::Ladder).await;
        cluster.decide(0, 0).await;
        sleep(10 * SECOND).await;
        cluster
    }

    /// The message delays until the proposer has decided, and until all have.
    pub async fn decide(&self, proposer: usize, instance: Instance) -> (u128, u128) {
        let start = Instant::now();
        self.nodes[proposer].propose(instance, instance).await.unwrap();
        let own = start.elapsed().as_millis();
        let decisions = try_join_all(self.nodes.iter().map(|node| node.decision(instance))).await.unwrap();
        assert!(decisions.iter().all(|decision| decision.value == instance));
        (own, start.elapsed().as_millis())
    }
}
