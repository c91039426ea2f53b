//! Arévalo et al.'s consensus among processes that share ids, or have none.
//!
//! Nobody knows the members, and any number of processes may have the same id. For an anonymous
//! system, give them all [`ANONYMOUS`]. The leaders are the processes with the smallest id that
//! answers polls (◇HP and HΩ, the paper's Figure 2).
//!
//! - [`Homonymous`] needs the number of processes, and a majority that stays up. Its safety does
//!   not rest on timing.
//! - [`HomonymousSigma`] needs neither, and decides as long as one process is left. Its **safety
//!   rests on synchrony**.
//!
//! Both run instances 0 to 1,023. Below the algorithms, each process draws a random tag, by which
//! a repeated frame is told from an equal message of a homonym. The algorithms never see it.
//!
//! In their [`Activity::Detector`](crate::Activity::Detector) reports, the quorum has an id once for
//! each process that has it. It is the output of ◇HP for the first, and of HΣ for the second.

mod census;
mod classes;
mod consensus;
mod homonym;
mod polling;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, BTreeSet};

pub use classes::{ANONYMOUS, Leader, Multiset, Quorums};

use self::census::Census;
use self::homonym::{Electorate, Homonym};
use super::shared::delivery::MAX_ORIGINS as MAX_PROCESSES;
use super::shared::machine::{Blueprint, Setting, Setup};
use super::{Protocol, Rounds};
use crate::base::error::ConfigError;

/// The protocol `homonymous` (Figure 4), for a [`Participant`](super::Participant).
///
/// ```
/// use kset::protocols::Participant;
/// use kset::protocols::homonymous::{ANONYMOUS, Homonymous};
/// # #[cfg(feature = "sim")]
/// # kset::sim::in_virtual_time(async {
/// # let network = kset::sim::Network::builder(2).start()?;
/// # let (radio, other_radio) = (network.endpoint(0), network.endpoint(1));
///
/// // Two of at most three processes, and neither has a name.
/// let start = |radio| Participant::<u8>::builder(ANONYMOUS, Homonymous::at_most(3)).transport(radio).start();
/// let (one, other) = (start(radio).await?, start(other_radio).await?);
/// let (first, second) = futures::try_join!(one.propose(0, 6), other.propose(0, 11))?;
/// assert_eq!(first.value, second.value);
/// # Ok::<(), kset::Error>(())
/// # })?;
/// # Ok::<(), kset::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Homonymous {
    processes: usize,
}

impl Homonymous {
    /// For a cluster in which at most `processes`, from 1 to 1,024, ever take part. More than half
    /// of that number must stay up. A restart counts as one more, and a process that hears of too
    /// many stops.
    pub const fn at_most(processes: usize) -> Self {
        Self { processes }
    }
}

/// The protocol `homonymous-sigma` (Figures 3 and 5), for a [`Participant`](super::Participant).
///
/// It is only safe if every message reaches every live process within its step. A partition, or a
/// loss that is not repaired within the step, can lead to two values. A process that notices a late
/// message, a newcomer or a stall of its own stops with an error.
///
/// Figure 5 is repaired, since the printed one can decide two values. The repair is tested, not proved.
///
/// ```
/// use std::time::{Duration, SystemTime};
/// use kset::protocols::homonymous::HomonymousSigma;
/// use kset::protocols::{Participant, Rounds};
/// # #[cfg(feature = "sim")]
/// # kset::sim::in_virtual_time(async {
/// # let radio = kset::sim::Network::builder(1).start()?.endpoint(0);
/// # let agreed_start = SystemTime::now() + Duration::from_secs(60);
///
/// let steps = Rounds::every(Duration::from_secs(1)).starting_at(agreed_start);
/// let last = Participant::<u8>::builder(7, HomonymousSigma::new(steps)).transport(radio).start().await?;
/// assert_eq!(last.propose(0, 11).await?.value, 11);
/// # Ok::<(), kset::Error>(())
/// # })?;
/// # Ok::<(), kset::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HomonymousSigma {
    steps: Rounds,
}

impl HomonymousSigma {
    /// The most processes in a cluster.
    pub const MAX_PROCESSES: usize = census::MAX_CENSUS;

    /// For processes that all start before the first of `steps`, so give that a start in the future.
    /// A step must last over twice as long as a message takes to reach everybody, with all hops,
    /// repairs and differences between clocks.
    pub const fn new(steps: Rounds) -> Self {
        Self { steps }
    }
}

impl From<Homonymous> for Protocol {
    fn from(settings: Homonymous) -> Self {
        Self::new(Plan::Majority(settings.processes))
    }
}

impl From<HomonymousSigma> for Protocol {
    fn from(settings: HomonymousSigma) -> Self {
        Self::new(Plan::Sigma(settings.steps))
    }
}

#[derive(Debug)]
enum Plan {
    Majority(usize),
    Sigma(Rounds),
}

impl Blueprint for Plan {
    type Machine = Homonym;

    fn name(&self) -> &'static str {
        match self {
            Self::Majority(_) => "homonymous",
            Self::Sigma(_) => "homonymous-sigma",
        }
    }

    fn settings(&self) -> Vec<Setting> {
        match self {
            Self::Majority(processes) => vec![Setting::new("number of processes", processes)],
            Self::Sigma(steps) => vec![steps.setting()],
        }
    }

    fn build(&self, setup: Setup) -> Result<Homonym, ConfigError> {
        let electorate = match *self {
            Self::Majority(processes @ 1..=MAX_PROCESSES) => {
                Electorate::Counted { processes, heard: BTreeSet::new() }
            }
            Self::Majority(processes) => {
                let advice = format!("it is {processes}; choose from 1 to {MAX_PROCESSES}");
                return Err(ConfigError::new("processes", advice));
            }
            Self::Sigma(steps) => Electorate::Surveyed {
                census: Census::new(setup.id, steps.schedule()?)?,
                counted: BTreeMap::new(),
            },
        };
        Ok(Homonym::new(setup, electorate))
    }
}
