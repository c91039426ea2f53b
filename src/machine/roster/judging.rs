//! What others say or show about this node: that its id is in use, its store is old, or it has no seat.

use super::seats::Conflict;
use super::surplus::Evidence;
use super::{Roster, RosterOutbox};
use crate::base::id::NodeId;
use crate::base::status::Alarm;
use crate::base::time::Time;
use crate::machine::data::incarnation::CommitCount;
use crate::machine::data::packet::{Objection, Sender};
use crate::machine::data::record::Author;
use crate::machine::data::stored::Refusal;

impl Roster {
    /// Takes the objection of an admitted node. A non-voter may have met the wrong one of two nodes
    /// first, so only a voter's word takes this node's id or seat away.
    pub(super) fn judge(
        &mut self,
        witness: &Sender,
        objection: &Objection,
        now: Time,
        out: &mut RosterOutbox,
    ) {
        match *objection {
            Objection::KnownAs { id, incarnation, .. }
                if id != self.me.id || incarnation == self.me.incarnation => {}
            Objection::KnownAs { incarnation, commits, .. }
                if incarnation.store == self.me.incarnation.store =>
            {
                self.compare_with_own_run(commits, out);
            }
            _ if !witness.voter || !self.me.voter => {}
            Objection::KnownAs { .. } => out.refuse(Refusal::IdInUse),
            Objection::NoSeat { id } if id == self.me.id => {
                if self.rules.voter_limit().is_some() && self.is_in_first_era() {
                    out.refuse(Refusal::NoSeat);
                }
            }
            // This node may lead, and be out of that voter's range.
            Objection::NoSeat { id } => {
                if let (None, Some(limit)) = (self.seats.store_of(id), self.seats.full_at()) {
                    out.alarms.push(Alarm::TooManyVoters { peer: id, limit });
                    self.note_surplus(id, Evidence::Hearsay, now, out);
                }
            }
        }
    }

    /// Takes the objection of a voter that is refused here. When two full groups meet, each refuses
    /// the other. A node that has decided nothing gives way to a quorum of them, and never to just one.
    pub(super) fn judge_outsider(
        &mut self,
        id: NodeId,
        conflict: Conflict,
        objection: &Objection,
        out: &mut RosterOutbox,
    ) {
        let (Conflict::Full { .. }, Some(rebuffed_by)) = (conflict, &mut self.rebuffed_by) else { return };
        if self.me.voter && *objection == (Objection::NoSeat { id: self.me.id }) {
            rebuffed_by.insert(id);
            if rebuffed_by.len() >= self.rules.smallest().max(2) {
                out.refuse(Refusal::NoSeat);
            }
        }
    }

    /// Takes a frame of another incarnation under this node's id.
    pub(super) fn meet_namesake(&mut self, other: &Sender, now: Time, out: &mut RosterOutbox) {
        if other.incarnation.store == self.me.incarnation.store {
            if other.voter {
                self.compare_with_own_run(other.commits, out);
            }
        } else if other.voter {
            let is_newcomer = self.seats.knows_nobody() || self.me.commits < other.commits;
            self.share_id(is_newcomer, Evidence::Frame(other.incarnation), now, out);
        } else if self.me.voter {
            out.alarms.push(Alarm::IdInUse { peer: self.me.id });
        }
    }

    /// Takes a record, brought by `carrier`, that another incarnation has made as a voter under this node's id.
    pub(super) fn hear_of_namesake(
        &mut self,
        carrier: &Sender,
        other: Author,
        now: Time,
        out: &mut RosterOutbox,
    ) {
        if other.incarnation.store == self.me.incarnation.store {
            return self.compare_with_own_run(other.incarnation.number, out);
        }
        // A voter carries the records of one store for each id, and refuses every other.
        let is_newcomer = carrier.voter || self.me.commits < other.incarnation.number;
        self.share_id(is_newcomer, Evidence::Record(other.incarnation, other.stamp), now, out);
    }

    /// Another store votes under this node's id. The newcomer stops. The other abstains while it
    /// hears of the newcomer, since the two could be in disjoint quorums.
    fn share_id(&mut self, is_newcomer: bool, evidence: Evidence, now: Time, out: &mut RosterOutbox) {
        if is_newcomer && self.me.voter {
            out.refuse(Refusal::IdInUse);
        } else {
            out.alarms.push(Alarm::IdInUse { peer: self.me.id });
            self.note_surplus(self.me.id, evidence, now, out);
        }
    }

    /// Another incarnation of this node's store has shown `commits`. Every earlier incarnation ended below the commit
    /// that this one began with. So a higher count means that this incarnation is on an old copy.
    fn compare_with_own_run(&self, commits: CommitCount, out: &mut RosterOutbox) {
        if commits >= self.me.incarnation.number {
            out.refuse(Refusal::StaleState);
        }
    }
}
