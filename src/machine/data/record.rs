//! Records: what a process has to say now. A newer one replaces an older one with its key.

use serde::{Deserialize, Serialize};

use super::batch::Batch;
use super::rung::{Round, Rung};
use super::slots::{Block, BlockMasks, Slots};
use super::vote::{Ballot, Held, PrintedVote, Vote};
use crate::base::id::{Instance, NodeId};
use crate::base::value::Value;
use crate::machine::config::Lane;

/// One run of a process, from a start to a stop or crash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Life {
    /// Drawn when the store is first used, so that a wiped disk shows.
    pub(crate) store: [u8; 4],
    /// Drawn at each start, so that two runs from copies of one store differ.
    pub(crate) boot: [u8; 4],
    /// The number of the commit that this run began with. It is above all commits of earlier runs.
    pub(crate) incarnation: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Author {
    pub(crate) id: NodeId,
    pub(crate) life: Life,
    /// A Lamport clock. It orders one author's records, and tells which author was active last.
    pub(crate) stamp: u64,
}

impl Author {
    /// The author of proposals. Any one for an instance will do, so they need not be told apart.
    pub(crate) const ANYONE: Self =
        Self { id: NodeId(0), life: Life { store: [0; 4], boot: [0; 4], incarnation: 0 }, stamp: 0 };

    pub(crate) fn version(&self) -> (u64, u64) {
        (self.life.incarnation, self.stamp)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Record {
    /// It comes first, so that a reader can tell a kind that it does not know.
    pub(crate) body: Body,
    pub(crate) author: Author,
    pub(crate) lane: Lane,
    /// In a reply, the [`Life::boot`] of the ballot's owner, as far as the acceptor knew it.
    pub(crate) asker: Option<[u8; 4]>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Body {
    Step(u64),
    Query(Query),
    /// The author votes no more below this instance.
    Retired(Instance),
    Proposal(Batch),
    Read {
        slots: Slots,
        round: Round,
    },
    Write {
        rung: Rung,
        batch: Batch,
    },
    Vote(Vote),
    /// A vote that holds a write of its own ballot, whose owner has the values already.
    Ack {
        slots: Slots,
        owner: NodeId,
        rung: Rung,
    },
    /// A read of every instance of a block in which the acceptor has no vote yet.
    BlockRead {
        block: Block,
        round: Round,
    },
    /// For each instance outside `taken`, a vote with this ballot that holds nothing.
    BlockVote {
        block: Block,
        ballot: Ballot,
        taken: Box<BlockMasks>,
    },
    PrintedRequest {
        instance: Instance,
        round: Round,
        write: Option<(u32, Value)>,
    },
    PrintedVote {
        instance: Instance,
        vote: PrintedVote,
    },
    /// The author has no round left in which to attempt these instances. It replaces its request.
    OutOfRounds(Slots),
}

/// A query of Algorithms 1 and 2, with the answers that it has gathered on its way.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Query {
    pub(crate) round: u64,
    pub(crate) responders: Vec<NodeId>,
    pub(crate) candidates: Vec<NodeId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Topic {
    Detector,
    Retired,
    Proposal,
    Request,
    Reply,
    BlockRequest,
    BlockReply,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub(crate) origin: NodeId,
    pub(crate) lane: Lane,
    pub(crate) topic: Topic,
    /// Empty if the record outlives instances.
    pub(crate) slots: Slots,
}

impl Body {
    /// How many kinds there are. A new kind goes last, and older releases skip it.
    pub(crate) const KINDS: u8 = 13;

    /// In a reply, the node whose attempt it grants.
    pub(crate) fn ballot_owner(&self) -> Option<NodeId> {
        match self {
            Self::Vote(Vote { ballot, .. }) | Self::BlockVote { ballot, .. } => Some(ballot.owner),
            Self::Ack { owner, .. } => Some(*owner),
            Self::PrintedVote { vote, .. } => vote.owner(),
            _ => None,
        }
    }

    pub(crate) fn topic(&self) -> Topic {
        match self {
            Self::Step(_) | Self::Query(_) => Topic::Detector,
            Self::Retired(_) => Topic::Retired,
            Self::Proposal(_) => Topic::Proposal,
            Self::Read { .. } | Self::Write { .. } | Self::PrintedRequest { .. } | Self::OutOfRounds(_) => {
                Topic::Request
            }
            Self::Vote(_) | Self::Ack { .. } | Self::PrintedVote { .. } => Topic::Reply,
            Self::BlockRead { .. } => Topic::BlockRequest,
            Self::BlockVote { .. } => Topic::BlockReply,
        }
    }

    /// The instances that it is about.
    pub(crate) fn slots(&self) -> Slots {
        match self {
            Self::Step(_) | Self::Query(_) | Self::Retired(_) => Slots::default(),
            // Two keys, for the block in use and the one read ahead.
            Self::BlockRead { block, .. } | Self::BlockVote { block, .. } => {
                Slots { page: block % 2, mask: 0 }
            }
            Self::Proposal(batch) | Self::Write { batch, .. } => batch.slots(),
            Self::Read { slots, .. } | Self::Ack { slots, .. } | Self::OutOfRounds(slots) => *slots,
            Self::Vote(vote) => vote.slots(),
            Self::PrintedRequest { instance, .. } | Self::PrintedVote { instance, .. } => {
                Slots::of(*instance)
            }
        }
    }
}

impl Topic {
    /// Whether it is a request or a reply about single instances.
    pub(crate) fn is_of_attempt(self) -> bool {
        matches!(self, Self::Request | Self::Reply)
    }

    pub(crate) fn is_for_alpha(self) -> bool {
        matches!(self, Self::Request | Self::Reply | Self::BlockRequest | Self::BlockReply)
    }

    pub(crate) fn is_for_driver(self) -> bool {
        matches!(self, Self::Retired | Self::Proposal | Self::Request)
    }
}

impl Record {
    pub(crate) fn new(author: Author, lane: Lane, body: Body) -> Self {
        Self { body, author, lane, asker: None }
    }

    /// Whether it grants a ballot of the node `me`, and was not made for this run of it.
    pub(crate) fn answers_another_run_of(&self, me: &Author) -> bool {
        self.body.ballot_owner() == Some(me.id) && self.asker != Some(me.life.boot)
    }

    pub(crate) fn key(&self) -> Key {
        Key { origin: self.author.id, lane: self.lane, topic: self.body.topic(), slots: self.body.slots() }
    }

    /// Whether only a voter writes such a record.
    pub(crate) fn is_by_voter(&self) -> bool {
        !matches!(self.body, Body::Proposal(_) | Body::Query(_))
    }

    /// About how long it is when encoded.
    pub(crate) fn weight(&self) -> usize {
        20 + match &self.body {
            Body::Query(query) => 4 * (query.responders.len() + query.candidates.len()),
            Body::Proposal(batch)
            | Body::Write { batch, .. }
            | Body::Vote(Vote { held: Held::Values(_, batch), .. }) => batch.weight(),
            Body::PrintedRequest { write: Some((_, value)), .. }
            | Body::PrintedVote { vote: PrintedVote { held: Some((_, value)), .. }, .. } => value.len(),
            Body::BlockVote { .. } => 64,
            _ => 0,
        }
    }
}

/// A record that a state machine asks the relay to spread.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Publication {
    pub(crate) lane: Lane,
    pub(crate) body: Body,
    pub(crate) audience: Audience,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Audience {
    Everyone,
    /// Only this node waits for it, though others may have to carry it there.
    Node(NodeId),
    /// It is an answer, and merges into this author's query.
    QueryOf(Author),
}

/// A record of node `id` in lane 0, for tests.
#[cfg(test)]
pub(crate) fn record(id: u64, stamp: u64, body: Body) -> std::sync::Arc<Record> {
    Record::new(Author { id: NodeId(id), life: Life::default(), stamp }, 0, body).into()
}
