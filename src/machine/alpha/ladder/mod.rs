//! The ladder: an Alpha_x whose cost depends on neither the number of nodes nor their ids.
//!
//! It is Paxos with several writes in a round. An [`Attempt`] reads from a quorum of [`Acceptor`]s,
//! and then writes its value on ever higher rungs. To pass a value that a quorum has acknowledged
//! takes a quorum disjoint from that one, so x disjoint quorums allow x values at most.
//! `docs/algorithms.md` has the proof, and [`block_read`] says how a leader saves the read.
//! In [`carried`], round 1 does without a leader.

mod acceptor;
mod attempt;
mod block_read;
mod carried;
#[cfg(test)]
pub(crate) mod mutant;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use smallvec::SmallVec;

use self::acceptor::{Acceptor, Request};
use self::attempt::{Attempt, Move, Reply};
use self::block_read::{Answer, BlockReads};
use self::carried::Tally;
use super::voter::{AlphaOutbox, Outcome, Voter};
use crate::base::id::{Instance, NodeId};
use crate::base::time::{Time, earliest};
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::closed::Closed;
use crate::machine::data::doubt::Doubt;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::mask::Mask;
use crate::machine::data::page::{Block, Page};
use crate::machine::data::page_map::PageMap;
use crate::machine::data::record::{Audience, Body, LONG_BYTES, Record};
use crate::machine::data::rung::{MAX_ROUND, most_writes};
use crate::machine::data::space::Space;
use crate::machine::data::stored::StoredSpace;
use crate::machine::data::vote::{Ballot, Held, Vote};
use crate::machine::detector::Detection;

/// Each instance of a block starts from the block's round. So a block is not read again once the
/// round after that would cost more writes than this.
const MAX_WRITES_AFTER_BLOCK: u64 = 512;
/// A node that is a quorum by itself waits for nobody, so it pauses after this many writes.
const MAX_MOVES: usize = 1024;

/// One lane's acceptor and attempts. It is driven as [`AlphaMachine`](super::AlphaMachine) says.
///
/// An open instance has at most one attempt here at a time.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Ladder {
    voter: Voter,
    /// See [`Timing::patience`](crate::Timing::patience).
    patience: Duration,
    /// How many voters the detector takes to be in reach. More grants are not waited for.
    alive: usize,
    /// Whether the detector names this node as leader. Only a leader reads blocks.
    leads: bool,
    /// Whether instances begin with the carried round, which a promise for their block would rule out.
    carries: bool,
    tallies: BTreeMap<Instance, Tally>,
    acceptor: Acceptor,
    attempts: PageMap<SmallVec<[Attempt; 1]>>,
    block_reads: BlockReads,
    /// When an attempt's patience or pause ends.
    wake: Option<Time>,
}

impl Ladder {
    pub(crate) fn new(config: &Config, lane: Lane, stored: &StoredSpace) -> Self {
        Self::with_acceptor(config, lane, Acceptor::new(config.space, lane, stored))
    }

    /// The ladder of a voter that has just entered an era.
    pub(crate) fn with_closed(config: &Config, lane: Lane, closed: Closed) -> Self {
        Self::with_acceptor(config, lane, Acceptor::with_closed(config.space, lane, closed))
    }

    fn with_acceptor(config: &Config, lane: Lane, acceptor: Acceptor) -> Self {
        Self {
            voter: Voter::new(config, lane),
            patience: config.timing.patience,
            alive: 0,
            leads: false,
            carries: config.carries(),
            tallies: BTreeMap::new(),
            acceptor,
            attempts: PageMap::default(),
            block_reads: BlockReads::default(),
            wake: None,
        }
    }

    pub(crate) fn begin(&mut self, proposals: &Batch, now: Time, out: &mut AlphaOutbox) {
        if self.voter.abstains {
            return self.voter.report(0, Outcome::Refused(proposals.instances()), out);
        }
        let page = proposals.instances().page;
        let attempts = self.attempts.get(page).into_iter().flatten();
        let running: Mask = attempts.map(|attempt| attempt.instances().mask).collect();
        let new = self.acceptor.open(proposals.instances()).select(!running);
        let begun = self.begin_after_block_read(new, proposals, out);
        let unread = new.select(!begun);
        if !unread.is_empty() {
            self.begin_with_read(unread, proposals, out);
        }
        self.advance(page, now, out);
    }

    pub(crate) fn hear(&mut self, record: &Record, now: Time, out: &mut AlphaOutbox) {
        if self.voter.abstains {
            return;
        }
        let from = record.author.id;
        match &record.body {
            &Body::Read { instances, round } => {
                self.answer(Request::read(instances, Ballot { round, owner: from }), out);
            }
            Body::Write { rung, batch } => {
                self.answer(Request::write(Ballot { round: rung.round(), owner: from }, rung, batch), out);
            }
            Body::Carried(carried) => return self.hear_carried(from, carried, out),
            Body::Vote(vote) => self.take_reply(from, &vote.into(), out),
            &Body::Ack { instances, owner, ref rung } => {
                let ballot = Ballot { round: rung.round(), owner };
                self.take_reply(from, &Reply { instances, ballot, rung: Some(rung), values: None }, out);
            }
            &Body::BlockRead { block, round } => {
                let ballot = Ballot { round, owner: from };
                if let Some((ballot, taken)) = self.acceptor.accept_block(block, ballot, &mut out.updates) {
                    let body = Body::BlockVote { block, ballot, taken: Box::new(taken) };
                    self.voter.publish(body, Audience::Node(from), out);
                }
                return;
            }
            &Body::BlockVote { block, ballot, ref taken } => {
                if self.block_reads.hear(&self.voter, from, block, ballot, taken) == Answer::Refused {
                    // The next read of this block must outbid that ballot.
                    self.acceptor.accept_block(block, ballot, &mut out.updates);
                }
                return;
            }
            _ => return,
        }
        self.advance(record.body.instances().page, now, out);
    }

    pub(crate) fn see(&mut self, detection: &Detection, now: Time, out: &mut AlphaOutbox) {
        self.voter.detected.clone_from(&detection.output.quorum);
        self.alive = detection.alive;
        self.leads = detection.output.leader == Some(self.voter.me);
        self.advance_all(now, out);
    }

    pub(crate) fn allow_for(&mut self, doubt: Doubt, out: &mut AlphaOutbox) {
        self.voter.allow_for(doubt);
        self.block_reads = BlockReads::default();
        for attempt in std::mem::take(&mut self.attempts).iter().flat_map(|(_, attempts)| attempts) {
            self.voter.report(attempt.ballot.round, Outcome::Refused(attempt.instances()), out);
        }
    }

    pub(crate) fn close(&mut self, decided: InstanceSet, out: &mut AlphaOutbox) {
        self.acceptor.close(decided, &mut out.updates);
        self.keep_attempts(decided.page, !decided.mask);
        if !self.tallies.is_empty() {
            decided.iter().for_each(|instance| drop(self.tallies.remove(&instance)));
        }
    }

    pub(crate) fn retire_below(&mut self, floor: Instance) {
        let page = Page::of(floor);
        self.acceptor.retire_below(floor);
        self.attempts.drop_below(page);
        self.tallies = self.tallies.split_off(&floor);
        self.keep_attempts(page, page.at_or_above(floor));
    }

    pub(crate) fn is_attempting(&self) -> bool {
        self.attempts.len() > 0
    }

    pub(crate) fn votes(&self) -> impl Iterator<Item = &Vote> {
        self.acceptor.votes()
    }

    pub(crate) fn is_vacant(&self) -> bool {
        self.acceptor.is_vacant()
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.wake
    }

    pub(crate) fn tick(&mut self, now: Time, out: &mut AlphaOutbox) {
        if self.wake.take_if(|wake| *wake <= now).is_some() {
            self.advance_all(now, out);
        }
    }

    /// Begins an attempt in those of `instances` that a block read covers, and returns them.
    fn begin_after_block_read(
        &mut self,
        instances: InstanceSet,
        proposals: &Batch,
        out: &mut AlphaOutbox,
    ) -> Mask {
        let page = instances.page;
        let is_current = |ballot| ballot == self.acceptor.promise(page.block());
        let Some(read) = self.block_reads.get(page.block()).filter(|read| is_current(read.ballot)) else {
            return Mask::NONE;
        };
        // Rule 3 of block reads: an instance with a vote here may have used this ballot already.
        let covered = instances.select(read.covers(page) & !self.acceptor.voted(page));
        if !covered.is_empty() {
            self.voter.report(read.ballot.round, Outcome::Started(covered), out);
            let attempt =
                Attempt::after_block_read(read.ballot, proposals.select(covered.mask), read.granted.clone());
            self.attempts.get_or_default(page).push(attempt);
        }
        covered.mask
    }

    /// Begins attempts in `instances`, each in the round after the highest that it has seen here.
    fn begin_with_read(&mut self, instances: InstanceSet, proposals: &Batch, out: &mut AlphaOutbox) {
        for (group, highest) in self.acceptor.rounds(instances) {
            if highest >= MAX_ROUND {
                self.voter.report(highest, Outcome::OutOfRounds(group), out);
                continue;
            }
            let ballot = Ballot { round: highest + 1, owner: self.voter.me };
            self.voter.report(ballot.round, Outcome::Started(group), out);
            self.attempts.get_or_default(group.page).push(Attempt::new(ballot, proposals.select(group.mask)));
            self.request(Request::read(group, ballot), out);
        }
    }

    /// Makes a request of an own attempt.
    fn request(&mut self, request: Request<'_>, out: &mut AlphaOutbox) {
        // This node's acceptor stores the ballot before anyone hears of it. So after a restart the next
        // attempt takes a higher round, and no ballot is ever used twice.
        let votes = self.acceptor.accept(request, &mut out.updates);
        let body = match request.write {
            Some((&rung, batch)) => Body::Write { rung, batch: batch.clone() },
            None => Body::Read { instances: request.instances, round: request.ballot.round },
        };
        self.voter.publish(body, Audience::Everyone, out);
        for vote in &votes {
            self.tell_attempts(self.voter.me, &vote.into());
        }
    }

    /// Answers another node's request. An own attempt that it outbids learns so at once.
    fn answer(&mut self, request: Request<'_>, out: &mut AlphaOutbox) {
        for vote in self.acceptor.accept(request, &mut out.updates) {
            self.tell_attempts(self.voter.me, &(&vote).into());
            let body = match vote.held {
                Held::Values(rung, _) if rung.round() == vote.ballot.round => {
                    Body::Ack { instances: vote.instances(), owner: vote.ballot.owner, rung }
                }
                _ => Body::Vote(vote),
            };
            self.voter.publish(body, Audience::Node(request.ballot.owner), out);
        }
    }

    fn take_reply(&mut self, from: NodeId, reply: &Reply<'_>, out: &mut AlphaOutbox) {
        let heeded = self.tell_attempts(from, reply);
        if !heeded.is_empty() && reply.ballot.owner != self.voter.me {
            // The request behind this refusal may not reach us, and the next attempt must outbid it.
            self.acceptor
                .accept(Request::read(reply.instances.select(heeded), reply.ballot), &mut out.updates);
        }
    }

    /// Returns the instances in which an attempt took note.
    fn tell_attempts(&mut self, from: NodeId, reply: &Reply<'_>) -> Mask {
        let Some(attempts) = self.attempts.get_mut(reply.instances.page) else { return Mask::NONE };
        let mut heeded = Mask::NONE;
        for index in 0..attempts.len() {
            if !attempts[index].heeds(reply) {
                continue;
            }
            // A grant counts only in the instances that it names, so the others go their own way.
            if !attempts[index].instances().mask.is_within(reply.instances.mask) {
                let rest = attempts[index].split_off(reply.instances.mask);
                attempts.push(rest);
            }
            attempts[index].hear(from, reply);
            heeded |= attempts[index].instances().mask;
        }
        heeded
    }

    fn advance_all(&mut self, now: Time, out: &mut AlphaOutbox) {
        for page in self.attempts.up_to(Page::LAST) {
            self.advance(page, now, out);
        }
    }

    /// Makes every move that the attempts in `page` can make.
    fn advance(&mut self, page: Page, now: Time, out: &mut AlphaOutbox) {
        // An attempt that ends is removed, so the index moves on only past one that waits.
        let mut index = 0;
        let mut moves = 0;
        while let Some(attempt) = self.attempts.get_mut(page).and_then(|attempts| attempts.get_mut(index)) {
            if moves == MAX_MOVES {
                self.wake = earliest(self.wake, Some(now + Duration::from_millis(1)));
                return;
            }
            let (ballot, instances) = (attempt.ballot, attempt.instances());
            match attempt.next_move(&self.voter, self.alive, self.patience, now) {
                Move::Wait(until) => {
                    self.wake = earliest(self.wake, until);
                    index += 1;
                }
                Move::Write(rung) => {
                    moves += 1;
                    let values = attempt.values.clone();
                    self.request(Request::write(ballot, &rung, &values), out);
                    if values.weight() > LONG_BYTES {
                        self.voter.report(ballot.round, Outcome::WroteLong(instances), out);
                    }
                }
                Move::Return => {
                    let left_no_room = self.voter.rule.room(&attempt.granted) == 0;
                    self.voter.report(ballot.round, Outcome::Returned(attempt.values.clone()), out);
                    self.keep_attempts(page, !instances.mask);
                    // Claims and eras have no run of instances that would repay a block read.
                    if left_no_room
                        && self.leads
                        && !self.carries
                        && !matches!(self.voter.space, Space::Claim(..) | Space::Succession)
                    {
                        self.read_ahead(page, out);
                    }
                }
                Move::GiveUp => {
                    self.voter.report(ballot.round, Outcome::Refused(instances), out);
                    self.keep_attempts(page, !instances.mask);
                    self.block_reads.give_up(page, ballot);
                }
            }
        }
    }

    /// After a win in a whole network, reads this block, and from its middle on the next one too.
    fn read_ahead(&mut self, page: Page, out: &mut AlphaOutbox) {
        self.read_block(page.block(), out);
        if page.place_in_block() >= Block::PAGES / 2 {
            self.read_block(page.block().next(), out);
        }
    }

    /// Takes over the block reads of the era `before`, as a mutant would.
    #[cfg(test)]
    pub(crate) fn keep_block_reads(&mut self, before: &Self) {
        let block = Page::FIRST.block();
        self.block_reads = before.block_reads.clone();
        if let Some(read) = self.block_reads.get(block) {
            self.acceptor.accept_block(block, read.ballot, &mut Vec::new());
        }
    }

    /// Lets a model read a block at any moment, and not only after a win.
    #[cfg(test)]
    pub(crate) fn read_first_block(&mut self, out: &mut AlphaOutbox) {
        self.read_block(Page::FIRST.block(), out);
    }

    fn read_block(&mut self, block: Block, out: &mut AlphaOutbox) {
        let promise = self.acceptor.promise(block);
        if self.block_reads.get(block).is_some_and(|read| read.ballot == promise)
            || promise.round >= MAX_ROUND - 1
            || most_writes(promise.round + 2, self.voter.rule.x()) > MAX_WRITES_AFTER_BLOCK
        {
            return;
        }
        // Rule 4 of block reads: the stored promise makes each read take a higher round than the last.
        let ballot = Ballot { round: promise.round + 1, owner: self.voter.me };
        let Some((ballot, taken)) = self.acceptor.accept_block(block, ballot, &mut out.updates) else {
            return;
        };
        self.block_reads.begin(block, ballot);
        self.block_reads.hear(&self.voter, self.voter.me, block, ballot, &taken);
        self.voter.publish(Body::BlockRead { block, round: ballot.round }, Audience::Everyone, out);
    }

    /// Ends the attempts of `page` in the instances outside `mask`.
    fn keep_attempts(&mut self, page: Page, mask: Mask) {
        let Some(attempts) = self.attempts.get_mut(page) else { return };
        attempts.retain(|attempt| attempt.instances().mask.overlaps(mask));
        for attempt in attempts.iter_mut().filter(|attempt| !attempt.instances().mask.is_within(mask)) {
            attempt.values = attempt.values.select(mask);
        }
        if attempts.is_empty() {
            self.attempts.remove(page);
        }
    }
}
