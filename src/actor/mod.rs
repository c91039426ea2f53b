//! The actors of a node. Each wraps one state machine, and gives it a clock and a mailbox.
//!
//! They share one thread, and mailboxes keep their order. So a write that an actor sends to the
//! process arrives before anything that the actor's later messages cause.

mod alpha;
pub(crate) mod clock;
mod detector;
mod driver;
pub(crate) mod message;
mod part;
pub(crate) mod process;
mod relay;
pub(crate) mod runtime;
#[cfg(test)]
mod tests;
