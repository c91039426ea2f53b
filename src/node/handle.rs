//! What every handle on a node shares: the way to its process.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use rand::Rng;
use rand_chacha::ChaCha20Rng;
use tokio::sync::oneshot::{self, Receiver};
use tracing::{Level, Span};

use crate::actor::post::Stop;
use crate::actor::process::{Answer, Await, RetireBelow, Running, Target, Wanted};
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::timing::Timing;
use crate::base::topic::{MAX_NAME_LEN, TopicKind, TopicType};
use crate::machine::data::batch::PageValues;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::space::{NameHash, Space, TopicId};

/// A running node. It stops when this is dropped.
pub(crate) struct Handle {
    pub(super) id: NodeId,
    pub(super) span: Span,
    pub(super) process: Running,
    /// Whether strict topics and fresh reads are possible.
    pub(super) has_wide_sets: bool,
    pub(super) timing: Timing,
    pub(super) max_lease_time: Duration,
    pub(super) random: Mutex<ChaCha20Rng>,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.process.address.do_send(Stop);
    }
}

impl Handle {
    /// The topic of this name and type, if there can be one.
    pub(super) fn target(&self, name: &str, of_type: TopicType) -> Result<Target, Error> {
        check_name("topic's name", name)?;
        if of_type.strict && !self.has_wide_sets {
            return Err(Error::NoWideSets { what: "a strict topic" });
        }
        if of_type.kind == TopicKind::Election && !self.has_wide_sets {
            return Err(Error::NoWideSets { what: "an election" });
        }
        let topic = TopicId { name: NameHash::of(name.as_bytes()), of_type };
        Ok(Target { space: Space::Topic(topic), name: Some(Arc::from(name)) })
    }

    pub(super) fn ask(&self, target: &Target, wanted: Wanted) -> Receiver<Answer> {
        let (reply, answer) = oneshot::channel();
        self.process.address.do_send(Await(target.clone(), wanted, reply));
        answer
    }

    /// Hands over the proposals for `instances`, once there is room for them.
    pub(super) async fn submit(
        &self,
        target: &Target,
        instances: InstanceSet,
        proposals: Wanted,
    ) -> Result<Receiver<Answer>, Error> {
        if tracing::enabled!(Level::DEBUG) {
            for instance in instances.iter() {
                let span = tracing::debug_span!(parent: &self.span, "instance", instance);
                tracing::debug!(parent: &span, "proposed");
            }
        }
        // The process gives a permit back when its instance ends.
        let (permits, count) = (self.process.permits.of(target.space), instances.len() as u32);
        match permits.try_acquire_many(count) {
            Ok(taken) => taken.forget(),
            Err(_) => self.process.or_ended(Box::pin(permits.acquire_many(count)).await.ok()).await?.forget(),
        }
        Ok(self.ask(target, proposals))
    }

    /// The decisions that an [`ask`](Self::ask) has waited for.
    pub(super) async fn answer(&self, answer: Receiver<Answer>) -> Result<PageValues, Error> {
        self.process.or_ended(answer.await.ok()).await?.map_err(|error| *error)
    }

    pub(super) async fn retire_below(&self, target: &Target, floor: Instance) -> Result<(), Error> {
        self.process.call(|reply| RetireBelow(target.clone(), floor, reply)).await
    }

    /// The lease time to ask for, in milliseconds.
    pub(super) fn lease_millis(&self, asked: Option<Duration>) -> Result<u32, Error> {
        let (shortest, longest) = (self.timing.shortest_lease_time(), self.max_lease_time);
        let asked = asked.unwrap_or(self.timing.default_lease_time().min(longest));
        let millis = u32::try_from(asked.as_millis()).ok().filter(|_| (shortest..=longest).contains(&asked));
        millis.ok_or(Error::LeaseTime { asked, shortest, longest })
    }

    pub(super) fn draw<const N: usize>(&self) -> [u8; N] {
        self.random.lock().unwrap_or_else(PoisonError::into_inner).random()
    }
}

/// Checks a name. `what` says in the error which one it is.
pub(crate) fn check_name(what: &'static str, name: &str) -> Result<(), Error> {
    if (1..=MAX_NAME_LEN).contains(&name.len()) {
        Ok(())
    } else {
        Err(Error::BadName { what, len: name.len() })
    }
}
