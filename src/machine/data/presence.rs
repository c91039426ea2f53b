//! What nodes tell each other while the voters change.
//!
//! A node's [`Presence`] says where it stands and what it wants. Other nodes answer its [`Roll`]s in their own
//! presence, and its [`Want`]s with [`Piece`]s.

use serde::{Deserialize, Serialize};

use super::batch::Batch;
use super::passage::{Inherited, Slot};
use super::space::{Space, TopicId};
use crate::base::id::{Instance, NodeId};

/// Names one question among those of all nodes and starts, so that no answer is older than its question.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Ticket(#[serde(with = "postcard::fixint::le")] pub(crate) u64);

/// Where a node stands in the era of the record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Stage {
    /// It runs as a non-voter.
    Unwilling,
    /// Its machines have yet to hand in their votes.
    Sealing,
    /// It casts no vote, and offers its state.
    Sealed,
    Entered,
}

/// A node's one record about the voters. In the first era it has none until somebody calls a roll.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Presence {
    /// The record's author may be an alias.
    pub(crate) node: NodeId,
    /// Whether it votes in the first era, which has no list to check that against.
    pub(crate) is_founder: bool,
    pub(crate) stage: Stage,
    /// While it is sealed, the sources that it covers.
    pub(crate) covers: Vec<NodeId>,
    /// Whether it knows that a wide set has entered the era.
    pub(crate) is_complete: bool,
    /// Whether it has copied a voter's state, because a roll has named it as joiner.
    pub(crate) has_copied: bool,
    pub(crate) rolls: Vec<Roll>,
    /// The rolls that it has heard.
    pub(crate) answers: Vec<Ticket>,
    pub(crate) wants: Vec<Want>,
}

impl Presence {
    pub(crate) fn weight(&self) -> usize {
        8 + 4 * self.covers.len() + 12 * (self.rolls.len() + self.answers.len()) + 48 * self.wants.len()
    }
}

/// Asks the voters, and a node that is to join them, whether they are there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Roll {
    pub(crate) ticket: Ticket,
    pub(crate) joiner: Option<NodeId>,
}

/// Asks `source` for a part of its state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Want {
    pub(crate) source: NodeId,
    pub(crate) ticket: Ticket,
    pub(crate) span: Span,
}

/// A part of a node's state. Ranges include both ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Span {
    /// The inherited values from this slot on.
    Legacy(Slot),
    /// The decisions of all claims.
    Claims,
    /// The decisions and floors of all named topics.
    Topics,
    /// Some of either.
    Spaces(Space, Space),
    Instances(Space, Instance, Instance),
}

/// What having all of a source's state is worth.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Statement {
    pub(crate) has_entered: bool,
    /// Until it has entered, the sources that it covers. It may be one of them.
    pub(crate) covers: Vec<NodeId>,
    /// No lease that it or they may still support is longer, in milliseconds.
    pub(crate) lease_millis: u32,
}

/// All that a source has in one [`Span`] at one moment: some of it in full, and the rest as `parts`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Piece {
    pub(crate) ticket: Ticket,
    pub(crate) statement: Statement,
    /// The floor of the default space: the source's own, or a higher one that it has merged.
    pub(crate) floor: Instance,
    pub(crate) content: Content,
}

/// See [`Piece`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Content {
    pub(crate) legacy: Vec<(Slot, Inherited)>,
    pub(crate) floors: Vec<(TopicId, Instance)>,
    /// Decisions, and then rivals.
    pub(crate) decided: Vec<(Space, Batch)>,
    /// Each with a hash of what is there, if it has one. A node with the same hash need not ask for it.
    pub(crate) parts: Vec<(Span, Option<u64>)>,
}

impl Content {
    /// No further value is begun once a piece has this many bytes.
    pub(crate) const FULL: usize = 8 * 1024;
    /// At most what a space and a few numbers take.
    pub(crate) const ENTRY_BYTES: usize = 48;

    /// About how many bytes it takes when encoded.
    pub(crate) fn weight(&self) -> usize {
        let entries = self.legacy.len() + self.floors.len() + self.decided.len() + 2 * self.parts.len();
        let legacy: usize = self.legacy.iter().map(|(_, inherited)| inherited.value.len()).sum();
        let decided: usize = self.decided.iter().map(|(_, batch)| batch.weight()).sum();
        Self::ENTRY_BYTES * entries + legacy + decided
    }
}

/// A source's latest piece for one walker. It replaces that with none when the walk is over.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Delivery {
    /// Tells the walkers apart.
    pub(crate) channel: u16,
    pub(crate) piece: Option<Piece>,
}
