//! Who was heard directly of late. It tunes forwarding, and a wrong guess only costs time.

use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::base::id::NodeId;
use crate::base::landmark::{Bound, Landmark};
use crate::base::time::{Time, mix};
use crate::machine::config::Config;
use crate::machine::data::era::EraName;
use crate::machine::data::packet::{Link, RangeSum};

/// Up to this many neighbours, a node speaks at the full pace of its timing.
const FEW: usize = 4;
const MAX_CROWD: usize = 64;
/// A neighbour is forgotten after this many of its heartbeats.
const MISSED_BEATS: u32 = 3;

/// A node that was heard directly, as of its last packet.
#[derive(Clone, Copy, Debug)]
struct Neighbour {
    heard_at: Time,
    link: Link,
    /// The decisions that its last beacon summed up.
    decisions: Option<RangeSum>,
    /// Whether its last beacon showed the same in all named topics as this node had then.
    is_level: bool,
}

/// The nodes in range. One is added by its first packet, and dropped at a beacon after a long silence.
#[derive(Debug)]
pub(super) struct Neighbours {
    heartbeat: Duration,
    capacity: usize,
    heard: FxHashMap<NodeId, Neighbour>,
    /// Of this node and those in `heard`.
    hash: u32,
    /// When the latest of them was added.
    grew_at: Time,
    /// The most neighbours that any neighbour has.
    busiest: u16,
}

fn hash_of(id: NodeId) -> u32 {
    mix(0, id.0) as u32
}

fn crowd_of(neighbours: usize) -> u32 {
    (neighbours / FEW).clamp(1, MAX_CROWD) as u32
}

impl Neighbours {
    pub(super) fn new(config: &Config) -> Self {
        let (heartbeat, capacity) = (config.timing.heartbeat, config.bounds.neighbours);
        Self {
            heartbeat,
            capacity,
            heard: FxHashMap::default(),
            hash: hash_of(config.id),
            grew_at: Time(0),
            busiest: 0,
        }
    }

    /// Returns whether `id` is a new neighbour.
    pub(super) fn hear(&mut self, id: NodeId, link: &Link, now: Time) -> bool {
        self.busiest = self.busiest.max(link.neighbours);
        if let Some(known) = self.heard.get_mut(&id) {
            known.heard_at = now;
            known.link = *link;
            return false;
        }
        if self.heard.len() >= self.capacity {
            Landmark::Full(Bound::Neighbours).pass();
            return false;
        }
        self.heard.insert(id, Neighbour { heard_at: now, link: *link, decisions: None, is_level: false });
        self.hash ^= hash_of(id);
        self.grew_at = now;
        true
    }

    pub(super) fn note_beacon(&mut self, id: NodeId, decisions: RangeSum, is_level: bool) {
        if let Some(neighbour) = self.heard.get_mut(&id) {
            neighbour.decisions = Some(decisions);
            neighbour.is_level = is_level;
        }
    }

    /// What the neighbours' last beacons said of their decisions.
    pub(super) fn decisions(&self) -> impl Iterator<Item = &RangeSum> {
        self.heard.values().filter_map(|neighbour| neighbour.decisions.as_ref())
    }

    /// Those that were level with this node at their last beacon, and have missed none since.
    pub(super) fn level(&self, now: Time) -> impl Iterator<Item = NodeId> {
        let is_current = move |neighbour: &Neighbour| {
            now < neighbour.heard_at + self.heartbeat * crowd_of(neighbour.link.neighbours.into()) * 5 / 4
        };
        self.heard
            .iter()
            .filter(move |(_, neighbour)| neighbour.is_level && is_current(neighbour))
            .map(|(&id, _)| id)
    }

    pub(super) fn expire(&mut self, now: Time) {
        self.busiest = 0;
        self.heard.retain(|&id, neighbour| {
            let silence = self.heartbeat * MISSED_BEATS * crowd_of(neighbour.link.neighbours.into());
            let stays = now < neighbour.heard_at + silence;
            if stays {
                self.busiest = self.busiest.max(neighbour.link.neighbours);
            } else {
                self.hash ^= hash_of(id);
            }
            stays
        });
    }

    pub(super) fn sorted_ids(&self) -> Vec<NodeId> {
        let mut ids: Vec<_> = self.heard.keys().copied().collect();
        ids.sort_unstable();
        ids
    }

    pub(super) fn len(&self) -> usize {
        self.heard.len()
    }

    pub(super) fn contains(&self, id: NodeId) -> bool {
        self.heard.contains_key(&id)
    }

    pub(super) fn hash(&self) -> u32 {
        self.hash
    }

    /// Whether `id` hears this node and the same others.
    pub(super) fn is_alike(&self, id: NodeId) -> bool {
        self.heard.get(&id).is_some_and(|neighbour| neighbour.link.neighbourhood == self.hash)
    }

    /// When the latest neighbour was added, if there are enough for a crowd. Until each of them has spoken
    /// again, this node cannot tell whether they hear each other.
    pub(super) fn gathered_at(&self) -> Option<Time> {
        (self.heard.len() > FEW).then_some(self.grew_at)
    }

    /// Whether this node hears just one other, and that one is not known to hear it.
    pub(super) fn may_be_on_a_ring(&self) -> bool {
        self.heard.len() == 1 && !self.heard.keys().any(|&id| self.is_alike(id))
    }

    /// The factor by which to slow down, because so many others can speak in this node's place. It is 1
    /// for a hub, whose neighbours do not hear each other.
    pub(super) fn crowd(&self) -> u32 {
        crowd_of(self.heard.len().min(self.busiest.into()))
    }

    pub(super) fn link(&self, era: EraName) -> Link {
        Link { to: None, neighbourhood: self.hash, neighbours: self.heard.len() as u16, era }
    }
}
