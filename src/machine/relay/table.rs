//! The records that a node carries.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use indexmap::IndexMap;
use indexmap::map::Entry as Place;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::entry::{Entry, MAX_BUCKETS, Totals};
use crate::base::id::NodeId;
use crate::base::quorum::Quorum;
use crate::base::time::Time;
use crate::machine::config::Config;
use crate::machine::data::ledger::Ledger;
use crate::machine::data::packet::Digest;
use crate::machine::data::record::{Author, Body, Key, Record, Topic};
use crate::machine::data::slots::{Page, Slots};

/// Beyond either bound, others' records are acted on but not carried.
const MAX_RECORDS: usize = 131_072;
const MAX_BYTES: usize = 64 << 20;
/// Origins kept beyond the voters that the rule allows. Then the least recently active makes way.
const SPARE_ORIGINS: usize = 1024;
/// One digest queues about this many bytes of records.
const REPAIR_BYTES: usize = 8 * 1024;
/// The same while news is coming in. Most differences are then records that are on their way.
const BUSY_REPAIR_BYTES: usize = 256;
/// A queued record that was heard this often meanwhile has been sent often enough.
const ENOUGH_COPIES: u8 = 4;

const MAX_UNREPEATED: usize = 256;
/// With this many records parked, all of them are filed.
const MAX_PARKED: usize = 128;

pub(super) enum Offer {
    /// The record as it is carried now: a query is merged with the answers known before.
    New(Arc<Record>),
    Known,
    NoRoom,
}

type Entries = IndexMap<Key, Entry, FxBuildHasher>;

#[derive(Debug)]
pub(super) struct Table {
    me: NodeId,
    /// Those about instances, which go when these are decided, and then the others.
    entries: [Entries; 2],
    /// Requests and replies that are not filed yet, each with its instances and its time of arrival. In a
    /// healthy cluster they are decided and dropped before anyone asks for a digest.
    parked: Vec<(Slots, Time, Arc<Record>)>,
    totals: Totals,
    /// The latest version of each origin.
    origins: FxHashMap<NodeId, (u64, u64)>,
    max_origins: usize,
    queue: Vec<Key>,
    cursor: usize,
    /// Whether this node heard just one other, as of its last beacon.
    on_one_path: bool,
    /// The latest records that no beacon has repeated yet, oldest first.
    unrepeated: VecDeque<Key>,
    /// When a record was last queued as news.
    news_at: Option<Time>,
}

const OPEN: usize = 0;

fn shelf(key: &Key) -> usize {
    usize::from(key.slots.is_empty())
}

impl Table {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            me: config.id,
            entries: Default::default(),
            parked: Vec::new(),
            totals: Totals::new(),
            origins: FxHashMap::default(),
            max_origins: config.rules.voter_limit().unwrap_or(Quorum::MAX_VOTERS) + SPARE_ORIGINS,
            queue: Vec::new(),
            cursor: 0,
            on_one_path: false,
            unrepeated: VecDeque::new(),
            news_at: None,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.entries.iter().map(Entries::len).sum::<usize>() + self.parked.len()
    }

    pub(super) fn origins(&self) -> usize {
        self.origins.len()
    }

    /// Files the parked records. Call it before anything that reads or compares the entries.
    pub(super) fn file_parked(&mut self) {
        for (_, since, record) in std::mem::take(&mut self.parked) {
            self.file(&record, self.has_room(), false, since);
        }
    }

    pub(super) fn has_open(&self) -> bool {
        !self.entries[OPEN].is_empty()
    }

    pub(super) fn oldest_open(&self) -> Option<Time> {
        self.entries[OPEN]
            .values()
            .map(|entry| entry.since)
            .chain(self.parked.first().map(|&(_, at, _)| at))
            .min()
    }

    pub(super) fn root(&self) -> u32 {
        self.totals.root
    }

    pub(super) fn digest(&self, detailed: bool) -> Digest {
        let len = if detailed { (self.len() / 2).next_power_of_two().min(MAX_BUCKETS) } else { 0 };
        Digest { root: self.totals.root, buckets: self.totals.folded(len), last_word: false }
    }

    /// Takes a record that this node made or answered. The caller sends it.
    pub(super) fn publish(&mut self, record: Arc<Record>, now: Time) -> Offer {
        let own = record.author.id == self.me || record.author == Author::ANYONE;
        match if own { self.insert(&record, true, false, now) } else { self.offer(&record, false, now) } {
            Offer::NoRoom => Offer::New(record),
            offer => offer,
        }
    }

    /// Takes a record that was heard, and queues it if it is new and `forward` is set.
    pub(super) fn offer(&mut self, record: &Arc<Record>, forward: bool, now: Time) -> Offer {
        let (author, key) = (&record.author, record.key());
        if !self.entries[shelf(&key)].is_empty()
            && let Some(entry) = self.entries[shelf(&key)].get_mut(&key)
            && entry.version == author.version()
            && !matches!(record.body, Body::Query(_))
        {
            entry.count_copy();
            return Offer::Known;
        }
        if matches!(record.body, Body::Proposal(_)) || author.id == self.me {
            return self.insert(record, self.has_room(), forward, now);
        }
        match self.origins.get_mut(&author.id) {
            Some((incarnation, _)) if author.life.incarnation < *incarnation => return Offer::Known,
            Some(latest) => {
                let restarted = author.life.incarnation > latest.0;
                *latest = author.version().max(*latest);
                if restarted {
                    self.forget(author.id);
                }
            }
            None => {
                self.origins.insert(author.id, author.version());
                if self.evict_origin() == Some(author.id) {
                    return Offer::NoRoom;
                }
            }
        }
        self.insert(record, self.has_room(), forward, now)
    }

    /// Drops the records of `pages` whose instances are all decided or retired.
    pub(super) fn sweep(&mut self, pages: RangeInclusive<Page>, ledger: &Ledger) {
        let is_over = |slots: Slots| pages.contains(&slots.page) && ledger.open(slots).is_empty();
        self.parked.retain(|&(slots, ..)| !is_over(slots));
        self.remove_where(OPEN, |key, _| is_over(key.slots));
    }

    /// Queues the records of buckets that differ from `theirs`, but not those that may be on their
    /// way still. Returns whether it found any.
    pub(super) fn queue_differences(&mut self, theirs: &[[u8; 2]], now: Time, retry: Duration) -> bool {
        if !theirs.len().is_power_of_two() || theirs.len() > MAX_BUCKETS {
            return false;
        }
        let ours = self.totals.folded(theirs.len());
        let busy = self.news_at.is_some_and(|at| now < at + retry);
        let most = if busy { BUSY_REPAIR_BYTES } else { REPAIR_BYTES };
        let (mut bytes, queued_before) = (0, self.queue.len());
        for _ in 0..self.len() {
            let Some((&key, entry)) = next_in_turn(&mut self.entries, &mut self.cursor) else { break };
            let bucket = usize::from(entry.bucket) % theirs.len();
            if ours[bucket] != theirs[bucket] && entry.queued.is_none() && entry.aired + retry <= now {
                entry.queued = Some(0);
                self.queue.push(key);
                bytes += entry.weight as usize;
                if bytes >= most {
                    break;
                }
            }
        }
        self.queue.len() > queued_before
    }

    pub(super) fn air_queued(&mut self, now: Time, mut send: impl FnMut(Arc<Record>)) {
        for key in self.queue.drain(..) {
            let Some(entry) = self.entries[shelf(&key)].get_mut(&key) else { continue };
            entry.aired = now;
            if entry.queued.take().is_some_and(|copies| copies < ENOUGH_COPIES) {
                send(Arc::clone(&entry.record));
            }
        }
    }

    /// Sends the latest requests and replies once more, if this node is `on_one_path`. If that path goes
    /// one way, nobody can ask for a lost one, and an attempt would stand still until its turn came.
    pub(super) fn repeat_latest(&mut self, on_one_path: bool, now: Time, mut send: impl FnMut(Arc<Record>)) {
        self.on_one_path = on_one_path;
        let mut bytes = 0;
        while let Some(key) = self.unrepeated.pop_front_if(|_| bytes < REPAIR_BYTES) {
            if let Some(entry) = self.entries[OPEN].get_mut(&key) {
                entry.aired = now;
                bytes += entry.weight as usize;
                send(Arc::clone(&entry.record));
            }
        }
    }

    /// Sends the next records in turn, each at most once, while `credit` lasts.
    pub(super) fn rotate(
        &mut self,
        credit: &mut isize,
        now: Time,
        retry: Duration,
        mut send: impl FnMut(Arc<Record>),
    ) {
        for _ in 0..self.len() {
            if *credit <= 0 {
                break;
            }
            let Some((_, entry)) = next_in_turn(&mut self.entries, &mut self.cursor) else { break };
            if entry.aired + retry / 2 <= now {
                entry.aired = now;
                *credit -= entry.weight as isize;
                send(Arc::clone(&entry.record));
            }
        }
    }

    fn has_room(&self) -> bool {
        self.len() < MAX_RECORDS && self.totals.bytes < MAX_BYTES
    }

    fn insert(&mut self, record: &Arc<Record>, has_room: bool, forward: bool, now: Time) -> Offer {
        if matches!(record.body.topic(), Topic::Request | Topic::Reply) {
            // A copy of a parked record counts as new, which costs a repeated reply at most.
            if !forward && !self.has_open() && self.parked.len() < MAX_PARKED {
                self.parked.push((record.body.slots(), now, Arc::clone(record)));
                return Offer::New(Arc::clone(record));
            }
            self.file_parked();
        }
        self.file(record, has_room, forward, now)
    }

    fn file(&mut self, record: &Arc<Record>, has_room: bool, forward: bool, now: Time) -> Offer {
        let key = record.key();
        let (entry, was_queued) = match self.entries[shelf(&key)].entry(key) {
            Place::Vacant(_) if !has_room => return Offer::NoRoom,
            Place::Vacant(place) => (place.insert(Entry::new(&key, Arc::clone(record), now)), false),
            Place::Occupied(place) => {
                let entry = place.into_mut();
                let Some(newer) = entry.newer(record) else {
                    if entry.version == record.author.version() {
                        entry.count_copy();
                    }
                    return Offer::Known;
                };
                self.totals.remove(entry);
                let was_queued = entry.queued.is_some();
                *entry = Entry::new(&key, newer, now);
                (entry, was_queued)
            }
        };
        self.totals.add(entry);
        if self.on_one_path && matches!(key.topic, Topic::Request | Topic::Reply) {
            self.unrepeated.drain(..usize::from(self.unrepeated.len() == MAX_UNREPEATED));
            self.unrepeated.push_back(key);
        }
        entry.queued = (forward || was_queued).then_some(1);
        if forward && !was_queued {
            self.news_at = Some(now);
            self.queue.push(key);
        }
        Offer::New(Arc::clone(&entry.record))
    }

    /// Stamps are the same everywhere, so neighbours evict the same origin and do not trade it back.
    fn evict_origin(&mut self) -> Option<NodeId> {
        if self.origins.len() <= self.max_origins {
            return None;
        }
        let (_, id) = self.origins.iter().map(|(&id, &(_, stamp))| (stamp, id)).min()?;
        self.origins.remove(&id);
        self.forget(id);
        Some(id)
    }

    fn forget(&mut self, origin: NodeId) {
        self.file_parked();
        for shelf in 0..self.entries.len() {
            self.remove_where(shelf, |key, entry| {
                key.origin == origin && entry.record.author != Author::ANYONE
            });
        }
    }

    fn remove_where(&mut self, shelf: usize, goes: impl Fn(&Key, &Entry) -> bool) {
        let entries = &mut self.entries[shelf];
        for index in (0..entries.len()).rev() {
            if entries.get_index(index).is_some_and(|(key, entry)| goes(key, entry))
                && let Some((_, entry)) = entries.swap_remove_index(index)
            {
                self.totals.remove(&entry);
            }
        }
    }
}

fn next_in_turn<'a>(entries: &'a mut [Entries; 2], cursor: &mut usize) -> Option<(&'a Key, &'a mut Entry)> {
    let [open, standing] = entries;
    *cursor = (*cursor + 1).checked_rem(open.len() + standing.len())?;
    match cursor.checked_sub(open.len()) {
        Some(index) => standing.get_index_mut(index),
        None => open.get_index_mut(*cursor),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::config::config;
    use crate::machine::data::record::{Query, record};

    fn table() -> Table {
        Table::new(&config(0, &Quorum::at_most(5)))
    }

    #[test]
    fn the_order_of_arrival_does_not_change_what_is_carried() {
        let answer =
            |id| record(1, 9, Body::Query(Query { responders: vec![NodeId(id)], ..Query::default() }));
        let mut records: Vec<_> = (2..3000).map(|id| record(id, id % 7, Body::Step(0))).collect();
        records.extend([answer(2), answer(3), record(6, 8, Body::Step(1))]);
        let (mut forwards, mut backwards) = (table(), table());
        for (first, last) in records.iter().zip(records.iter().rev()) {
            forwards.offer(first, false, Time(0));
            backwards.offer(last, false, Time(0));
        }
        assert_eq!(forwards.len(), 5 + SPARE_ORIGINS);
        assert_eq!(forwards.digest(true), backwards.digest(true));
    }

    #[test]
    fn a_restart_drops_the_records_of_the_life_before() {
        let mut table = table();
        let old = record(1, 50, Body::Retired(3));
        let mut new = Record::clone(&record(1, 1, Body::Step(0)));
        new.author.life.incarnation = 7;
        table.offer(&old, false, Time(0));
        assert!(matches!(table.offer(&new.into(), false, Time(0)), Offer::New(_)));
        assert!(matches!(table.offer(&old, false, Time(0)), Offer::Known));
        assert_eq!(table.len(), 1);
    }
}
