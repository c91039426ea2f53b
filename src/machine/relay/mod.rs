//! The broadcast relay. It stands for the paper's "rebroadcast everything": each current record and
//! each decision reaches whoever a journey reaches, at a cost that follows what is new.
//!
//! News goes out at once, and is forwarded where the sender's neighbours are not ours. Beacons
//! carry digests, from which neighbours repair losses. They also repeat records and decisions in
//! rotation, for listeners that cannot answer.

mod beacon;
mod log;
mod neighbours;
mod outbox;
mod reconcile;
mod table;

use std::sync::Arc;

use self::beacon::{Rotation, Trickle};
use self::log::Log;
use self::neighbours::Neighbours;
use self::outbox::Outbox;
use self::table::{Arrival, Offer, Table};
use super::config::Config;
use super::data::batch::Batch;
use super::data::ledger::Ledger;
use super::data::packet::{Digest, Item, Link, Packet, Span};
use super::data::record::{Audience, Author, Body, Life, Publication, Record, Topic};
use super::data::slots::Slots;
use super::data::stored::Write;
use crate::base::id::{Instance, NodeId};
use crate::base::status::Alarm;
use crate::base::time::{Jitter, Time, earliest};
use crate::base::timing::Timing;

/// The bytes of decisions that repairs may send in one retry time.
const REPAIR_BYTES: usize = 256 * 1024;
const ORIGINS_AT_FULL_PACE: usize = 64;
/// Others' stamps move our clock no further, so that it can always rise.
const MAX_STAMP: u64 = 1 << 62;

#[derive(Debug, Default)]
pub(crate) struct RelayOutput {
    pub(crate) writes: Vec<Write>,
    /// Records that are new here.
    pub(crate) heard: Vec<Arc<Record>>,
    /// Instances that were just decided.
    pub(crate) closed: Vec<Slots>,
    pub(crate) alarms: Vec<Alarm>,
}

#[derive(Debug)]
pub(crate) struct Relay {
    author: Author,
    voter: bool,
    lanes: usize,
    timing: Timing,
    jitter: Jitter,
    table: Table,
    log: Log,
    neighbours: Neighbours,
    outbox: Outbox,
    trickle: Trickle,
    rotation: Rotation,
    forwards: Vec<Batch>,
    most_forwards: usize,
    forward_at: Option<Time>,
    next_forward_from: Time,
    /// When to look whether an instance's records have been open for long enough to suspect a loss.
    check_at: Option<Time>,
    next_digest_from: Time,
    next_span_from: Time,
    repair_credit: (Time, usize),
}

impl Relay {
    pub(crate) fn new(config: &Config, life: Life, ledger: Ledger) -> Self {
        let mut relay = Self {
            author: Author { id: config.id, life, stamp: 0 },
            voter: config.is_voter(),
            lanes: config.rules.lanes().len(),
            timing: config.timing,
            jitter: config.jitter(),
            table: Table::new(config),
            log: Log::new(ledger, config.rules.k()),
            neighbours: Neighbours::new(config),
            outbox: Outbox::default(),
            trickle: Trickle::new(config),
            rotation: Rotation::default(),
            forwards: Vec::new(),
            most_forwards: config.bounds.queued_decisions,
            forward_at: None,
            next_forward_from: Time(0),
            check_at: None,
            next_digest_from: Time(0),
            next_span_from: Time(0),
            repair_credit: Default::default(),
        };
        relay.announce_floor(Time(0));
        relay
    }

    pub(crate) fn publish(&mut self, Publication { lane, body, audience }: Publication, now: Time) {
        let slots = body.slots();
        if !slots.is_empty() && self.log.ledger().open(slots).is_empty() {
            return;
        }
        self.author.stamp += 1;
        let author = match audience {
            Audience::QueryOf(author) => author,
            _ if matches!(body, Body::Proposal(_)) => Author::ANYONE,
            _ => self.author,
        };
        let asker = body.ballot_owner().and_then(|owner| self.table.latest_author(owner));
        let record =
            Arc::new(Record { asker: asker.map(|asker| asker.life.boot), ..Record::new(author, lane, body) });
        let Offer::New(record) = self.table.publish(record, now) else { return };
        self.note_news(&record, now);
        // If the node hears what we hear, nobody else has to carry this for it.
        let to = if let Audience::Node(id) = audience { Some(id) } else { None };
        self.outbox.push(to.filter(|&id| self.neighbours.is_alike(id)), Item::Record(record));
    }

    /// Decides what an own attempt returned, in the instances that are still open.
    pub(crate) fn decide(&mut self, batch: &Batch, out: &mut RelayOutput) {
        if let Some(decided) = self.log.decide(batch, out) {
            self.table.sweep(decided.slots().page..=decided.slots().page, self.log.ledger());
            self.outbox.push(None, Item::Decided(decided));
        }
    }

    /// Returns whether the floor rose.
    pub(crate) fn retire_below(&mut self, floor: Instance, now: Time, out: &mut RelayOutput) -> bool {
        if floor <= self.log.ledger().floor() {
            return false;
        }
        self.log.retire_below(floor);
        out.writes.push(Write::Floor(floor));
        self.table.sweep(0..=Slots::of(floor).page, self.log.ledger());
        self.announce_floor(now);
        true
    }

    pub(crate) fn receive<'a>(
        &mut self,
        from: NodeId,
        link: &Link,
        items: impl Iterator<Item = &'a Item>,
        now: Time,
        out: &mut RelayOutput,
    ) {
        if self.neighbours.hear(from, link, now) {
            self.trickle.stir(now, 1, self.neighbours.crowd());
        }
        let forward = link.neighbourhood != self.neighbours.hash();
        let for_me = link.to == Some(self.author.id);
        let closed_before = out.closed.len();
        for item in items {
            match item {
                Item::Record(record) => self.take_record(from, record, forward, now, out),
                Item::Decided(batch) => self.take_decided(batch, link.to.is_none(), forward, now, out),
                Item::Digest(digest) if for_me || link.to.is_none() => {
                    self.compare_records(from, digest, now)
                }
                Item::Span(span) if for_me => self.compare_decisions(from, span, now),
                Item::Span(span) if link.to.is_none() => {
                    self.neighbours.note_decisions(from, *span);
                    let behind = span.sum.count > self.log.total().count;
                    if now >= self.next_span_from && (behind || self.is_my_turn(from, now)) {
                        self.compare_decisions(from, span, now);
                    }
                }
                Item::Digest(_) | Item::Span(_) | Item::Objection(_) | Item::Missing(_) => {}
            }
        }
        self.sweep(&out.closed[closed_before..]);
    }

    /// Takes the decisions in a packet of a node that cannot understand any answer.
    pub(crate) fn overhear<'a>(
        &mut self,
        items: impl Iterator<Item = &'a Item>,
        now: Time,
        out: &mut RelayOutput,
    ) {
        let closed_before = out.closed.len();
        for item in items {
            if let Item::Decided(batch) = item {
                self.take_decided(batch, true, true, now, out);
            }
        }
        self.sweep(&out.closed[closed_before..]);
    }

    /// Hands out once more the open records of one `topic`, for a machine that had to pass some over.
    /// Each call begins at another record, so that all of them get a chance.
    pub(crate) fn redeliver(&mut self, topic: Topic, now: Time, out: &mut RelayOutput) {
        let is_foreign =
            |record: &&Arc<Record>| topic == Topic::Proposal || record.author.id != self.author.id;
        let mut records: Vec<_> = self.table.open_records(topic).filter(is_foreign).cloned().collect();
        let first = self.jitter.up_to(records.len() as u64, now.0);
        records.rotate_left(first as usize);
        out.heard.append(&mut records);
    }

    /// How many decided values the best-informed neighbour has shown beyond this node's.
    pub(crate) fn missing_decisions(&self) -> u64 {
        // Below its own floor a neighbour counts nothing, and below ours we need nothing.
        let comparable =
            self.neighbours.decisions().filter(|theirs| theirs.first >= self.log.ledger().floor());
        let ours = |theirs: &Span| self.log.span(theirs.first, Instance::MAX).sum.count;
        comparable.map(|theirs| theirs.sum.count.saturating_sub(ours(theirs))).max().unwrap_or(0)
    }

    /// Drops the records that are over now that `closed` are decided.
    fn sweep(&mut self, closed: &[Slots]) {
        let pages = closed.iter().map(|slots| slots.page);
        if let (Some(first), Some(last)) = (pages.clone().min(), pages.max()) {
            self.table.sweep(first..=last, self.log.ledger());
        }
    }

    pub(crate) fn deadline(&self) -> Time {
        earliest(self.forward_at, self.check_at).map_or(self.trickle.due(), |due| due.min(self.trickle.due()))
    }

    pub(crate) fn tick(&mut self, now: Time) {
        if self.forward_at.take_if(|due| *due <= now).is_some() {
            self.next_forward_from = now + self.timing.retry / 4;
            self.table.send_queued(now, |record| self.outbox.push(None, Item::Record(record)));
            self.forwards.drain(..).for_each(|batch| self.outbox.push(None, Item::Decided(batch)));
        }
        if self.check_at.take_if(|due| *due <= now).is_some() {
            match self.table.oldest_open().map(|since| since + self.timing.retry) {
                Some(due) if due <= now => self.stir(now),
                later => self.check_at = later,
            }
        }
        if self.trickle.due() <= now {
            self.beacon(now);
        }
    }

    /// Hands out what is ready to be sent.
    pub(crate) fn flush(&mut self, packets: &mut Vec<Packet>) {
        self.outbox.flush(self.neighbours.link(), packets);
    }

    pub(crate) fn neighbours(&self) -> usize {
        self.neighbours.len()
    }

    pub(crate) fn records(&self) -> usize {
        self.table.len()
    }

    fn announce_floor(&mut self, now: Time) {
        let floor = self.log.ledger().floor();
        if self.voter && floor > 0 {
            self.publish(
                Publication { lane: 0, body: Body::Retired(floor), audience: Audience::Everyone },
                now,
            );
        }
    }

    fn take_record(
        &mut self,
        from: NodeId,
        record: &Arc<Record>,
        forward: bool,
        now: Time,
        out: &mut RelayOutput,
    ) {
        let slots = record.body.slots();
        if usize::from(record.lane) >= self.lanes {
            return;
        }
        if !slots.is_empty() {
            let open = self.log.ledger().open(slots);
            if open != slots && record.body.topic() != Topic::Reply && self.is_my_turn(from, now) {
                for batch in self.log.ledger().values_in(slots.select(!open.mask)) {
                    self.outbox.push(Some(from), Item::Decided(batch));
                }
            }
            if open.is_empty() {
                return;
            }
        }
        self.author.stamp = self.author.stamp.max(record.author.stamp.min(MAX_STAMP));
        let arrival = if forward { Arrival::ToForward } else { Arrival::Heard };
        let new = match self.table.offer(record, arrival, now) {
            Offer::Known => return,
            Offer::NoRoom => Arc::clone(record),
            Offer::New(record) => {
                self.note_news(&record, now);
                if forward {
                    self.forward_soon(now);
                    self.stir(now);
                }
                record
            }
        };
        // A wiped or restored store uses its ballots again, so it must not count their old replies.
        if !new.answers_another_run_of(&self.author) {
            out.heard.push(new);
        }
    }

    fn take_decided(
        &mut self,
        batch: &Batch,
        is_news: bool,
        forward: bool,
        now: Time,
        out: &mut RelayOutput,
    ) {
        let Some(new) = self.log.learn(batch, out) else { return };
        if forward || !is_news {
            self.stir(now);
        }
        // A backlog that was sent to repair one node is probably known to its neighbours.
        if forward && is_news && self.forwards.len() < self.most_forwards {
            self.forwards.push(new);
            self.forward_soon(now);
        }
    }

    /// In a healthy cluster an instance is over before a loss could be suspected, and needs no beacon.
    fn note_news(&mut self, record: &Record, now: Time) {
        match record.body.topic() {
            Topic::Detector => self.stir(now),
            Topic::Proposal | Topic::Request | Topic::Reply => {
                self.check_at.get_or_insert(now + self.timing.retry);
            }
            Topic::Retired | Topic::BlockRequest | Topic::BlockReply => {}
        }
    }

    /// In a large network news never stops for long, and digests that are compared meanwhile differ
    /// mostly by what is on its way. A crowd has slowed down already.
    fn stir(&mut self, now: Time) {
        let (crowd, retries) =
            (self.neighbours.crowd(), (self.table.origins() / ORIGINS_AT_FULL_PACE) as u32);
        self.trickle.stir(now, (retries / crowd).max(1), crowd);
    }

    /// In a crowd the wait is random, so that the first to forward spare the rest.
    fn forward_soon(&mut self, now: Time) {
        let spread = self.timing.retry / 4 * (self.neighbours.crowd() - 1);
        self.forward_at.get_or_insert_with(|| self.jitter.within(now, spread).max(self.next_forward_from));
    }

    /// Whether to answer what a whole crowd has heard. About four of them do.
    fn is_my_turn(&self, from: NodeId, now: Time) -> bool {
        self.jitter.up_to(u64::from(self.neighbours.crowd() - 1), now.0 ^ from.0) == 0
    }

    fn compare_records(&mut self, from: NodeId, theirs: &Digest, now: Time) {
        if self.table.agrees_with(theirs) {
            return;
        }
        if self.table.queue_differences(theirs, now) {
            self.forward_soon(now);
        }
        if !theirs.last_word && now >= self.next_digest_from && self.is_my_turn(from, now) {
            self.next_digest_from = now + self.timing.retry;
            let digest = Digest { last_word: !theirs.buckets.is_empty(), ..self.table.digest(true) };
            self.outbox.push(Some(from), Item::Digest(digest));
        }
    }

    fn compare_decisions(&mut self, from: NodeId, theirs: &Span, now: Time) {
        let (renews_at, credit) = &mut self.repair_credit;
        if now >= *renews_at {
            (*renews_at, *credit) = (now + self.timing.retry, REPAIR_BYTES);
        }
        reconcile::answer(&self.log, theirs, credit, |item| {
            self.next_span_from = now + self.timing.retry;
            self.outbox.push(Some(from), item);
        });
    }

    fn beacon(&mut self, now: Time) {
        self.neighbours.expire(now);
        let stirred = self.trickle.fire(now, self.neighbours.crowd());
        let detailed = stirred && self.neighbours.len() > 0;
        let mut send = |item| self.outbox.push(None, item);
        self.table.send_echoes(self.neighbours.len(), now, |record| send(Item::Record(record)));
        self.rotation.turn(&mut self.table, &self.log, stirred, now, &mut send);
        // The digests go last, so that they are compared with what the rest has brought.
        send(Item::Digest(self.table.digest(detailed)));
        send(Item::Span(self.log.span(self.log.ledger().floor(), Instance::MAX)));
        if detailed {
            self.next_digest_from = now + self.timing.retry;
        }
    }
}
