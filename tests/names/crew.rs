//! Nodes that keep their stores across restarts, on links that take 10 ms.

use std::time::Duration;

use kset::sim::{Link, Network, NetworkChange};
use kset::storage::MemoryStorage;
use kset::{Node, Quorum};
use tokio::time::{sleep, timeout};

pub const DELAY: Duration = Duration::from_millis(10);
pub const SECOND: Duration = Duration::from_secs(1);

/// Node i has the id i and the network's index i. Node 0 leads while it is in reach.
pub struct Crew {
    pub network: Network,
    pub nodes: Vec<Node<String>>,
    pub stores: Vec<MemoryStorage>,
    quorum: Quorum,
    /// The nodes below this index vote, from their next start.
    pub voters: usize,
    starts: u64,
}

impl Crew {
    pub async fn of(voters: usize, k: usize) -> Self {
        Self::new(Quorum::at_most(voters).k(k), voters, 0).await
    }

    /// Returns once the nodes have a leader. The non-voters come after the voters.
    pub async fn new(quorum: Quorum, voters: usize, non_voters: usize) -> Self {
        let (count, link) = (voters + non_voters, Link::default().latency(DELAY).jitter(Duration::ZERO));
        let network = Network::builder(count).link(link).start().unwrap();
        let stores = (0..count).map(|_| MemoryStorage::new()).collect();
        let mut crew = Self { network, nodes: Vec::new(), stores, quorum, voters, starts: 0 };
        for index in 0..count {
            let node = crew.start(index).await;
            crew.nodes.push(node);
        }
        sleep(5 * SECOND).await;
        crew
    }

    pub async fn restart(&mut self, index: usize) {
        self.nodes[index].shutdown().await;
        self.nodes[index] = self.start(index).await;
    }

    pub fn apply(&self, change: NetworkChange) {
        self.network.apply(change).unwrap();
    }

    /// Parts `group` from all others.
    pub fn isolate(&self, group: &[usize]) {
        self.apply(NetworkChange::Split(vec![group.to_vec()]));
    }

    pub fn heal(&self) {
        self.apply(NetworkChange::Heal);
    }

    async fn start(&mut self, index: usize) -> Node<String> {
        self.starts += 1;
        let builder = Node::builder(index as u64).quorum(self.quorum.clone()).voter(index < self.voters);
        let builder = builder.transport(self.network.endpoint(index)).storage(self.stores[index].clone());
        builder.seed(self.starts).start().await.unwrap()
    }
}

/// Fails unless `future` ends within a minute.
pub async fn soon<F: Future>(future: F) -> F::Output {
    timeout(60 * SECOND, future).await.expect("it did not end within a minute")
}

/// Fails if `future` ends within ten seconds.
pub async fn waits<F: Future<Output: std::fmt::Debug>>(future: F) {
    timeout(10 * SECOND, future).await.expect_err("it should have kept waiting");
}

/// Lets news and repairs reach every node that they can.
pub async fn settle() {
    sleep(10 * SECOND).await;
}
