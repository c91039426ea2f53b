//! The properties that a run should have, and what a check finds.

use std::fmt;

/// A property that a run should have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Property {
    /// Every decided value was proposed in its instance.
    Validity,
    /// No instance has more than k values, and no election more than k leaders at once.
    Bound,
    /// A node never changes its decision.
    Finality,
    /// Every correct node decides.
    Termination,
    /// A node is in each of its own quorums.
    SelfInclusion,
    /// Of any x + 1 quorums, two share a node.
    Intersection,
    /// In the end, correct nodes have quorums of correct nodes.
    Liveness,
    /// Correct nodes whose quorums keep meeting can reach each other.
    Connectivity,
    /// In the end, each correct node can be reached by a leader that all around it follow.
    Leadership,
    /// A fresh read of a setting misses no version that was shown before it began.
    Freshness,
    /// After a heal, all nodes have one value of each setting, and the same winners of each claim.
    Convergence,
    /// After a heal, at least one claimant of each claim has been told "mine".
    Award,
    /// A lease says that it is the sole one only while no other is held.
    SoleLeader,
    /// No two leases share a token. Tokens rise in real time where only one may lead.
    Fencing,
}

impl fmt::Display for Property {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Validity => "validity",
            Self::Bound => "k bound",
            Self::Finality => "finality",
            Self::Termination => "termination",
            Self::SelfInclusion => "self-inclusion",
            Self::Intersection => "quorum intersection",
            Self::Liveness => "quorum liveness",
            Self::Connectivity => "quorum connectivity",
            Self::Leadership => "eventual partial leadership",
            Self::Freshness => "freshness",
            Self::Convergence => "one state after a heal",
            Self::Award => "a winner for each claim",
            Self::SoleLeader => "sole leader",
            Self::Fencing => "fencing tokens",
        })
    }
}

/// Evidence that a run broke a property.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{property}: {evidence}")]
#[non_exhaustive]
pub struct Violation {
    /// The property.
    pub property: Property,
    /// The nodes and values that show it.
    pub evidence: String,
}

/// What a finite run shows of a property.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Verdict {
    /// The run has the property.
    Holds,
    /// The run does not.
    Broken(Violation),
    /// The run does not tell, for this reason.
    Unknown(String),
}

impl Verdict {
    pub(super) fn broken(property: Property, evidence: String) -> Self {
        Self::Broken(Violation { property, evidence })
    }
}
