//! The long items that were sent last, from which lost fragments are repeated.

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use rustc_hash::FxHashMap;

use super::fragment::{Fragment, Whole};
use super::layout::append;
use crate::base::landmark::{Bound, Landmark};
use crate::base::time::Time;

/// A long item, with the start of the frames that it last went out in.
#[derive(Clone, Debug)]
pub(super) struct LongItem {
    pub(super) whole: Whole,
    /// The prefix and the header.
    pub(super) head: Vec<u8>,
    pub(super) bytes: Vec<u8>,
}

impl LongItem {
    pub(super) fn frame(&self, mark: u8, fragment: &Fragment<'_>) -> Bytes {
        let mut frame = self.head.clone();
        append(&mut frame, &(mark, fragment));
        frame.into()
    }
}

/// Holds items up to a number of bytes. The one that was kept longest ago makes way.
///
/// Requests for an item come soon after it was sent. So one that nobody has used from one sweep to the next is
/// dropped too, or every node that ever sends long items would in time hold the full number of bytes.
#[derive(Clone, Debug, Default)]
pub(super) struct KeptItems {
    /// By their turn, which rises with each that is kept.
    items: BTreeMap<u64, Kept>,
    turns: FxHashMap<Whole, u64>,
    next_turn: u64,
    bytes: usize,
    most_bytes: usize,
    /// The least time between two sweeps.
    period: Duration,
    swept_at: Time,
}

#[derive(Clone, Debug)]
struct Kept {
    item: LongItem,
    /// Whether it was sent or asked for since the last sweep.
    is_in_use: bool,
}

impl KeptItems {
    pub(super) fn new(most_bytes: usize, period: Duration) -> Self {
        Self { most_bytes, period, ..Self::default() }
    }

    /// The item, which thereby outlasts the next sweep.
    pub(super) fn get(&mut self, whole: Whole) -> Option<&LongItem> {
        let kept = self.items.get_mut(self.turns.get(&whole)?)?;
        kept.is_in_use = true;
        Some(&kept.item)
    }

    /// Drops the items that are out of use, if a sweep is due.
    pub(super) fn sweep(&mut self, now: Time) {
        if now < self.swept_at + self.period {
            return;
        }
        self.swept_at = now;
        self.items.retain(|_, Kept { item, is_in_use }| {
            if !*is_in_use {
                self.turns.remove(&item.whole);
                self.bytes -= item.bytes.len();
            }
            std::mem::take(is_in_use)
        });
    }

    pub(super) fn keep(&mut self, item: LongItem) {
        match self.turns.insert(item.whole, self.next_turn) {
            Some(earlier) => drop(self.items.remove(&earlier)),
            None => self.bytes += item.bytes.len(),
        }
        self.items.insert(self.next_turn, Kept { item, is_in_use: true });
        self.next_turn += 1;
        while self.bytes > self.most_bytes
            && let Some((_, Kept { item: oldest, .. })) = self.items.pop_first()
        {
            Landmark::Full(Bound::RepeatableBytes).pass();
            self.turns.remove(&oldest.whole);
            self.bytes -= oldest.bytes.len();
        }
    }
}
