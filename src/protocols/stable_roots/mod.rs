//! Schwarz's k-set agreement, for lock-step rounds on a directed graph that changes at will.
//!
//! Nobody knows the members, their number or k. A *root* of a round is a strongly connected group
//! that hears nobody outside. One that keeps its members for 2D + 1 rounds may decide, and one that
//! lasts over 3D rounds does. Decisions then spread along whatever edges there are.
//!
//! The number of values follows from the graphs that happen, and [`Analysis`] computes it. A message
//! that misses its round is a missing edge, so here **timing affects the number of values**: a
//! process that hears nobody for 2D + 1 rounds decides alone.
//!
//! The rule by which a root picks its value is repaired, since the printed one can decide two values
//! where k is 1. The repair is tested, not proved.

mod analysis;
mod approximation;
mod graph;
mod lockstep;
mod packing;
mod process;
mod record;
#[cfg(test)]
mod tests;

pub use analysis::{Analysis, StableRoot};
pub use graph::RoundGraph;

use self::lockstep::Lockstep;
use self::process::Diameter;
use super::shared::machine::{Blueprint, Setting, Setup};
use super::{Protocol, Rounds};
use crate::base::error::ConfigError;

/// The protocol `stable-roots`, for a [`Participant`](super::Participant).
///
/// It runs instances 0 to 63, on values of up to 1 KiB. A process joins an instance when it
/// proposes or first hears of it, and from then on sends one message a round until it stops. Each
/// round is reported as an [`Activity::Round`](crate::Activity::Round). A process that comes back
/// after a restart needs a new id.
///
/// ```
/// use std::time::Duration;
/// use kset::protocols::stable_roots::StableRoots;
/// use kset::protocols::{Participant, Rounds};
/// # #[cfg(feature = "sim")]
/// # kset::sim::in_virtual_time(async {
/// # let network = kset::sim::Network::builder(2).start()?;
/// # let (radio, other_radio) = (network.endpoint(0), network.endpoint(1));
///
/// let protocol = StableRoots::new(1, Rounds::every(Duration::from_millis(50)));
/// # let now = tokio::time::Instant::now();
/// # let protocol = StableRoots::new(1, Rounds::every(Duration::from_millis(50)).starting_at_instant(now));
/// let one = Participant::<u8>::builder(1, protocol).transport(radio).start().await?;
/// let two = Participant::<u8>::builder(2, protocol).transport(other_radio).start().await?;
/// let (first, second) = futures::try_join!(one.propose(0, 6), two.propose(0, 11))?;
/// assert_eq!((first.value, second.value), (11, 11));
/// # Ok::<(), kset::Error>(())
/// # })?;
/// # Ok::<(), kset::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StableRoots {
    diameter: u32,
    rounds: Rounds,
}

impl StableRoots {
    /// The most processes that a message can name. Fewer may fill it: see [`StableRoots::max_processes`].
    pub const MAX_PROCESSES: usize = packing::MAX_PROCESSES;

    /// `diameter` is the paper's D, from 1 to 1,024: the most rounds that news takes from one member
    /// of a stable root to all the others. For n processes, n − 1 is always enough.
    pub const fn new(diameter: u32, rounds: Rounds) -> Self {
        Self { diameter, rounds }
    }

    /// The most processes whose history fits in a message however their links change, with values that
    /// encode to `value_len` bytes. More fit while links are steady. Fewer fit once many roots have come
    /// and gone without a decision, since each leaves a lock. A process whose message is full stops.
    ///
    /// ```
    /// use std::time::Duration;
    /// use kset::protocols::{Rounds, stable_roots::StableRoots};
    ///
    /// let most = |d, value_len| StableRoots::new(d, Rounds::every(Duration::from_secs(1))).max_processes(value_len);
    /// assert!(most(2, 16)? > 250 && most(49, 16)? < 50);
    /// # Ok::<(), kset::ConfigError>(())
    /// ```
    ///
    /// # Errors
    /// If the diameter is not from 1 to 1,024.
    pub fn max_processes(&self, value_len: usize) -> Result<usize, ConfigError> {
        let rounds = Diameter::new(self.diameter)?.memory() + 1;
        Ok(packing::most_processes(rounds as usize, value_len))
    }
}

impl From<StableRoots> for Protocol {
    fn from(settings: StableRoots) -> Self {
        Self::new(Plan(settings))
    }
}

#[derive(Debug)]
struct Plan(StableRoots);

impl Blueprint for Plan {
    type Machine = Lockstep;

    fn name(&self) -> &'static str {
        "stable-roots"
    }

    fn settings(&self) -> Vec<Setting> {
        vec![Setting::new("diameter", &self.0.diameter), self.0.rounds.setting()]
    }

    fn build(&self, setup: Setup) -> Result<Lockstep, ConfigError> {
        Ok(Lockstep::new(setup.id, Diameter::new(self.0.diameter)?, self.0.rounds.schedule()?))
    }
}
