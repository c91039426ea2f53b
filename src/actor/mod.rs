//! The actors of a node. Each wraps one state machine, and gives it a clock and a mailbox.

pub(crate) mod clock;
pub(crate) mod runtime;
