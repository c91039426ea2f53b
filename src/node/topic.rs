//! Numbered instances, in the default topic or in a named one.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::oneshot::Receiver;

use super::events::Events;
use super::handle::Handle;
use super::label::Label;
use crate::actor::process::{Answer, GetRivals, Target, Wanted};
use crate::base::error::Error;
use crate::base::id::Instance;
use crate::base::value::{self, Decision, Value};
use crate::machine::data::batch::{Batch, Batcher};
use crate::machine::data::instances::InstanceSet;

/// A named space of numbered instances with values of type `V`, from [`Node::topic`](super::Node::topic).
///
/// It works as the node's own instances do, with one difference: its floor is the cluster's. To
/// [retire](Self::retire_below) on one node retires on all, as the news reaches them.
///
/// Clones are cheap, and keep the node running. If the name cannot be used, every call says why:
/// [`Error::BadName`], [`Error::TopicDiffers`], [`Error::TooManyTopics`] or [`Error::NoWideSets`].
pub struct Topic<V> {
    pub(super) handle: Arc<Handle>,
    target: Result<Target, Error>,
    label: Label,
    value: PhantomData<fn(V) -> V>,
}

impl<V> Topic<V> {
    pub(super) fn new(handle: Arc<Handle>, target: Result<Target, Error>) -> Self {
        let label = Label::new(target.as_ref().ok().and_then(|target| target.name.clone()));
        Self { handle, target, label, value: PhantomData }
    }

    /// Frees the instances below `floor` for good, decided or not, and waits until that is stored here.
    ///
    /// # Errors
    /// Why the name cannot be used, or the reason why the node has stopped.
    pub async fn retire_below(&self, floor: Instance) -> Result<(), Error> {
        self.handle.retire_below(self.target()?, floor).await
    }

    #[inline]
    fn target(&self) -> Result<&Target, Error> {
        self.target.as_ref().map_err(Clone::clone)
    }
}

impl<V: Serialize + DeserializeOwned> Topic<V> {
    /// As [`Node::propose`](super::Node::propose).
    ///
    /// # Errors
    /// Those of that method, or why the name cannot be used.
    pub async fn propose(&self, instance: Instance, value: V) -> Result<Decision<V>, Error> {
        let proposal = self.encode(&value, &mut Vec::with_capacity(64)).map(Value::new)?;
        drop(value);
        let wanted = Wanted::Proposal(instance, proposal);
        let answer = self.handle.submit(self.target()?, InstanceSet::of(instance), wanted).await?;
        self.decision_from(instance, answer).await
    }

    /// As [`Node::propose_all`](super::Node::propose_all).
    ///
    /// # Errors
    /// Those of that method, or why the name cannot be used.
    pub async fn propose_all(
        &self,
        proposals: impl IntoIterator<Item = (Instance, V)>,
    ) -> Result<Vec<Decision<V>>, Error> {
        let (target, batches) = (self.target()?, self.encode_all(proposals)?);
        let mut answers = Vec::with_capacity(batches.len());
        for batch in batches {
            let instances = batch.instances();
            answers.push((instances, self.handle.submit(target, instances, Wanted::Proposals(batch)).await?));
        }
        // Values are decoded after the last wait, so that a `V` is not held across one.
        let mut pages = Vec::with_capacity(answers.len());
        for (instances, answer) in answers {
            pages.push((instances, self.handle.answer(answer).await?));
        }
        let mut decisions = Vec::with_capacity(pages.iter().map(|(instances, _)| instances.len()).sum());
        for (instances, values) in pages {
            let start = decisions.len();
            for batch in values.select(instances.mask) {
                for (instance, value) in batch.iter() {
                    decisions.push(Decision { instance, value: self.decode(value)? });
                }
            }
            decisions[start..].sort_unstable_by_key(|decision| decision.instance);
        }
        Ok(decisions)
    }

    /// As [`Node::decision`](super::Node::decision).
    ///
    /// # Errors
    /// Those of that method, or why the name cannot be used.
    pub async fn decision(&self, instance: Instance) -> Result<Decision<V>, Error> {
        self.decision_from(instance, self.handle.ask(self.target()?, Wanted::Decision(instance))).await
    }

    /// As [`Node::rivals`](super::Node::rivals).
    ///
    /// # Errors
    /// Those of that method, or why the name cannot be used.
    pub async fn rivals(&self, instance: Instance) -> Result<Vec<V>, Error> {
        let target = self.target()?.clone();
        let rivals = self.handle.process.call(|reply| GetRivals(target, instance, reply)).await?;
        rivals.iter().map(|rival| self.decode(rival)).collect()
    }

    /// As [`Node::events`](super::Node::events).
    pub fn events(&self) -> Events<V> {
        Events::new(self.handle.process.clone(), self.target.clone(), self.label.clone())
    }

    async fn decision_from(
        &self,
        instance: Instance,
        answer: Receiver<Answer>,
    ) -> Result<Decision<V>, Error> {
        let values = self.handle.answer(answer).await?;
        let value = values.get(instance).ok_or(Error::Crashed { part: "process" })?;
        Ok(Decision { instance, value: self.decode(value)? })
    }

    fn encode_all(&self, proposals: impl IntoIterator<Item = (Instance, V)>) -> Result<Vec<Batch>, Error> {
        let (mut batcher, mut buffer) = (Batcher::for_frames(self.handle.process.max_frame_len), Vec::new());
        for (instance, proposal) in proposals {
            batcher.push(instance, self.encode(&proposal, &mut buffer)?);
        }
        Ok(batcher.drain().collect())
    }

    #[inline]
    fn encode<'a>(&self, value: &V, buffer: &'a mut Vec<u8>) -> Result<&'a [u8], Error> {
        value::encode(value, buffer)?;
        self.label.attach(buffer);
        Ok(buffer)
    }

    #[inline]
    fn decode(&self, value: &[u8]) -> Result<V, Error> {
        value::decode(self.label.detach(value)?)
    }
}

impl<V> Clone for Topic<V> {
    fn clone(&self) -> Self {
        Self::new(Arc::clone(&self.handle), self.target.clone())
    }
}

impl<V> fmt::Debug for Topic<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Topic")
            .field("node", &self.handle.id)
            .field("name", &self.label)
            .finish_non_exhaustive()
    }
}
