//! Calls on settings and claims in a simulated run. `docs/simulating-names.md` says what is checked.
//!
//! Script a [`Call`] with [`Action::Call`](super::Action::Call), and read what came of it in
//! [`Outcome::names`](super::Outcome::names).
//!
//! ```
//! use std::time::Duration;
//! use kset::sim::names::Call;
//! use kset::sim::{Action, NetworkChange, Scenario};
//!
//! // Each half of a split claims one pallet. With k = 2 both get it.
//! let claim = |node| Action::Call(node, Call::claim("tasks", 1, "pallet-17", "by aisle 3"));
//! let outcome = Scenario::new(4)
//!     .k(2)
//!     .at(Duration::ZERO, NetworkChange::Split(vec![vec![0, 1]]))
//!     .at(Duration::from_secs(1), claim(0))
//!     .at(Duration::from_secs(1), claim(2))
//!     .run()?;
//! assert!(outcome.names.calls.iter().all(|call| call.reply.is_mine()));
//! assert!(outcome.violations.is_empty());
//! # Ok::<(), kset::Error>(())
//! ```

mod call;
mod healing;
mod log;
mod record;
mod safety;
#[cfg(test)]
mod tests;

pub use call::{Call, Request};
pub(super) use call::{MAX_CALLS, Topics};
pub(super) use healing::Part;
pub(super) use log::Log;
pub use record::{CallRecord, Holding, NameOutcome, Reply, Sighting, State, Subject, Winner};
