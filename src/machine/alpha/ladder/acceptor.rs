//! The voting half of the ladder.

use std::collections::BTreeMap;

use smallvec::SmallVec;

#[cfg(test)]
use super::mutant::Mutant;
use crate::base::id::Instance;
use crate::machine::data::batch::Batch;
use crate::machine::data::closed::Closed;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::mask::Mask;
use crate::machine::data::page::{Block, BlockMasks, Page};
use crate::machine::data::page_map::{PageMap, drop_below};
use crate::machine::data::rung::{Round, Rung};
use crate::machine::data::space::Space;
use crate::machine::data::stored::{SpaceUpdate, StoredSpace, Update, in_lane};
use crate::machine::data::vote::{Ballot, Held, PageVotes, Vote};

/// A read or a write of one attempt.
#[derive(Clone, Copy, Debug)]
pub(super) struct Request<'a> {
    pub(super) instances: InstanceSet,
    pub(super) ballot: Ballot,
    /// The rung to hold, and a value for each of the instances. A read has none.
    pub(super) write: Option<(&'a Rung, &'a Batch)>,
}

impl<'a> Request<'a> {
    pub(super) fn read(instances: InstanceSet, ballot: Ballot) -> Self {
        Self { instances, ballot, write: None }
    }

    pub(super) fn write(ballot: Ballot, rung: &'a Rung, values: &'a Batch) -> Self {
        Self { instances: values.instances(), ballot, write: Some((rung, values)) }
    }
}

/// One node's votes in one lane and space.
///
/// An open instance's state is its vote if it has one. Otherwise it is its block's promise, with
/// nothing held. In either case its round never falls, each round has one owner, and the rung held
/// only rises. Every change is added to `updates` before the new state is returned.
///
/// It never refuses a vote for lack of room. A vote can go only when its instance is closed, so
/// acceptors that had each filled up with other instances could never decide any of them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Acceptor {
    space: Space,
    lane: Lane,
    /// Of open instances only.
    votes: PageMap<PageVotes>,
    promises: BTreeMap<Block, Ballot>,
    closed: Closed,
}

impl Acceptor {
    pub(super) fn new(space: Space, lane: Lane, stored: &StoredSpace) -> Self {
        let (votes, promises) = (in_lane(&stored.votes, lane), in_lane(&stored.promises, lane));
        #[cfg(test)]
        let promises = if Mutant::ForgetsPromises.is_active() { BTreeMap::new() } else { promises };
        let mut acceptor =
            Self { space, lane, votes: votes.into(), promises, closed: stored.ledger.closed() };
        for page in acceptor.votes.up_to(Page::LAST) {
            acceptor.keep(page, !acceptor.closed.mask(page));
        }
        acceptor
    }

    /// One that has no vote yet.
    pub(super) fn with_closed(space: Space, lane: Lane, closed: Closed) -> Self {
        Self { space, lane, votes: PageMap::default(), promises: BTreeMap::new(), closed }
    }

    pub(super) fn votes(&self) -> impl Iterator<Item = &Vote> {
        self.votes.iter().flat_map(|(_, votes)| votes)
    }

    /// Whether it remembers nothing but its floor.
    pub(super) fn is_vacant(&self) -> bool {
        self.votes.len() == 0 && self.promises.is_empty() && self.closed.is_only_floor()
    }

    /// Those of `instances` that are not closed.
    pub(super) fn open(&self, instances: InstanceSet) -> InstanceSet {
        self.closed.open(instances)
    }

    pub(super) fn promise(&self, block: Block) -> Ballot {
        self.promises.get(&block).copied().unwrap_or(Ballot::NONE)
    }

    /// The instances of `page` that have a vote of their own.
    pub(super) fn voted(&self, page: Page) -> Mask {
        self.votes.get(page).map_or(Mask::NONE, |votes| covered(votes))
    }

    /// Splits `instances` by their current round.
    pub(super) fn rounds(&self, instances: InstanceSet) -> SmallVec<[(InstanceSet, Round); 2]> {
        let page = instances.page;
        let votes = self.votes.get(page).into_iter().flatten();
        let unvoted = (!self.voted(page), self.promise(page.block()).round);
        let groups = votes.map(|vote| (vote.instances().mask, vote.ballot.round)).chain([unvoted]);
        groups
            .map(|(mask, round)| (instances.select(mask), round))
            .filter(|(group, _)| !group.is_empty())
            .collect()
    }

    /// Takes a request, and returns the state that results.
    pub(super) fn accept(&mut self, request: Request<'_>, updates: &mut Vec<Update>) -> PageVotes {
        #[cfg(test)]
        if Mutant::EmptyWhenClosed.is_active() {
            self.closed = Closed::default();
        }
        // A closed instance gets no answer. Its votes are gone, and to say that it holds nothing would
        // let a new value through.
        let instances = self.closed.open(request.instances);
        let mut shown = PageVotes::new();
        if instances.is_empty() {
            return shown;
        }
        let promise = self.promise(instances.page.block());
        let votes = self.votes.get_or_default(instances.page);
        let unvoted = instances.select(!covered(votes));
        let mut has_changed = false;
        for index in 0..votes.len() {
            let all = votes[index].instances().mask;
            let asked = all & instances.mask;
            if asked.is_empty() {
                continue;
            }
            if let Some(next) = vote_after(&votes[index], asked, request) {
                has_changed = true;
                if asked != all {
                    votes.push(votes[index].select(!asked));
                }
                votes[index] = next;
            }
            shown.push(votes[index].select(asked));
        }
        if !unvoted.is_empty() {
            // The block's promise binds these instances, so their own votes start from it.
            let promised = Vote { ballot: promise, held: Held::Nothing(unvoted) };
            let vote = vote_after(&promised, unvoted.mask, request).unwrap_or(promised);
            shown.push(vote.clone());
            votes.push(vote);
            has_changed = true;
        }
        if has_changed {
            updates
                .push(Update::In(self.space, SpaceUpdate::Votes(self.lane, instances.page, copy_of(votes))));
        }
        shown
    }

    /// Takes a read of a block. Returns the block's promise and the instances that it does not cover.
    pub(super) fn accept_block(
        &mut self,
        block: Block,
        ballot: Ballot,
        updates: &mut Vec<Update>,
    ) -> Option<(Ballot, BlockMasks)> {
        let pages = block.pages().filter(|_| block >= Page::of(self.closed.floor()).block())?;
        if ballot.round > self.promise(block).round {
            self.promises.insert(block, ballot);
            updates.push(Update::In(self.space, SpaceUpdate::Promise(self.lane, block, ballot)));
        }
        // Rule 1 of block reads: these may hold a value, or may have held one.
        let taken = pages.map(|page| self.voted(page) | self.closed.mask(page));
        #[cfg(test)]
        let taken = if Mutant::BlindBlock.is_active() { BlockMasks::default() } else { taken };
        Some((self.promise(block), taken))
    }

    /// Drops the votes of instances whose decision has been handed to the store.
    pub(super) fn close(&mut self, decided: InstanceSet, updates: &mut Vec<Update>) {
        self.keep(decided.page, !decided.mask);
        // Stored votes of decided instances do no harm, so they are removed a page at a time.
        if self.closed.insert(decided) {
            updates
                .push(Update::In(self.space, SpaceUpdate::Votes(self.lane, decided.page, PageVotes::new())));
        }
    }

    /// Drops the votes below a floor that has been handed to the store.
    pub(super) fn retire_below(&mut self, floor: Instance) {
        let page = Page::of(floor);
        self.closed.retire_below(floor);
        self.votes.drop_below(page);
        drop_below(&mut self.promises, page.block());
        self.keep(page, page.at_or_above(floor));
    }

    /// Drops the votes of `page` that are outside `mask`.
    fn keep(&mut self, page: Page, mask: Mask) {
        let Some(votes) = self.votes.get_mut(page) else { return };
        if !covered(votes).overlaps(mask) {
            return self.votes.remove(page);
        }
        votes.retain(|vote| vote.instances().mask.overlaps(mask));
        for vote in votes.iter_mut().filter(|vote| !vote.instances().mask.is_within(mask)) {
            *vote = vote.select(mask);
        }
    }
}

/// What `request` makes of `vote` in the instances `asked`, if it changes anything.
#[inline]
fn vote_after(vote: &Vote, asked: Mask, request: Request<'_>) -> Option<Vote> {
    let ballot = request.ballot;
    // A round goes to the first owner that asks. Two owners could write two values on one rung.
    let is_granted = ballot.round > vote.ballot.round || ballot == vote.ballot;
    #[cfg(test)]
    let is_granted = is_granted || (ballot.round == vote.ballot.round && Mutant::NoOwner.is_active());
    if !is_granted {
        return None;
    }
    // A lower rung never replaces a higher one, which a quorum may have acknowledged.
    let held = match request.write.filter(|(rung, _)| Some(*rung) > vote.rung()) {
        Some((rung, values)) => Held::Values(*rung, values.select(asked)),
        None if ballot == vote.ballot => return None,
        None => vote.select(asked).held,
    };
    Some(Vote { ballot, held })
}

/// A page mostly has one vote, for which `SmallVec::clone` takes several times as long.
#[inline]
fn copy_of(votes: &PageVotes) -> PageVotes {
    if let [vote] = &votes[..] { PageVotes::from_buf([vote.clone()]) } else { votes.clone() }
}

fn covered(votes: &[Vote]) -> Mask {
    votes.iter().map(|vote| vote.instances().mask).collect()
}
