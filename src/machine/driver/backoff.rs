//! When a node may attempt. Waits count detector steps, so they stretch with the network.

use crate::base::id::NodeId;
use crate::base::options::{Alpha, Detector};
use crate::base::time::{Jitter, mix};
use crate::machine::config::Config;
use crate::machine::data::lane::Lane;
use crate::machine::data::mask::Mask;
use crate::machine::data::page::Page;
use crate::machine::data::rung::{Round, most_writes};
use crate::machine::data::step::StepCount;
use crate::machine::detector::Detection;

/// Steps of silence after which a leader takes an attempt for dead. A write takes about two.
const LEADER_WAIT: u64 = 2;
/// The same for any other voter. It is long enough for a dead leader to be replaced first.
const FOLLOWER_WAIT: u64 = 16;
/// Steps that a later lane leaves to the first, so that a healthy network decides one value.
const LANE_WAIT: u64 = 4;
/// Under a budget, a wait grows by one [transfer](Role::transfer) with each round, and a follower's by this many.
/// A living attempt takes longer than one, since each node also forwards the others' copies, in frames with headers.
const FOLLOWER_TRANSFERS: u64 = 4;
/// The cost of a round adds at most this many steps to the random part of a wait.
const MOST_COST: u64 = 32;
/// The cost of the next round adds at most this many steps to its fixed part.
const MOST_RESTRAINT: u64 = 1024;

/// This node's standing in one lane, by that lane's detector.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Role {
    pub(super) lane: Lane,
    me: NodeId,
    x: usize,
    jitter: Jitter,
    votes: bool,
    /// The least wait of a voter that does not lead. Under the printed Alpha such a voter never
    /// attempts, since there are too few rounds to spare any.
    follower_wait: Option<u64>,
    pub(super) leader: Option<NodeId>,
    /// The steps that the waiting values take to travel under a budget. Steps overtake them, so a living
    /// attempt shows no movement for that long.
    pub(super) transfer: StepCount,
    /// How many voters seem to be in reach. Followers spread their attempts over twice as many steps.
    alive: u64,
}

impl Role {
    pub(super) fn new(config: &Config, lane: Lane) -> Self {
        let follower_wait = match (config.alpha, config.detector) {
            (Alpha::Printed, _) => None,
            (_, Detector::QuorumQueries) => Some(1),
            _ => Some(FOLLOWER_WAIT),
        };
        Self {
            lane,
            me: config.id,
            x: config.rule(lane).x(),
            jitter: config.jitter(),
            votes: config.votes_in(lane),
            follower_wait,
            leader: None,
            transfer: StepCount::ZERO,
            alive: 0,
        }
    }

    pub(super) fn see(&mut self, detection: &Detection) {
        self.leader = detection.output.leader;
        self.alive = detection.alive as u64;
    }

    fn leads(&self) -> bool {
        self.leader == Some(self.me)
    }

    /// How long an attempt in `round` must have stood still before this node makes its own.
    ///
    /// Each interruption makes the next attempt longer, so a fixed wait could livelock.
    fn wait(&self, round: Round, page: Page) -> Option<StepCount> {
        let rounds = u64::from(round);
        let (least, spread, transfers) = if self.leads() {
            (LEADER_WAIT + rounds, 0, rounds)
        } else {
            (self.follower_wait? + 4 * rounds, 2 * self.alive, FOLLOWER_TRANSFERS * rounds)
        };
        // For a large x, a few needless rounds make an attempt too long ever to finish.
        let restraint = (most_writes(round.saturating_add(1), self.x) / 2).min(MOST_RESTRAINT);
        let cost = most_writes(round, self.x).min(MOST_COST);
        let random = self.jitter.up_to(spread + rounds + cost, mix(page.number(), rounds));
        let transfer = self.transfer.0.saturating_mul(transfers.max(1));
        Some(StepCount((least + restraint + random).saturating_add(transfer)))
    }
}

/// Who is attempting what in one page and lane, and for how long this node has held back.
///
/// A leader attempts at once in an instance that nobody has contested. In all other cases a node waits
/// until no attempt has moved for a while. The page has one clock for that, which follows the lowest
/// instance that waits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Backoff {
    /// Instances that this node's Alpha is attempting.
    running: Mask,
    /// Instances in which there has been another attempt.
    contested: Mask,
    /// The highest round seen in the lowest waiting instance.
    round: Round,
    /// Since an attempt was last seen to move.
    quiet: StepCount,
    /// Since the lowest instance began to wait. It stops at [`Self::OLDEST`].
    age: StepCount,
    /// Instances in which this node has no round left.
    spent: Mask,
    /// The same, for the last other node that has said so.
    spent_elsewhere: Option<(NodeId, Mask)>,
}

impl Backoff {
    /// Nothing depends on a greater age, and the model checker has fewer states without one.
    const OLDEST: StepCount = StepCount(255);

    pub(super) fn running(&self) -> Mask {
        self.running
    }

    /// The instances in which any node is known to have made an attempt.
    pub(super) fn tried(&self) -> Mask {
        self.running | self.contested
    }

    pub(super) fn age(&self) -> StepCount {
        self.age
    }

    /// Whether there is nothing to remember.
    pub(super) fn is_idle(&self) -> bool {
        self.tried().is_empty()
    }

    pub(super) fn step(&mut self) {
        self.quiet += StepCount::ONE;
        self.age = (self.age + StepCount::ONE).min(Self::OLDEST);
    }

    pub(super) fn start_waiting(&mut self) {
        self.quiet = StepCount::ZERO;
        self.age = StepCount::ZERO;
    }

    /// Takes note of another node's request in `attempted`, where this node knows `proposed`.
    pub(super) fn watch(&mut self, proposed: Mask, attempted: Mask, round: Round) {
        self.contested |= attempted;
        let lowest_waiting = (proposed & !self.running).lowest();
        if lowest_waiting.overlaps(attempted) {
            self.saw_movement(round);
        }
    }

    /// Takes note that an own attempt has given up.
    pub(super) fn refused(&mut self, instances: Mask, round: Round) {
        self.contested |= instances & self.running;
        self.running &= !instances;
        self.saw_movement(round);
    }

    /// Takes note of an attempt from before a restart, so that a crash loop waits as any rival does.
    /// Otherwise each start would take a new round at once, and each round costs more than the last.
    pub(super) fn recall(&mut self, instances: Mask, round: Round) {
        self.contested |= instances;
        self.saw_movement(round);
    }

    /// The instances in which node `id` has no round left, where this node is `me`.
    pub(super) fn spent_by(&self, id: NodeId, me: NodeId) -> Mask {
        match self.spent_elsewhere {
            _ if id == me => self.spent,
            Some((other, instances)) if other == id => instances,
            _ => Mask::NONE,
        }
    }

    pub(super) fn note_spent(&mut self, id: NodeId, me: NodeId, instances: Mask) {
        if id == me {
            self.spent |= instances;
        } else {
            self.contested |= instances;
            self.spent_elsewhere = Some((id, self.spent_by(id, me) | instances));
        }
    }

    /// Forgets the instances outside `kept`, where `proposed` were waiting until now.
    pub(super) fn keep(&mut self, proposed: Mask, kept: Mask) {
        if !proposed.lowest().is_within(kept) {
            self.start_waiting();
            self.round = 0;
        }
        self.running &= kept;
        self.contested &= kept;
    }

    /// Returns those of `proposed` to attempt now, and counts them as running.
    pub(super) fn take_due(&mut self, proposed: Mask, role: &Role, page: Page) -> Mask {
        let waiting = proposed & !self.running;
        let is_left_to_first_lane = role.lane > 0 && self.age < StepCount(LANE_WAIT + u64::from(role.lane));
        if waiting.is_empty() || !role.votes || is_left_to_first_lane {
            return Mask::NONE;
        }
        let has_waited = self.quiet > StepCount::ZERO
            && role.wait(self.round, page).is_some_and(|wait| self.quiet >= wait);
        let due = if has_waited {
            waiting
        } else if role.leads() {
            waiting & !self.contested
        } else {
            Mask::NONE
        };
        self.running |= due;
        due
    }

    fn saw_movement(&mut self, round: Round) {
        self.quiet = StepCount::ZERO;
        self.round = self.round.max(round);
    }
}
