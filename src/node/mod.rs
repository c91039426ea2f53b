//! The application's handle on a process.

mod builder;
pub(crate) mod common;
mod events;

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

pub use builder::NodeBuilder;
pub use events::Events;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::oneshot::{self, Receiver};
use tracing::{Level, Span};

use crate::actor::post::Stop;
use crate::actor::process::{Answer, Await, GetRivals, Inspect, RetireBelow, Running, Wanted};
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::observe::DetectorOutput;
use crate::base::status::Status;
use crate::base::value::{self, Decision, Value};
use crate::machine::data::batch::{Batch, Batcher};
use crate::machine::data::instances::InstanceSet;

/// A member of a cluster that agrees on values of type `V`.
///
/// In each instance, the cluster decides at most k different values, each of them proposed by some
/// node, and no node ever changes its decision. Clones are handles on the same node, and it stops
/// when the last one is dropped. Every call may be cancelled by dropping its future.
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
    handle: Arc<Handle>,
    value: PhantomData<fn(V) -> V>,
}

struct Handle {
    id: NodeId,
    span: Span,
    process: Running,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.process.address.do_send(Stop);
    }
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
        let proposal = Value::encode(&value)?;
        drop(value);
        let instances = InstanceSet::of(instance);
        let answer = self.submit(instances, Wanted::Proposal(instance, proposal)).await?;
        self.decision_from(instance, answer).await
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
        let batches = encode_all(proposals)?;
        let mut answers = Vec::with_capacity(batches.len());
        for batch in batches {
            answers
                .push((batch.instances(), self.submit(batch.instances(), Wanted::Proposals(batch)).await?));
        }
        // Values are decoded after the last wait, so that a `V` is not held across one.
        let mut pages = Vec::with_capacity(answers.len());
        for (instances, answer) in answers {
            pages.push((instances, self.or_ended(answer.await.ok()).await?.map_err(|error| *error)?));
        }
        let mut decisions = Vec::with_capacity(pages.iter().map(|(instances, _)| instances.len()).sum());
        for (instances, values) in pages {
            let start = decisions.len();
            for batch in values.select(instances.mask) {
                for (instance, value) in batch.iter() {
                    decisions.push(Decision { instance, value: value::decode(value)? });
                }
            }
            decisions[start..].sort_unstable_by_key(|decision| decision.instance);
        }
        Ok(decisions)
    }

    /// Waits for this node's decision, without proposing.
    ///
    /// # Errors
    /// [`Error::Retired`] if this node has retired the instance. [`Error::QuorumRetired`] if it can no
    /// longer be decided anew, though this node may yet learn an earlier decision. [`Error::Value`] if
    /// the decided value is not a `V`. Or the reason why the node has stopped.
    pub async fn decision(&self, instance: Instance) -> Result<Decision<V>, Error> {
        self.decision_from(instance, self.ask(Wanted::Decision(instance))).await
    }

    /// The other values that this node knows to be decided in `instance`: at most k − 1.
    ///
    /// # Errors
    /// [`Error::Retired`], [`Error::Value`], or the reason why the node has stopped.
    pub async fn rivals(&self, instance: Instance) -> Result<Vec<V>, Error> {
        let rivals = self.or_ended(self.process().address.send(GetRivals(instance)).await.ok()).await??;
        rivals.iter().map(Value::decode).collect()
    }

    /// Every decision and rival: first those in the store, then each one as it is learned.
    ///
    /// A slow reader holds nothing up, and misses only what is retired before it gets there. The
    /// stream does not keep the node running.
    pub fn events(&self) -> Events<V> {
        Events::new(self.process().clone())
    }

    async fn decision_from(
        &self,
        instance: Instance,
        answer: Receiver<Answer>,
    ) -> Result<Decision<V>, Error> {
        let values = self.or_ended(answer.await.ok()).await?.map_err(|error| *error)?;
        let value = values.get(instance).ok_or(Error::Crashed { part: "process" })?;
        Ok(Decision { instance, value: value::decode(value)? })
    }
}

fn encode_all<V: Serialize + DeserializeOwned>(
    proposals: impl IntoIterator<Item = (Instance, V)>,
) -> Result<Vec<Batch>, Error> {
    let (mut batcher, mut encoded) = (Batcher::default(), Vec::new());
    for (instance, proposal) in proposals {
        value::encode(&proposal, &mut encoded)?;
        batcher.push(instance, &encoded);
    }
    Ok(batcher.drain().collect())
}

impl<V> Node<V> {
    fn new(handle: Handle) -> Self {
        Self { handle: Arc::new(handle), value: PhantomData }
    }

    /// This node's id.
    pub fn id(&self) -> NodeId {
        self.handle.id
    }

    /// What the node is waiting for, the faults that it has seen, and its counters.
    ///
    /// # Errors
    /// The reason why the node has stopped.
    pub async fn status(&self) -> Result<Status, Error> {
        Ok(self.inspect().await?.0)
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
    /// instance only when no node that you care about still needs to learn it.
    ///
    /// # Errors
    /// The reason why the node has stopped.
    pub async fn retire_below(&self, floor: Instance) -> Result<(), Error> {
        let (reply, stored) = oneshot::channel();
        self.process().address.do_send(RetireBelow(floor, reply));
        self.or_ended(stored.await.ok()).await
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

    fn process(&self) -> &Running {
        &self.handle.process
    }

    fn ask(&self, wanted: Wanted) -> Receiver<Answer> {
        let (reply, answer) = oneshot::channel();
        self.process().address.do_send(Await(wanted, reply));
        answer
    }

    /// Hands over the proposals for `instances`, once there is room for them.
    async fn submit(&self, instances: InstanceSet, proposals: Wanted) -> Result<Receiver<Answer>, Error> {
        if tracing::enabled!(Level::DEBUG) {
            for instance in instances.iter() {
                let span = tracing::debug_span!(parent: &self.handle.span, "instance", instance);
                tracing::debug!(parent: &span, "proposed");
            }
        }
        // The process gives a permit back when its instance ends.
        let (permits, count) = (&self.process().permits, instances.len() as u32);
        match permits.try_acquire_many(count) {
            Ok(taken) => taken.forget(),
            Err(_) => self.or_ended(Box::pin(permits.acquire_many(count)).await.ok()).await?.forget(),
        }
        Ok(self.ask(proposals))
    }

    async fn inspect(&self) -> Result<(Status, Vec<DetectorOutput>), Error> {
        self.or_ended(self.process().address.send(Inspect).await.ok().flatten()).await
    }

    /// A request goes unanswered only if the process is ending.
    async fn or_ended<T>(&self, answer: Option<T>) -> Result<T, Error> {
        match answer {
            Some(answer) => Ok(answer),
            // Boxed, so that the rare path does not make every call's future larger.
            None => Err(Box::pin(self.process().fate.ended()).await),
        }
    }
}

impl<V> Clone for Node<V> {
    fn clone(&self) -> Self {
        Self { handle: Arc::clone(&self.handle), value: PhantomData }
    }
}

impl<V> fmt::Debug for Node<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Node").field("id", &self.handle.id).finish_non_exhaustive()
    }
}
