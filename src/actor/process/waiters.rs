//! Calls that wait for decisions. Each call is about some instances of one page.

use std::collections::hash_map::Entry;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use tokio::sync::{Semaphore, oneshot};

use crate::base::error::Error;
use crate::base::id::Instance;
use crate::machine::data::batch::{Batch, PageValues};
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::mask::Mask;
use crate::machine::data::page::Page;

/// Callers that have gone are looked for after this many calls, or more if more are waiting.
const PRUNE_AFTER: usize = 4096;

/// An error is rare and large, so it is boxed.
pub(crate) type Answer = Result<PageValues, Box<Error>>;
pub(crate) type Reply = oneshot::Sender<Answer>;

/// One call of `propose` or `decision`, or one page of a `propose_all`.
#[derive(Debug)]
struct Call {
    /// The instances that it still waits for.
    missing: Mask,
    /// Kept here, since they may be retired before the rest is decided.
    decided: PageValues,
    reply: Reply,
}

/// The calls and the open proposals of one page.
#[derive(Debug, Default)]
struct Waiting {
    calls: Vec<Call>,
    /// A proposal stays, and holds its permit, even if its caller has gone.
    proposed: Mask,
}

/// All calls that wait. It holds one permit for each instance with an open proposal of this node, and
/// gives that back when the instance is decided or fails.
#[derive(Debug)]
pub(super) struct Waiters {
    by_page: FxHashMap<Page, Waiting>,
    permits: Arc<Semaphore>,
    /// How many more calls to add before looking for callers that have gone.
    prune_in: usize,
}

impl Waiters {
    pub(super) fn new(permits: Arc<Semaphore>) -> Self {
        Self { by_page: FxHashMap::default(), permits, prune_in: PRUNE_AFTER }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.by_page.is_empty()
    }

    /// Adds a call that has the values `decided` and waits for `missing`. If it `proposes`, it holds
    /// a permit for each of those. Returns the instances in which it is the first to propose.
    pub(super) fn add(
        &mut self,
        missing: InstanceSet,
        decided: PageValues,
        proposes: bool,
        reply: Reply,
    ) -> Mask {
        if self.prune_in == 0 {
            self.prune();
        }
        self.prune_in -= 1;
        let waiting = self.by_page.entry(missing.page).or_default();
        waiting.calls.push(Call { missing: missing.mask, decided, reply });
        let proposed = if proposes { missing.mask } else { Mask::NONE };
        let first = proposed & !waiting.proposed;
        waiting.proposed |= first;
        self.release(proposed & !first);
        first
    }

    /// Gives back a permit for each instance in `mask`.
    pub(super) fn release(&self, mask: Mask) {
        self.permits.add_permits(mask.len());
    }

    pub(super) fn decide(&mut self, batch: &Batch) {
        let instances = batch.instances();
        let Entry::Occupied(mut entry) = self.by_page.entry(instances.page) else { return };
        let waiting = entry.get_mut();
        let complete = |call: &mut Call| {
            if call.missing.overlaps(instances.mask) {
                call.decided.add_within(batch, call.missing);
                call.missing &= !instances.mask;
            }
            call.missing.is_empty()
        };
        waiting.calls.extract_if(.., complete).for_each(|call| drop(call.reply.send(Ok(call.decided))));
        let ended = waiting.end_proposals(instances.mask);
        if waiting.is_empty() {
            entry.remove();
        }
        self.release(ended);
    }

    /// Ends the proposals and calls of each instance that `error` has an error for.
    pub(super) fn fail(&mut self, error: impl Fn(Instance) -> Option<Error>) {
        self.by_page.retain(|&page, waiting| {
            let open = waiting.calls.iter().fold(waiting.proposed, |open, call| open | call.missing);
            for instance in (InstanceSet { page, mask: open }).iter() {
                let Some(error) = error(instance) else { continue };
                let mask = InstanceSet::of(instance).mask;
                for call in waiting.calls.extract_if(.., |call| call.missing.overlaps(mask)) {
                    drop(call.reply.send(Err(Box::new(error.clone()))));
                }
                self.permits.add_permits(waiting.end_proposals(mask).len());
            }
            !waiting.is_empty()
        });
    }

    /// Forgets the calls whose callers have gone.
    pub(super) fn prune(&mut self) {
        self.by_page.retain(|_, waiting| {
            waiting.calls.retain(|call| !call.reply.is_closed());
            !waiting.is_empty()
        });
        self.prune_in = PRUNE_AFTER.max(self.by_page.values().map(|page| page.calls.len()).sum());
    }
}

impl Waiting {
    /// Returns the instances of `mask` that had a proposal.
    fn end_proposals(&mut self, mask: Mask) -> Mask {
        let ended = self.proposed & mask;
        self.proposed &= !mask;
        ended
    }

    fn is_empty(&self) -> bool {
        self.calls.is_empty() && self.proposed.is_empty()
    }
}
