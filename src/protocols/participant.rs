//! The handle that runs any of the protocols.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;

use actix::{Actor, Addr};
use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::sync::oneshot;

use super::Status;
use super::shared::host::{Await, GetStatus, Host, Stop};
use super::shared::machine::{Blueprint, Setup};
use super::shared::stack::{Process, Stack};
use crate::actor::clock::Clock;
use crate::actor::runtime::{Fate, start_actor};
use crate::base::error::{ConfigError, Error};
use crate::base::id::{Instance, NodeId};
use crate::base::value::{Decision, Value};
use crate::node::common::{Common, common_setters};

/// A protocol with its settings. Each protocol's own settings type converts into it.
#[derive(Clone, Debug)]
pub struct Protocol(Arc<dyn Assemble>);

/// A [`Blueprint`] of any protocol.
trait Assemble: fmt::Debug + Send + Sync {
    fn assemble(&self, setup: Setup, cluster: &str, frame: usize) -> Result<Box<dyn Process>, ConfigError>;
}

impl<B: Blueprint> Assemble for B {
    fn assemble(&self, setup: Setup, cluster: &str, frame: usize) -> Result<Box<dyn Process>, ConfigError> {
        Ok(Box::new(Stack::new(self, setup, cluster, frame)?))
    }
}

impl Protocol {
    pub(crate) fn new(blueprint: impl Blueprint) -> Self {
        Self(Arc::new(blueprint))
    }
}

/// One running process of a [`Protocol`], which agrees on values of type `V`.
///
/// Clones share the process, and dropping the last one stops it. Its state is in memory only: a
/// process that has stopped counts as crashed, and must not rejoin the same cluster.
pub struct Participant<V> {
    running: Arc<Running>,
    values: PhantomData<fn(V) -> V>,
}

struct Running {
    id: NodeId,
    instances: Instance,
    max_value_len: usize,
    host: Addr<Host>,
    fate: Fate,
}

impl Drop for Running {
    fn drop(&mut self) {
        self.host.do_send(Stop);
    }
}

/// The settings of a [`Participant`]. Only the transport is required.
#[must_use]
pub struct ParticipantBuilder<V> {
    common: Common,
    protocol: Protocol,
    values: PhantomData<fn(V) -> V>,
}

impl<V: Serialize + DeserializeOwned + Send + 'static> Participant<V> {
    /// Begins to set up the process `id` of `protocol`.
    pub fn builder(id: impl Into<NodeId>, protocol: impl Into<Protocol>) -> ParticipantBuilder<V> {
        ParticipantBuilder { common: Common::new(id.into()), protocol: protocol.into(), values: PhantomData }
    }

    /// This process's id.
    pub fn id(&self) -> NodeId {
        self.running.id
    }

    /// Proposes `value` and waits for the decision. Only a process's first proposal in an instance
    /// counts, and dropping the future does not take it back.
    ///
    /// # Errors
    /// If the value is too large or does not read back, the protocol has no such instance, or the
    /// process stops.
    pub async fn propose(&self, instance: Instance, value: V) -> Result<Decision<V>, Error> {
        let (value, limit) = (Value::encode(&value)?, self.running.max_value_len);
        if value.len() > limit {
            return Err(Error::ValueTooLarge { len: value.len(), limit });
        }
        self.wait(instance, Some(value)).await
    }

    /// Waits for the decision without proposing.
    ///
    /// # Errors
    /// If the decided value is not a `V`, the protocol has no such instance, or the process stops.
    pub async fn decision(&self, instance: Instance) -> Result<Decision<V>, Error> {
        self.wait(instance, None).await
    }

    /// What the process is waiting for, and its counters.
    ///
    /// # Errors
    /// If it has stopped.
    pub async fn status(&self) -> Result<Status, Error> {
        match self.running.host.send(GetStatus).await {
            Ok(status) => Ok(status),
            Err(_) => Err(self.stopped().await),
        }
    }

    /// Stops the process and drops its transport. To the others this is a crash, so keep a process
    /// running after its own decision: they may still need its answers.
    pub async fn shutdown(&self) {
        self.running.host.do_send(Stop);
        self.stopped().await;
    }

    /// Waits until the process stops, and says why.
    pub async fn stopped(&self) -> Error {
        self.running.fate.ended().await
    }

    async fn wait(&self, instance: Instance, proposal: Option<Value>) -> Result<Decision<V>, Error> {
        let limit = self.running.instances;
        if instance >= limit {
            return Err(Error::InstanceLimit { instance, limit });
        }
        let (reply, decided) = oneshot::channel();
        // If the host is gone, so is `reply`, and the wait below ends at once.
        let _ = self.running.host.send(Await { instance, proposal, reply }).await;
        match decided.await {
            Ok(value) => Ok(Decision { instance, value: value?.decode()? }),
            Err(_) => Err(self.stopped().await),
        }
    }
}

impl<V: Serialize + DeserializeOwned + Send + 'static> ParticipantBuilder<V> {
    common_setters!();

    /// Starts the process on the caller's actix system, or else on a thread of its own.
    ///
    /// # Errors
    /// If a setting is missing or outside the protocol's model, or the transport cannot start.
    pub async fn start(mut self) -> Result<Participant<V>, Error> {
        let (transport, seed) = (self.common.take_transport()?, self.common.draw_seed());
        let Self { common: Common { id, cluster, timing, observer, .. }, protocol, values } = self;
        // A protocol with lock-step rounds reads the shared clock as it is built, so that is time 0.
        let clock = Clock::start();
        let process = protocol.0.assemble(Setup { id, timing, seed }, &cluster, transport.max_frame_len())?;
        let start = move || async move {
            let (teller, fate) = Fate::channel("protocol");
            let (instances, max_value_len) = (process.instances(), process.max_value_len());
            let host = Host::new(id, clock, process, transport, observer, teller)?.start();
            Ok((Running { id, instances, max_value_len, host, fate: fate.clone() }, fate))
        };
        let running = start_actor(id, "transport", start).await?;
        Ok(Participant { running: Arc::new(running), values })
    }
}

impl<V> Clone for Participant<V> {
    fn clone(&self) -> Self {
        Self { running: Arc::clone(&self.running), values: PhantomData }
    }
}

impl<V> fmt::Debug for Participant<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Participant").field("id", &self.running.id).finish_non_exhaustive()
    }
}

impl<V> fmt::Debug for ParticipantBuilder<V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ParticipantBuilder")
            .field("id", &self.common.id)
            .field("protocol", &self.protocol)
            .field("cluster", &self.common.cluster)
            .field("timing", &self.common.timing)
            .finish_non_exhaustive()
    }
}
