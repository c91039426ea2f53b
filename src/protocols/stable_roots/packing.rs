//! A round's message on the wire.
//!
//! Records repeat the same ids, values and locks many times, so each stands once in a table. Sets
//! of processes are bit maps over the table of ids, and rounds are counted back from the record's.

use std::collections::BTreeMap;
use std::sync::Arc;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::approximation::Records;
use super::record::{Lock, Members, Record, Timeline};
use crate::base::id::NodeId;
use crate::base::value::Value;
use crate::protocols::rounds::Round;
use crate::wire::{self, MAX_ITEM_LEN};

/// The most processes that a message may name. It bounds what a bit map can unpack to.
pub(super) const MAX_PROCESSES: usize = 1024;
/// Leaves room for what the layers below wrap around a message.
pub(super) const MAX_MESSAGE_LEN: usize = MAX_ITEM_LEN - 64;

type BitMap = SmallVec<[u8; 16]>;
type Age = Round;
/// A place in one of the tables.
type Place = usize;
type Table<T> = IndexSet<T, FxBuildHasher>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Packed {
    ids: Vec<NodeId>,
    values: Vec<Value>,
    locks: Vec<(Round, BitMap, Place)>,
    records: Vec<PackedRecord>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct PackedRecord {
    id: Place,
    round: Round,
    heard: Vec<(Age, Option<BitMap>)>,
    largest_input: Vec<(Age, Place)>,
    locks: Vec<(Age, Place)>,
}

impl Packed {
    pub(super) fn new(records: &Records) -> Self {
        let mut ids: Table<NodeId> = records.keys().copied().collect();
        let mut values = Table::<&Value>::default();
        let mut locks = BTreeMap::<&Lock, Place>::new();
        let mut packed = Self::default();
        for (id, record) in records.values().enumerate() {
            let age = |round: &Round| record.round.saturating_sub(*round);
            let heard = record.heard.0.iter();
            let heard = heard.map(|(from, set)| (age(from), set.as_ref().map(|set| bit_map(&mut ids, set))));
            let heard = heard.collect();
            let inputs = record.largest_input.0.iter();
            let largest_input =
                inputs.map(|(from, input)| (age(from), values.insert_full(input).0)).collect();
            let mut held = Vec::with_capacity(record.locks.len());
            for (lock, learned) in &record.locks {
                let place = locks.entry(lock).or_insert_with(|| {
                    let value = values.insert_full(&lock.value).0;
                    packed.locks.push((lock.since, bit_map(&mut ids, &lock.members), value));
                    packed.locks.len() - 1
                });
                held.push((age(learned), *place));
            }
            packed.records.push(PackedRecord { id, round: record.round, heard, largest_input, locks: held });
        }
        Self { ids: Vec::from_iter(ids), values: values.into_iter().cloned().collect(), ..packed }
    }

    pub(super) fn encoded_len(&self) -> usize {
        let mut bytes = Vec::new();
        wire::append(&mut bytes, self);
        bytes.len()
    }

    /// The number of processes that it names.
    pub(super) fn processes(&self) -> usize {
        self.ids.len()
    }

    /// The last round that the record of `id` covers.
    pub(super) fn round_of(&self, id: NodeId) -> Option<Round> {
        self.records.iter().find(|record| self.ids.get(record.id) == Some(&id)).map(|record| record.round)
    }

    /// The records that are `wanted`, by their process and last round. `None` if it is malformed.
    pub(super) fn unpack(&self, wanted: impl Fn(NodeId, Round) -> bool) -> Option<Records> {
        if self.processes() > MAX_PROCESSES {
            return None;
        }
        let value = |place: &Place| self.values.get(*place).cloned();
        let lock = |(since, members, place): &(Round, BitMap, Place)| {
            Some(Lock { since: *since, members: self.members(members)?, value: value(place)? })
        };
        let locks: Vec<Lock> = self.locks.iter().map(lock).collect::<Option<_>>()?;
        let record = |packed: &PackedRecord| {
            let round = packed.round;
            let held =
                |(age, place): &(Age, Place)| Some((locks.get(*place)?.clone(), round.checked_sub(*age)?));
            let heard =
                |set: &Option<BitMap>| set.as_ref().map_or(Some(None), |set| self.members(set).map(Some));
            let record = Record {
                round,
                heard: timeline(round, &packed.heard, heard)?,
                largest_input: timeline(round, &packed.largest_input, value)?,
                locks: packed.locks.iter().map(held).collect::<Option<_>>()?,
            };
            Some((*self.ids.get(packed.id)?, Arc::new(record)))
        };
        let is_wanted =
            |packed: &&PackedRecord| self.ids.get(packed.id).is_none_or(|&id| wanted(id, packed.round));
        self.records.iter().filter(is_wanted).map(record).collect()
    }

    fn members(&self, map: &BitMap) -> Option<Members> {
        let places = (0..map.len() * 8).filter(|place| map[place / 8] >> (place % 8) & 1 == 1);
        let mut ids: Vec<NodeId> = places.map(|place| self.ids.get(place).copied()).collect::<Option<_>>()?;
        ids.sort_unstable();
        Some(ids.into())
    }
}

/// The most processes whose records fit in a message, if each keeps `rounds` rounds, heard different
/// processes in every one of them, and has an input of its own of `value_len` bytes. Locks are extra.
pub(super) fn most_processes(rounds: usize, value_len: usize) -> usize {
    // An id and a round take up to 10 bytes each. A place, an age and a length take up to 2.
    const TABLE_LENGTHS: usize = 4 * 2;
    const PER_RECORD: usize = 10 + 10 + 5 * 2;
    const PER_ROUND: usize = 4 * 2 + 1;
    let fits = |&processes: &usize| {
        let history = rounds * (PER_ROUND + processes.div_ceil(8));
        let record = value_len.saturating_add(PER_RECORD + history);
        record.saturating_mul(processes) <= MAX_MESSAGE_LEN - TABLE_LENGTHS
    };
    (1..=MAX_PROCESSES).take_while(fits).count()
}

fn bit_map(ids: &mut Table<NodeId>, set: &[NodeId]) -> BitMap {
    let mut map = BitMap::new();
    for place in set.iter().map(|&id| ids.insert_full(id).0) {
        map.resize(map.len().max(place / 8 + 1), 0);
        map[place / 8] |= 1 << (place % 8);
    }
    map
}

fn timeline<P, T>(
    round: Round,
    packed: &[(Age, P)],
    unpack: impl Fn(&P) -> Option<T>,
) -> Option<Timeline<T>> {
    if !packed.is_sorted_by(|earlier, later| earlier.0 > later.0) {
        return None;
    }
    let entries = packed.iter().map(|(age, entry)| Some((round.checked_sub(*age)?, unpack(entry)?)));
    entries.collect::<Option<_>>().map(Timeline)
}
