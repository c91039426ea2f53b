//! The choice between the paper's algorithms and the defaults.

use serde::{Deserialize, Serialize};

/// How a node finds quorums and a leader. Every node of a cluster must make the same choice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Detector {
    /// Voters count steps together, and the best-ranked one that keeps up leads. It needs no
    /// time-out and no assumption on who answers first.
    #[default]
    Steps,
    /// The paper's Algorithm 1 (Σ⊥,k): quorums by query and response, and no leader. Proposers take
    /// turns by random waits.
    QuorumQueries,
    /// The paper's Algorithm 2 (ΠΣ⊥,x). Its leader settles only if one node comes first in every
    /// quorum (Assumption 3). Quorums must have three members or more.
    LeaderQueries(QuorumOrder),
}

/// Who comes first in a quorum of [`Detector::LeaderQueries`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum QuorumOrder {
    /// The lowest id. Lanes after the first each shuffle the ids in a fixed way.
    ById,
    /// The first to answer.
    ByArrival,
}

/// The Alpha_x object, which keeps the k bound. It cannot change in the life of a cluster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Alpha {
    /// One write when the network is whole, and a few in a partition.
    #[default]
    Ladder,
    /// The paper's Algorithms 3 and 4, for study. Node i uses powers of the i-th prime as rounds,
    /// and round r takes 2^r writes, so ids must be 1 to 8.
    Printed,
}
