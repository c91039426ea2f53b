//! What users and errors need to know of the voters, and of changing them.

use std::fmt;

use serde::Serialize;

use super::id::NodeId;
use super::quorum::Rules;

/// Who votes, as one node knows it. Its `Display` is one line for an operator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Membership {
    /// How many changes there have been. Each begins an *era*, which has one rule.
    pub era: u64,
    /// The most values of an instance that is first proposed after this era's hand-over.
    pub k: usize,
    /// In rising order. In era 0 under [`Quorum::at_most`](crate::Quorum::at_most), they are those that this
    /// node has heard of.
    pub voters: Vec<NodeId>,
    /// The voters that have answered a [poll](crate::Members::poll). Without one, those that this node has
    /// heard directly of late, and itself.
    pub in_reach: Vec<NodeId>,
    /// How many more of `in_reach` may fail before no change is possible. `None` if they are too few already.
    pub may_fail: Option<usize>,
    /// This node's part.
    pub role: Role,
    /// `Some` until enough voters have entered this era.
    pub hand_over: Option<HandOver>,
    /// The voters that an operator has [assumed lost](crate::Change::assume_lost), in any era.
    pub assumed_lost: Vec<NodeId>,
    /// The latest era that began on that word. The promises are void for all that began before it.
    pub recovered_in: Option<u64>,
    #[serde(skip)]
    pub(crate) rules: Rules,
}

/// A node's part in the present era.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Role {
    /// It votes.
    Voter,
    /// It has a seat, and votes once it has taken over the state of the era before.
    Entering,
    /// It was started to [join](crate::NodeBuilder::join), and has no seat yet.
    Joiner,
    /// It had a seat. It goes on as a non-voter.
    Removed,
    /// It proposes, learns and relays.
    NonVoter,
}

/// How far the voters of a new era have come in taking over.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct HandOver {
    /// The voters of the era before that are known to have stopped voting, and to offer their state.
    pub sealed: Vec<NodeId>,
    /// How many of those it takes.
    pub sealed_needed: usize,
    /// The voters of the new era that are known to have taken that state over.
    pub entered: Vec<NodeId>,
    /// How many of those end the hand-over.
    pub entered_needed: usize,
}

/// Why the voters were not changed. The cluster goes on as it was.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ChangeError {
    /// No voter has this id.
    #[error("node {id} is no voter; list the members to see who is")]
    #[non_exhaustive]
    UnknownVoter {
        /// The id that was given.
        id: NodeId,
    },
    /// The node to be added has a seat.
    #[error("id {id} has a seat already; give a new machine a new id")]
    #[non_exhaustive]
    AlreadyVoter {
        /// The id that was given.
        id: NodeId,
    },
    /// The node to be added has not answered, or has stopped copying the cluster's state.
    #[error("node {id} does not answer; start it as a joiner first, within reach of the voters")]
    #[non_exhaustive]
    JoinerAbsent {
        /// The id that was given.
        id: NodeId,
    },
    /// The node to be added runs with [`voter(false)`](crate::NodeBuilder::voter).
    #[error("node {id} runs as a non-voter; start it as a joiner, with new state")]
    #[non_exhaustive]
    NotAJoiner {
        /// The id that was given.
        id: NodeId,
    },
    /// The rule has several sets of anchors.
    #[error("the voters are at several sites; name a voter beside which to add node {id}")]
    #[non_exhaustive]
    WhichSite {
        /// The node to be added.
        id: NodeId,
    },
    /// The cluster, or one of its sites, would have no voter left.
    #[error("node {id} is the last voter of its site; replace it, or add another first")]
    #[non_exhaustive]
    LastVoter {
        /// The node to be removed.
        id: NodeId,
    },
    /// The lanes and voters cannot give this k.
    #[error("these voters cannot give k = {k}; choose {least} to {most}")]
    #[non_exhaustive]
    ImpossibleK {
        /// What was asked for.
        k: usize,
        /// The lowest that works.
        least: usize,
        /// The highest that works.
        most: usize,
    },
    /// The new rule would pass a limit, or not work with another setting.
    #[error("the new rule cannot work: {advice}")]
    #[non_exhaustive]
    ImpossibleRule {
        /// What is wrong, and what to do.
        advice: String,
    },
    /// Too few of the present voters have answered to meet every quorum.
    #[error(
        "a change needs {needed} of the voters, and {in_reach} have answered; bring more into reach, or assume \
         them lost if they are gone for good"
    )]
    #[non_exhaustive]
    NoWideSet {
        /// How many have answered.
        in_reach: usize,
        /// How many must.
        needed: usize,
    },
    /// The same for the voters that there would be after the change.
    #[error(
        "the new rule would need {needed} of its voters, and {in_reach} have answered; remove or replace the \
         absent ones first"
    )]
    #[non_exhaustive]
    NoWideSetAfter {
        /// How many have answered.
        in_reach: usize,
        /// How many must.
        needed: usize,
    },
    /// This node is making another change, or the hand-over of the last one has not ended.
    #[error("another change is under way; try again when it has ended")]
    UnderWay,
    /// Another change came first.
    #[error("another change came first; list the members, and try again if this one is still wanted")]
    Overtaken,
    /// A voter that was to be assumed lost has answered.
    #[error("node {id} is in reach, so it is not lost; remove it, or stop it for good")]
    #[non_exhaustive]
    InReach {
        /// That voter.
        id: NodeId,
    },
    /// A voter that was not to be assumed lost has not answered.
    #[error(
        "voter {id} does not answer, and recovery needs all that remain; start it, or assume it lost too"
    )]
    #[non_exhaustive]
    NotInReach {
        /// That voter.
        id: NodeId,
    },
    /// Under "at most N", voters that this node has never heard of could hold a quorum.
    #[error(
        "only {known} of up to {limit} voters are known here; name all that remain, in place of the lost"
    )]
    #[non_exhaustive]
    UnknownSeats {
        /// How many this node has heard of.
        known: usize,
        /// The N of "at most N".
        limit: usize,
    },
}

impl ChangeError {
    /// Whether the same change may work when it is tried again.
    pub fn is_transient(&self) -> bool {
        matches!(
            self,
            Self::JoinerAbsent { .. }
                | Self::NoWideSet { .. }
                | Self::NoWideSetAfter { .. }
                | Self::NotInReach { .. }
                | Self::UnderWay
                | Self::Overtaken
        )
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Voter => "votes",
            Self::Entering => "is taking its seat",
            Self::Joiner => "waits for a seat",
            Self::Removed => "was removed",
            Self::NonVoter => "does not vote",
        })
    }
}

impl fmt::Display for HandOver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { sealed, sealed_needed, entered, entered_needed } = self;
        if entered.is_empty() {
            write!(f, "{} of the {sealed_needed} former voters needed offer their state", sealed.len())
        } else {
            write!(f, "{} of the {entered_needed} new voters needed have taken over", entered.len())
        }
    }
}

impl fmt::Display for Membership {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { era, k, voters, in_reach, role, assumed_lost, recovered_in, .. } = self;
        write!(f, "era {era} has k = {k} and voters {voters:?}, of which {} are heard; ", in_reach.len())?;
        match self.may_fail {
            Some(more) => write!(f, "{more} more may fail before no change is possible")?,
            None => f.write_str("those are too few for a change")?,
        }
        write!(f, "; this node {role}")?;
        self.hand_over.iter().try_for_each(|hand_over| write!(f, "; {hand_over}"))?;
        recovered_in.iter().try_for_each(|era| write!(f, "; era {era} began on an operator's word"))?;
        if assumed_lost.is_empty() { Ok(()) } else { write!(f, ", and {assumed_lost:?} are assumed lost") }
    }
}
