//! The live messages of one origin.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::Duration;

use smallvec::SmallVec;

use super::Record;
use crate::base::time::Time;
use crate::protocols::shared::machine::{Message, Origin};
use crate::wire;

/// The most live messages of one origin, and their encoded bytes.
pub(super) const MAX_RECORDS: usize = 16_384;
const MAX_BYTES: usize = 64 << 20;
/// Messages that overtook an earlier one and wait for it. More are dropped, and come again.
const MAX_EARLY: usize = 32;

#[derive(Debug)]
struct Held<M> {
    message: M,
    len: usize,
    /// When it arrived or was last sent.
    moved_at: Time,
}

#[derive(Debug)]
pub(super) struct Log<M: Message> {
    origin: Origin,
    held: BTreeMap<u64, Held<M>>,
    subjects: BTreeMap<M::Subject, u64>,
    early: BTreeMap<u64, Record<M>>,
    bytes: usize,
}

impl<M: Message> Log<M> {
    pub(super) fn new(origin: Origin) -> Self {
        Self { origin, held: BTreeMap::new(), subjects: BTreeMap::new(), early: BTreeMap::new(), bytes: 0 }
    }

    pub(super) fn len(&self) -> usize {
        self.held.len()
    }

    /// Every message up to this number is here, or has been replaced.
    pub(super) fn latest(&self) -> u64 {
        self.held.last_key_value().map_or(0, |(&number, _)| number)
    }

    /// Adds the message that follows the latest. Returns its record, or `None` if the log is full.
    pub(super) fn append(&mut self, now: Time, number: u64, message: M) -> Option<Record<M>> {
        let mut encoded = Vec::new();
        wire::append(&mut encoded, &message);
        let (len, subject) = (encoded.len(), message.subject());
        let mut replaced: SmallVec<[u64; 2]> =
            subject.iter().filter_map(|subject| self.subjects.get(subject)).copied().collect();
        let closed = message.closes().into_iter().flat_map(|subjects| self.subjects.range(subjects));
        replaced.extend(closed.filter(|(other, _)| Some(*other) != subject.as_ref()).map(|(_, &old)| old));
        let freed: usize = replaced.iter().filter_map(|old| self.held.get(old)).map(|held| held.len).sum();
        if self.bytes - freed + len > MAX_BYTES || self.len() - replaced.len() == MAX_RECORDS {
            return None;
        }
        for old in replaced {
            if let Some(subject) = self.held.remove(&old).and_then(|held| held.message.subject()) {
                self.subjects.remove(&subject);
            }
        }
        self.subjects.extend(subject.map(|subject| (subject, number)));
        self.bytes = self.bytes - freed + len;
        let after = self.latest();
        self.held.insert(number, Held { message: message.clone(), len, moved_at: now });
        Some(Record { origin: self.origin, after, number, message })
    }

    /// Takes in a record from the network. Calls `accept` for each message that is now next in order.
    pub(super) fn offer(&mut self, now: Time, record: Record<M>, mut accept: impl FnMut(Record<M>)) {
        if record.number <= self.latest() {
            return;
        }
        self.early.insert(record.number, record);
        while let Some(next) = self.take_next() {
            let Some(accepted) = self.append(now, next.number, next.message) else { break };
            accept(accepted);
        }
        if self.early.len() > MAX_EARLY {
            self.early.pop_last();
        }
    }

    fn take_next(&mut self) -> Option<Record<M>> {
        let latest = self.latest();
        self.early.retain(|&number, _| number > latest);
        let number = self.early.values().find(|record| record.after <= latest)?.number;
        self.early.remove(&number)
    }

    /// Sends what a holder of `known` lacks, while `budget` has bytes left. A message that moved
    /// within `rest` may still be on its way, and is left out.
    pub(super) fn resend(
        &mut self,
        now: Time,
        known: u64,
        rest: Duration,
        budget: &mut usize,
        mut send: impl FnMut(Record<M>),
    ) {
        let mut after = self.held.range(..=known).next_back().map_or(0, |(&number, _)| number);
        for (&number, held) in self.held.range_mut((Excluded(known), Unbounded)) {
            if *budget == 0 {
                return;
            }
            *budget = budget.saturating_sub(held.len + size_of::<Origin>());
            if held.moved_at + rest <= now {
                held.moved_at = now;
                send(Record { origin: self.origin, after, number, message: held.message.clone() });
            }
            after = number;
        }
    }
}
