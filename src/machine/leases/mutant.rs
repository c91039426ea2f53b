//! Unsafe shortcuts that the model must catch. They exist in test builds only.

use std::cell::Cell;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mutant {
    /// A voter moves its support to a better bid at once.
    Fickle,
    /// A bidder counts on the whole lease time.
    NoMargin,
    /// A bidder counts a support from its latest renewal, and not from the one that the support names.
    CountsFromLatest,
    /// A voter takes the renewal that has arrived last for the latest.
    LateRelease,
    /// Resigning releases the support, though the application may still be at work.
    EarlyRelease,
    /// A bid goes on when its support comes back after a lapse.
    SurvivesLapse,
    /// A voter lowers the stored lease time before that has passed.
    LowersEarly,
    /// A voter restarts without the stored lease time.
    NoRestartWait,
    /// A bidder restarts as the same incarnation.
    SameIncarnation,
}

thread_local! {
    /// The mutant of every lease machine on this thread.
    pub(super) static ACTIVE: Cell<Option<Mutant>> = const { Cell::new(None) };
}

impl Mutant {
    pub(super) fn is_active(self) -> bool {
        ACTIVE.get() == Some(self)
    }
}
