//! Consensus with unknown participants: each process knows a few others, and nobody knows n.
//!
//! This follows Greve and Tixeuil, "Knowledge connectivity vs. synchrony requirements for
//! fault-tolerant agreement in unknown networks". Each process collects the processes that it can
//! reach in the [`KnowledgeGraph`], and finds out whether it is in the graph's sink component. The
//! sink agrees by majority, on the ladder, and the others take its decision.
//!
//! **Agreement rests on the graph.** No process can see all of it, so check it beforehand with
//! [`KnowledgeGraph::check`]. An f that is too large for the graph can give two values, even in a
//! run with no crash.

mod cut;
mod detector;
mod discovery;
mod graph;
mod machine;
#[cfg(test)]
mod tests;

pub use detector::ParticipantDetector;
pub use graph::{Classes, KnowledgeGraph, Witness};

use self::machine::Consensus;
use super::Protocol;
use super::shared::delivery::MAX_ORIGINS;
use super::shared::machine::{Blueprint, Setting, Setup};
use crate::base::error::ConfigError;

/// The settings of one process of `cup`.
///
/// ```
/// use kset::protocols::cup::{Cup, ParticipantDetector};
/// use kset::protocols::Participant;
///
/// // A newcomer knows two nodes, and one node may crash.
/// let builder = Participant::<String>::builder(9, Cup::new(ParticipantDetector::fixed([1, 2]), 1));
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cup {
    detector: ParticipantDetector,
    crashes: usize,
}

impl Cup {
    /// For a system in which at most `crashes` processes crash. That is the paper's f, and every
    /// process must be given the same.
    pub fn new(detector: ParticipantDetector, crashes: usize) -> Self {
        Self { detector, crashes }
    }
}

impl Blueprint for Cup {
    type Machine = Consensus;

    fn name(&self) -> &'static str {
        "cup"
    }

    fn settings(&self) -> Vec<Setting> {
        vec![Setting::new("number of crashes", &self.crashes)]
    }

    fn build(&self, setup: Setup) -> Result<Consensus, ConfigError> {
        let (f, most) = (self.crashes, (MAX_ORIGINS - 1) / 2);
        if f > most {
            let advice = format!("it is {f}; the sink needs 2f + 1 nodes, so allow at most {most}");
            return Err(ConfigError::new("crashes", advice));
        }
        Ok(Consensus::new(setup, f, self.detector.start(setup, f)?))
    }
}

impl From<Cup> for Protocol {
    fn from(settings: Cup) -> Self {
        Self::new(settings)
    }
}
