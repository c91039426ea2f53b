//! The protocol as pure state machines: no clock, random source, socket, disk or actix.
//!
//! | Machine | Job |
//! |---|---|
//! | [`roster`] | Refuses nodes that break the quorum rule's assumptions |
//! | [`relay`] | Spreads records and decisions, and keeps this node's decisions |
//! | [`detector`] | Says who is in reach and who leads, in each lane |
//! | [`driver`] | Chooses when to attempt |
//! | [`alpha`] | Votes and attempts, in each lane. The k bound rests on it |
//! | [`leases`] | Campaigns in elections, and supports the bids of others |
//! | [`eras`] | Changes the voters, and hands their state over. It runs inside the relay |
//! | [`gate`] | Holds back what leaves the process until it is stored |
//!
//! [`wiring`] says who sends what to whom, and [`data`] has the types that they exchange and store.
//! `docs/contributing.md` follows a proposal through all of them, and `docs/glossary.md` has the words.

pub(crate) mod alpha;
pub(crate) mod config;
pub(crate) mod data;
pub(crate) mod detector;
pub(crate) mod driver;
#[cfg(any(test, feature = "internals"))]
pub(crate) mod engine;
pub(crate) mod eras;
pub(crate) mod gate;
pub(crate) mod leases;
#[cfg(test)]
mod model;
pub(crate) mod relay;
pub(crate) mod roster;
pub(crate) mod wiring;
