//! The actors of a node.
//!
//! The [`process`] owns the store and the transport. The relay, the driver, the lease machine, and each lane's detector
//! and Alpha are [`SubActor`](sub_actor::SubActor)s: each wraps one state machine, and gives it a clock and
//! a mailbox. [`wiring`](crate::machine::wiring) defines their messages and routes, and [`post`] carries
//! those through actix.
//!
//! They share one thread, and mailboxes keep their order. So an update that an actor sends to the
//! process arrives before anything that the actor's later messages cause.

pub(crate) mod clock;
mod driver;
pub(crate) mod post;
pub(crate) mod process;
pub(crate) mod runtime;
mod sub_actor;
#[cfg(test)]
mod tests;
