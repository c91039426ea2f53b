//! The small timers that keep a relay from saying too much.

use std::time::Duration;

use crate::base::landmark::{Bound, Landmark};
use crate::base::time::{Jitter, Time};
use crate::machine::config::Config;
use crate::machine::data::packet::Item;

/// The bytes of decisions that repairs may send in one retry time.
const REPAIR_BYTES: usize = 256 * 1024;

/// When to forward next, and the decisions and floors that wait for that. Records wait in the table.
///
/// News is gathered for at least a quarter of a retry time between two sends.
#[derive(Debug)]
pub(super) struct Forwarding {
    gap: Duration,
    jitter: Jitter,
    decisions: Vec<Item>,
    /// Decisions beyond this many items are left to repair.
    most_decisions: usize,
    /// `Some` while anything waits.
    due: Option<Time>,
    next_from: Time,
    /// Whether the send that is due has been put off already.
    is_put_off: bool,
}

impl Forwarding {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            gap: config.timing.retry / 4,
            jitter: config.jitter(),
            decisions: Vec::new(),
            most_decisions: config.bounds.queued_decisions,
            due: None,
            next_from: Time(0),
            is_put_off: false,
        }
    }

    pub(super) fn due(&self) -> Option<Time> {
        self.due
    }

    /// Sees to it that a send is due. In a `crowd` the wait is random, so that the first to forward
    /// spare the rest.
    pub(super) fn schedule(&mut self, crowd: u32, now: Time) {
        self.due.get_or_insert_with(|| self.jitter.within(now, self.gap * (crowd - 1)).max(self.next_from));
    }

    pub(super) fn push_decision(&mut self, item: Item, crowd: u32, now: Time) {
        if self.decisions.len() < self.most_decisions {
            self.decisions.push(item);
            self.schedule(crowd, now);
        } else {
            Landmark::Full(Bound::QueuedDecisions).pass();
        }
    }

    /// Puts a send that is due off `until` then, but only once.
    pub(super) fn put_off(&mut self, until: Time, now: Time) {
        if now < until && !self.is_put_off && self.due.is_some_and(|due| due <= now) {
            self.is_put_off = true;
            self.due = Some(self.jitter.within(until, self.gap));
        }
    }

    /// If a send is due, the decisions for it.
    pub(super) fn take_due(&mut self, now: Time) -> Option<impl Iterator<Item = Item>> {
        self.due.take_if(|due| *due <= now)?;
        self.next_from = now + self.gap;
        self.is_put_off = false;
        Some(self.decisions.drain(..))
    }
}

/// Lets something happen once in each retry time.
#[derive(Debug)]
pub(super) struct Throttle {
    pub(super) retry: Duration,
    open_from: Time,
}

impl Throttle {
    pub(super) fn new(retry: Duration) -> Self {
        Self { retry, open_from: Time(0) }
    }

    pub(super) fn is_open(&self, now: Time) -> bool {
        now >= self.open_from
    }

    /// Takes note that it has just happened.
    pub(super) fn close(&mut self, now: Time) {
        self.open_from = now + self.retry;
    }
}

/// The bytes of decisions that may still be sent to nodes that are behind.
#[derive(Debug)]
pub(super) struct RepairBudget {
    pub(super) renewal: Throttle,
    bytes: usize,
}

impl RepairBudget {
    pub(super) fn new(retry: Duration) -> Self {
        Self { renewal: Throttle::new(retry), bytes: 0 }
    }

    /// What is left at `now`, for the caller to take from.
    pub(super) fn credit(&mut self, now: Time) -> &mut usize {
        if self.renewal.is_open(now) {
            self.renewal.close(now);
            self.bytes = REPAIR_BYTES;
        }
        &mut self.bytes
    }
}
