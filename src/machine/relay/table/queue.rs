//! The records that wait to be broadcast: news to forward, and repairs for a neighbour.

use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::entries::Entries;
use super::entry::MAX_BUCKETS;
use crate::base::id::NodeId;
use crate::base::time::Time;
use crate::base::timing::Timing;
use crate::machine::data::record::{Key, LONG_BYTES, Record};

/// One digest queues about this many bytes of records.
pub(super) const REPAIR_BYTES: usize = 8 * 1024;
/// The same while news is coming in. Most differences are then records that are on their way.
const BUSY_REPAIR_BYTES: usize = 256;
/// A queued record that was heard this often meanwhile has been sent often enough.
const ENOUGH_COPIES: u8 = 4;

/// Retry times for which a long record that was only heard is left to its sender. That node may have closed
/// the instance, and would get the record back while its decision is still on the way.
const LONG_RETRIES: u32 = 16;
/// The same for a neighbour that hears the same nodes, and so has sent the record or can ask its sender.
const LONG_RETRIES_IF_ALIKE: u32 = 64;
/// Under a budget, a long record is sent again only after the time of so many copies. Its bucket may well
/// differ because of another record.
const LONG_COPIES: u64 = 16;

/// It holds keys, so a record that is replaced or dropped while it waits is never sent. A key is in
/// it while its entry's `queued` is set.
#[derive(Debug)]
pub(super) struct SendQueue {
    timing: Timing,
    /// With the node that the latest version came from, if it is news.
    keys: IndexMap<Key, Option<NodeId>, FxBuildHasher>,
    /// When a record was last queued as news.
    news_at: Option<Time>,
}

impl SendQueue {
    pub(super) fn new(timing: Timing) -> Self {
        Self { timing, keys: IndexMap::default(), news_at: None }
    }

    pub(super) fn push_news(&mut self, key: Key, from: NodeId, now: Time) {
        self.news_at = Some(now);
        self.keys.insert(key, Some(from));
    }

    /// Queues the records of the buckets that differ from `theirs`, but not those that were sent or
    /// heard within `retry`, which may be on their way still. Returns whether it found any.
    pub(super) fn push_differences(
        &mut self,
        entries: &mut Entries,
        theirs: &[[u8; 2]],
        is_alike: bool,
        now: Time,
        retry: Duration,
    ) -> bool {
        if !theirs.len().is_power_of_two() || theirs.len() > MAX_BUCKETS {
            return false;
        }
        let ours = entries.hashes().folded(theirs.len());
        let is_busy = self.news_at.is_some_and(|at| now < at + retry);
        let most_bytes = if is_busy { BUSY_REPAIR_BYTES } else { REPAIR_BYTES };
        let long_retries = if is_alike { LONG_RETRIES_IF_ALIKE } else { LONG_RETRIES };
        let queued_before = self.keys.len();
        let mut bytes = 0;
        for _ in 0..entries.len() {
            let Some((&key, entry)) = entries.next_in_rotation() else { break };
            let bucket = usize::from(entry.bucket) % theirs.len();
            let is_only_heard = entry.is_evictable && entry.aired == entry.since;
            let wait = if entry.weight as usize > LONG_BYTES {
                let retries = if is_only_heard { long_retries } else { 1 };
                retry * retries + self.timing.time_for(u64::from(entry.weight) * LONG_COPIES)
            } else {
                retry
            };
            if ours[bucket] != theirs[bucket] && entry.queued.is_none() && entry.aired + wait <= now {
                entry.queued = Some(0);
                self.keys.insert(key, None);
                bytes += entry.weight as usize;
                if bytes >= most_bytes {
                    break;
                }
            }
        }
        self.keys.len() > queued_before
    }

    pub(super) fn drain(
        &mut self,
        entries: &mut Entries,
        now: Time,
        has_reached_all: impl Fn(NodeId) -> bool,
        mut send: impl FnMut(Arc<Record>),
    ) {
        for (key, from) in self.keys.drain(..) {
            let Some(entry) = entries.get_mut(&key) else { continue };
            let copies = entry.queued.take();
            if from.is_some_and(&has_reached_all) {
                continue;
            }
            entry.aired = now;
            if copies.is_some_and(|copies| copies < ENOUGH_COPIES) {
                send(entry.record());
            }
        }
    }
}
