//! What makes way when a node carries too many records of others.

use std::time::Duration;

use super::entries::{Entries, Load};
use super::entry::Entry;
use crate::base::landmark::{Bound, Landmark};
use crate::base::time::Time;
use crate::base::timing::Timing;
use crate::machine::config::Config;
use crate::machine::data::record::{Key, Kind};

/// A record is carried for this many retry times before one of its own rank may replace it. That
/// is time to forward it, and for its echoes to die down.
const LEAST_STAY: u32 = 4;
/// One search makes room for this fraction of the capacity, so that searches are rare.
const FREED_SHARE: usize = 8;

/// The nearer a record is to a decision, the more it is worth carrying. Decisions free the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    Proposal,
    Request,
    Reply,
    /// A request or a reply as it arrives, if it is its author's latest record. No echo is, so these cannot
    /// go round for ever. Without this rank, the replies to attempts that are over would fill the table, and
    /// no later attempt would be heard beyond its neighbours.
    Fresh,
}

impl Rank {
    pub(super) fn of(kind: Kind) -> Self {
        match kind {
            Kind::Reply => Self::Reply,
            Kind::Request => Self::Request,
            _ => Self::Proposal,
        }
    }
}

/// The bound on other nodes' records about open instances.
///
/// A full table still lets records through: a new one replaces any that have had their stay, and those
/// of a lower rank, but no request or reply that it has yet to forward. Nothing is lost by that, because
/// an author keeps its own records, and sends them again to a neighbour whose digest lacks them.
#[derive(Debug)]
pub(super) struct Capacity {
    most: Load,
    retry: Duration,
    /// For each rank, when to search again after a search that found too little.
    next_search_from: [Time; 4],
    heartbeat: Duration,
    /// When a record last found the table full.
    full_at: Option<Time>,
}

impl Capacity {
    pub(super) fn new(config: &Config) -> Self {
        let most = Load { records: config.bounds.carried_records, bytes: config.bounds.carried_bytes };
        let Timing { retry, heartbeat, .. } = config.timing;
        Self { most, retry, next_search_from: Default::default(), heartbeat, full_at: None }
    }

    /// Whether records may have been dropped that neighbours are still sending again.
    pub(super) fn was_full_of_late(&self, now: Time) -> bool {
        self.full_at.is_some_and(|at| now < at + self.heartbeat)
    }

    /// Returns whether a record of this `rank` fits, after dropping others if need be.
    pub(super) fn make_room(&mut self, entries: &mut Entries, rank: Rank, now: Time) -> bool {
        if is_below(entries.load(), self.most) {
            return true;
        }
        Landmark::Full(Bound::CarriedRecords).pass();
        self.full_at = Some(now);
        if now >= self.next_search_from[rank as usize] {
            self.evict(entries, rank, now);
        }
        is_below(entries.load(), self.most)
    }

    fn evict(&mut self, entries: &mut Entries, newcomer: Rank, now: Time) {
        let Load { records, bytes } = self.most;
        let target = Load { records: records - records / FREED_SHARE, bytes: bytes - bytes / FREED_SHARE };
        let may_go = |&(key, entry): &(&Key, &Entry)| {
            let rank = Rank::of(key.kind);
            let is_being_forwarded = rank != Rank::Proposal && entry.queued.is_some();
            let has_had_its_stay = entry.since + self.retry * LEAST_STAY <= now;
            entry.is_evictable && (has_had_its_stay || (rank < newcomer && !is_being_forwarded))
        };
        // Proposals go first, and then the oldest.
        let in_order = |(&key, entry): (&Key, &Entry)| (key.kind != Kind::Proposal, entry.since, key);
        let mut victims = Vec::from_iter(entries.open().filter(may_go).map(in_order));
        victims.sort_by_key(|&(is_of_attempt, since, _)| (is_of_attempt, since));
        for (.., key) in victims {
            entries.remove(&key);
            if is_below(entries.load(), target) {
                return;
            }
        }
        // Only what is about to be forwarded can stand in a fresh record's way.
        let pause = if newcomer == Rank::Fresh { Duration::from_millis(1) } else { self.retry };
        self.next_search_from[newcomer as usize] = now + pause;
    }
}

fn is_below(load: Load, limit: Load) -> bool {
    load.records < limit.records && load.bytes < limit.bytes
}
