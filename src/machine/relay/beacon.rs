//! When a node speaks unasked, and what it repeats then.

use std::time::Duration;

use super::decisions::Decisions;
use super::ledgers::Ledgers;
use super::reconcile::SPACE_BYTES;
use super::table::Table;
use crate::base::id::Instance;
use crate::base::time::{Jitter, Time};
use crate::base::timing::Timing;
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::mask::Mask;
use crate::machine::data::packet::Item;
use crate::machine::data::space::Space;

/// The bytes that a beacon repeats, on average: of records, and as many again of decisions.
const STIRRED_BYTES: isize = 450;
const QUIET_BYTES: isize = 64;
/// The same for all named topics together. An idle node with many must not speak much more than one with none.
const STIRRED_TOPIC_BYTES: isize = 128;
const QUIET_TOPIC_BYTES: isize = 2;

/// Beacons come fast after a change and slow down to the heartbeat, after Trickle (RFC 6206).
#[derive(Debug)]
pub(super) struct Trickle {
    timing: Timing,
    jitter: Jitter,
    /// The time between beacons, before it is stretched for a crowd.
    interval: Duration,
    /// The next beacon.
    due: Time,
    /// The crowd that the last interval was stretched for.
    crowd: u32,
}

impl Trickle {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            timing: config.timing,
            jitter: config.jitter(),
            interval: config.timing.retry,
            due: Time(0),
            crowd: 1,
        }
    }

    pub(super) fn due(&self) -> Time {
        self.due
    }

    pub(super) fn set_retry(&mut self, retry: Duration) {
        self.timing.retry = retry;
    }

    /// Brings the interval down to `retries` retry times.
    pub(super) fn stir(&mut self, now: Time, retries: u32, crowd: u32) {
        if self.interval > self.timing.retry * retries {
            self.interval = self.timing.retry * retries;
            self.due = self.due.min(self.after_interval(now, crowd));
        }
    }

    /// Sets the next beacon. Returns whether this one follows a change, and may say more for that.
    pub(super) fn fire(&mut self, now: Time, crowd: u32) -> bool {
        let stirred = self.interval < self.timing.heartbeat || self.timing.retry == self.timing.heartbeat;
        self.interval = (self.interval * 2).min(self.timing.heartbeat);
        self.due = self.after_interval(now, crowd);
        // A crowd that has only just met speaks all at once.
        let is_early = std::mem::replace(&mut self.crowd, crowd) * 2 <= crowd;
        stirred && !is_early
    }

    fn after_interval(&self, now: Time, crowd: u32) -> Time {
        let interval = self.interval * crowd;
        let spread = if self.interval < self.timing.heartbeat { interval / 2 } else { interval / 8 };
        self.jitter.within(now + (interval - spread), spread)
    }
}

/// The bytes that beacons may repeat of one kind. An item is sent whole, and may leave a debt.
#[derive(Debug, Default)]
struct Allowance {
    credit: isize,
    /// Long items, which wait until their debt is paid. Sent at once, they would follow the first copy
    /// while that is still crossing a thin link.
    unpaid: Vec<Item>,
}

impl Allowance {
    fn earn(&mut self, income: isize, send: &mut impl FnMut(Item)) {
        self.credit = self.credit.min(0) + income;
        if self.credit > 0 {
            self.unpaid.drain(..).for_each(send);
        }
    }
}

/// Sends `item`, or adds it to `unpaid` if it is long.
fn send_or_hold(item: Item, unpaid: &mut Vec<Item>, send: &mut impl FnMut(Item)) {
    if item.is_long() { unpaid.push(item) } else { send(item) }
}

/// Repeats every record and decision, one after another, at a bounded rate. Over a one-way link nobody
/// can ask for what was lost, so this is the only repair there.
#[derive(Debug, Default)]
pub(super) struct Rotation {
    records: Allowance,
    decisions: Allowance,
    /// The instance to go on from.
    next_decision: Instance,
}

impl Rotation {
    /// Sends one beacon's share. A quiet one has records only if some record `is_awaited`.
    pub(super) fn repeat(
        &mut self,
        table: &mut Table,
        decisions: &Decisions,
        stirred: bool,
        is_awaited: bool,
        now: Time,
        send: &mut impl FnMut(Item),
    ) {
        let income = if stirred { STIRRED_BYTES } else { QUIET_BYTES };
        if stirred || is_awaited {
            let is_current = |item: &Item| matches!(item, Item::Record(record) if table.carries(record));
            self.records.unpaid.retain(is_current);
            self.records.earn(income, send);
            let Allowance { credit, unpaid } = &mut self.records;
            table.rotate(credit, now, |record| send_or_hold(Item::Record(record), unpaid, send));
        }
        self.decisions.earn(income, send);
        // The newest is the likeliest to be missing, and must not wait behind a long history.
        let newest = decisions.newest().filter(|newest| stirred && newest.weight() < STIRRED_BYTES as usize);
        if let Some(newest) = newest.filter(|_| decisions.total().count > 1) {
            send(Item::Decided(Space::Default, newest.clone()));
        }
        for instances in decisions.ledger().decided(self.next_decision, Instance::MAX) {
            let (due, rest) = self.affordable(decisions, instances);
            for batch in decisions.ledger().values_in(due) {
                send_or_hold(Item::Decided(Space::Default, batch), &mut self.decisions.unpaid, send);
            }
            if let Some(next) = rest.lowest() {
                self.next_decision = next;
                return;
            }
        }
        self.next_decision = 0;
    }

    /// Splits `instances` into the first ones, which it pays for, and the rest.
    fn affordable(&mut self, decisions: &Decisions, instances: InstanceSet) -> (InstanceSet, InstanceSet) {
        let mut paid = Mask::NONE;
        for instance in instances.iter() {
            if self.decisions.credit <= 0 {
                break;
            }
            self.decisions.credit -= decisions.weight(instance) as isize;
            paid |= InstanceSet::of(instance).mask;
        }
        (instances.select(paid), instances.select(!paid))
    }
}

/// The same for named topics.
#[derive(Debug, Default)]
pub(super) struct TopicRotation {
    allowance: Allowance,
    /// The space and the instance to go on from.
    next: (Space, Instance),
    /// The values learned last. They are the likeliest to be missing.
    pub(super) newest: Option<(Space, Batch)>,
}

impl TopicRotation {
    /// Sends one beacon's share.
    pub(super) fn repeat(&mut self, ledgers: &Ledgers, stirred: bool, send: &mut impl FnMut(Item)) {
        let is_worth_it = |(_, batch): &(Space, Batch)| stirred && batch.weight() < STIRRED_BYTES as usize;
        if let Some((space, batch)) = self.newest.clone().filter(is_worth_it) {
            send(Item::Decided(space, batch));
        }
        self.allowance.earn(if stirred { STIRRED_TOPIC_BYTES } else { QUIET_TOPIC_BYTES }, send);
        let (from, first) = std::mem::take(&mut self.next);
        for (&space, _) in ledgers.hashes().range(from..) {
            let first = if space == from { first } else { 0 };
            if let Some(unsent) = self.repeat_space(ledgers, space, first, send) {
                self.next = (space, unsent);
                return;
            }
        }
    }

    /// Repeats `space` from instance `first` on. Returns where to go on if the credit runs out.
    fn repeat_space(
        &mut self,
        ledgers: &Ledgers,
        space: Space,
        first: Instance,
        send: &mut impl FnMut(Item),
    ) -> Option<Instance> {
        if self.allowance.credit <= 0 {
            return Some(first);
        }
        if let Some(floor) = ledgers.floor_item(space).filter(|_| first == 0) {
            self.allowance.credit -= SPACE_BYTES as isize;
            send(floor);
        }
        let decisions = ledgers.get(space)?;
        for instance in decisions.ledger().decided(first, Instance::MAX).flat_map(InstanceSet::iter) {
            if self.allowance.credit <= 0 && instance > first {
                return Some(instance);
            }
            self.allowance.credit -= (SPACE_BYTES + decisions.weight(instance)) as isize;
            decisions.ledger().values_in(InstanceSet::of(instance)).for_each(|batch| {
                send_or_hold(Item::Decided(space, batch), &mut self.allowance.unpaid, send)
            });
        }
        None
    }
}
