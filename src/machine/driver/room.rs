//! The bound on the pages in which the driver follows other nodes' proposals.

use crate::base::landmark::{Bound, Landmark};
use crate::machine::data::step::StepCount;

/// After this many steps, a page that holds up others loses its place.
pub(super) const LONGEST_STAY: StepCount = StepCount(64);

/// Counts those pages, and remembers that a proposal was passed over.
///
/// The relay still carries such a proposal, but takes it for delivered. So the driver asks for all
/// proposals again: when half of the room is free, and else every [`LONGEST_STAY`] steps.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Room {
    most_pages: usize,
    pages: usize,
    /// The steps since a proposal was first passed over, if one was.
    overdue_for: Option<StepCount>,
}

impl Room {
    pub(super) fn new(most_pages: usize) -> Self {
        Self { most_pages, pages: 0, overdue_for: None }
    }

    /// Whether a page without proposals may be added to `pages`, just to note an attempt in it.
    pub(super) fn allows_note(&self, pages: usize) -> bool {
        pages < 2 * self.most_pages
    }

    /// Takes the room for one page, if there is any.
    pub(super) fn take(&mut self) -> bool {
        let fits = self.pages < self.most_pages;
        if fits {
            self.pages += 1;
        } else {
            Landmark::Full(Bound::OpenPages).pass();
            self.overdue_for.get_or_insert(StepCount::ZERO);
        }
        fits
    }

    /// Gives back the room of one page. Returns whether to ask for the proposals again.
    pub(super) fn give_back(&mut self) -> bool {
        self.pages -= 1;
        self.overdue_for.take_if(|_| self.pages <= self.most_pages / 2).is_some()
    }

    /// Counts a step. Returns whether to drop the old pages, and ask for the proposals again.
    pub(super) fn step(&mut self) -> bool {
        self.overdue_for = self.overdue_for.map(|steps| steps + StepCount::ONE);
        self.overdue_for.take_if(|steps| *steps >= LONGEST_STAY).is_some()
    }
}
