//! The proposing half of the ladder: one attempt to have values returned.

use std::time::Duration;

#[cfg(test)]
use super::mutant::next_rung;
use crate::base::id::{IdSet, NodeId};
use crate::base::time::Time;
use crate::machine::alpha::voter::Voter;
use crate::machine::data::batch::Batch;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::mask::Mask;
use crate::machine::data::rung::Rung;
use crate::machine::data::vote::{Ballot, Held, Vote};

#[cfg(not(test))]
fn next_rung(best: Option<&Rung>, round: crate::machine::data::rung::Round, depth: usize) -> Option<Rung> {
    Rung::next(best, round, depth)
}

/// An acceptor's state, as a reply shows it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reply<'a> {
    pub(super) instances: InstanceSet,
    pub(super) ballot: Ballot,
    /// The rung that it holds, if any.
    pub(super) rung: Option<&'a Rung>,
    /// The values on that rung. An acknowledgement leaves them out.
    pub(super) values: Option<&'a Batch>,
}

impl<'a> From<&'a Vote> for Reply<'a> {
    fn from(vote: &'a Vote) -> Self {
        let values = if let Held::Values(_, batch) = &vote.held { Some(batch) } else { None };
        Self { instances: vote.instances(), ballot: vote.ballot, rung: vote.rung(), values }
    }
}

/// One attempt, in some instances of a page that every reply has treated alike so far.
///
/// Give it replies with [`Attempt::hear`], and then carry out [`Attempt::next_move`] until that says
/// to wait. `best` is never below a rung that a member of `granted` has shown.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Attempt {
    pub(super) ballot: Ballot,
    /// The values on `best`, or the proposals while there is no `best`.
    pub(super) values: Batch,
    /// The highest rung that it has been shown or has written.
    best: Option<Rung>,
    /// The voters that have granted the ballot: the set S of the proof.
    pub(super) granted: IdSet,
    phase: Phase,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    /// It gathers grants. With a bare quorum, it waits for more until `patient_until`.
    Reading { patient_until: Option<Time> },
    /// A read of the whole block has done the reading.
    ReadWithBlock,
    /// It waits until those who have acknowledged `rung` are a quorum.
    Writing { rung: Rung, acked: IdSet },
    /// It has met a rival ballot.
    Refused,
}

/// What an attempt does next.
pub(super) enum Move {
    /// Nothing, until a reply comes or this time has passed.
    Wait(Option<Time>),
    /// It writes its values on this rung.
    Write(Rung),
    /// It ends, and its values may be decided.
    Return,
    /// It ends without a value.
    GiveUp,
}

impl Attempt {
    pub(super) fn new(ballot: Ballot, proposals: Batch) -> Self {
        let phase = Phase::Reading { patient_until: None };
        Self { ballot, values: proposals, best: None, granted: IdSet::default(), phase }
    }

    /// An attempt that the quorum `granted` has granted already, each member holding nothing.
    pub(super) fn after_block_read(ballot: Ballot, proposals: Batch, granted: IdSet) -> Self {
        Self { ballot, values: proposals, best: None, granted, phase: Phase::ReadWithBlock }
    }

    pub(super) fn instances(&self) -> InstanceSet {
        self.values.instances()
    }

    /// Keeps the instances in `mask`, and returns the attempt in the others.
    pub(super) fn split_off(&mut self, mask: Mask) -> Self {
        let rest = Self { values: self.values.select(!mask), ..self.clone() };
        self.values = self.values.select(mask);
        rest
    }

    /// Whether `reply` could change the attempt. It is not worth a split otherwise.
    pub(super) fn heeds(&self, reply: &Reply<'_>) -> bool {
        self.instances().mask.overlaps(reply.instances.mask) && reply.ballot.round >= self.ballot.round
    }

    /// Takes a reply that covers all of the attempt's instances.
    pub(super) fn hear(&mut self, from: NodeId, reply: &Reply<'_>) {
        if reply.ballot != self.ballot {
            // Going on would be safe, but with k > 1 both rivals might then finish.
            self.phase = Phase::Refused;
            return;
        }
        if reply.rung > self.best.as_ref() {
            // That value may have been returned. So the attempt carries it on in place of its own, and
            // cannot count a grant that does not show it.
            let Some(values) = reply.values else { return };
            self.best = reply.rung.copied();
            self.values = values.select(self.instances().mask);
        }
        // Patience ends with silence: in a large network, grants come in for a long time.
        if self.granted.insert(from)
            && let Phase::Reading { patient_until } = &mut self.phase
        {
            *patient_until = None;
        }
        if let Phase::Writing { rung, acked } = &mut self.phase
            && reply.rung >= Some(rung)
        {
            acked.insert(from);
        }
    }

    /// What to do now, if `alive` voters seem to be in reach.
    pub(super) fn next_move(&mut self, voter: &Voter, alive: usize, patience: Duration, now: Time) -> Move {
        match &mut self.phase {
            Phase::Refused => return Move::GiveUp,
            Phase::Reading { .. } if !voter.is_quorum(&self.granted) => return Move::Wait(None),
            // A rung counts as climbed only once a quorum holds it, or a higher one.
            Phase::Writing { acked, .. } if !voter.is_quorum(acked) => return Move::Wait(None),
            // A rung above the top of this round would have come with other values than were written.
            Phase::Writing { rung, .. } if rung.is_top() => {
                return if self.best == Some(*rung) { Move::Return } else { Move::GiveUp };
            }
            Phase::Reading { .. } | Phase::ReadWithBlock | Phase::Writing { .. } => {}
        }
        let room = voter.rule.room(&self.granted);
        if let Phase::Reading { patient_until } = &mut self.phase
            && room > 0
            && self.granted.len() < alive
        {
            let until = *patient_until.get_or_insert(now + patience);
            if now < until {
                return Move::Wait(Some(until));
            }
        }
        // Each quorum that fits outside S may have written a value that this attempt has not seen. To
        // pass those values one at a time, the rung needs one more entry for each such quorum.
        let Some(rung) = next_rung(self.best.as_ref(), self.ballot.round, 1 + room) else {
            return Move::GiveUp;
        };
        self.best = Some(rung);
        self.phase = Phase::Writing { rung, acked: IdSet::default() };
        Move::Write(rung)
    }
}
