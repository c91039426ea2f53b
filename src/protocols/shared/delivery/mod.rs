//! Reliable broadcast without duplicates, over lossy two-way links and any number of hops.
//!
//! Each process numbers what it publishes, and everyone carries everyone's live messages. Neighbours
//! compare how far they are with each origin, and send what the other lacks. A message is known by
//! its origin's random tag and its number, never by content or id. So equal messages of two
//! processes with one id both count, and neither counts twice.

mod log;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use self::log::Log;
use super::machine::{Message, Origin};
use crate::base::id::NodeId;
use crate::base::time::{Jitter, Time, earliest};
use crate::base::timing::Timing;

/// The most processes that one process ever hears of. Forgetting one would deliver its messages
/// again, so further ones are refused.
pub(crate) const MAX_ORIGINS: usize = 1024;
/// About the most bytes that are sent in answer to one digest.
const REPAIR_BYTES: usize = 16 * 1024;
/// How many retry times an origin has to repair its own message before others step in.
const ORIGIN_HEAD_START: u32 = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Record<M> {
    origin: Origin,
    /// The origin's messages between this number and `number` have been replaced.
    after: u64,
    number: u64,
    message: M,
}

/// How far the sender of a digest is with one origin.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Mark {
    origin: Origin,
    latest: u64,
    /// Whether it hears that origin without help.
    direct: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Item<M> {
    /// For one hop, with no promise.
    Bare(M),
    Record(Record<M>),
    /// Sorted by origin.
    Digest(Vec<Mark>),
}

/// Why an item was not taken in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    TooManyOrigins,
    /// It comes from a second process with this id.
    SecondUse(NodeId),
    /// A peer knows another process by our id.
    OwnIdTaken,
}

/// The origin's log has no room for another message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Full;

#[derive(Debug)]
struct Source<M: Message> {
    log: Log<M>,
    /// It is a neighbour until then.
    heard_until: Time,
    /// Some neighbour does not hear it, so until then its news is passed on unasked.
    forward_until: Time,
}

#[derive(Debug)]
pub(crate) struct Delivery<M: Message> {
    me: Origin,
    distinct_ids: bool,
    timing: Timing,
    jitter: Jitter,
    sources: BTreeMap<Origin, Source<M>>,
    /// Doubles from `retry` to `heartbeat` while there is nothing to tell.
    digest_interval: Duration,
    digest_at: Option<Time>,
    outgoing: Vec<Item<M>>,
}

impl<M: Message> Delivery<M> {
    pub(crate) fn new(me: Origin, distinct_ids: bool, timing: Timing) -> Self {
        let mut delivery = Self {
            me,
            distinct_ids,
            timing,
            jitter: Jitter(u64::from_le_bytes(me.tag)),
            sources: BTreeMap::new(),
            digest_interval: timing.retry,
            digest_at: None,
            outgoing: Vec::new(),
        };
        let admitted = delivery.admit(me);
        debug_assert!(admitted.is_ok());
        delivery
    }

    pub(crate) fn records(&self) -> usize {
        self.sources.values().map(|source| source.log.len()).sum()
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.digest_at
    }

    /// What is to be broadcast.
    pub(crate) fn take_outgoing(&mut self) -> Vec<Item<M>> {
        std::mem::take(&mut self.outgoing)
    }

    pub(crate) fn broadcast(&mut self, message: M) {
        self.outgoing.push(Item::Bare(message));
    }

    pub(crate) fn publish(&mut self, now: Time, message: M) -> Result<(), Full> {
        let log = &mut self.sources.get_mut(&self.me).ok_or(Full)?.log;
        let record = log.append(now, log.latest() + 1, message).ok_or(Full)?;
        self.outgoing.push(Item::Record(record));
        self.hasten(now);
        Ok(())
    }

    /// Takes in an item from the neighbour `from`, and adds to `delivered` what it releases.
    pub(crate) fn receive(
        &mut self,
        now: Time,
        from: Origin,
        item: Item<M>,
        delivered: &mut Vec<(Origin, M)>,
    ) -> Result<(), Refusal> {
        if let Item::Bare(message) = item {
            delivered.push((from, message));
            return Ok(());
        }
        let lease = self.lease(now);
        match self.admit(from) {
            Ok(source) => source.heard_until = lease,
            Err(refusal) => {
                // Our digest tells it that its id is taken.
                self.hasten(now);
                return Err(refusal);
            }
        }
        match item {
            Item::Record(record) => self.on_record(now, record, delivered),
            Item::Digest(marks) => self.on_digest(now, from, &marks),
            Item::Bare(_) => Ok(()),
        }
    }

    pub(crate) fn tick(&mut self, now: Time) {
        if self.digest_at.is_none_or(|due| now < due) {
            return;
        }
        let mark = |(&origin, source): (&Origin, &Source<M>)| Mark {
            origin,
            latest: source.log.latest(),
            direct: now < source.heard_until,
        };
        self.outgoing.push(Item::Digest(self.sources.iter().map(mark).collect()));
        self.digest_interval = (self.digest_interval * 2).min(self.timing.heartbeat);
        self.digest_at = Some(self.next_digest(now));
    }

    fn on_record(
        &mut self,
        now: Time,
        record: Record<M>,
        delivered: &mut Vec<(Origin, M)>,
    ) -> Result<(), Refusal> {
        if record.origin == self.me {
            return Ok(());
        }
        let source = self.admit(record.origin)?;
        if record.number <= source.log.latest() {
            return Ok(());
        }
        let forwards = now < source.forward_until;
        let mut forwarded = Vec::new();
        source.log.offer(now, record, |accepted| {
            if forwards {
                forwarded.push(Item::Record(accepted.clone()));
            }
            delivered.push((accepted.origin, accepted.message));
        });
        self.outgoing.append(&mut forwarded);
        self.hasten(now);
        Ok(())
    }

    fn on_digest(&mut self, now: Time, from: Origin, marks: &[Mark]) -> Result<(), Refusal> {
        let is_namesake = |mark: &Mark| mark.origin.id == self.me.id && mark.origin != self.me;
        if self.distinct_ids && marks.iter().any(is_namesake) {
            return Err(Refusal::OwnIdTaken);
        }
        let (lease, retry) = (self.lease(now), self.timing.retry);
        let is_news = |mark: &Mark| match self.sources.get(&mark.origin) {
            Some(source) => mark.latest > source.log.latest(),
            None => mark.latest > 0 && self.check_room(mark.origin).is_ok(),
        };
        let mut differs = marks.iter().any(is_news);
        let mut budget = REPAIR_BYTES;
        for (&origin, source) in self.sources.iter_mut().filter(|(origin, _)| **origin != from) {
            let place = marks.partition_point(|mark| mark.origin < origin);
            let mark = marks.get(place).filter(|mark| mark.origin == origin);
            let (known, direct) = mark.map_or((0, false), |mark| (mark.latest, mark.direct));
            if mark.is_some() && !direct {
                source.forward_until = lease;
            }
            if known < source.log.latest() {
                differs = true;
                let rest = if direct && origin != self.me { retry * ORIGIN_HEAD_START } else { retry };
                let send = |record| self.outgoing.push(Item::Record(record));
                source.log.resend(now, known, rest, &mut budget, send);
            }
        }
        if differs {
            self.hasten(now);
        }
        Ok(())
    }

    fn check_room(&self, origin: Origin) -> Result<(), Refusal> {
        let namesakes = Origin { tag: [0; 8], ..origin }..=Origin { tag: [u8::MAX; 8], ..origin };
        if self.distinct_ids && self.sources.range(namesakes).next().is_some() {
            Err(Refusal::SecondUse(origin.id))
        } else if self.sources.len() == MAX_ORIGINS {
            Err(Refusal::TooManyOrigins)
        } else {
            Ok(())
        }
    }

    fn admit(&mut self, origin: Origin) -> Result<&mut Source<M>, Refusal> {
        if !self.sources.contains_key(&origin) {
            self.check_room(origin)?;
        }
        let unheard = || Source { log: Log::new(origin), heard_until: Time(0), forward_until: Time(0) };
        Ok(self.sources.entry(origin).or_insert_with(unheard))
    }

    /// What a neighbour shows of itself is believed until then: it has spoken twice more by that time.
    fn lease(&self, now: Time) -> Time {
        now + self.timing.heartbeat * 2
    }

    fn hasten(&mut self, now: Time) {
        self.digest_interval = self.timing.retry;
        if self.digest_at.is_none_or(|due| due > now + self.timing.retry) {
            self.digest_at = earliest(self.digest_at, Some(self.next_digest(now)));
        }
    }

    /// Late in the interval, at a moment that differs between neighbours.
    fn next_digest(&self, now: Time) -> Time {
        let quarter = self.digest_interval / 4;
        self.jitter.within(now + quarter * 3, quarter)
    }
}
