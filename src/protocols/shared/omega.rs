//! Ω and Ω^x among known members, from heartbeats and time-outs that grow.
//!
//! Once delays are bounded, each false suspicion has made a time-out long enough. From then on all
//! live members trust exactly the live members, and so name the same leaders.
//!
//! The papers' links are two-way, so there a member that is heard can also lead. Here one may send
//! and not hear. So each heartbeat names those that its sender does not hear, and members that can
//! exchange messages with a quorum come first.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::base::id::{IdSet, NodeId};
use crate::base::time::Time;
use crate::base::timing::Timing;

/// A member is first suspected after a silence of this many heartbeats.
const FIRST_TIMEOUT_BEATS: u32 = 5;
/// A member is passed over once it has reached no quorum for this many heartbeats. That is several
/// time-outs, because loss makes it look so for a while, and each change of leader costs a round.
const CUT_OFF_BEATS: u32 = 3 * FIRST_TIMEOUT_BEATS;

#[derive(Clone, Debug)]
struct Watch {
    timeout: Duration,
    trusted_until: Time,
    suspected: bool,
    /// The members that it does not hear, by its latest heartbeat.
    unheard: IdSet,
    /// For how many beats in a row it has reached no quorum, while another member did.
    beats_cut_off: u32,
}

#[derive(Clone, Debug)]
pub(crate) struct Omega {
    me: NodeId,
    quorum_size: usize,
    period: Duration,
    members: BTreeMap<NodeId, Watch>,
    /// Unset while it sleeps.
    beat_at: Option<Time>,
}

impl Omega {
    /// A detector that sleeps, and trusts everyone.
    pub(crate) fn new(me: NodeId, members: &IdSet, quorum_size: usize, timing: Timing) -> Self {
        let watch = Watch {
            timeout: timing.step * FIRST_TIMEOUT_BEATS,
            trusted_until: Time(0),
            suspected: false,
            unheard: IdSet::default(),
            beats_cut_off: 0,
        };
        let members = members.as_slice().iter().map(|&id| (id, watch.clone())).collect();
        Self { me, quorum_size, period: timing.step, members, beat_at: None }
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

    /// The members that this process does not hear. Its heartbeats carry them.
    pub(crate) fn unheard(&self) -> impl Iterator<Item = NodeId> {
        self.with_suspicion(true)
    }

    /// Takes from a heartbeat of `id`, this process's own included, the members that it does not hear.
    pub(crate) fn set_unheard(&mut self, id: NodeId, unheard: impl Iterator<Item = NodeId>) {
        let unheard = unheard.filter(|other| self.members.contains_key(other)).collect();
        if let Some(watch) = self.members.get_mut(&id) {
            watch.unheard = unheard;
        }
    }

    /// How many trusted members both hear `id` and are heard by it, itself included.
    pub(crate) fn partners(&self, id: NodeId) -> usize {
        let Some(own) = self.members.get(&id) else { return 0 };
        let is_partner = |&(&other, watch): &(&NodeId, &Watch)| {
            !watch.suspected && !watch.unheard.contains(id) && !own.unheard.contains(other)
        };
        self.members.iter().filter(is_partner).count()
    }

    /// Whether `id` has for some time exchanged messages with no quorum, while another member did.
    pub(crate) fn is_cut_off(&self, id: NodeId) -> bool {
        self.members.get(&id).is_some_and(|watch| watch.beats_cut_off >= CUT_OFF_BEATS)
    }

    /// Heartbeats that tell of one change arrive one by one, and for a moment make any member look cut
    /// off. So that counts only once it has lasted.
    fn find_cut_off(&mut self) {
        let all_hear = self.members.values().all(|watch| watch.unheard.len() == 0);
        let reaches_quorum = |&id: &NodeId| all_hear || self.partners(id) >= self.quorum_size;
        let able: IdSet = self.trusted().filter(reaches_quorum).collect();
        for (&id, watch) in &mut self.members {
            let is_cut_off = able.len() > 0 && !watch.suspected && !able.contains(id);
            watch.beats_cut_off = if is_cut_off { watch.beats_cut_off.saturating_add(1) } else { 0 };
        }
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
        self.find_cut_off();
        true
    }

    /// The members that seem alive, lowest first.
    pub(crate) fn trusted(&self) -> impl Iterator<Item = NodeId> {
        self.with_suspicion(false)
    }

    /// Ω^x: exactly `x` members, if there are that many. Those that are cut off only fill up the
    /// set, and after them the suspected ones.
    pub(crate) fn leaders(&self, x: usize) -> IdSet {
        let trusted = |cut_off| self.trusted().filter(move |&id| self.is_cut_off(id) == cut_off);
        trusted(false).chain(trusted(true)).chain(self.unheard()).take(x).collect()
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
        let mut omega = Omega::new(NodeId(3), &(1..=3).map(NodeId).collect(), 2, Timing::lan());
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
    fn a_member_leads_only_if_it_exchanges_messages_with_a_quorum_or_nobody_does() {
        let leader = |unheard: &[(u64, &[u64])]| {
            let mut omega = Omega::new(NodeId(5), &(1..=5).map(NodeId).collect(), 3, Timing::lan());
            unheard
                .iter()
                .for_each(|(id, ids)| omega.set_unheard(NodeId(*id), ids.iter().copied().map(NodeId)));
            omega.set_awake(Time(0), true);
            for beat in 1..=CUT_OFF_BEATS {
                assert_eq!(omega.leaders(1).as_slice(), [NodeId(1)], "at beat {beat}");
                let now = omega.deadline().unwrap();
                (1..=5).for_each(|id| omega.heard(now, NodeId(id)));
                omega.tick(now);
            }
            omega.leaders(1).as_slice()[0].0
        };
        assert_eq!(leader(&[(1, &[4, 5])]), 1);
        assert_eq!(leader(&[(1, &[3, 4, 5])]), 2);
        assert_eq!(leader(&[(1, &[4, 5]), (3, &[1])]), 2, "it hears a quorum, which does not hear it");
        assert_eq!(leader(&[(1, &[2, 3, 4, 5]), (2, &[3, 4, 5]), (3, &[4, 5])]), 1);
    }

    #[test]
    fn sleep_is_silent_and_is_not_held_against_others() {
        let mut omega = Omega::new(NodeId(2), &(1..=2).map(NodeId).collect(), 2, Timing::lan());
        assert!(!omega.tick(Time(9_000_000)));
        omega.set_awake(Time(9_000_000), true);
        assert!(omega.tick(omega.deadline().unwrap()));
        assert_eq!(omega.trusted().next(), Some(NodeId(1)));
    }
}
