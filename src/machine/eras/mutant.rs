//! Unsafe shortcuts that the tests of the hand-over must catch. They exist in test builds only.

use std::cell::Cell;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mutant {
    /// A voter enters once it covers any quorum, wide or not.
    NarrowCover,
    /// A voter that never entered the era before counts towards the cover.
    CountsAbsentee,
    /// A merged value loses its era and rung, so the next one replaces it.
    Demotes,
    /// Values are compared by rung alone.
    IgnoresEra,
    /// A walk takes the decisions before the inherited values.
    DecisionsFirst,
    /// A walk is worth what the source says at its end.
    LateStatement,
    /// A merged floor is forgotten.
    DropsFloor,
    /// A joiner's store is made like a founder's.
    JoinerFounds,
    /// A voter goes on voting after it has handed in its votes.
    VotesOn,
    /// A leader keeps its block read from one era to the next.
    KeepsBlockRead,
    /// An attempt starts from its proposal, though its lane has inherited a value.
    IgnoresLegacy,
    /// An Alpha inherits the values of another lane.
    OtherLane,
    /// A restart between learning of an era and handing in the votes loses them.
    ForgetsVotes,
    /// The longest lease time is not merged.
    OwnLeaseTime,
}

thread_local! {
    /// The mutant of every hand-over on this thread.
    pub(crate) static ACTIVE: Cell<Option<Mutant>> = const { Cell::new(None) };
}

impl Mutant {
    pub(crate) fn is_active(self) -> bool {
        ACTIVE.get() == Some(self)
    }
}
