//! Records: what a process has to say now.
//!
//! The paper has every process broadcast every message again. Here a process publishes *records*, of
//! which a newer one replaces an older one with the same [`Key`]. The relay carries only the latest.

use serde::{Deserialize, Serialize};

use super::batch::Batch;
use super::carried::Carried;
use super::incarnation::{BootId, CommitCount, Incarnation};
use super::instances::InstanceSet;
use super::lane::Lane;
use super::lease::{Answers, Renewal, Slate};
use super::page::{Block, BlockMasks};
use super::presence::{Delivery, Presence};
use super::probe::Probe;
use super::rung::{Round, Rung};
use super::space::Space;
use super::step::Step;
use super::vote::{Ballot, Held, PrintedVote, Vote};
use crate::base::id::{IdSet, Instance, NodeId};
use crate::base::quorum::Quorum;
use crate::base::time::mix;
use crate::base::value::Value;

/// What weighs more than these bytes takes long on a thin link, and is not repeated lightly.
pub(crate) const LONG_BYTES: usize = 1024;

/// A Lamport clock. It orders one author's records, and tells which author was active last.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Stamp(pub(crate) u64);

/// Who made a record, and when.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Author {
    pub(crate) id: NodeId,
    pub(crate) incarnation: Incarnation,
    pub(crate) stamp: Stamp,
}

/// The order of one node's records, also across its restarts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Version {
    incarnation: CommitCount,
    stamp: Stamp,
}

impl Author {
    /// The author of proposals. Any one for an instance will do, so they need not be told apart.
    pub(crate) const ANYONE: Self = Self { id: NodeId(0), incarnation: Incarnation::NONE, stamp: Stamp(0) };

    /// Raises this node's stamp, and returns the author of its next record that outlives instances.
    pub(crate) fn next(&mut self, is_seated: bool) -> Self {
        self.stamp.0 += 1;
        self.signing(is_seated)
    }

    /// A non-voter may come back with an empty store, and its records would then look older than those from
    /// before. So it signs with an id that is drawn from its store.
    pub(crate) fn signing(&self, is_seated: bool) -> Self {
        Self { id: if is_seated { self.id } else { self.alias() }, ..*self }
    }

    /// See [`Self::signing`].
    pub(crate) fn alias(&self) -> NodeId {
        NodeId(mix(self.id.0, u32::from_le_bytes(self.incarnation.store.0).into()))
    }

    pub(crate) fn version(&self) -> Version {
        Version { incarnation: self.incarnation.number, stamp: self.stamp }
    }
}

/// One thing that a node says. It travels unchanged, over any number of relays.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Record {
    /// It comes first, so that a reader can tell a variant that it does not know.
    pub(crate) body: Body,
    pub(crate) author: Author,
    /// The space of its instances or its block. Any other record is in the default space.
    pub(crate) space: Space,
    /// The lane whose detector or Alpha it belongs to, or 0 if it belongs to none.
    pub(crate) lane: Lane,
    /// In a reply, who may count it, if the acceptor knew of a start of the ballot's owner.
    pub(crate) asker: Option<Asker>,
}

/// All of a record but its author. The body comes first, as in a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Statement<B> {
    pub(crate) body: B,
    space: Space,
    lane: Lane,
    asker: Option<Asker>,
}

impl Statement<Body> {
    pub(crate) fn signed_by(self, author: Author) -> Record {
        let Self { body, space, lane, asker } = self;
        Record { body, author, space, lane, asker }
    }
}

/// What the owner of a ballot must be, and know, to count a reply as a grant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Asker {
    /// The start that is answered. A wiped or restored store uses its ballots again, so it must not
    /// count their old replies.
    pub(crate) boot: BootId,
    /// The voters beyond N that the acceptor knows of. An owner that knows of fewer would take the
    /// vote for part of a quorum that is too small.
    pub(crate) surplus: usize,
}

/// What a record says.
///
/// A new variant goes last, raises [`Body::VARIANTS`], and is given a [`Kind`] in [`Body::kind`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Body {
    /// The author's step detector has come this far.
    Step(Step),
    Query(Query),
    /// The author votes no more below this instance.
    Retired(Instance),
    /// Values that some application has proposed.
    Proposal(Batch),
    /// The author asks for a grant of its ballot in this round. Paxos calls it *prepare*.
    Read {
        instances: InstanceSet,
        round: Round,
    },
    /// The author asks acceptors to hold these values at this rung. Paxos calls it *accept*.
    Write {
        rung: Rung,
        batch: Batch,
    },
    /// An acceptor's state, in reply to a read or a write.
    Vote(Vote),
    /// A vote that holds a write of its own ballot. The owner has those values, so they are left out.
    Ack {
        instances: InstanceSet,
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
    /// A read of the printed Alpha, or a write of a position and a value.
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
    OutOfRounds(InstanceSet),
    Probe(Box<Probe>),
    Slate(Box<Slate>),
    Renewal(Box<Renewal>),
    Answers(Box<Answers>),
    Carried(Box<Carried>),
    Presence(Box<Presence>),
    Delivery(Box<Delivery>),
}

/// A query of Algorithms 1 and 2, with the answers that it has gathered on its way.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Query {
    /// How many queries its author has finished before.
    pub(crate) round: u64,
    /// The voters that it has reached, in that order.
    pub(crate) responders: Vec<NodeId>,
    /// Their candidates for leader.
    pub(crate) candidates: Vec<NodeId>,
}

/// Records of one kind replace each other, and go to the same machines. `wiring/routes.rs` says to which.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Kind {
    Detector,
    Retired,
    Proposal,
    Request,
    Reply,
    BlockRequest,
    BlockReply,
    /// The relay deals with these itself.
    Probe,
    Slate,
    Renewal,
    Answers,
    /// The relay deals with these two itself.
    Presence,
    Delivery,
}

impl Kind {
    /// Whether it is a request or a reply about single instances.
    pub(crate) fn is_of_attempt(self) -> bool {
        matches!(self, Self::Request | Self::Reply)
    }
}

/// What two records must share for the newer to replace the older.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub(crate) origin: NodeId,
    pub(crate) lane: Lane,
    pub(crate) kind: Kind,
    /// The default space if the record outlives instances, so that an idle topic leaves none behind.
    pub(crate) space: Space,
    /// Empty if the record outlives instances.
    pub(crate) instances: InstanceSet,
    /// Tells apart the few records of one kind that outlive instances: the block in use from the one
    /// that is read ahead, both from those of named topics, the probes of each need, slates, answers and walkers.
    /// It also keeps a reply to a leader from replacing a carried vote.
    pub(crate) channel: u16,
}

impl Body {
    /// How many variants there are. Older releases skip those that they do not know.
    pub(crate) const VARIANTS: u8 = 20;

    pub(crate) fn kind(&self) -> Kind {
        match self {
            Self::Step(_) | Self::Query(_) => Kind::Detector,
            Self::Retired(_) => Kind::Retired,
            Self::Probe(_) => Kind::Probe,
            Self::Slate(_) => Kind::Slate,
            Self::Renewal(_) => Kind::Renewal,
            Self::Answers(_) => Kind::Answers,
            Self::Presence(_) => Kind::Presence,
            Self::Delivery(_) => Kind::Delivery,
            Self::Proposal(_) => Kind::Proposal,
            Self::Read { .. } | Self::Write { .. } | Self::PrintedRequest { .. } | Self::OutOfRounds(_) => {
                Kind::Request
            }
            Self::Vote(_) | Self::Ack { .. } | Self::PrintedVote { .. } | Self::Carried(_) => Kind::Reply,
            Self::BlockRead { .. } => Kind::BlockRequest,
            Self::BlockVote { .. } => Kind::BlockReply,
        }
    }

    /// The instances that it is about. The relay drops it once they are all closed, so a record that
    /// must outlive them names none.
    pub(crate) fn instances(&self) -> InstanceSet {
        match self {
            Self::Step(_)
            | Self::Query(_)
            | Self::Retired(_)
            | Self::Probe(_)
            | Self::Slate(_)
            | Self::Renewal(_)
            | Self::Answers(_)
            | Self::Presence(_)
            | Self::Delivery(_)
            | Self::BlockRead { .. }
            | Self::BlockVote { .. } => InstanceSet::default(),
            Self::Proposal(batch) | Self::Write { batch, .. } => batch.instances(),
            Self::Read { instances, .. } | Self::Ack { instances, .. } | Self::OutOfRounds(instances) => {
                *instances
            }
            Self::Vote(vote) => vote.instances(),
            Self::Carried(carried) => carried.value.instances(),
            Self::PrintedRequest { instance, .. } | Self::PrintedVote { instance, .. } => {
                InstanceSet::of(*instance)
            }
        }
    }

    /// Whether many voters may say just this. Each such body is also cheap to clone.
    pub(crate) fn is_said_by_many(&self) -> bool {
        matches!(
            self,
            Self::Step(_)
                | Self::Retired(_)
                | Self::Vote(_)
                | Self::Ack { .. }
                | Self::BlockVote { .. }
                | Self::Carried(_)
        )
    }

    /// Who has answered, if it is a question that gathers answers on its way.
    pub(crate) fn responders(&self) -> Option<&[NodeId]> {
        match self {
            Self::Query(query) => Some(&query.responders),
            Self::Probe(probe) => Some(&probe.responders),
            _ => None,
        }
    }

    /// This question with the answers of `other`, a copy of it, if that has any further ones.
    pub(crate) fn merged_with(&self, other: &Self) -> Option<Self> {
        let ours = self.responders().filter(|ours| ours.len() < Quorum::MAX_VOTERS)?;
        let responders = Some(union(ours, other.responders()?)).filter(|all| all.len() > ours.len())?;
        match (self, other) {
            (Self::Query(ours), Self::Query(theirs)) => {
                let candidates = union(&ours.candidates, &theirs.candidates);
                Some(Self::Query(Query { round: ours.round, responders, candidates }))
            }
            // A responder counts only together with its versions.
            (Self::Probe(ours), Self::Probe(theirs)) if ours.highest.len() == theirs.highest.len() => {
                let pairs = ours.highest.iter().zip(&theirs.highest);
                let highest =
                    pairs.map(|(&(setting, ours), &(_, theirs))| (setting, ours.max(theirs))).collect();
                Some(Self::Probe(Box::new(Probe {
                    need: ours.need,
                    highest,
                    responders,
                    surplus: ours.surplus.max(theirs.surplus),
                })))
            }
            _ => None,
        }
    }

    /// In a reply, the node whose attempt it grants.
    pub(crate) fn ballot_owner(&self) -> Option<NodeId> {
        match self {
            Self::Vote(Vote { ballot, .. }) | Self::BlockVote { ballot, .. } => Some(ballot.owner),
            Self::Ack { owner, .. } => Some(*owner),
            Self::PrintedVote { vote, .. } => vote.owner(),
            _ => None,
        }
    }
}

/// In the order in which they became known, and no more than there can be voters.
fn union(first: &[NodeId], second: &[NodeId]) -> Vec<NodeId> {
    let mut seen: IdSet = first.iter().copied().collect();
    let further = second.iter().filter(|&&id| seen.insert(id));
    first.iter().chain(further).copied().take(Quorum::MAX_VOTERS).collect()
}

impl Record {
    pub(crate) fn new(author: Author, lane: Lane, body: Body) -> Self {
        Self { body, author, space: Space::Default, lane, asker: None }
    }

    pub(crate) fn statement(&self) -> Statement<&Body> {
        Statement { body: &self.body, space: self.space, lane: self.lane, asker: self.asker }
    }

    pub(crate) fn key(&self) -> Key {
        let channel = match &self.body {
            Body::BlockRead { block, .. } | Body::BlockVote { block, .. } => {
                (block.0 % 2) as u16 + 2 * u16::from(self.space != Space::Default)
            }
            Body::Probe(probe) => probe.need as u16,
            Body::Slate(slate) => slate.index.into(),
            Body::Answers(answers) => answers.channel.into(),
            Body::Delivery(delivery) => delivery.channel,
            Body::Carried(_) => 1,
            _ => 0,
        };
        let (kind, instances) = (self.body.kind(), self.body.instances());
        let space = if instances.is_empty() { Space::Default } else { self.space };
        Key { origin: self.author.id, lane: self.lane, kind, space, instances, channel }
    }

    /// Whether only a voter or a source makes such a record. The roster then checks its author.
    pub(crate) fn is_by_voter(&self) -> bool {
        match &self.body {
            Body::Presence(presence) => presence.is_founder,
            Body::Proposal(_) | Body::Query(_) | Body::Probe(_) | Body::Slate(_) | Body::Renewal(_) => false,
            _ => true,
        }
    }

    /// Whether it grants a ballot of the node `me`, which knows of `surplus` voters and must not count it.
    pub(crate) fn is_void_for(&self, me: &Author, surplus: usize) -> bool {
        let is_met = |asker: Asker| asker.boot == me.incarnation.boot && asker.surplus <= surplus;
        self.body.ballot_owner() == Some(me.id) && !self.asker.is_some_and(is_met)
    }

    /// About how many bytes it takes when encoded.
    pub(crate) fn weight(&self) -> usize {
        20 + match &self.body {
            Body::Query(query) => 4 * (query.responders.len() + query.candidates.len()),
            Body::Proposal(batch)
            | Body::Write { batch, .. }
            | Body::Vote(Vote { held: Held::Values(_, batch), .. }) => batch.weight(),
            Body::PrintedRequest { write: Some((_, value)), .. }
            | Body::PrintedVote { vote: PrintedVote { held: Some((_, value)), .. }, .. } => value.len(),
            Body::Probe(probe) => 4 * probe.responders.len() + 16 * probe.highest.len(),
            Body::Slate(slate) => 16 + 22 * slate.bids.len(),
            Body::Renewal(renewal) => renewal.weight(),
            Body::Answers(answers) => answers.weight(),
            Body::Carried(carried) => carried.value.weight(),
            Body::Presence(presence) => presence.weight(),
            Body::Delivery(delivery) => delivery.piece.as_ref().map_or(0, |piece| piece.content.weight()),
            Body::BlockVote { .. } => 64,
            _ => 0,
        }
    }
}

/// What a state machine asks the relay to spread. The relay adds the author, which makes it a record.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Publication {
    pub(crate) space: Space,
    pub(crate) lane: Lane,
    pub(crate) body: Body,
    pub(crate) audience: Audience,
}

impl Publication {
    pub(crate) fn to_everyone(lane: Lane, body: Body) -> Self {
        Self { space: Space::Default, lane, body, audience: Audience::Everyone }
    }

    pub(crate) fn in_space(self, space: Space) -> Self {
        Self { space, ..self }
    }
}

/// Who waits for a publication.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Audience {
    Everyone,
    /// Only this node, though others may have to carry it there.
    Node(NodeId),
    /// It is an answer, and merges into this author's query or probe.
    QueryOf(Author),
}

/// A record of node `id` in lane 0, for tests.
#[cfg(test)]
pub(crate) fn record(id: u64, stamp: u64, body: Body) -> std::sync::Arc<Record> {
    let author = Author { id: NodeId(id), incarnation: Incarnation::NONE, stamp: Stamp(stamp) };
    Record::new(author, 0, body).into()
}
