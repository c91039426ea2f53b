//! What came of a run's changes of the voters.

use std::fmt;
use std::time::Duration;

use crate::base::members::Membership;

/// It is empty unless the script asked for a change.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct MembersOutcome {
    /// In the order in which they were asked for.
    pub changes: Vec<ChangeRecord>,
    /// In the order in which they began, from era 0. Two with one number are on different branches.
    pub eras: Vec<EraRecord>,
    /// What each node knew last, unless it never ran.
    pub last_known: Vec<Option<Membership>>,
    /// Why the changes had not come to rest when the run ended, unless they had.
    pub unsettled: Option<String>,
}

/// One call for a change.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChangeRecord {
    /// Who made it.
    pub node: usize,
    /// What it asked for, such as "replace north with spare".
    pub request: String,
    /// When it began.
    pub start: Duration,
    /// When it ended, if it has.
    pub end: Option<Duration>,
    /// How.
    pub result: ChangeResult,
}

/// How a call for a change has ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ChangeResult {
    /// It has not.
    Waiting,
    /// The change was made, and the node was then in this era.
    Made(u64),
    /// It was refused for this reason.
    Refused(String),
    /// Its node was down or stopped. The change may be made all the same.
    Crashed,
}

impl fmt::Display for ChangeResult {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Waiting => f.write_str("still waits"),
            Self::Made(era) => write!(f, "made, in era {era}"),
            Self::Refused(reason) => write!(f, "refused: {reason}"),
            Self::Crashed => f.write_str("its node was down, or stopped"),
        }
    }
}

/// One era. Nodes are indices into [`Outcome::nodes`](crate::sim::Outcome::nodes).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EraRecord {
    /// From 0.
    pub number: u64,
    /// The most values under its rule.
    pub k: usize,
    /// Its voters.
    pub voters: Vec<usize>,
    /// The voters that had been assumed lost by then.
    pub assumed_lost: Vec<usize>,
    /// Whether it, or one before it, began on an operator's word.
    pub is_recovered: bool,
    /// When a node first stored it.
    pub start: Duration,
    /// When a node first knew that its hand-over had ended.
    pub handed_over: Option<Duration>,
}
