//! The records that a node carries, and which of them it sends when.

mod capacity;
mod echo;
mod entries;
mod entry;
mod origins;
mod queue;
mod sharing;

use std::sync::Arc;
use std::time::Duration;

use self::capacity::{Capacity, Rank};
use self::echo::Echo;
use self::entries::Entries;
use self::entry::{Entry, MAX_BUCKETS};
use self::origins::{Origins, Standing};
use self::queue::SendQueue;
use self::sharing::Sharing;
use crate::base::id::NodeId;
use crate::base::quorum::Quorum;
use crate::base::time::Time;
use crate::machine::config::Config;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::packet::Digest;
use crate::machine::data::record::{Author, Body, Kind, LONG_BYTES, Record};
use crate::machine::data::space::Space;

/// What became of a record that was given to the table.
pub(super) enum Offer {
    /// The record as it is carried now: a query is merged with the answers known before.
    New(Arc<Record>),
    /// It adds nothing.
    Known,
    /// It is not carried, so this node cannot tell whether it is new.
    NoRoom,
}

/// How a record reached the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Arrival {
    /// This node published it. Nobody else may have it, so it is never dropped to make room.
    Own,
    /// It was heard, and this node's neighbours have heard it too.
    Heard,
    /// It was heard from this node, and is to be forwarded if it is new.
    ToForward(NodeId),
}

/// A request or a reply that is not filed yet.
#[derive(Debug)]
struct Parked {
    instances: InstanceSet,
    arrival: Arrival,
    since: Time,
    record: Arc<Record>,
}

/// The latest record of each author and key, until the instances that it is about are closed.
///
/// Records come in through [`Table::publish`] and [`Table::offer`], and go through [`Table::sweep`].
/// The other methods compare the table with a neighbour's and choose what to send. They may be
/// called in any order.
///
/// In a healthy cluster, an instance is decided before anyone compares tables. So requests and replies
/// are first *parked* in a plain list, and are hashed and filed only when a method needs that.
#[derive(Debug)]
pub(super) struct Table {
    /// This node's id and its alias. Their records are always carried.
    me: [NodeId; 2],
    /// A record that was sent or heard within this time may still be on its way.
    pub(super) retry: Duration,
    entries: Entries,
    sharing: Sharing,
    parked: Vec<Parked>,
    most_parked: usize,
    origins: Origins,
    capacity: Capacity,
    queue: SendQueue,
    echo: Echo,
}

impl Table {
    pub(super) fn new(config: &Config, alias: NodeId) -> Self {
        Self {
            me: [config.id, alias],
            retry: config.timing.retry,
            entries: Entries::default(),
            sharing: Sharing::default(),
            parked: Vec::new(),
            most_parked: config.bounds.parked_records,
            origins: origins(config),
            capacity: Capacity::new(config),
            queue: SendQueue::new(config.timing),
            echo: Echo::default(),
        }
    }

    /// Drops all that belongs to an era, as the node moves to that of `config`.
    pub(super) fn keep_only_proposals(&mut self, config: &Config) {
        self.parked.clear();
        self.entries.remove_any_where(|key, _| key.kind != Kind::Proposal);
        self.origins = origins(config);
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len() + self.parked.len()
    }

    pub(super) fn origins(&self) -> usize {
        self.origins.len()
    }

    /// The author of the latest record of node `id`.
    pub(super) fn latest_author(&self, id: NodeId) -> Option<&Author> {
        self.origins.latest(id)
    }

    /// Whether `record` may have been here before, and have been dropped for lack of room.
    pub(super) fn may_have_dropped(&self, record: &Record, now: Time) -> bool {
        let is_later = |latest: &Author| latest.version() > record.author.version();
        self.capacity.was_full_of_late(now) && self.latest_author(record.author.id).is_some_and(is_later)
    }

    /// Whether any record is about an open instance.
    pub(super) fn has_open(&self) -> bool {
        self.entries.has_open() || !self.parked.is_empty()
    }

    /// Since when the oldest record about an open instance has been carried.
    pub(super) fn oldest_open(&self) -> Option<Time> {
        let filed = self.entries.open().map(|(_, entry)| entry.since);
        filed.chain(self.parked.first().map(|parked| parked.since)).min()
    }

    /// Whether this very version of `record` is filed.
    pub(super) fn carries(&mut self, record: &Record) -> bool {
        self.entries
            .get_mut(&record.key())
            .is_some_and(|entry| entry.author.version() == record.author.version())
    }

    pub(super) fn records(&mut self, kind: Kind) -> impl Iterator<Item = Arc<Record>> {
        self.file_parked();
        self.entries.all().filter(move |(key, _)| key.kind == kind).map(|(_, entry)| entry.record())
    }

    /// Takes a record that this node made or answered. The caller sends it, if it is new.
    pub(super) fn publish(&mut self, record: Arc<Record>, now: Time) -> Offer {
        if self.me.contains(&record.author.id) || record.author == Author::ANYONE {
            let rank = Rank::of(record.body.kind());
            return self.insert(record, Arrival::Own, rank, now);
        }
        match self.offer(&record, Arrival::Heard, now) {
            Offer::NoRoom => Offer::New(record),
            offer => offer,
        }
    }

    /// Takes a record that was heard.
    pub(super) fn offer(&mut self, record: &Arc<Record>, arrival: Arrival, now: Time) -> Offer {
        // Most records that arrive are copies. Only a question can grow without a new version.
        if (self.entries.has_open() || !record.body.kind().is_of_attempt())
            && let Some(entry) = self.entries.get_mut(&record.key())
            && entry.author.version() == record.author.version()
            && record.body.responders().is_none()
        {
            entry.count_copy();
            return Offer::Known;
        }
        let mut rank = Rank::of(record.body.kind());
        if !matches!(record.body, Body::Proposal(_)) && !self.me.contains(&record.author.id) {
            match self.origins.note(&record.author) {
                Standing::Latest => rank = Rank::Fresh,
                Standing::Current => {}
                Standing::Replaces(origin) => self.forget(origin),
                Standing::Outdated => return Offer::Known,
                Standing::Excluded => return Offer::NoRoom,
            }
        }
        self.insert(Arc::clone(record), arrival, rank, now)
    }

    /// Drops the records whose instances are over.
    pub(super) fn sweep(&mut self, is_over: impl Fn(Space, InstanceSet) -> bool) {
        self.parked.retain(|parked| !is_over(parked.record.space, parked.instances));
        self.entries.remove_open_where(|key, _| is_over(key.space, key.instances));
    }

    /// A summary of all records. A `detailed` one also shows roughly where two tables differ.
    pub(super) fn digest(&mut self, detailed: bool) -> Digest {
        self.file_parked();
        let buckets = if detailed { (self.len() / 2).next_power_of_two().min(MAX_BUCKETS) } else { 0 };
        let hashes = self.entries.hashes();
        Digest { root: hashes.root(), buckets: hashes.folded(buckets), last_word: false }
    }

    /// Whether a neighbour with this digest carries the same records.
    pub(super) fn agrees_with(&mut self, theirs: &Digest) -> bool {
        self.file_parked();
        self.entries.hashes().root() == theirs.root
    }

    /// Queues some of the records that a neighbour with this digest may lack. Returns whether
    /// there were any.
    pub(super) fn queue_differences(&mut self, theirs: &Digest, is_alike: bool, now: Time) -> bool {
        self.file_parked();
        self.queue.push_differences(&mut self.entries, &theirs.buckets, is_alike, now, self.retry)
    }

    /// Sends the queued records, but no news from a sender that `has_reached_all` after all.
    pub(super) fn send_queued(
        &mut self,
        now: Time,
        has_reached_all: impl Fn(NodeId) -> bool,
        send: impl FnMut(Arc<Record>),
    ) {
        self.queue.drain(&mut self.entries, now, has_reached_all, send);
    }

    /// See [`Echo`].
    pub(super) fn send_echoes(&mut self, is_on: bool, now: Time, send: impl FnMut(Arc<Record>)) {
        self.file_parked();
        self.echo.repeat(&mut self.entries, is_on, now, send);
    }

    /// Sends the next records of an endless rotation, each at most once, while `credit` bytes last.
    pub(super) fn rotate(&mut self, credit: &mut isize, now: Time, mut send: impl FnMut(Arc<Record>)) {
        self.file_parked();
        for _ in 0..self.len() {
            if *credit <= 0 {
                break;
            }
            let Some((_, entry)) = self.entries.next_in_rotation() else { break };
            if entry.aired + self.retry / 2 <= now {
                // A long one does not leave until it is paid for.
                if entry.weight as usize <= LONG_BYTES {
                    entry.aired = now;
                }
                *credit -= entry.weight as isize;
                send(entry.record());
            }
        }
    }

    fn insert(&mut self, record: Arc<Record>, arrival: Arrival, rank: Rank, now: Time) -> Offer {
        if record.body.kind().is_of_attempt() {
            let is_calm = !matches!(arrival, Arrival::ToForward(_)) && !self.entries.has_open();
            // A copy of a parked record counts as new, which costs a repeated reply at most.
            if is_calm && self.parked.len() < self.most_parked {
                let instances = record.body.instances();
                self.parked.push(Parked { instances, arrival, since: now, record: Arc::clone(&record) });
                return Offer::New(record);
            }
            self.file_parked();
        }
        self.file(&record, arrival, rank, now)
    }

    fn file_parked(&mut self) {
        for parked in std::mem::take(&mut self.parked) {
            self.file(&parked.record, parked.arrival, Rank::of(parked.record.body.kind()), parked.since);
        }
    }

    fn file(&mut self, record: &Arc<Record>, arrival: Arrival, rank: Rank, now: Time) -> Offer {
        let key = record.key();
        let is_evictable = arrival != Arrival::Own && !key.instances.is_empty();
        let (latest, was_queued, needs_room) = match self.entries.get_mut(&key) {
            Some(entry) => match entry.newer(record) {
                Some(newer) => {
                    // A write replaces a read, and brings values that the read did not have.
                    let grows = newer.weight() > entry.weight as usize;
                    (newer, entry.queued.is_some(), grows)
                }
                None => {
                    if entry.author.version() == record.author.version() {
                        entry.count_copy();
                    }
                    // Two nodes have proposed in the same instances, and this one must keep offering.
                    if !is_evictable && entry.is_evictable {
                        let mut kept = entry.clone();
                        kept.is_evictable = false;
                        self.entries.insert(key, kept);
                    }
                    return Offer::Known;
                }
            },
            None => (Arc::clone(record), false, true),
        };
        if needs_room && is_evictable {
            self.entries.remove(&key);
            if !self.capacity.make_room(&mut self.entries, rank, now) {
                return Offer::NoRoom;
            }
        }
        let forward = matches!(arrival, Arrival::ToForward(_));
        let queued = (forward || was_queued).then_some(1);
        let mut entry = Entry::new(&key, &latest, &mut self.sharing, is_evictable, now);
        entry.queued = queued;
        self.entries.insert(key, entry);
        self.echo.note(key);
        if let Arrival::ToForward(from) = arrival {
            self.queue.push_news(key, from, now);
        }
        Offer::New(latest)
    }

    /// Drops the records of `origin`. Proposals belong to nobody, whatever id they show.
    fn forget(&mut self, origin: NodeId) {
        self.file_parked();
        self.entries.remove_any_where(|key, entry| key.origin == origin && entry.author != Author::ANYONE);
    }
}

fn origins(config: &Config) -> Origins {
    Origins::new(config.rules.voter_limit().unwrap_or(Quorum::MAX_VOTERS) + config.bounds.spare_origins)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::config::config;
    use crate::machine::data::batch::batch;
    use crate::machine::data::incarnation::CommitCount;
    use crate::machine::data::record::{Query, record};
    use crate::machine::data::rung::Rung;
    use crate::machine::data::step::Step;

    fn table() -> Table {
        Table::new(&config(0, &Quorum::at_most(5)), NodeId(u64::MAX))
    }

    #[test]
    fn the_order_of_arrival_does_not_change_what_is_carried() {
        let answer =
            |id| record(1, 9, Body::Query(Query { responders: vec![NodeId(id)], ..Query::default() }));
        let mut records: Vec<_> = (2..3000).map(|id| record(id, id % 7, Body::Step(Step(0)))).collect();
        records.extend([answer(2), answer(3), record(6, 8, Body::Step(Step(1)))]);
        let (mut forwards, mut backwards) = (table(), table());
        for (first, last) in records.iter().zip(records.iter().rev()) {
            forwards.offer(first, Arrival::Heard, Time(0));
            backwards.offer(last, Arrival::Heard, Time(0));
        }
        assert_eq!(forwards.len(), 5 + 1024);
        assert_eq!(forwards.digest(true), backwards.digest(true));
    }

    #[test]
    fn records_that_grow_stay_within_the_bytes_that_may_be_carried() {
        let mut config = config(0, &Quorum::at_most(5));
        config.bounds.carried_bytes = 10_000;
        let mut table = Table::new(&config, NodeId(u64::MAX));
        for (stamp, text) in [(1, String::new()), (2, "x".repeat(1000))] {
            for instance in 0..100 {
                let rung = Rung::next(None, 1, 1).unwrap();
                let write = record(1, stamp, Body::Write { rung, batch: batch(instance, &text) });
                table.offer(&write, Arrival::ToForward(NodeId(1)), Time(0));
            }
        }
        let bytes = table.entries.load().bytes;
        assert!((9_000..11_100).contains(&bytes), "{bytes} bytes");
    }

    #[test]
    fn records_that_say_the_same_share_their_memory_and_keep_their_authors() {
        let mut table = table();
        let steps = Vec::from_iter((1..100).map(|id| record(id, id, Body::Step(Step(id % 3)))));
        for step in &steps {
            table.offer(step, Arrival::Heard, Time(0));
        }
        assert_eq!(steps.iter().filter(|step| Arc::strong_count(step) > 1).count(), 3);
        assert_eq!(Vec::from_iter(table.records(Kind::Detector)), steps);
    }

    #[test]
    fn a_restart_drops_the_records_of_the_incarnation_before() {
        let mut table = table();
        let old = record(1, 50, Body::Retired(3));
        let mut new = Record::clone(&record(1, 1, Body::Step(Step(0))));
        new.author.incarnation.number = CommitCount(7);
        table.offer(&old, Arrival::Heard, Time(0));
        assert!(matches!(table.offer(&new.into(), Arrival::Heard, Time(0)), Offer::New(_)));
        assert!(matches!(table.offer(&old, Arrival::Heard, Time(0)), Offer::Known));
        assert_eq!(table.len(), 1);
    }
}
