//! What one process says of its own past.
//!
//! The paper floods a graph with labelled edges and a table of lock histories. Only process j ever
//! adds to the edges into j or to `hist[j]`, and both travel together. So they are one record here,
//! and merging is keeping the later copy.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::id::NodeId;
use crate::base::value::Value;
use crate::protocols::rounds::Round;

/// A sorted set of processes.
pub(super) type Members = Arc<[NodeId]>;

/// A root's choice of a value. The order of the fields is the order in which ties are broken. The
/// round in which a holder learned it is kept outside, or it would be a new lock at every holder.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Lock {
    pub(super) since: Round,
    pub(super) members: Members,
    pub(super) value: Value,
}

/// Something that changes now and then: each entry holds from its round until the next entry.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Timeline<T>(pub(super) Vec<(Round, T)>);

impl<T: PartialEq> Timeline<T> {
    pub(super) fn at(&self, round: Round) -> Option<&T> {
        self.0[..self.0.partition_point(|(from, _)| *from <= round)].last().map(|(_, entry)| entry)
    }

    pub(super) fn latest(&self) -> Option<&T> {
        self.0.last().map(|(_, entry)| entry)
    }

    pub(super) fn set(&mut self, round: Round, entry: T) {
        if self.latest() != Some(&entry) {
            self.0.push((round, entry));
        }
    }

    /// Drops the entries that had been replaced by round `floor`.
    fn prune(&mut self, floor: Round) {
        self.0.drain(..self.0.partition_point(|(from, _)| *from <= floor).saturating_sub(1));
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Record {
    /// The last round that it covers.
    pub(super) round: Round,
    /// Whom the process heard. `None` is for rounds in which it took no part.
    pub(super) heard: Timeline<Option<Members>>,
    /// The largest input that it knew of. No other input is ever chosen.
    pub(super) largest_input: Timeline<Value>,
    /// Its locks, and when it learned each. A lock of any age can be chosen, so none is dropped.
    pub(super) locks: BTreeMap<Lock, Round>,
}

impl Record {
    /// For a process that has `input` by the end of `round`.
    pub(super) fn new(round: Round, input: Value) -> Self {
        let largest_input = Timeline(vec![(round, input)]);
        Self { round, heard: Timeline(Vec::new()), largest_input, locks: BTreeMap::new() }
    }

    pub(super) fn heard_in(&self, round: Round) -> Option<&Members> {
        self.heard.at(round).filter(|_| round <= self.round)?.as_ref()
    }

    /// Takes over what `other` knows, dating what is new with this record's round.
    pub(super) fn learn_from(&mut self, other: &Self) {
        for lock in other.locks.keys() {
            if !self.locks.contains_key(lock) {
                self.locks.insert(lock.clone(), self.round);
            }
        }
        if let Some(input) = other.largest_input.latest().filter(|&v| Some(v) > self.largest_input.latest()) {
            self.largest_input.0.pop_if(|(from, _)| *from == self.round);
            self.largest_input.set(self.round, input.clone());
        }
    }

    pub(super) fn prune(&mut self, floor: Round) {
        self.heard.prune(floor);
        self.largest_input.prune(floor);
    }
}
