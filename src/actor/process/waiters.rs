//! Calls that wait for a decision.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use tokio::sync::{Semaphore, oneshot};

use crate::base::error::Error;
use crate::base::id::Instance;
use crate::base::value::Value;
use crate::machine::data::batch::Batch;

/// The instances that may have an undecided proposal of this node. Further proposals wait.
pub(crate) const MAX_OPEN_PROPOSALS: usize = 4096;

/// An error is rare and large, so it is boxed.
pub(crate) type Reply = oneshot::Sender<Result<Value, Box<Error>>>;

#[derive(Debug, Default)]
struct Waiting {
    replies: SmallVec<[Reply; 1]>,
    /// A proposal stays, and holds its permit, even if its caller has gone.
    proposed: bool,
}

#[derive(Debug)]
pub(super) struct Waiters {
    by_instance: FxHashMap<Instance, Waiting>,
    permits: Arc<Semaphore>,
    /// The length at which to look for callers that have gone.
    prune_at: usize,
}

impl Waiters {
    pub(super) fn new(permits: Arc<Semaphore>) -> Self {
        Self { by_instance: FxHashMap::default(), permits, prune_at: MAX_OPEN_PROPOSALS }
    }

    /// Adds a call, which holds a permit if it `proposes`. Returns whether it is the instance's
    /// first proposal.
    pub(super) fn add(&mut self, instance: Instance, proposes: bool, reply: Reply) -> bool {
        if self.by_instance.len() >= self.prune_at {
            self.by_instance
                .retain(|_, waiting| waiting.proposed || !waiting.replies.iter().all(Reply::is_closed));
            self.prune_at = MAX_OPEN_PROPOSALS.max(2 * self.by_instance.len());
        }
        let waiting = self.by_instance.entry(instance).or_default();
        if waiting.replies.len() == waiting.replies.capacity() {
            waiting.replies.retain(|reply| !reply.is_closed());
        }
        waiting.replies.push(reply);
        let first = proposes && !std::mem::replace(&mut waiting.proposed, true);
        self.release(usize::from(proposes && !first));
        first
    }

    pub(super) fn release(&self, permits: usize) {
        self.permits.add_permits(permits);
    }

    pub(super) fn decide(&mut self, batch: &Batch) {
        if self.by_instance.is_empty() {
            return;
        }
        let mut permits = 0;
        for (instance, value) in batch.iter() {
            if let Some(waiting) = self.by_instance.remove(&instance) {
                permits += waiting.answer(|| Ok(value.clone()));
            }
        }
        self.release(permits);
    }

    /// Ends the calls of each instance that `error` has an error for.
    pub(super) fn fail(&mut self, error: impl Fn(Instance) -> Option<Error>) {
        let mut permits = 0;
        self.by_instance.retain(|&instance, waiting| {
            let Some(error) = error(instance) else { return true };
            permits += std::mem::take(waiting).answer(|| Err(Box::new(error.clone())));
            false
        });
        self.release(permits);
    }
}

impl Waiting {
    /// Returns the permits that it held.
    fn answer(self, result: impl Fn() -> Result<Value, Box<Error>>) -> usize {
        self.replies.into_iter().for_each(|reply| drop(reply.send(result())));
        self.proposed.into()
    }
}

impl Drop for Waiters {
    fn drop(&mut self) {
        self.permits.close();
    }
}
