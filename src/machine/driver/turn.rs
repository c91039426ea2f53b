//! Whose turn it is. Waits count detector steps, so they stretch with the network.

use super::lowest;
use crate::base::id::NodeId;
use crate::base::options::{Alpha, Detector};
use crate::base::time::{Jitter, mix};
use crate::machine::config::{Config, Lane};
use crate::machine::data::rung::{Round, most_writes};
use crate::machine::data::slots::Page;
use crate::machine::detector::Sight;

/// Steps of silence after which a leader takes an attempt for dead. A write takes about two.
const LEADER_WAIT: u64 = 2;
/// The same for any other voter. It is long enough for a dead leader to be replaced first.
const FOLLOWER_WAIT: u64 = 16;
/// Steps that a later lane leaves to the first, so that a healthy network decides one value.
const LANE_WAIT: u64 = 4;
/// The cost of a round adds at most this much to the random part of a wait.
const MOST_COST: u64 = 32;
/// And the cost of the next round at most this much to its fixed part.
const MOST_RESTRAINT: u64 = 1024;

/// This node's standing in one lane.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Role {
    pub(super) lane: Lane,
    x: usize,
    jitter: Jitter,
    votes: bool,
    /// The wait of a voter that does not lead. The printed Alpha has too few rounds to spend any so.
    follower_wait: Option<u64>,
    pub(super) leader: Option<NodeId>,
    leads: bool,
    alive: u64,
}

impl Role {
    pub(super) fn new(config: &Config, lane: Lane) -> Self {
        let follower_wait = match (config.alpha, config.detector) {
            (Alpha::Printed, _) => None,
            (_, Detector::QuorumQueries) => Some(1),
            _ => Some(FOLLOWER_WAIT),
        };
        let (x, votes) = (config.rule(lane).x(), config.votes_in(lane));
        Self { lane, x, jitter: config.jitter(), votes, follower_wait, leader: None, leads: false, alive: 0 }
    }

    pub(super) fn see(&mut self, sight: &Sight, me: NodeId) {
        self.leader = sight.output.leader;
        self.leads = sight.output.leader == Some(me);
        self.alive = sight.alive as u64;
    }

    /// Each interruption makes the next attempt longer, so a fixed wait could livelock.
    fn wait(&self, round: Round, page: Page) -> Option<u64> {
        let (least, spread) =
            if self.leads { (LEADER_WAIT, 0) } else { (self.follower_wait?, 2 * self.alive) };
        let (rounds, cost) = (u64::from(round), most_writes(round, self.x).min(MOST_COST));
        let growth = if self.leads { rounds } else { 4 * rounds };
        // For a large x, a few needless rounds make an attempt too long ever to finish.
        let restraint = (most_writes(round.saturating_add(1), self.x) / 2).min(MOST_RESTRAINT);
        Some(least + growth + restraint + self.jitter.up_to(spread + rounds + cost, mix(page, rounds)))
    }
}

/// One lane's attempts in one page. The page has one clock, which follows its lowest waiting instance.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Turn {
    running: u64,
    /// Instances in which another node has been at work.
    contested: u64,
    round: Round,
    /// Steps since an attempt was last seen to move.
    quiet: u64,
    /// Steps since the wait began, up to 255.
    age: u8,
    /// Instances in which this node has no round left.
    spent: u64,
    /// The same, for the last other node that has said so.
    spent_elsewhere: Option<(NodeId, u64)>,
}

impl Turn {
    pub(super) fn running(&self) -> u64 {
        self.running
    }

    pub(super) fn age(&self) -> u8 {
        self.age
    }

    /// The instances in which node `id` has no round left, where this node is `me`.
    pub(super) fn spent_by(&self, id: NodeId, me: NodeId) -> u64 {
        match self.spent_elsewhere {
            _ if id == me => self.spent,
            Some((other, mask)) if other == id => mask,
            _ => 0,
        }
    }

    pub(super) fn note_spent(&mut self, id: NodeId, me: NodeId, mask: u64) {
        if id == me {
            self.spent |= mask;
        } else {
            self.contested |= mask;
            self.spent_elsewhere = Some((id, self.spent_by(id, me) | mask));
        }
    }

    /// Takes note of an attempt from before a restart, so that a crash loop waits as any rival does.
    /// Otherwise each start would take a new round at once, and each round costs more than the last.
    pub(super) fn recall(&mut self, mask: u64, round: Round) {
        self.contested |= mask;
        self.round = self.round.max(round);
    }

    pub(super) fn is_idle(&self) -> bool {
        self.running | self.contested == 0
    }

    pub(super) fn step(&mut self) {
        self.quiet += 1;
        self.age = self.age.saturating_add(1);
    }

    pub(super) fn start_waiting(&mut self) {
        (self.quiet, self.age) = (0, 0);
    }

    pub(super) fn watch(&mut self, proposed: u64, attempted: u64, round: Round) {
        self.contested |= attempted;
        if lowest(proposed & !self.running) & attempted != 0 {
            (self.quiet, self.round) = (0, self.round.max(round));
        }
    }

    pub(super) fn refused(&mut self, mask: u64, round: Round) {
        self.contested |= mask & self.running;
        self.running &= !mask;
        (self.quiet, self.round) = (0, self.round.max(round));
    }

    pub(super) fn keep(&mut self, proposed: u64, mask: u64) {
        if lowest(proposed) & !mask != 0 {
            self.start_waiting();
            self.round = 0;
        }
        self.running &= mask;
        self.contested &= mask;
    }

    /// Returns the instances to attempt now, and counts them as running.
    pub(super) fn take(&mut self, proposed: u64, role: &Role, page: Page) -> u64 {
        let waiting = proposed & !self.running;
        let held_back = role.lane > 0 && u64::from(self.age) < LANE_WAIT + u64::from(role.lane);
        if waiting == 0 || !role.votes || held_back {
            return 0;
        }
        let due = if self.quiet > 0 && role.wait(self.round, page).is_some_and(|wait| self.quiet >= wait) {
            waiting
        } else if role.leads {
            waiting & !self.contested
        } else {
            0
        };
        self.running |= due;
        due
    }
}
