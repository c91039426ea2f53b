//! Unsafe shortcuts that the checks must catch. They exist in test builds only.

use std::cell::Cell;

use crate::machine::data::rung::{Round, Rung};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Mutant {
    /// Writes the top rung at once.
    Paxos,
    /// Uses rungs with one entry fewer.
    Shallow,
    /// Skips rungs that hold a round twice.
    NoRepeat,
    /// Grants a round to several owners.
    NoOwner,
    /// Grants a block's instances as holding nothing, whatever they hold.
    BlindBlock,
    /// Votes afresh in an instance whose votes it dropped on deciding or retiring it.
    EmptyWhenClosed,
    /// Restarts without its promises for blocks.
    ForgetsPromises,
    /// Lets a write overtake every update at the gate.
    HastyWrites,
    /// Grants a carried value after a restart, though it has a vote.
    GrantsAgain,
    /// Grants and holds a carried value in a block whose round 1 it has promised.
    GrantsPastPromise,
    /// Says that it holds a carried value, though it has granted a later round.
    HoldsRegardless,
    /// Climbs in the carried round from a rung that fewer than a quorum hold.
    ClimbsFromHeld,
}

thread_local! {
    static ACTIVE: Cell<Option<Mutant>> = const { Cell::new(None) };
}

/// Runs `work` with every ladder on this thread mutated.
pub(crate) fn with<T>(mutant: Option<Mutant>, work: impl FnOnce() -> T) -> T {
    let before = ACTIVE.replace(mutant);
    let result = work();
    ACTIVE.set(before);
    result
}

impl Mutant {
    pub(crate) fn is_active(self) -> bool {
        ACTIVE.get() == Some(self)
    }
}

pub(super) fn next_rung(best: Option<&Rung>, round: Round, depth: usize) -> Option<Rung> {
    let next = |best: Option<&Rung>| Rung::next(best, round, depth);
    match ACTIVE.get() {
        Some(Mutant::Paxos) => Rung::next(best, round, 1),
        Some(Mutant::Shallow) => Rung::next(best, round, depth - 1),
        Some(Mutant::NoRepeat) => std::iter::successors(next(best), |rung| next(Some(rung)))
            .find(|rung| rung.rounds().is_sorted_by(|a, b| a < b)),
        _ => next(best),
    }
}
