//! The voting half of the ladder.

use std::collections::BTreeMap;

use smallvec::SmallVec;

#[cfg(test)]
use super::mutant::Mutant;
use crate::base::id::Instance;
use crate::machine::config::Lane;
use crate::machine::data::batch::Batch;
use crate::machine::data::pages::Pages;
use crate::machine::data::rung::{Round, Rung};
use crate::machine::data::slots::{
    BLOCK_PAGES, Block, BlockMasks, Closed, Page, Slots, block_of, drop_below, mask_from, page_of,
};
use crate::machine::data::stored::{Stored, Write, in_lane};
use crate::machine::data::vote::{Ballot, Held, PageVotes, Vote};

/// An instance's state is its vote if it has one. Otherwise it is its block's promise, with nothing
/// held. Either way its round never falls, and each round has one owner.
///
/// It never refuses a vote for lack of room. A vote can go only when its instance is closed, so
/// acceptors that had each filled up with other instances could never decide any of them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Acceptor {
    lane: Lane,
    votes: Pages<PageVotes>,
    promises: BTreeMap<Block, Ballot>,
    closed: Closed,
}

impl Acceptor {
    pub(super) fn new(lane: Lane, stored: &Stored) -> Self {
        let (votes, promises) = (in_lane(&stored.votes, lane), in_lane(&stored.promises, lane));
        #[cfg(test)]
        let promises = if Mutant::ForgetsPromises.is_active() { BTreeMap::new() } else { promises };
        let mut acceptor = Self { lane, votes: votes.into(), promises, closed: stored.ledger.closed() };
        for page in acceptor.votes.up_to(Page::MAX) {
            acceptor.keep(page, !acceptor.closed.mask(page));
        }
        acceptor
    }

    pub(super) fn open(&self, slots: Slots) -> Slots {
        self.closed.open(slots)
    }

    pub(super) fn promise(&self, block: Block) -> Ballot {
        self.promises.get(&block).copied().unwrap_or(Ballot::NONE)
    }

    /// The instances of `page` that have a vote of their own.
    pub(super) fn voted(&self, page: Page) -> u64 {
        self.votes.get(page).map_or(0, |votes| covered(votes))
    }

    /// Splits `slots` by their current round.
    pub(super) fn rounds(&self, slots: Slots) -> SmallVec<[(Slots, Round); 2]> {
        let votes = self.votes.get(slots.page).into_iter().flatten();
        let unvoted = (!self.voted(slots.page), self.promise(block_of(slots.page)).round);
        let groups = votes.map(|vote| (vote.slots().mask, vote.ballot.round)).chain([unvoted]);
        groups
            .map(|(mask, round)| (slots.select(mask), round))
            .filter(|(slots, _)| !slots.is_empty())
            .collect()
    }

    /// Takes a request, and returns the state that results. A closed instance has no state to show:
    /// its votes are gone, and to say that it holds nothing would let a new value through.
    pub(super) fn accept(
        &mut self,
        slots: Slots,
        ballot: Ballot,
        write: Option<(&Rung, &Batch)>,
        writes: &mut Vec<Write>,
    ) -> PageVotes {
        #[cfg(test)]
        if Mutant::EmptyWhenClosed.is_active() {
            self.closed = Closed::default();
        }
        let slots = self.closed.open(slots);
        let mut shown = PageVotes::new();
        if slots.is_empty() {
            return shown;
        }
        let promise = self.promise(block_of(slots.page));
        let votes = self.votes.get_or_default(slots.page);
        let unvoted = slots.select(!covered(votes));
        let mut changed = !unvoted.is_empty();
        if changed {
            votes.push(Vote { ballot: promise, held: Held::Nothing(unvoted) });
        }
        for index in 0..votes.len() {
            let (all, current) = (votes[index].slots().mask, votes[index].ballot);
            let asked = all & slots.mask;
            if asked == 0 {
                continue;
            }
            let granted = ballot.round > current.round || ballot == current;
            #[cfg(test)]
            let granted = granted || (ballot.round == current.round && Mutant::NoOwner.is_active());
            let higher = write.filter(|(rung, _)| Some(*rung) > votes[index].rung());
            if granted && (ballot != current || higher.is_some()) {
                changed = true;
                if asked != all {
                    votes.push(votes[index].select(!asked));
                }
                let held = match higher {
                    Some((rung, batch)) => Held::Values(*rung, batch.select(asked)),
                    None => votes[index].select(asked).held,
                };
                votes[index] = Vote { ballot, held };
            }
            shown.push(votes[index].select(asked));
        }
        if changed {
            writes.push(Write::Votes(self.lane, slots.page, votes.clone()));
        }
        shown
    }

    /// Takes a read of a block. Returns the block's promise and the instances that it does not cover.
    pub(super) fn accept_block(
        &mut self,
        block: Block,
        ballot: Ballot,
        writes: &mut Vec<Write>,
    ) -> Option<(Ballot, BlockMasks)> {
        let live = block_of(page_of(self.closed.floor()))..=block_of(page_of(Instance::MAX));
        if !live.contains(&block) {
            return None;
        }
        if ballot.round > self.promise(block).round {
            self.promises.insert(block, ballot);
            writes.push(Write::Promise(self.lane, block, ballot));
        }
        let taken = std::array::from_fn(|index| {
            let page = block * BLOCK_PAGES as u64 + index as u64;
            self.voted(page) | self.closed.mask(page)
        });
        #[cfg(test)]
        let taken = if Mutant::BlindBlock.is_active() { BlockMasks::default() } else { taken };
        Some((self.promise(block), taken))
    }

    pub(super) fn close(&mut self, slots: Slots, writes: &mut Vec<Write>) {
        self.keep(slots.page, !slots.mask);
        // Stored votes of decided instances do no harm, so they cost one write a page.
        if self.closed.insert(slots) {
            writes.push(Write::Votes(self.lane, slots.page, PageVotes::new()));
        }
    }

    pub(super) fn retire_below(&mut self, floor: Instance) {
        let page = page_of(floor);
        self.closed.retire_below(floor);
        self.votes.drop_below(page);
        drop_below(&mut self.promises, block_of(page));
        self.keep(page, mask_from(page, floor));
    }

    fn keep(&mut self, page: Page, mask: u64) {
        let Some(votes) = self.votes.get_mut(page) else { return };
        votes.retain(|vote| vote.slots().mask & mask != 0);
        for vote in votes.iter_mut().filter(|vote| vote.slots().mask & !mask != 0) {
            *vote = vote.select(mask);
        }
        if votes.is_empty() {
            self.votes.remove(page);
        }
    }
}

fn covered(votes: &[Vote]) -> u64 {
    votes.iter().fold(0, |mask, vote| mask | vote.slots().mask)
}
