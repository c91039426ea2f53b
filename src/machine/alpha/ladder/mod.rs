//! The ladder: an Alpha_x whose cost depends on neither the number of nodes nor their ids.
//!
//! `docs/algorithms.md` has the rules and the proof.

mod acceptor;
mod attempt;
mod lease;
#[cfg(test)]
pub(crate) mod mutant;
#[cfg(test)]
mod tests;

use std::time::Duration;

use smallvec::SmallVec;

use self::acceptor::Acceptor;
use self::attempt::{Attempt, Move, Reply};
use self::lease::Leases;
use super::{AlphaOutput, Outcome, Seat};
use crate::base::id::{Instance, NodeId};
use crate::base::time::{Time, earliest};
use crate::machine::config::{Config, Lane};
use crate::machine::data::batch::Batch;
use crate::machine::data::doubt::Doubt;
use crate::machine::data::pages::Pages;
use crate::machine::data::record::{Audience, Body, Record};
use crate::machine::data::rung::{MAX_ROUND, Rung, most_writes};
use crate::machine::data::slots::{BLOCK_PAGES, Block, Page, Slots, block_of, mask_from, page_of};
use crate::machine::data::stored::Stored;
use crate::machine::data::vote::{Ballot, Held};
use crate::machine::detector::Sight;

/// A block's round is where each of its instances starts from, so a block is not read again once
/// the round after it would cost more writes than this.
const MAX_WRITES_AFTER_BLOCK: u64 = 512;
/// A node that is a quorum by itself waits for nobody, so it pauses after this many writes.
const MAX_MOVES: usize = 1024;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Ladder {
    seat: Seat,
    patience: Duration,
    alive: usize,
    leads: bool,
    acceptor: Acceptor,
    attempts: Pages<SmallVec<[Attempt; 1]>>,
    leases: Leases,
    wake: Option<Time>,
}

impl Ladder {
    pub(crate) fn new(config: &Config, lane: Lane, stored: &Stored) -> Self {
        Self {
            seat: Seat::new(config, lane),
            patience: config.timing.patience,
            alive: 0,
            leads: false,
            acceptor: Acceptor::new(lane, stored),
            attempts: Pages::default(),
            leases: Leases::default(),
            wake: None,
        }
    }

    pub(crate) fn begin(&mut self, proposals: &Batch, now: Time, out: &mut AlphaOutput) {
        if self.seat.abstains {
            return self.seat.report(0, Outcome::Refused(proposals.slots()), out);
        }
        let page = proposals.slots().page;
        let running = self.attempts.get(page).into_iter().flatten().fold(0, |all, a| all | a.slots().mask);
        let mut rest = self.acceptor.open(proposals.slots()).select(!running);

        if let Some(lease) = self.leases.get(block_of(page))
            && lease.ballot == self.acceptor.promise(block_of(page))
        {
            // Every attempt leaves a vote here, so an instance without one has not used this ballot.
            let leased = rest.select(lease.covers(page) & !self.acceptor.voted(page));
            if !leased.is_empty() {
                rest.mask &= !leased.mask;
                self.seat.report(lease.ballot.round, Outcome::Started(leased), out);
                let attempt =
                    Attempt::leased(lease.ballot, proposals.select(leased.mask), lease.granted.clone());
                self.attempts.get_or_default(page).push(attempt);
            }
        }
        if !rest.is_empty() {
            for (slots, highest) in self.acceptor.rounds(rest) {
                if highest >= MAX_ROUND {
                    self.seat.report(highest, Outcome::OutOfRounds(slots), out);
                    continue;
                }
                let ballot = Ballot { round: highest + 1, owner: self.seat.me };
                self.seat.report(ballot.round, Outcome::Started(slots), out);
                self.attempts.get_or_default(page).push(Attempt::new(ballot, proposals.select(slots.mask)));
                self.request(slots, ballot, None, out);
            }
        }
        self.advance(page, now, out);
    }

    pub(crate) fn hear(&mut self, record: &Record, now: Time, out: &mut AlphaOutput) {
        if self.seat.abstains {
            return;
        }
        let from = record.author.id;
        match &record.body {
            &Body::Read { slots, round } => self.answer(slots, Ballot { round, owner: from }, None, out),
            Body::Write { rung, batch } => {
                self.answer(
                    batch.slots(),
                    Ballot { round: rung.round(), owner: from },
                    Some((rung, batch)),
                    out,
                );
            }
            Body::Vote(vote) => self.take_reply(from, &vote.into(), out),
            &Body::Ack { slots, owner, ref rung } => {
                let ballot = Ballot { round: rung.round(), owner };
                self.take_reply(from, &Reply { slots, ballot, rung: Some(rung), values: None }, out);
            }
            &Body::BlockRead { block, round } => {
                let ballot = Ballot { round, owner: from };
                if let Some((ballot, taken)) = self.acceptor.accept_block(block, ballot, &mut out.writes) {
                    let body = Body::BlockVote { block, ballot, taken: Box::new(taken) };
                    self.seat.publish(body, Audience::Node(from), out);
                }
                return;
            }
            &Body::BlockVote { block, ballot, ref taken } => {
                if self.leases.hear(&self.seat, from, block, ballot, taken) {
                    self.acceptor.accept_block(block, ballot, &mut out.writes);
                }
                return;
            }
            _ => return,
        }
        self.advance(record.body.slots().page, now, out);
    }

    pub(crate) fn see(&mut self, sight: &Sight, now: Time, out: &mut AlphaOutput) {
        self.seat.detected.clone_from(&sight.output.quorum);
        self.alive = sight.alive;
        self.leads = sight.output.leader == Some(self.seat.me);
        self.advance_all(now, out);
    }

    pub(crate) fn allow_for(&mut self, doubt: Doubt, out: &mut AlphaOutput) {
        self.seat.allow_for(doubt);
        self.leases = Leases::default();
        for attempt in std::mem::take(&mut self.attempts).iter().flat_map(|(_, attempts)| attempts) {
            self.seat.report(attempt.ballot.round, Outcome::Refused(attempt.slots()), out);
        }
    }

    pub(crate) fn close(&mut self, slots: Slots, out: &mut AlphaOutput) {
        self.acceptor.close(slots, &mut out.writes);
        self.keep_attempts(slots.page, !slots.mask);
    }

    pub(crate) fn retire_below(&mut self, floor: Instance) {
        let page = page_of(floor);
        self.acceptor.retire_below(floor);
        self.attempts.drop_below(page);
        self.keep_attempts(page, mask_from(page, floor));
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.wake
    }

    pub(crate) fn tick(&mut self, now: Time, out: &mut AlphaOutput) {
        if self.wake.take_if(|wake| *wake <= now).is_some() {
            self.advance_all(now, out);
        }
    }

    /// Makes a request. This node's acceptor votes first, so a restart never reuses the ballot.
    fn request(
        &mut self,
        slots: Slots,
        ballot: Ballot,
        write: Option<(&Rung, &Batch)>,
        out: &mut AlphaOutput,
    ) {
        let votes = self.acceptor.accept(slots, ballot, write, &mut out.writes);
        let body = match write {
            Some((&rung, batch)) => Body::Write { rung, batch: batch.clone() },
            None => Body::Read { slots, round: ballot.round },
        };
        self.seat.publish(body, Audience::Everyone, out);
        for vote in &votes {
            self.tell_attempts(self.seat.me, &vote.into());
        }
    }

    fn answer(
        &mut self,
        slots: Slots,
        ballot: Ballot,
        write: Option<(&Rung, &Batch)>,
        out: &mut AlphaOutput,
    ) {
        for vote in self.acceptor.accept(slots, ballot, write, &mut out.writes) {
            self.tell_attempts(self.seat.me, &(&vote).into());
            let body = match vote.held {
                Held::Values(rung, _) if rung.round() == vote.ballot.round => {
                    Body::Ack { slots: vote.slots(), owner: vote.ballot.owner, rung }
                }
                _ => Body::Vote(vote),
            };
            self.seat.publish(body, Audience::Node(ballot.owner), out);
        }
    }

    fn take_reply(&mut self, from: NodeId, reply: &Reply<'_>, out: &mut AlphaOutput) {
        let heard = self.tell_attempts(from, reply);
        if heard != 0 && reply.ballot.owner != self.seat.me {
            // The request behind this refusal may not reach us, and the next attempt must outbid it.
            self.acceptor.accept(reply.slots.select(heard), reply.ballot, None, &mut out.writes);
        }
    }

    /// Returns the instances in which an attempt took note.
    fn tell_attempts(&mut self, from: NodeId, reply: &Reply<'_>) -> u64 {
        let Some(attempts) = self.attempts.get_mut(reply.slots.page) else { return 0 };
        let mut heard = 0;
        for index in 0..attempts.len() {
            if !attempts[index].heeds(reply) {
                continue;
            }
            // S is per instance, so instances that the reply leaves out go their own way.
            if attempts[index].slots().mask & !reply.slots.mask != 0 {
                let rest = attempts[index].split_off(reply.slots.mask);
                attempts.push(rest);
            }
            attempts[index].hear(from, reply);
            heard |= attempts[index].slots().mask;
        }
        heard
    }

    fn advance_all(&mut self, now: Time, out: &mut AlphaOutput) {
        for page in self.attempts.up_to(Page::MAX) {
            self.advance(page, now, out);
        }
    }

    /// Makes every move that the attempts in `page` can make.
    fn advance(&mut self, page: Page, now: Time, out: &mut AlphaOutput) {
        let (mut index, mut moves) = (0, 0);
        while let Some(attempt) = self.attempts.get_mut(page).and_then(|attempts| attempts.get_mut(index)) {
            if moves == MAX_MOVES {
                self.wake = earliest(self.wake, Some(now + Duration::from_millis(1)));
                return;
            }
            let (ballot, slots) = (attempt.ballot, attempt.slots());
            match attempt.next_move(&self.seat, self.alive, self.patience, now) {
                Move::Wait(until) => {
                    self.wake = earliest(self.wake, until);
                    index += 1;
                }
                Move::Write(rung) => {
                    moves += 1;
                    let values = attempt.values.clone();
                    self.request(slots, ballot, Some((&rung, &values)), out);
                }
                Move::Return => {
                    let whole = self.seat.rule.room(&attempt.granted) == 0;
                    self.seat.report(ballot.round, Outcome::Returned(attempt.values.clone()), out);
                    self.keep_attempts(page, !slots.mask);
                    if whole && self.leads {
                        self.read_ahead(page, out);
                    }
                }
                Move::GiveUp => {
                    self.seat.report(ballot.round, Outcome::Refused(slots), out);
                    self.keep_attempts(page, !slots.mask);
                    self.leases.give_up(page, ballot);
                }
            }
        }
    }

    /// After a win in a whole network, reads this block, and from its middle on the next one too.
    fn read_ahead(&mut self, page: Page, out: &mut AlphaOutput) {
        self.read_block(block_of(page), out);
        self.read_block(block_of(page + BLOCK_PAGES as u64 / 2), out);
    }

    /// Lets a model read a block at any moment, and not only after a win.
    #[cfg(test)]
    pub(crate) fn read_first_block(&mut self, out: &mut AlphaOutput) {
        self.read_block(0, out);
    }

    fn read_block(&mut self, block: Block, out: &mut AlphaOutput) {
        let promise = self.acceptor.promise(block);
        if self.leases.get(block).is_some_and(|lease| lease.ballot == promise)
            || promise.round >= MAX_ROUND - 1
            || most_writes(promise.round + 2, self.seat.rule.x()) > MAX_WRITES_AFTER_BLOCK
        {
            return;
        }
        let ballot = Ballot { round: promise.round + 1, owner: self.seat.me };
        let Some((ballot, taken)) = self.acceptor.accept_block(block, ballot, &mut out.writes) else {
            return;
        };
        self.leases.request(block, ballot);
        self.leases.hear(&self.seat, self.seat.me, block, ballot, &taken);
        self.seat.publish(Body::BlockRead { block, round: ballot.round }, Audience::Everyone, out);
    }

    fn keep_attempts(&mut self, page: Page, mask: u64) {
        let Some(attempts) = self.attempts.get_mut(page) else { return };
        attempts.retain(|attempt| attempt.slots().mask & mask != 0);
        for attempt in attempts.iter_mut().filter(|attempt| attempt.slots().mask & !mask != 0) {
            attempt.values = attempt.values.select(mask);
        }
        if attempts.is_empty() {
            self.attempts.remove(page);
        }
    }
}
