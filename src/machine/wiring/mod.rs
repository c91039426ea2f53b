//! What the machines of one process say to each other, and who gets what. This is the only wiring.
//!
//! ```text
//!                 process ── store, transport
//!                    │
//!                  relay
//!          ┌─────────┼─────────┬─────────┐
//!      detector ── Alpha ── driver ── leases
//!        (y)        (y)
//! ```
//!
//! A [`Machine`] takes [`messages`] as its [`inputs`], and gathers its effects in an [`Outbox`]. The [`routes`]
//! turn those into messages to other machines, and hand them to some [`Wires`]. The actors' wires are actix
//! mailboxes. Those of the benchmarks' `Engine` are plain calls.
//!
//! **Every outbox hands on its updates before anything else.** So whatever another machine does in
//! answer reaches the [`Gate`](super::gate::Gate) after them, and waits there until they are durable.

mod inputs;
mod messages;
mod routes;

pub(crate) use self::messages::{ToAlpha, ToDetector, ToDriver, ToLeases, ToProcess, ToRelay};
#[cfg(test)]
pub(crate) use self::routes::is_for_driver;
pub(crate) use self::routes::route_doubt;
use super::data::lane::Lane;
use super::data::stored::Update;
use crate::base::time::Time;

/// Carries messages within one process. Those to one receiver must arrive in order, and updates must
/// reach the gate before anything that a later message causes.
pub(crate) trait Wires {
    /// How many lanes there are.
    fn lanes(&self) -> Lane;
    /// Takes all of `updates`, which may be none, to the gate.
    fn store(&mut self, updates: &mut Vec<Update>);
    fn to_process(&mut self, message: ToProcess);
    fn to_relay(&mut self, message: ToRelay);
    fn to_detector(&mut self, lane: Lane, message: ToDetector);
    fn to_alpha(&mut self, lane: Lane, message: ToAlpha);
    fn to_driver(&mut self, message: ToDriver);
    fn to_leases(&mut self, message: ToLeases);
}

/// A pure state machine, as its host drives it: any number of [`take`](Self::take)s, then a
/// [`tick`](Self::tick), then [`Outbox::route`]. So what arrives together is answered together.
pub(crate) trait Machine {
    type Input;
    type Outbox: Outbox;

    fn take(&mut self, input: Self::Input, now: Time, out: &mut Self::Outbox);
    /// Does what is due by `now`.
    fn tick(&mut self, now: Time, out: &mut Self::Outbox);
    /// When to tick again, if no input comes first.
    fn deadline(&self) -> Option<Time>;
}

/// The effects that a machine has gathered.
pub(crate) trait Outbox: Default {
    fn is_empty(&self) -> bool;
    /// Hands on all effects, and is then empty.
    fn route(&mut self, wires: &mut impl Wires);
}
