//! What came of a run's calls. Nodes are indices into the outcome's nodes, and times count from its start.

use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use super::call::Call;
use crate::base::id::Instance;
use crate::sim::check::verdict::{Property, Verdict};

/// The settings and claims of a run. It is empty if the script made no call.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct NameOutcome {
    /// Every call, in the order in which they began.
    pub calls: Vec<CallRecord>,
    /// What watches reported, in order of time. Each node watches all that the script names.
    pub sightings: Vec<Sighting>,
    /// What the running nodes hold at the end, by subject. A claim that a node has retired is gone from it.
    pub holdings: Vec<Holding>,
    /// The verdicts on what is promised once the network has healed. A broken one is a violation too.
    pub after_healing: Vec<(Property, Verdict)>,
}

/// One call, from its start to its end.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CallRecord {
    /// Which node made it.
    pub node: usize,
    /// What it asked.
    pub call: Call,
    /// When it began.
    pub start: Duration,
    /// When it returned, timed out or was cut off by a crash. `None` if it was still waiting.
    pub end: Option<Duration>,
    /// How it ended.
    pub reply: Reply,
}

/// How a call ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reply {
    /// A write made this version.
    Wrote(u64),
    /// A compare-and-set wrote nothing, as it found this version.
    VersionDiffers(u64),
    /// A read gave this version, and its value if it has one.
    Read(u64, Option<String>),
    /// A claim is decided.
    Claimed {
        /// Whether the caller was told that it has won.
        mine: bool,
        /// The winners that it knew of then.
        winners: BTreeSet<Winner>,
    },
    /// A retirement is stored.
    Retired,
    /// The node refused the call, for this reason.
    Refused(String),
    /// The node was down, so the call was not made.
    NodeDown,
    /// The node could not tell whether its write had won.
    OutcomeUnknown,
    /// The caller gave up. The call may take effect all the same.
    TimedOut,
    /// The node stopped during the call, which may take effect all the same.
    Crashed,
    /// The run ended first.
    Waiting,
}

/// A winner of a claim.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub struct Winner {
    /// The name of its node.
    pub node: String,
    /// The value that it claimed with.
    pub value: String,
}

/// One setting or one claim.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Subject {
    /// The setting of this name.
    Setting(String),
    /// A claim.
    Claim {
        /// Its topic.
        topic: String,
        /// Its number.
        number: Instance,
        /// What is claimed.
        name: String,
    },
}

/// What a node knows of a [`Subject`].
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum State {
    /// A setting's version, and its value unless it is deleted.
    Setting(u64, Option<String>),
    /// A claim's winners.
    Claim(BTreeSet<Winner>),
}

/// Something that a node told its application.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Sighting {
    /// When.
    pub at: Duration,
    /// Which node.
    pub node: usize,
    /// Of what.
    pub subject: Subject,
    /// What it said.
    pub state: State,
    /// Whether it said of a claim that it is the node's own.
    pub mine: bool,
}

/// The nodes that know the same of a subject.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Holding {
    /// Of what.
    pub subject: Subject,
    /// What they know.
    pub state: State,
    /// Which nodes.
    pub nodes: Vec<usize>,
}

impl NameOutcome {
    /// The first time that a watch told a claimant "mine", for each claim of which no call told it so.
    pub fn late_wins(&self) -> impl Iterator<Item = &Sighting> {
        let won = self.calls.iter().filter(|record| record.reply.is_mine());
        let mut told: BTreeSet<_> =
            won.filter_map(|record| Some((record.node, record.call.subject()?))).collect();
        self.sightings.iter().filter(move |seen| seen.mine && told.insert((seen.node, seen.subject.clone())))
    }
}

impl CallRecord {
    /// What the reply said of the call's subject.
    pub(super) fn sighting(&self) -> Option<Sighting> {
        let state = match &self.reply {
            Reply::Wrote(version) => State::Setting(*version, self.call.value().map(Into::into)),
            Reply::Read(0, None) => return None,
            Reply::Read(version, value) => State::Setting(*version, value.clone()),
            Reply::Claimed { winners, .. } => State::Claim(winners.clone()),
            _ => return None,
        };
        let mine = self.reply.is_mine();
        Some(Sighting { at: self.end?, node: self.node, subject: self.call.subject()?, state, mine })
    }
}

impl Reply {
    /// Whether it told a claimant that it has won.
    pub fn is_mine(&self) -> bool {
        matches!(self, Self::Claimed { mine: true, .. })
    }

    /// Whether the caller cannot know if the call has taken effect, or ever will.
    pub fn is_open(&self) -> bool {
        matches!(self, Self::OutcomeUnknown | Self::TimedOut | Self::Crashed | Self::Waiting)
    }

    /// Whether the call was turned away before it could have any effect.
    pub(super) fn is_rejection(&self) -> bool {
        matches!(self, Self::Refused(_) | Self::NodeDown)
    }
}

impl State {
    /// Whether a node that knew `earlier` may know this later.
    pub(super) fn covers(&self, earlier: &Self) -> bool {
        match (self, earlier) {
            (Self::Setting(version, _), Self::Setting(earlier, _)) => version >= earlier,
            (Self::Claim(winners), Self::Claim(earlier)) => winners.is_superset(earlier),
            _ => false,
        }
    }

    pub(super) fn is_won_by(&self, node: &str) -> bool {
        matches!(self, Self::Claim(winners) if winners.iter().any(|winner| winner.node == node))
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Wrote(version) => write!(f, "wrote version {version}"),
            Self::VersionDiffers(found) => write!(f, "wrote nothing, as it has version {found}"),
            Self::Read(version, value) => State::Setting(*version, value.clone()).fmt(f),
            Self::Claimed { mine: true, winners } if winners.len() == 1 => f.write_str("mine"),
            Self::Claimed { mine, winners } => {
                write!(f, "{}, {}", if *mine { "mine" } else { "not mine" }, State::Claim(winners.clone()))
            }
            Self::Retired => f.write_str("retired"),
            Self::Refused(reason) => write!(f, "refused: {reason}"),
            Self::NodeDown => f.write_str("not made, as the node was down"),
            Self::OutcomeUnknown => f.write_str("outcome unknown"),
            Self::TimedOut => f.write_str("timed out"),
            Self::Crashed => f.write_str("cut off by a crash"),
            Self::Waiting => f.write_str("still waiting"),
        }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Setting(name) => write!(f, "setting {name:?}"),
            Self::Claim { topic, number, name } => write!(f, "claim {name:?} under {number} in {topic:?}"),
        }
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Setting(version, Some(value)) => write!(f, "{value:?} in version {version}"),
            Self::Setting(version, None) => write!(f, "no value in version {version}"),
            Self::Claim(winners) => {
                let nodes: Vec<_> = winners.iter().map(|winner| winner.node.as_str()).collect();
                write!(f, "won by {}", nodes.join(" and "))
            }
        }
    }
}
