//! Changes of the voters in a simulated run: what a script can ask for, and what came of it.
//!
//! ```
//! use std::time::Duration;
//! use kset::sim::members::Change;
//! use kset::sim::{Action, Member, Scenario};
//!
//! // The third voter dies, and a joiner takes its seat.
//! let nodes = [Member::new(1), Member::new(2), Member::new(3), Member::new(4).joiner()];
//! let outcome = Scenario::with_members(nodes)
//!     .at(Duration::from_secs(1), Action::Crash(2))
//!     .at(Duration::from_secs(2), Action::Change(0, Change::replace(2, 3)))
//!     .run()?;
//! assert_eq!(outcome.members.eras[1].voters, [0, 1, 3]);
//! # Ok::<(), kset::Error>(())
//! ```

mod change;
mod log;
mod record;

pub use self::change::Change;
pub(crate) use self::log::Log;
pub use self::record::{ChangeRecord, ChangeResult, EraRecord, MembersOutcome};
