//! The protocols that the simulator runs.

use std::fmt;
use std::str::FromStr;

use crate::base::error::ConfigError;

/// An agreement protocol. It parses from, and prints as, the name in its description.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// `kset`: a [`Node`](crate::Node) with the step detector and the ladder.
    #[default]
    Kset,
    /// `kset-paper`: a `Node` with the detector, Alpha and quorums that Jeanneau et al. print.
    KsetPaper,
    /// `quorum-only`: Bouzid and Travers' agreement from quorums alone.
    QuorumOnly,
    /// `vector-omega`: Bouzid and Travers' agreement from quorums and a vector of leaders.
    VectorOmega,
    /// `cup`: Greve and Tixeuil's consensus with unknown participants.
    Cup,
    /// `stable-roots`: Schwarz's agreement in rounds on a changing directed graph.
    StableRoots,
    /// `homonymous`: Arévalo et al.'s consensus among processes that share ids, with a majority.
    Homonymous,
    /// `homonymous-sigma`: the same with a quorum detector in place of the majority.
    HomonymousSigma,
}

impl Protocol {
    /// Every protocol.
    pub const ALL: &[Self] = &[
        Self::Kset,
        Self::KsetPaper,
        Self::QuorumOnly,
        Self::VectorOmega,
        Self::Cup,
        Self::StableRoots,
        Self::Homonymous,
        Self::HomonymousSigma,
    ];

    /// Its name in scenario files and on the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Kset => "kset",
            Self::KsetPaper => "kset-paper",
            Self::QuorumOnly => "quorum-only",
            Self::VectorOmega => "vector-omega",
            Self::Cup => "cup",
            Self::StableRoots => "stable-roots",
            Self::Homonymous => "homonymous",
            Self::HomonymousSigma => "homonymous-sigma",
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

impl FromStr for Protocol {
    type Err = ConfigError;

    fn from_str(name: &str) -> Result<Self, ConfigError> {
        Self::ALL.iter().copied().find(|protocol| protocol.name() == name).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|protocol| protocol.name()).collect();
            ConfigError::new("protocol", format!("{name:?} is unknown; choose one of {}", names.join(", ")))
        })
    }
}
