//! Voters that exist though the rule has no seat for them.
//!
//! Refusing such a voter is not enough, since it may be in a quorum with others. So this node's own
//! quorums must allow for it. Most are started by mistake and stop when they are told, and those count
//! only for a few heartbeats. One that is shown to stay, or to have a seat elsewhere, counts for good.

use std::collections::{BTreeMap, BTreeSet};

use crate::base::id::NodeId;
use crate::base::time::Time;
use crate::base::timing::Timing;
use crate::machine::data::incarnation::Incarnation;
use crate::machine::data::record::Stamp;
use crate::machine::data::stored::Update;

/// A voter that was heard counts for this many heartbeats.
const COUNTED_HEARTBEATS: u32 = 4;
/// A voter stays if it still speaks after this many objections, and a heartbeat after the first.
const IGNORED_OBJECTIONS: u32 = 2;

/// How a voter without a seat came to be known.
#[derive(Clone, Copy, Debug)]
pub(super) enum Evidence {
    /// A frame of its own.
    Frame(Incarnation),
    /// A record of its own with this stamp, carried by a non-voter. It may be long dead.
    Record(Incarnation, Stamp),
    /// A record of its own, carried by an admitted voter, which must have given it a seat.
    SeatedElsewhere,
    /// An admitted voter's objection to it.
    Hearsay,
}

/// The latest evidence of one incarnation of such a voter.
#[derive(Clone, Copy, Debug, Default)]
struct Sighting {
    incarnation: Incarnation,
    /// The highest stamp of its records. Copies of older ones show nothing new.
    stamp: Option<Stamp>,
    /// It counts until then.
    until: Time,
    objections: u32,
    first_objection_at: Time,
    next_objection_from: Time,
}

/// The voters beyond N, and a second store under this node's own id.
#[derive(Debug)]
pub(super) struct Surplus {
    me: NodeId,
    timing: Timing,
    /// The most ids in each table. With so many, no set of seated voters is a quorum any more.
    capacity: usize,
    sightings: BTreeMap<NodeId, Sighting>,
    /// Those that count for good. They are stored.
    lasting: BTreeSet<NodeId>,
}

impl Surplus {
    pub(super) fn new(me: NodeId, timing: Timing, capacity: usize, lasting: BTreeSet<NodeId>) -> Self {
        Self { me, timing, capacity, sightings: BTreeMap::new(), lasting }
    }

    pub(super) fn note(&mut self, id: NodeId, evidence: Evidence, now: Time, updates: &mut Vec<Update>) {
        if self.sightings.len() >= self.capacity && !self.sightings.contains_key(&id) {
            self.sightings.retain(|_, sighting| now < sighting.until);
            if self.sightings.len() >= self.capacity {
                return;
            }
        }
        let sighting = self.sightings.entry(id).or_default();
        if let Evidence::Frame(incarnation) | Evidence::Record(incarnation, _) = evidence
            && incarnation != sighting.incarnation
        {
            *sighting = Sighting { incarnation, until: sighting.until, ..Sighting::default() };
        }
        let lasts = match evidence {
            Evidence::Record(_, stamp) if Some(stamp) <= sighting.stamp => return,
            Evidence::Record(_, stamp) => {
                sighting.stamp = Some(stamp);
                false
            }
            Evidence::Frame(_) => {
                sighting.objections >= IGNORED_OBJECTIONS
                    && now >= sighting.first_objection_at + self.timing.heartbeat
            }
            Evidence::SeatedElsewhere => true,
            Evidence::Hearsay => false,
        };
        sighting.until = now + self.timing.heartbeat * COUNTED_HEARTBEATS;
        if lasts && id != self.me && self.lasting.len() < self.capacity && self.lasting.insert(id) {
            updates.push(Update::Surplus(id));
        }
    }

    /// After the first era the voters are a list, so only a second store under this node's id matters.
    pub(super) fn forget_voters(&mut self) {
        self.sightings.retain(|&id, _| id == self.me);
        self.lasting.clear();
    }

    /// Whether to object to `id` now. Each is told once per retry time at most.
    pub(super) fn take_objection(&mut self, id: NodeId, now: Time) -> bool {
        let Some(sighting) = self.sightings.get_mut(&id).filter(|s| now >= s.next_objection_from) else {
            return false;
        };
        if sighting.objections == 0 {
            sighting.first_objection_at = now;
        }
        sighting.objections = sighting.objections.saturating_add(1);
        sighting.next_objection_from = now + self.timing.retry;
        true
    }

    /// How many voters beyond N count at `now`.
    pub(super) fn count(&self, now: Time) -> usize {
        let passing = self.counted(now).filter(|&(id, _)| id != self.me && !self.lasting.contains(&id));
        self.lasting.len() + passing.count()
    }

    /// Whether a second store votes under this node's id, as far as is known at `now`.
    pub(super) fn has_namesake(&self, now: Time) -> bool {
        self.sightings.get(&self.me).is_some_and(|sighting| now < sighting.until)
    }

    /// When the next of them stops counting.
    pub(super) fn next_expiry(&self, now: Time) -> Option<Time> {
        self.counted(now).map(|(_, until)| until).min()
    }

    pub(super) fn lasting(&self) -> impl Iterator<Item = NodeId> {
        self.lasting.iter().copied()
    }

    fn counted(&self, now: Time) -> impl Iterator<Item = (NodeId, Time)> {
        self.sightings
            .iter()
            .map(|(&id, sighting)| (id, sighting.until))
            .filter(move |&(_, until)| now < until)
    }
}
