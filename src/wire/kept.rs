//! The long items that were sent last, from which lost fragments are repeated.

use std::collections::BTreeMap;

use bytes::Bytes;
use rustc_hash::FxHashMap;

use super::fragment::{Fragment, Whole};
use super::layout::append;
use crate::base::landmark::{Bound, Landmark};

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
#[derive(Clone, Debug, Default)]
pub(super) struct KeptItems {
    /// By their turn, which rises with each that is kept.
    items: BTreeMap<u64, LongItem>,
    turns: FxHashMap<Whole, u64>,
    next_turn: u64,
    bytes: usize,
    most_bytes: usize,
}

impl KeptItems {
    pub(super) fn new(most_bytes: usize) -> Self {
        Self { most_bytes, ..Self::default() }
    }

    pub(super) fn get(&self, whole: Whole) -> Option<&LongItem> {
        self.items.get(self.turns.get(&whole)?)
    }

    pub(super) fn keep(&mut self, item: LongItem) {
        match self.turns.insert(item.whole, self.next_turn) {
            Some(earlier) => drop(self.items.remove(&earlier)),
            None => self.bytes += item.bytes.len(),
        }
        self.items.insert(self.next_turn, item);
        self.next_turn += 1;
        while self.bytes > self.most_bytes
            && let Some((_, oldest)) = self.items.pop_first()
        {
            Landmark::Full(Bound::RepeatableBytes).pass();
            self.turns.remove(&oldest.whole);
            self.bytes -= oldest.bytes.len();
        }
    }
}
