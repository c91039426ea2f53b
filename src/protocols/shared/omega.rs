//! Ω and Ω^x among known members, from heartbeats and time-outs that grow.
//!
//! Once delays are bounded, each false suspicion has made a time-out long enough. From then on all
//! live members trust exactly the live members, and so name the same leaders.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::base::id::{IdSet, NodeId};
use crate::base::time::Time;
use crate::base::timing::Timing;

/// A member is first suspected after a silence of this many heartbeats.
const FIRST_TIMEOUT_BEATS: u32 = 5;

#[derive(Clone, Debug)]
struct Watch {
    timeout: Duration,
    trusted_until: Time,
    suspected: bool,
}

#[derive(Clone, Debug)]
pub(crate) struct Omega {
    me: NodeId,
    period: Duration,
    members: BTreeMap<NodeId, Watch>,
    /// Unset while it sleeps.
    beat_at: Option<Time>,
}

impl Omega {
    /// A detector that sleeps, and trusts everyone.
    pub(crate) fn new(me: NodeId, members: &IdSet, timing: Timing) -> Self {
        let watch =
            Watch { timeout: timing.step * FIRST_TIMEOUT_BEATS, trusted_until: Time(0), suspected: false };
        let members = members.as_slice().iter().map(|&id| (id, watch.clone())).collect();
        Self { me, period: timing.step, members, beat_at: None }
    }

    /// It need only be awake while something is undecided. The others slept too, so on waking their
    /// silence so far is not held against them.
    pub(crate) fn set_awake(&mut self, now: Time, awake: bool) {
        if !awake {
            self.beat_at = None;
        } else if self.beat_at.is_none() {
            self.beat_at = Some(now + self.period);
            self.members.values_mut().for_each(|watch| watch.trusted_until = now + watch.timeout);
        }
    }

    /// Any new message from `id` is a sign of life.
    pub(crate) fn heard(&mut self, now: Time, id: NodeId) {
        let Some(watch) = self.members.get_mut(&id) else { return };
        if std::mem::take(&mut watch.suspected) {
            watch.timeout = watch.timeout.saturating_add(self.period * FIRST_TIMEOUT_BEATS);
        }
        watch.trusted_until = now + watch.timeout;
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.beat_at
    }

    /// Returns whether the caller must publish a heartbeat now.
    pub(crate) fn tick(&mut self, now: Time) -> bool {
        if self.beat_at.is_none_or(|due| now < due) {
            return false;
        }
        self.beat_at = Some(now + self.period);
        for (&id, watch) in &mut self.members {
            watch.suspected |= id != self.me && watch.trusted_until <= now;
        }
        true
    }

    /// The members that seem alive, lowest first. The first is Ω's leader.
    pub(crate) fn trusted(&self) -> impl Iterator<Item = NodeId> {
        self.with_suspicion(false)
    }

    /// Ω^x: exactly `x` members, if there are that many. Suspected ones only fill up the set.
    pub(crate) fn leaders(&self, x: usize) -> IdSet {
        self.trusted().chain(self.with_suspicion(true)).take(x).collect()
    }

    fn with_suspicion(&self, suspected: bool) -> impl Iterator<Item = NodeId> {
        self.members.iter().filter(move |(_, watch)| watch.suspected == suspected).map(|(&id, _)| id)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STEP_MS: u64 = 40;

    /// The leader that node 3 sees at each step, if node 1 is heard at the steps that `heard` picks.
    fn leaders(steps: u64, heard: impl Fn(u64) -> bool) -> Vec<u64> {
        let mut omega = Omega::new(NodeId(3), &(1..=3).map(NodeId).collect(), Timing::lan());
        omega.set_awake(Time(0), true);
        let step = |step| {
            let now = Time(step * STEP_MS * 1000);
            omega.heard(now, NodeId(2));
            if heard(step) {
                omega.heard(now, NodeId(1));
            }
            assert!(omega.tick(now));
            assert_eq!(omega.leaders(3).len(), 3);
            omega.trusted().next().unwrap().0
        };
        (1..=steps).map(step).collect()
    }

    #[test]
    fn a_silent_leader_is_replaced_for_good() {
        assert_eq!(leaders(9, |step| step <= 2), [1, 1, 1, 1, 1, 1, 2, 2, 2]);
    }

    #[test]
    fn a_slow_leader_is_in_the_end_no_longer_suspected() {
        let seen = leaders(400, |step| step % 17 == 0);
        assert!(seen[..60].contains(&2));
        assert!(seen[60..].iter().all(|&leader| leader == 1));
    }

    #[test]
    fn sleep_is_silent_and_is_not_held_against_others() {
        let mut omega = Omega::new(NodeId(2), &(1..=2).map(NodeId).collect(), Timing::lan());
        assert!(!omega.tick(Time(9_000_000)));
        omega.set_awake(Time(9_000_000), true);
        assert!(omega.tick(omega.deadline().unwrap()));
        assert_eq!(omega.trusted().next(), Some(NodeId(1)));
    }
}
