//! Elections in a simulated run. `docs/simulating-names.md` says what is checked.
//!
//! Script a [`Campaign`] with [`Action::Campaign`](super::Action::Campaign), and read who led when in
//! [`Outcome::elections`](super::Outcome::elections).
//!
//! ```
//! use std::time::Duration;
//! use kset::sim::elections::Campaign;
//! use kset::sim::{Action, Scenario};
//!
//! // The first leader is paused for longer than its lease, and the second takes over.
//! let campaign = |node| Action::Campaign(node, Campaign::new("dispatcher"));
//! let outcome = Scenario::new(3)
//!     .at(Duration::ZERO, campaign(0))
//!     .at(Duration::from_secs(1), campaign(1))
//!     .at(Duration::from_secs(2), Action::Pause(0, Duration::from_secs(8)))
//!     .run()?;
//! let [first, second] = &outcome.elections[0].tenures[..] else { panic!("two have led") };
//! assert!(first.end <= second.start && first.token < second.token);
//! # Ok::<(), kset::Error>(())
//! ```

mod campaign;
mod log;
mod record;
mod safety;
mod settling;
#[cfg(test)]
mod tests;

pub use campaign::Campaign;
pub(super) use campaign::{Campaigns, check_clock_rate, check_clocks, check_pause};
pub(super) use log::{CandidateId, Log, Prospect};
pub use record::{ElectionOutcome, Ending, Pause, Tenure};
pub(super) use settling::Surroundings;
