//! Nodes that keep their stores across restarts. Every decision read through the fleet is checked:
//! it was proposed, it never changes, and its instance has at most k values.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use futures::TryStreamExt;
use futures::future::{ready, try_join_all};
use kset::sim::{Network, NetworkBuilder, NetworkChange};
use kset::storage::MemoryStorage;
use kset::{Alarm, Error, Instance, Members, Membership, NodeBuilder, Quorum, Role, Status};
use tokio::time::timeout;

pub type Node = kset::Node<String>;
pub type Builder = NodeBuilder<String>;

pub const MILLISECOND: Duration = Duration::from_millis(1);
pub const SECOND: Duration = Duration::from_secs(1);

/// Node `id` runs at the network's index `id`. Index 0 is spare, for an intruder.
pub struct Fleet {
    pub network: Network,
    quorum: Quorum,
    /// The most values that an instance may have.
    pub k: Cell<usize>,
    cluster: &'static str,
    starts: Cell<u64>,
    stores: RefCell<BTreeMap<u64, MemoryStorage>>,
    nodes: RefCell<BTreeMap<u64, Node>>,
    proposed: RefCell<BTreeSet<(Instance, String)>>,
    decided: RefCell<BTreeMap<Instance, BTreeMap<u64, String>>>,
}

impl Fleet {
    /// Room for the nodes 1 to 9, none of them running.
    pub fn new(quorum: Quorum) -> Self {
        Self::on(Network::builder(10), quorum)
    }

    pub fn on(network: NetworkBuilder, quorum: Quorum) -> Self {
        let (starts, stores, nodes, proposed, decided) = Default::default();
        let network = network.start().unwrap();
        let k = quorum.max_values().unwrap_or(1).into();
        Self { network, quorum, k, cluster: "fleet", starts, stores, nodes, proposed, decided }
    }

    /// The nodes 1 to `nodes`, which have all met and have decided instance 0.
    pub async fn running(nodes: u64, quorum: Quorum) -> Self {
        let fleet = Self::new(quorum);
        fleet.start(1..=nodes).await;
        fleet.agree(0, 1..=nodes).await;
        tokio::time::sleep(SECOND).await;
        fleet
    }

    pub fn named(self, cluster: &'static str) -> Self {
        Self { cluster, ..self }
    }

    /// Node `id`, in its own place and with its own store.
    pub fn builder(&self, id: u64) -> Builder {
        self.stranger(id, id as usize).storage(self.store(id))
    }

    /// Node `id`, at index `place` and with an empty store.
    pub fn stranger(&self, id: u64, place: usize) -> Builder {
        Node::builder(id)
            .cluster(self.cluster)
            .quorum(self.quorum.clone())
            .transport(self.network.endpoint(place))
            .storage(MemoryStorage::new())
            .seed(self.starts.replace(self.starts.get() + 1))
    }

    pub fn store(&self, id: u64) -> MemoryStorage {
        self.stores.borrow_mut().entry(id).or_default().clone()
    }

    pub fn node(&self, id: u64) -> Node {
        self.nodes.borrow()[&id].clone()
    }

    pub async fn launch(&self, builder: Builder) -> Node {
        self.adopt(builder.start().await.unwrap())
    }

    pub fn adopt(&self, node: Node) -> Node {
        self.nodes.borrow_mut().insert(node.id().0, node.clone());
        node
    }

    pub async fn start(&self, ids: impl IntoIterator<Item = u64>) {
        for id in ids {
            self.launch(self.builder(id)).await;
        }
    }

    /// Starts `ids` as joiners.
    pub async fn join(&self, ids: impl IntoIterator<Item = u64>) {
        for id in ids {
            self.launch(self.builder(id).join(true)).await;
        }
    }

    pub fn members(&self, id: u64) -> Members {
        self.node(id).members()
    }

    /// Waits until node `id` has this `role` in this `era`.
    pub async fn reach(&self, id: u64, era: u64, role: Role) -> Membership {
        let is_there = |members: &Membership| ready((members.era, members.role) == (era, role));
        soon(self.members(id).watch().try_filter(is_there).try_next()).await.unwrap().unwrap()
    }

    pub async fn crash(&self, ids: impl IntoIterator<Item = u64>) {
        for id in ids {
            self.node(id).shutdown().await;
        }
    }

    pub fn apply(&self, change: NetworkChange) {
        self.network.apply(change).unwrap();
    }

    /// Parts `group` from all others.
    pub fn isolate(&self, group: &[usize]) {
        self.apply(NetworkChange::Split(vec![group.to_vec()]));
    }

    pub async fn status(&self, id: u64) -> Status {
        self.node(id).status().await.unwrap()
    }

    pub async fn alarms(&self, id: u64) -> Vec<Alarm> {
        self.status(id).await.alarms
    }

    /// Proposes a value that no other node proposes.
    pub async fn propose(&self, id: u64, instance: Instance) -> Result<String, Error> {
        self.propose_value(id, instance, format!("{instance} by {id}")).await
    }

    pub async fn propose_value(&self, id: u64, instance: Instance, value: String) -> Result<String, Error> {
        self.proposed.borrow_mut().insert((instance, value.clone()));
        let decision = self.node(id).propose(instance, value).await?;
        Ok(self.check(id, instance, decision.value))
    }

    pub async fn decision(&self, id: u64, instance: Instance) -> Result<String, Error> {
        let decision = self.node(id).decision(instance).await?;
        Ok(self.check(id, instance, decision.value))
    }

    /// Each of `ids` proposes, and must decide.
    pub async fn agree(&self, instance: Instance, ids: impl IntoIterator<Item = u64>) {
        soon(try_join_all(ids.into_iter().map(|id| self.propose(id, instance)))).await.unwrap();
    }

    /// Each of `ids` must learn a decision.
    pub async fn learn(&self, instance: Instance, ids: impl IntoIterator<Item = u64>) {
        soon(try_join_all(ids.into_iter().map(|id| self.decision(id, instance)))).await.unwrap();
    }

    /// Node `id` proposes in all of `instances` at once, and must decide them.
    pub async fn decide_all(&self, id: u64, instances: impl IntoIterator<Item = Instance>) {
        soon(try_join_all(instances.into_iter().map(|instance| self.propose(id, instance)))).await.unwrap();
    }

    fn check(&self, id: u64, instance: Instance, value: String) -> String {
        assert!(self.proposed.borrow().contains(&(instance, value.clone())), "{value} was not proposed");
        let mut decided = self.decided.borrow_mut();
        let by_node = decided.entry(instance).or_default();
        assert_eq!(*by_node.entry(id).or_insert(value.clone()), value, "node {id} changed its decision");
        let values: BTreeSet<_> = by_node.values().collect();
        assert!(values.len() <= self.k.get(), "too many values: {by_node:?}");
        value
    }
}

/// Fails unless `future` ends within a minute.
pub async fn soon<F: IntoFuture>(future: F) -> F::Output {
    timeout(60 * SECOND, future).await.expect("it did not end within a minute")
}

/// Fails if `future` ends within a minute.
pub async fn never<F: IntoFuture<Output: std::fmt::Debug>>(future: F) {
    timeout(60 * SECOND, future).await.expect_err("it should have kept waiting");
}

/// The words of the error that `change` ends with.
pub async fn refusal(change: kset::Change) -> String {
    let error = soon(change).await.unwrap_err();
    assert!(matches!(error, Error::Change(_)) && !error.is_fatal(), "{error:?}");
    error.to_string()
}

pub fn ids(ids: &[kset::NodeId]) -> Vec<u64> {
    ids.iter().map(|id| id.0).collect()
}
