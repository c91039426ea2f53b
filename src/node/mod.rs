//! The application's handle on a process.

pub(crate) mod access;
mod builder;
pub(crate) mod common;
mod events;
mod handle;
mod label;
mod members;
#[cfg(all(test, feature = "sim"))]
mod tests;
mod topic;

use std::fmt;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use self::access::Opener;
pub use self::builder::NodeBuilder;
pub use self::events::Events;
use self::handle::Handle;
pub use self::members::{Change, Members};
pub use self::topic::Topic;
use crate::actor::post::Stop;
use crate::actor::process::{Inspect, Running, Target};
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::observe::DetectorOutput;
use crate::base::status::Status;
use crate::base::value::Decision;

/// A member of a cluster that agrees on values of type `V`.
///
/// In each instance, the cluster decides at most k different values, each of them proposed by some
/// node, and no node ever changes its decision. Clones are handles on the same node, and it stops
/// when the last one is dropped. Every call may be cancelled by dropping its future.
///
/// The node's own instances are its *default topic*. It also carries any number of named ones, each with
/// a value type of its own: see [`Node::setting`], [`Node::claims`], [`Node::election`], [`Node::topic`] and [`Node::strict`].
///
/// ```
/// use futures::StreamExt;
/// use kset::sim::Network;
/// use kset::storage::MemoryStorage;
/// use kset::{Event, Node, Quorum};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let network = Network::builder(3).start()?;
/// let start = |id: u64| {
///     Node::<String>::builder(id)
///         .quorum(Quorum::at_most(3))
///         .transport(network.endpoint(id as usize))
///         .storage(MemoryStorage::new())
///         .start()
/// };
/// let (first, second) = (start(0).await?, start(1).await?);
///
/// assert_eq!(first.propose(17, "channel 11".into()).await?.value, "channel 11");
/// assert_eq!(second.decision(17).await?.value, "channel 11");
/// assert!(matches!(second.events().next().await, Some(Ok(Event::Decided(_)))));
/// assert!(second.rivals(17).await?.is_empty());
/// assert_eq!(second.status().await?.counters.decisions, 1);
///
/// let plan = first.propose_all([(18, "north".into()), (19, "east".into())]).await?;
/// assert_eq!(plan[1].value, "east");
///
/// first.retire_below(18).await?;
/// assert!(first.decision(17).await.is_err());
/// first.shutdown().await;
/// # Ok(()) }
/// ```
pub struct Node<V> {
    default: Topic<V>,
}

impl<V: Serialize + DeserializeOwned> Node<V> {
    /// Begins the settings of the node with this id, which no other node may have or have had.
    pub fn builder(id: impl Into<NodeId>) -> NodeBuilder<V> {
        NodeBuilder::new(id.into())
    }

    /// Proposes `value`, and waits for this node's decision, which may be another node's proposal.
    ///
    /// It waits for as long as no quorum is in reach, and [`Node::status`] says why. A proposal
    /// stands even if the call is dropped, but not across a restart. Only a node's first proposal in
    /// an instance counts. While 4,096 instances have an open proposal here, further calls wait.
    ///
    /// # Errors
    /// [`Error::ValueTooLarge`] or [`Error::Value`] for a value that cannot travel, and the errors
    /// of [`Node::decision`].
    pub async fn propose(&self, instance: Instance, value: V) -> Result<Decision<V>, Error> {
        self.default.propose(instance, value).await
    }

    /// Proposes in many instances, and returns this node's decisions in the order given.
    ///
    /// It does what one [`Node::propose`] for each would do, and is several times faster if the
    /// instances are consecutive. They stay independent: others may win some of them.
    ///
    /// # Errors
    /// Those of [`Node::propose`]. If a value cannot travel, none is proposed. After any other error,
    /// or if the call is dropped, some may stand: repeat the call for the instances that are not retired.
    pub async fn propose_all(
        &self,
        proposals: impl IntoIterator<Item = (Instance, V)>,
    ) -> Result<Vec<Decision<V>>, Error> {
        self.default.propose_all(proposals).await
    }

    /// Waits for this node's decision, without proposing.
    ///
    /// # Errors
    /// [`Error::Retired`] if this node has retired the instance. [`Error::QuorumRetired`] if it can no
    /// longer be decided anew, though this node may yet learn an earlier decision. [`Error::Value`] if
    /// the decided value is not a `V`. Or the reason why the node has stopped.
    pub async fn decision(&self, instance: Instance) -> Result<Decision<V>, Error> {
        self.default.decision(instance).await
    }

    /// The other values that this node knows to be decided in `instance`: at most k − 1.
    ///
    /// # Errors
    /// [`Error::Retired`], [`Error::Value`], or the reason why the node has stopped.
    pub async fn rivals(&self, instance: Instance) -> Result<Vec<V>, Error> {
        self.default.rivals(instance).await
    }

    /// Every decision and rival: first those in the store, then each one as it is learned.
    ///
    /// A slow reader holds nothing up, and misses only what is retired before it gets there. The
    /// stream does not keep the node running.
    pub fn events(&self) -> Events<V> {
        self.default.events()
    }
}

impl<V> Node<V> {
    fn new(handle: Handle) -> Self {
        Self { default: Topic::new(Arc::new(handle), Ok(Target::default())) }
    }

    /// This node's id.
    pub fn id(&self) -> NodeId {
        self.default.handle.id
    }

    /// What the node is waiting for, the faults that it has seen, and its counters.
    ///
    /// # Errors
    /// The reason why the node has stopped.
    pub async fn status(&self) -> Result<Status, Error> {
        Ok(self.inspect().await?.0)
    }

    /// Waits until a quorum has answered a question that was asked after the call began. It stores nothing.
    ///
    /// An idle node does not know whether it could decide, so this is the check for readiness. While it
    /// waits, [`Node::status`] says what is missing.
    ///
    /// # Errors
    /// The reason why the node has stopped.
    pub async fn confirm_quorum(&self) -> Result<(), Error> {
        self.opener(false).probe_quorum().await
    }

    /// Lists and changes the voters, and k.
    pub fn members(&self) -> Members {
        Members::new(Arc::clone(&self.default.handle))
    }

    /// The output of each lane's detector. Detectors rest while nothing is undecided, so an idle
    /// node may name a leader that has gone, unless it
    /// [keeps them running](NodeBuilder::keep_detectors_running).
    ///
    /// # Errors
    /// The reason why the node has stopped.
    pub async fn detectors(&self) -> Result<Vec<DetectorOutput>, Error> {
        Ok(self.inspect().await?.1)
    }

    /// Frees the instances below `floor` for good, decided or not, and waits until that is stored.
    ///
    /// This node no longer votes in them, relays them or tells others their decisions. So retire an
    /// instance only when no node that you care about still needs to learn it. From the next
    /// [change of the voters](Members) on, a voter's floor may bind all voters: they cast no vote below it.
    ///
    /// # Errors
    /// The reason why the node has stopped.
    pub async fn retire_below(&self, floor: Instance) -> Result<(), Error> {
        self.default.retire_below(floor).await
    }

    /// Stops the node for all handles, and waits until it has dropped its transport and store.
    /// Pending calls end with [`Error::Stopped`]. All that it has reported is stored already.
    pub async fn shutdown(&self) {
        self.process().address.do_send(Stop);
        self.stopped().await;
    }

    /// Waits until the node has stopped, and says why.
    pub async fn stopped(&self) -> Error {
        self.process().fate.ended().await
    }

    /// Stops all of the node's actors for `time`, as SIGSTOP would. Its clock runs on.
    #[cfg(feature = "sim")]
    pub(crate) fn pause(&self, time: std::time::Duration) {
        self.process().address.do_send(crate::actor::post::Pause(time));
    }

    pub(crate) fn opener(&self, strict: bool) -> Opener {
        Opener { handle: Arc::clone(&self.default.handle), strict }
    }

    fn process(&self) -> &Running {
        &self.default.handle.process
    }

    async fn inspect(&self) -> Result<(Status, Vec<DetectorOutput>), Error> {
        let process = self.process();
        process.or_ended(process.address.send(Inspect).await.ok().flatten()).await
    }
}

impl<V> Clone for Node<V> {
    fn clone(&self) -> Self {
        Self { default: self.default.clone() }
    }
}

impl<V> fmt::Debug for Node<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Node").field("id", &self.default.handle.id).finish_non_exhaustive()
    }
}
