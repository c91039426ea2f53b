//! An acceptor's state, as it is stored and shown.

use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::batch::Batch;
use super::instances::InstanceSet;
use super::mask::Mask;
use super::rung::{Round, Rung};
use crate::base::id::NodeId;
use crate::base::value::Value;

/// A round, and the one node that may use it. With an instance, it names one attempt, ever.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Ballot {
    pub(crate) round: Round,
    pub(crate) owner: NodeId,
}

impl Ballot {
    /// The state before any request.
    pub(crate) const NONE: Self = Self { round: 0, owner: NodeId(0) };
}

/// A ladder acceptor's state in some instances that have fared alike.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Vote {
    /// The highest ballot that it has granted: its promise.
    pub(crate) ballot: Ballot,
    pub(crate) held: Held,
}

/// What an acceptor has accepted.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Held {
    /// No write, in these instances.
    Nothing(InstanceSet),
    /// The write with the highest rung so far.
    Values(Rung, Batch),
}

/// The votes in one page. No two share an instance.
pub(crate) type PageVotes = SmallVec<[Vote; 1]>;

impl Vote {
    pub(crate) fn instances(&self) -> InstanceSet {
        match &self.held {
            Held::Nothing(instances) => *instances,
            Held::Values(_, batch) => batch.instances(),
        }
    }

    pub(crate) fn rung(&self) -> Option<&Rung> {
        match &self.held {
            Held::Nothing(_) => None,
            Held::Values(rung, _) => Some(rung),
        }
    }

    pub(crate) fn select(&self, mask: Mask) -> Self {
        let held = match &self.held {
            Held::Nothing(instances) => Held::Nothing(instances.select(mask)),
            Held::Values(rung, batch) => Held::Values(*rung, batch.select(mask)),
        };
        Self { ballot: self.ballot, held }
    }
}

/// A printed acceptor's state in one instance.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct PrintedVote {
    /// The paper's `lre`: the last round entered.
    pub(crate) round: Round,
    /// The paper's `pos` and `est`.
    pub(crate) held: Option<(u32, Value)>,
    /// The highest position whose write it has taken in that round. A reply is the state, so this
    /// stands for the paper's echo of the request.
    pub(crate) answered: u32,
}

/// The rounds of the printed Alpha are powers of these: node i has the i-th. The next prime is over
/// its round limit.
pub(crate) const PRIMES: [Round; 8] = [2, 3, 5, 7, 11, 13, 17, 19];

impl PrintedVote {
    /// The one node that may use its round.
    pub(crate) fn owner(&self) -> Option<NodeId> {
        (1..).map(NodeId).zip(PRIMES).find(|&(_, prime)| self.round.is_multiple_of(prime)).map(|(id, _)| id)
    }
}
