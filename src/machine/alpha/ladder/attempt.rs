//! One attempt, in some instances of a page that have fared alike so far.

use std::time::Duration;

#[cfg(test)]
use super::mutant::next_rung;
use crate::base::id::{IdSet, NodeId};
use crate::base::time::Time;
use crate::machine::alpha::Seat;
use crate::machine::data::batch::Batch;
use crate::machine::data::rung::Rung;
use crate::machine::data::slots::Slots;
use crate::machine::data::vote::{Ballot, Held, Vote};

#[cfg(not(test))]
fn next_rung(best: Option<&Rung>, round: u32, depth: usize) -> Option<Rung> {
    Rung::next(best, round, depth)
}

/// An acceptor's state, as a reply shows it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reply<'a> {
    pub(super) slots: Slots,
    pub(super) ballot: Ballot,
    pub(super) rung: Option<&'a Rung>,
    pub(super) values: Option<&'a Batch>,
}

impl<'a> From<&'a Vote> for Reply<'a> {
    fn from(vote: &'a Vote) -> Self {
        let values = if let Held::Values(_, batch) = &vote.held { Some(batch) } else { None };
        Self { slots: vote.slots(), ballot: vote.ballot, rung: vote.rung(), values }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Attempt {
    pub(super) ballot: Ballot,
    /// The values held at `best`, or the proposals.
    pub(super) values: Batch,
    best: Option<Rung>,
    /// The set S of the proof.
    pub(super) granted: IdSet,
    phase: Phase,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Phase {
    Reading {
        patient_until: Option<Time>,
    },
    /// A read of the whole block has done the reading.
    Leased,
    Writing {
        rung: Rung,
        acked: IdSet,
    },
    Refused,
}

pub(super) enum Move {
    Wait(Option<Time>),
    Write(Rung),
    Return,
    GiveUp,
}

impl Attempt {
    pub(super) fn new(ballot: Ballot, proposals: Batch) -> Self {
        let phase = Phase::Reading { patient_until: None };
        Self { ballot, values: proposals, best: None, granted: IdSet::default(), phase }
    }

    /// An attempt that the quorum `granted` has granted already, each holding nothing.
    pub(super) fn leased(ballot: Ballot, proposals: Batch, granted: IdSet) -> Self {
        Self { ballot, values: proposals, best: None, granted, phase: Phase::Leased }
    }

    pub(super) fn slots(&self) -> Slots {
        self.values.slots()
    }

    /// Keeps the instances in `mask`, and returns the attempt in the others.
    pub(super) fn split_off(&mut self, mask: u64) -> Self {
        let rest = Self { values: self.values.select(!mask), ..self.clone() };
        self.values = self.values.select(mask);
        rest
    }

    /// Whether `reply` could change the attempt. It is not worth a split otherwise.
    pub(super) fn heeds(&self, reply: &Reply<'_>) -> bool {
        self.slots().mask & reply.slots.mask != 0 && reply.ballot.round >= self.ballot.round
    }

    /// Takes a reply that covers all of the attempt's instances.
    pub(super) fn hear(&mut self, from: NodeId, reply: &Reply<'_>) {
        if reply.ballot != self.ballot {
            // Going on would be safe, but with k > 1 both rivals might then finish.
            self.phase = Phase::Refused;
            return;
        }
        if reply.rung > self.best.as_ref() {
            // A grant counts only together with what is held.
            let Some(values) = reply.values else { return };
            self.best = reply.rung.copied();
            self.values = values.select(self.slots().mask);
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
    pub(super) fn next_move(&mut self, seat: &Seat, alive: usize, patience: Duration, now: Time) -> Move {
        match &mut self.phase {
            Phase::Refused => return Move::GiveUp,
            Phase::Reading { .. } if !seat.is_quorum(&self.granted) => return Move::Wait(None),
            Phase::Writing { acked, .. } if !seat.is_quorum(acked) => return Move::Wait(None),
            Phase::Writing { rung, .. } if rung.is_top() => {
                return if self.best == Some(*rung) { Move::Return } else { Move::GiveUp };
            }
            Phase::Reading { .. } | Phase::Leased | Phase::Writing { .. } => {}
        }
        let room = seat.rule.room(&self.granted);
        if let Phase::Reading { patient_until } = &mut self.phase
            && room > 0
            && self.granted.len() < alive
        {
            let until = *patient_until.get_or_insert(now + patience);
            if now < until {
                return Move::Wait(Some(until));
            }
        }
        // Each quorum that could exist outside S might have written a value that this attempt has
        // not seen, and each such value needs one more entry to be overtaken in order.
        let Some(rung) = next_rung(self.best.as_ref(), self.ballot.round, 1 + room) else {
            return Move::GiveUp;
        };
        self.best = Some(rung);
        self.phase = Phase::Writing { rung, acked: IdSet::default() };
        Move::Write(rung)
    }
}
