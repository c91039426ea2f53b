//! A network whose links come and go.

mod actor;
mod air;
mod endpoint;
mod graph;
mod link;
mod meter;
mod rate;
#[cfg(test)]
mod tests;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use actix::dev::channel::channel;
use actix::{Addr, Context};
pub use endpoint::Endpoint;
pub use graph::NetworkChange;
pub(crate) use graph::{Graph, NodeSet, check_index};
pub use link::Link;
pub(crate) use meter::Meter;
pub use meter::{Traffic, TrafficSample};
pub use rate::Rate;
use tokio::sync::Semaphore;

use self::actor::{Apply, NetworkActor, ReadMeter, Unplug};
use crate::actor::runtime::launch;
use crate::base::error::{ConfigError, Error};
use crate::wire::FRAME_LENS;

/// The most nodes in a simulated network.
pub const MAX_NODES: usize = 10_000;

/// Frames that may wait for the actor. More are dropped and counted.
const MAILBOX_FRAMES: usize = 1 << 20;

/// A simulated network: a directed graph that changes over time, run by an actor.
///
/// Its nodes are numbered from 0, apart from the ids that they run under. It follows the clock of
/// the place where it starts: virtual inside [`in_virtual_time`](super::in_virtual_time), and real
/// under `#[actix::main]` or `#[tokio::main]`. It stops when its last handle and endpoint are gone.
///
/// ```
/// use kset::sim::{Link, Network, NetworkChange, in_virtual_time};
///
/// in_virtual_time(async {
///     let network = Network::builder(3).link(Link::default().loss(0.2)).seed(7).start()?;
///     let _transport = network.endpoint(0);
///     network.apply(NetworkChange::Split(vec![vec![0, 1], vec![2]]))?;
///     assert_eq!(network.traffic().await?.messages, 0);
///     Ok::<(), kset::Error>(())
/// })?;
/// # Ok::<(), kset::Error>(())
/// ```
#[derive(Clone)]
pub struct Network(Arc<Shared>);

struct Shared {
    actor: Addr<NetworkActor>,
    nodes: usize,
    max_frame_len: usize,
    unicast: bool,
    mailbox_places: Arc<Semaphore>,
    overflowed: AtomicU64,
    endpoints: AtomicU64,
}

impl Network {
    /// Begins a network of `nodes` nodes, in which everyone hears everyone.
    pub fn builder(nodes: usize) -> NetworkBuilder {
        NetworkBuilder {
            nodes,
            connected: true,
            link: Link::default(),
            max_frame_len: *FRAME_LENS.end(),
            unicast: true,
            is_shared: false,
            seed: 0,
        }
    }

    /// A transport for the node at index `node`. Take a new one for each restart: once started, it
    /// works in place of any earlier one. It fails to start if there is no such index.
    pub fn endpoint(&self, node: usize) -> Endpoint {
        Endpoint::new(self.clone(), node)
    }

    /// Changes the network for every frame that is sent after this call.
    ///
    /// # Errors
    /// If the change names a node that does not exist, or an impossible link.
    pub fn apply(&self, change: NetworkChange) -> Result<(), ConfigError> {
        change.validate(self.0.nodes)?;
        self.0.actor.do_send(Apply(change));
        Ok(())
    }

    /// What has been carried so far.
    ///
    /// # Errors
    /// If the actix system that the network started on has ended.
    pub async fn traffic(&self) -> Result<Traffic, Error> {
        Ok(self.meter().await?.total)
    }

    /// Cuts off every endpoint that `node` has had so far, as a crash does.
    pub(crate) fn unplug(&self, node: usize) {
        self.0.actor.do_send(Unplug { node, below: self.0.endpoints.load(Relaxed) });
    }

    pub(crate) async fn meter(&self) -> Result<Meter, Error> {
        let mut meter = self.0.actor.send(ReadMeter).await.map_err(|_| Error::Crashed { part: "network" })?;
        meter.total.overflowed += self.0.overflowed.load(Relaxed);
        Ok(meter)
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Network").field("nodes", &self.0.nodes).finish_non_exhaustive()
    }
}

/// The settings of a [`Network`].
#[derive(Clone, Debug)]
#[must_use]
pub struct NetworkBuilder {
    nodes: usize,
    connected: bool,
    pub(crate) link: Link,
    max_frame_len: usize,
    unicast: bool,
    pub(crate) is_shared: bool,
    seed: u64,
}

impl NetworkBuilder {
    /// Starts with no links. [`NetworkChange::Connect`] adds them.
    pub fn disconnected(mut self) -> Self {
        self.connected = false;
        self
    }

    /// Sets the quality of every link.
    pub fn link(mut self, link: Link) -> Self {
        self.link = link;
        self
    }

    /// Carries only frames of up to `bytes`, from 160 to 65,535, which is the default.
    pub fn max_frame_len(mut self, bytes: usize) -> Self {
        self.max_frame_len = bytes;
        self
    }

    /// Makes everyone in range hear a frame that is meant for one peer, as a plain radio does.
    pub fn broadcast_only(mut self) -> Self {
        self.unicast = false;
        self
    }

    /// Puts all links on one channel: while a frame is sent at their [rate](Link::rate), neither its sender
    /// nor anyone in range sends or hears another. It includes [`broadcast_only`](Self::broadcast_only).
    pub fn shared_channel(mut self) -> Self {
        self.is_shared = true;
        self.broadcast_only()
    }

    /// Seeds loss, duplication and delays. The default is 0.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Starts the actor, on the caller's actix system if there is one, and else on its own thread.
    ///
    /// # Errors
    /// If a setting is impossible, or the thread cannot start.
    pub fn start(self) -> Result<Network, Error> {
        self.validate()?;
        let mut graph = Graph::disconnected(self.nodes, self.link);
        if self.connected {
            graph.connect_all(0..self.nodes);
        }
        self.start_with(graph)
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        if !(1..=MAX_NODES).contains(&self.nodes) {
            return Err(ConfigError::new(
                "nodes",
                format!("there are {}; choose 1 to {MAX_NODES}", self.nodes),
            ));
        }
        if !FRAME_LENS.contains(&self.max_frame_len) {
            let advice = format!("it is {}; choose 160 to 65535 bytes", self.max_frame_len);
            return Err(ConfigError::new("max_frame_len", advice));
        }
        self.link.validate()
    }

    pub(crate) fn start_with(self, graph: Graph) -> Result<Network, Error> {
        let Self { max_frame_len, unicast, .. } = self;
        let nodes = graph.nodes();
        let (sender, mailbox) = channel(MAILBOX_FRAMES);
        launch("kset-network".to_owned(), move || {
            Context::with_receiver(mailbox).into_future(NetworkActor::new(graph, &self))
        })?;
        Ok(Network(Arc::new(Shared {
            actor: Addr::new(sender),
            nodes,
            max_frame_len,
            unicast,
            mailbox_places: Arc::new(Semaphore::new(MAILBOX_FRAMES)),
            overflowed: AtomicU64::new(0),
            endpoints: AtomicU64::new(0),
        })))
    }
}
