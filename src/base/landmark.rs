//! Rare places in the code that the swarm must be seen to reach.
//!
//! A trial that draws a small bound proves nothing unless the bound is reached, and no message shows that. So such
//! places leave a mark on their thread, which in a simulation is the thread of all nodes. No node ever reads a mark,
//! and without the `sim` feature none is made.

/// A place that leaves a mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Landmark {
    /// A voter has granted a value in the carried round.
    CarriedGrant,
    /// The carried round has returned a value.
    CarriedReturn,
    /// A fragment of a long item has arrived.
    Fragment,
    /// A queue or table was at one of its [`Bounds`](super::bounds::Bounds), and something was dropped or held up.
    Full(Bound),
}

/// The bounds that leave a mark. That of the carried records stands for their bytes too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Bound {
    InboxFrames,
    GateBacklog,
    UnfinishedItems,
    RepeatableBytes,
    PacedBytes,
    CarriedRecords,
    QueuedDecisions,
    OpenPages,
    Neighbours,
}

#[cfg(feature = "sim")]
thread_local! {
    /// Holds each landmark at most once.
    static PASSED: std::cell::RefCell<Vec<Landmark>> = const { std::cell::RefCell::new(Vec::new()) };
}

impl Landmark {
    /// Leaves the mark.
    #[cold]
    pub(crate) fn pass(self) {
        #[cfg(feature = "sim")]
        PASSED.with_borrow_mut(|passed| {
            if !passed.contains(&self) {
                passed.push(self);
            }
        });
    }

    /// Those that this thread has passed since the last call.
    #[cfg(feature = "sim")]
    pub(crate) fn take_passed() -> Vec<Self> {
        PASSED.take()
    }
}
