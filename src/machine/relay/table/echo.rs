//! Requests and replies that a node with a single neighbour says twice.

use std::collections::VecDeque;
use std::sync::Arc;

use super::entries::Entries;
use super::queue::REPAIR_BYTES;
use crate::base::time::Time;
use crate::machine::data::record::{Key, Record};

const MAX_PENDING: usize = 256;

/// A node that hears just one other, which hears somebody else, may be on a one-way ring.
/// Nobody can then ask it for a lost
/// record, and an attempt would stand still until the slow rotation came round to that record. So
/// such a node repeats each new request and reply in its next beacon.
#[derive(Debug, Default)]
pub(super) struct Echo {
    /// Whether this node may be on such a ring, as of its last beacon.
    is_on: bool,
    /// The latest requests and replies that no beacon has repeated yet, oldest first.
    pending: VecDeque<Key>,
}

impl Echo {
    /// Takes note of a record that was just filed.
    pub(super) fn note(&mut self, key: Key) {
        if self.is_on && key.kind.is_of_attempt() {
            if self.pending.len() == MAX_PENDING {
                self.pending.pop_front();
            }
            self.pending.push_back(key);
        }
    }

    /// Sends what is pending, for a beacon. `is_on` says whether to go on.
    pub(super) fn repeat(
        &mut self,
        entries: &mut Entries,
        is_on: bool,
        now: Time,
        mut send: impl FnMut(Arc<Record>),
    ) {
        self.is_on = is_on;
        let mut bytes = 0;
        while let Some(key) = self.pending.pop_front_if(|_| bytes < REPAIR_BYTES) {
            if let Some(entry) = entries.get_mut(&key) {
                entry.aired = now;
                bytes += entry.weight as usize;
                send(entry.record());
            }
        }
    }
}
