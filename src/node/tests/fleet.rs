//! Nodes with chosen bounds on a simulated network, and the work that they were given.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::future::try_join_all;
use tokio::time::{Instant, sleep, timeout};

use crate::base::bounds::Bounds;
use crate::base::id::Instance;
use crate::base::quorum::Quorum;
use crate::base::status::Status;
use crate::node::{Node, NodeBuilder};
use crate::sim::{Link, Network, NetworkChange};
use crate::storage::MemoryStorage;

pub(super) const MILLISECOND: Duration = Duration::from_millis(1);
pub(super) const SECOND: Duration = Duration::from_secs(1);
/// Quiet nodes may take two heartbeats to notice that a load has been lifted.
const NOTICE: Duration = Duration::from_secs(4);
const MOST_NODES: usize = 80;

/// `count` instances that share no page, and so no record and no write.
pub(super) fn scattered(count: u64) -> impl Iterator<Item = Instance> {
    (0..count).map(|number| number * 1000)
}

/// Node `id` runs at the network's index `id`. Each instance has one proposal.
pub(super) struct Fleet {
    network: Network,
    quorum: Quorum,
    bounds: Bounds,
    nodes: BTreeMap<usize, Node<String>>,
    starts: u64,
    work: BTreeMap<Instance, String>,
}

impl Fleet {
    pub(super) fn new(quorum: Quorum, bounds: Bounds) -> Self {
        let network = Network::builder(MOST_NODES).max_frame_len(1200).start().unwrap();
        Self { network, quorum, bounds, nodes: BTreeMap::new(), starts: 0, work: BTreeMap::new() }
    }

    pub(super) async fn start(&mut self, ids: impl IntoIterator<Item = usize>) {
        self.start_with(ids, |builder| builder).await;
    }

    pub(super) async fn start_with(
        &mut self,
        ids: impl IntoIterator<Item = usize>,
        adjust: impl Fn(NodeBuilder<String>) -> NodeBuilder<String>,
    ) {
        for id in ids {
            let node = adjust(self.builder(id)).start().await.unwrap();
            self.nodes.insert(id, node);
        }
    }

    pub(super) fn builder(&mut self, id: usize) -> NodeBuilder<String> {
        self.starts += 1;
        Node::builder(id as u64)
            .quorum(self.quorum.clone())
            .bounds(self.bounds)
            .transport(self.network.endpoint(id))
            .storage(MemoryStorage::new())
            .seed(self.starts)
    }

    pub(super) async fn stop(&mut self, ids: impl IntoIterator<Item = usize>) {
        for id in ids {
            self.nodes.remove(&id).unwrap().shutdown().await;
        }
    }

    pub(super) fn node(&self, id: usize) -> &Node<String> {
        &self.nodes[&id]
    }

    pub(super) async fn status(&self, id: usize) -> Status {
        self.node(id).status().await.unwrap()
    }

    pub(super) fn apply(&self, change: NetworkChange) {
        self.network.apply(change).unwrap();
    }

    pub(super) fn set_loss(&self, chance: f64) {
        self.apply(NetworkChange::AllLinks(Link::default().loss(chance)));
    }

    /// Until the next heal, only these links carry frames, each from its first node to its second.
    pub(super) fn keep_only(&self, is_kept: impl Fn(usize, usize) -> bool) {
        let pairs = (0..MOST_NODES).flat_map(|from| (0..MOST_NODES).map(move |to| (from, to)));
        for (from, to) in pairs.filter(|&(from, to)| from != to && !is_kept(from, to)) {
            self.apply(NetworkChange::Cut(from, to));
        }
    }

    /// Has node `id` propose values of at least `len` bytes, and does not wait.
    pub(super) fn propose(&mut self, id: usize, instances: impl IntoIterator<Item = Instance>, len: usize) {
        for instance in instances {
            let value = instance.to_string() + &".".repeat(len);
            self.work.insert(instance, value.clone());
            let node = self.node(id).clone();
            actix::spawn(async move { drop(node.propose(instance, value).await) });
        }
    }

    /// Takes the instances below `floor` out of the work that must be decided.
    pub(super) fn give_up_below(&mut self, floor: Instance) {
        self.work = self.work.split_off(&floor);
    }

    /// Fails unless every running node decides all the work, in the time to notice it and `each` for
    /// every instance. Returns how long that took.
    pub(super) async fn assert_all_decided(&self, each: Duration) -> Duration {
        let (began, limit) = (Instant::now(), NOTICE + each * self.work.len() as u32);
        for (id, node) in &self.nodes {
            let decisions = try_join_all(self.work.keys().map(|&instance| node.decision(instance)));
            let Ok(decisions) = timeout(limit.saturating_sub(began.elapsed()), decisions).await else {
                panic!(
                    "not all {} are decided after {limit:?}: {:?}",
                    self.work.len(),
                    self.status(*id).await
                );
            };
            assert!(decisions.unwrap().iter().map(|made| &made.value).eq(self.work.values()));
        }
        println!("{} decisions took {:?}", self.work.len(), began.elapsed());
        began.elapsed()
    }

    /// The bytes that node `id` sends in each of the next `count` periods.
    pub(super) async fn bytes_sent(&self, id: usize, period: Duration, count: usize) -> Vec<u64> {
        let mut totals = vec![self.status(id).await.counters.bytes_sent];
        for _ in 0..count {
            sleep(period).await;
            totals.push(self.status(id).await.counters.bytes_sent);
        }
        totals.windows(2).map(|pair| pair[1] - pair[0]).collect()
    }
}
