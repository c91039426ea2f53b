//! The step detector. Voters count together: each moves on once a quorum has reached its step. So
//! only a voter that hears a quorum keeps up, and no time-out is needed to tell.

use rustc_hash::FxHashMap;

use super::view::{DetectorOutbox, View};
use crate::base::id::{IdSet, NodeId};
use crate::base::quorum::Quorum;
use crate::base::time::Time;
use crate::machine::data::record::{Body, Publication, Record};
use crate::machine::data::step::{Step, StepCount};

const LEAST_LAG: StepCount = StepCount(3);
const MOST_LAG: StepCount = StepCount(32);
/// The lag shrinks by one after this many steps in which it did not grow.
const DECAY_STEPS: StepCount = StepCount(64);
/// Only the assumed rule lets in more voters than this. Then the one furthest behind makes way.
const MAX_PEERS: usize = 2 * Quorum::MAX_VOTERS;

/// The progress of one other voter.
#[derive(Clone, Copy, Debug)]
struct Peer {
    /// The highest that it has published.
    step: Step,
    /// How many steps this node had taken when it saw that rise.
    rose_at: StepCount,
}

/// Outputs each quorum that reaches this node's step, and as leader the best-ranked voter that keeps up.
#[derive(Clone, Debug)]
pub(super) struct StepDetector {
    /// The step that this node has published, and waits for a quorum to reach.
    step: Step,
    /// The highest step that the latest quorum had reached.
    reached: Step,
    /// How many quorums it has output.
    taken: StepCount,
    /// How far a voter may fall behind and still keep up. It grows when one was given up too early.
    lag: StepCount,
    /// The value of `taken` when the lag last changed.
    lag_changed_at: StepCount,
    /// How many voters kept up at the last step.
    alive: usize,
    peers: FxHashMap<NodeId, Peer>,
}

impl StepDetector {
    pub(super) fn new(view: &View, out: &mut DetectorOutbox) -> Self {
        let detector = Self {
            step: Step(0),
            reached: Step(0),
            taken: StepCount::ZERO,
            lag: LEAST_LAG,
            lag_changed_at: StepCount::ZERO,
            alive: 0,
            peers: FxHashMap::default(),
        };
        detector.publish(view, out);
        detector
    }

    pub(super) fn hear(&mut self, view: &mut View, record: &Record, out: &mut DetectorOutbox) {
        let (id, &Body::Step(step)) = (record.author.id, &record.body) else { return };
        if id == view.me || !view.rule.counts(id) {
            return;
        }
        let before = self.peers.get(&id).copied();
        // A restarted peer begins at 0, and rises again once it has heard where the others are.
        if before.is_some_and(|before| step <= before.step) {
            return;
        }
        let peer = Peer { step, rose_at: self.taken };
        self.peers.insert(id, peer);
        view.voters_heard = self.peers.len();
        if step >= self.step {
            view.answered.insert(id);
        }
        if self.peers.len() > MAX_PEERS
            && let Some((_, last)) = self.peers.iter().map(|(&id, peer)| (peer.step, id)).min()
        {
            self.peers.remove(&last);
            view.answered.remove(last);
        }
        if view.output.leader.is_some_and(|leader| view.rank(id) < view.rank(leader)) {
            if before.is_some() {
                // It was given up too early.
                self.set_lag(self.lag + StepCount::ONE);
            }
            if self.keeps_up(peer) {
                view.output.leader = Some(id);
                out.detections.push(view.detection(self.alive, false));
            }
        }
    }

    pub(super) fn deadline(&self, view: &View) -> Option<Time> {
        let wanted = view.needed || view.output.leader.is_none();
        let can_step = wanted && view.rule.is_enough(&view.answered);
        (can_step || self.joined_late(view)).then(|| view.paced())
    }

    /// The others have a leader already and may be at rest, so a second quorum may never come.
    fn joined_late(&self, view: &View) -> bool {
        view.output.leader.is_none() && self.reached > Step(1) && self.alive > 0
    }

    pub(super) fn advance(&mut self, view: &mut View, now: Time, out: &mut DetectorOutbox) {
        // The first quorum is whoever answered first. A step later the rest have been heard too.
        let informed = view.output.quorum.is_some();
        let stepped = view.rule.is_enough(&view.answered);
        if stepped {
            self.take_step(view, now);
            self.publish(view, out);
        }
        let peers = self.peers.iter().filter(|(_, peer)| self.keeps_up(**peer)).map(|(&id, _)| id);
        let alive: Vec<_> = peers.chain(view.votes.then_some(view.me)).collect();
        self.alive = alive.len();
        if informed {
            view.output.leader = alive.into_iter().min_by_key(|&id| (view.rank(id), id));
        }
        out.detections.push(view.detection(self.alive, stepped));
    }

    fn take_step(&mut self, view: &mut View, now: Time) {
        let mut levels: Vec<_> =
            self.peers.values().map(|peer| peer.step).filter(|&s| s > self.step).collect();
        levels.sort_unstable();
        levels.dedup();
        let reached = levels.partition_point(|&level| view.rule.is_enough(&self.at_or_beyond(level)));
        let (level, quorum) = match levels[..reached].last() {
            Some(&level) => (level, self.at_or_beyond(level)),
            None => (self.step, std::mem::take(&mut view.answered)),
        };
        view.set_quorum(quorum, now);
        self.reached = level;
        // Going as far as anyone has been stops a dead node that was ahead from filling quorums.
        self.step = (level + StepCount::ONE).max(levels.last().copied().unwrap_or_default());
        self.taken += StepCount::ONE;
        view.answered = self.at_or_beyond(self.step);
        if view.votes {
            view.answered.insert(view.me);
        }
        if self.taken >= self.lag_changed_at + DECAY_STEPS {
            self.set_lag(StepCount(self.lag.0 - 1));
        }
    }

    fn set_lag(&mut self, lag: StepCount) {
        self.lag = lag.clamp(LEAST_LAG, MOST_LAG);
        self.lag_changed_at = self.taken;
    }

    fn at_or_beyond(&self, level: Step) -> IdSet {
        self.peers.iter().filter(|(_, peer)| peer.step >= level).map(|(&id, _)| id).collect()
    }

    fn keeps_up(&self, peer: Peer) -> bool {
        // A voter that cannot hear stays behind. A dead one may be far ahead, but rises no more.
        let is_level = peer.step + self.lag >= self.reached;
        let is_rising = peer.rose_at + self.lag >= self.taken;
        is_level && is_rising
    }

    fn publish(&self, view: &View, out: &mut DetectorOutbox) {
        if view.votes {
            out.publications.push(Publication::to_everyone(view.lane, Body::Step(self.step)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::DetectorMachine;
    use super::*;
    use crate::machine::config::config;
    use crate::machine::data::record::record;

    /// Node 3 of 5, with an instance waiting.
    struct Rig(DetectorMachine, Time);

    impl Rig {
        fn new() -> Self {
            let mut detector =
                DetectorMachine::new(&config(3, &Quorum::at_most(5)), 0, &mut Default::default());
            detector.set_needed(true, Time(0));
            Self(detector, Time(0))
        }

        fn hear(&mut self, step: u64, ids: &[u64]) -> Option<u64> {
            let out = &mut DetectorOutbox::default();
            ids.iter().for_each(|&id| self.0.hear(&record(id, 0, Body::Step(Step(step))), out));
            self.1.0 += 1_000_000;
            self.0.tick(self.1, out);
            self.0.output().leader.map(|leader| leader.0)
        }
    }

    #[test]
    fn there_is_no_output_without_a_quorum_and_no_leader_at_the_first() {
        let mut rig = Rig::new();
        rig.hear(0, &[4]);
        assert_eq!(rig.0.progress(rig.1).to_string(), "2 of the 3 processes needed are in reach");
        assert_eq!(rig.0.output().quorum, None);
        assert_eq!(rig.hear(0, &[2]), None);
        assert_eq!(rig.0.output().quorum.as_deref(), Some(&[2, 3, 4].map(NodeId)[..]));
        assert_eq!(rig.hear(1, &[2, 4]), Some(2));
    }

    #[test]
    fn a_leader_that_stops_rising_is_dropped_and_waited_for_longer_next_time() {
        let mut rig = Rig::new();
        let steps_until_dropped = |rig: &mut Rig, from: u64| {
            rig.hear(from, &[1, 4, 5]);
            assert_eq!(rig.hear(from + 1, &[1, 4, 5]), Some(1));
            (2..).find(|later| rig.hear(from + later, &[4, 5]) == Some(3)).unwrap() - 1
        };
        assert_eq!(steps_until_dropped(&mut rig, 0), 3);
        assert_eq!(steps_until_dropped(&mut rig, 5), 4);
    }

    #[test]
    fn a_dead_node_far_ahead_soon_leaves_both_outputs() {
        let mut rig = Rig::new();
        rig.hear(1000, &[1]);
        rig.hear(0, &[4, 5]);
        let leaders: Vec<_> = (1000..1005).map(|step| rig.hear(step, &[4, 5])).collect();
        assert_eq!(leaders.last(), Some(&Some(3)));
        assert_eq!(rig.0.output().quorum.as_deref(), Some(&[3, 4, 5].map(NodeId)[..]));
    }

    #[test]
    fn a_late_node_finds_the_leader_of_a_resting_cluster() {
        let mut rig = Rig::new();
        assert_eq!(rig.hear(7, &[2, 4, 5]), None);
        assert_eq!(rig.hear(7, &[1]), Some(1));
    }
}
