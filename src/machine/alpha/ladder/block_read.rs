//! Reads that cover a whole block, so that a stable leader needs one write a decision.
//!
//! # Why a block read is safe
//!
//! An attempt may write once a quorum has granted its ballot and has shown what it holds. A reply to
//! a block read is exactly such a grant, showing "nothing", for each instance that it does not list as
//! taken. Four rules make that true, and each is marked where it is kept:
//!
//! 1. An acceptor lists every instance in which it has a vote of its own, or that is closed. Its
//!    promise for the block then stands in for its state in all the others.
//! 2. The leader skips the read only in an instance that no granter has listed.
//! 3. The leader also needs its own acceptor to have no vote there. Every attempt leaves such a vote,
//!    so no two attempts in an instance ever share a ballot.
//! 4. The grants are kept in memory only. After a restart the leader reads again, in a higher round.

use smallvec::SmallVec;

use crate::base::id::{IdSet, NodeId};
use crate::machine::alpha::voter::Voter;
use crate::machine::data::mask::Mask;
use crate::machine::data::page::{Block, BlockMasks, Page};
use crate::machine::data::vote::Ballot;

/// The block in use, the one read ahead, and two for instances that come out of order.
const MAX_READS: usize = 4;

/// This node's read of one block, and the grants that it has gathered.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct BlockRead {
    block: Block,
    pub(super) ballot: Ballot,
    /// The voters that have promised `ballot` for the block.
    pub(super) granted: IdSet,
    /// The instances that some member of `granted` has left out of its promise.
    taken: BlockMasks,
    /// Whether `granted` is a quorum that leaves no room for another. From then on nothing changes.
    is_complete: bool,
}

impl BlockRead {
    /// The instances of `page` in which all of `granted` have shown this ballot and nothing held.
    pub(super) fn covers(&self, page: Page) -> Mask {
        // Rule 2: a granter may hold a value in an instance that it has listed.
        if self.is_complete { !self.taken[page.place_in_block()] } else { Mask::NONE }
    }
}

/// What an acceptor's promise for a block means for this node's read of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Answer {
    /// It is a grant, or is out of date.
    Noted,
    /// It shows a rival ballot, so the read is given up.
    Refused,
}

/// This node's latest block reads, oldest first. By rule 4 they are never stored.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct BlockReads(SmallVec<[Box<BlockRead>; MAX_READS]>);

impl BlockReads {
    pub(super) fn get(&self, block: Block) -> Option<&BlockRead> {
        self.0.iter().map(AsRef::as_ref).find(|read| read.block == block)
    }

    /// Begins a read, in place of any earlier one of that block.
    pub(super) fn begin(&mut self, block: Block, ballot: Ballot) {
        self.0.retain(|read| read.block != block);
        if self.0.len() == MAX_READS {
            self.0.remove(0);
        }
        let (granted, taken) = Default::default();
        self.0.push(Box::new(BlockRead { block, ballot, granted, taken, is_complete: false }));
    }

    /// Drops the read that an attempt in `page` under `ballot` rested on, if there is one.
    pub(super) fn give_up(&mut self, page: Page, ballot: Ballot) {
        self.0.retain(|read| read.block != page.block() || read.ballot != ballot);
    }

    /// Takes the promise of acceptor `from`.
    pub(super) fn hear(
        &mut self,
        voter: &Voter,
        from: NodeId,
        block: Block,
        ballot: Ballot,
        taken: &BlockMasks,
    ) -> Answer {
        let Some(index) = self.0.iter().position(|read| read.block == block) else { return Answer::Noted };
        let read = &mut self.0[index];
        if read.is_complete || ballot.round < read.ballot.round {
            return Answer::Noted;
        }
        if ballot != read.ballot {
            self.0.remove(index);
            return Answer::Refused;
        }
        if read.granted.insert(from) {
            read.taken.iter_mut().zip(taken).for_each(|(ours, &theirs)| *ours |= theirs);
            read.is_complete = voter.is_quorum(&read.granted) && voter.rule.room(&read.granted) == 0;
        }
        Answer::Noted
    }
}
