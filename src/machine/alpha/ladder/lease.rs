//! Reads that cover a block, so that a stable leader needs one write a decision.

use smallvec::SmallVec;

use crate::base::id::{IdSet, NodeId};
use crate::machine::alpha::Seat;
use crate::machine::data::slots::{BLOCK_PAGES, Block, BlockMasks, Page, block_of};
use crate::machine::data::vote::Ballot;

/// The block in use, the one read ahead, and two for instances that come out of order.
const MAX_LEASES: usize = 4;

/// A block read, and the grants that it has gathered. It has nothing to do with time.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Lease {
    block: Block,
    pub(super) ballot: Ballot,
    pub(super) granted: IdSet,
    /// The instances that some member of `granted` left out of its grant.
    taken: BlockMasks,
    /// `granted` is a quorum that leaves no room for another.
    complete: bool,
}

impl Lease {
    /// The instances of `page` in which all of `granted` have shown this ballot and nothing held.
    pub(super) fn covers(&self, page: Page) -> u64 {
        if self.complete { !self.taken[(page % BLOCK_PAGES as u64) as usize] } else { 0 }
    }
}

/// They are not stored, so a restart takes a higher round.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Leases(SmallVec<[Box<Lease>; MAX_LEASES]>);

impl Leases {
    pub(super) fn get(&self, block: Block) -> Option<&Lease> {
        self.0.iter().map(AsRef::as_ref).find(|lease| lease.block == block)
    }

    pub(super) fn request(&mut self, block: Block, ballot: Ballot) {
        self.0.retain(|lease| lease.block != block);
        if self.0.len() == MAX_LEASES {
            self.0.remove(0);
        }
        let taken = [0; BLOCK_PAGES];
        self.0.push(Box::new(Lease { block, ballot, granted: IdSet::default(), taken, complete: false }));
    }

    pub(super) fn give_up(&mut self, page: Page, ballot: Ballot) {
        self.0.retain(|lease| lease.block != block_of(page) || lease.ballot != ballot);
    }

    /// Takes an acceptor's promise. Returns whether it refuses a read of ours.
    pub(super) fn hear(
        &mut self,
        seat: &Seat,
        from: NodeId,
        block: Block,
        ballot: Ballot,
        taken: &BlockMasks,
    ) -> bool {
        let Some(index) = self.0.iter().position(|lease| lease.block == block) else { return false };
        let lease = &mut self.0[index];
        if lease.complete || ballot.round < lease.ballot.round {
            return false;
        }
        if ballot != lease.ballot {
            self.0.remove(index);
            return true;
        }
        if lease.granted.insert(from) {
            lease.taken.iter_mut().zip(taken).for_each(|(ours, theirs)| *ours |= theirs);
            lease.complete = seat.is_quorum(&lease.granted) && seat.rule.room(&lease.granted) == 0;
        }
        false
    }
}
