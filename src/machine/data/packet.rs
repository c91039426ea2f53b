//! What one process sends to its neighbours.

use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize};
use smallvec::SmallVec;

use super::batch::Batch;
use super::era::{Era, EraName};
use super::fingerprint::Fingerprint;
use super::incarnation::{CommitCount, Incarnation};
use super::record::{LONG_BYTES, Record};
use super::space::{Space, TopicId};
use crate::base::id::{Instance, NodeId};
use crate::wire::Missing;

/// Items for one neighbour or for all. It leaves as one frame, or as several if it is long.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Packet {
    pub(crate) link: Link,
    pub(crate) items: Items,
}

impl Packet {
    /// A packet that the receiver's relay never sees, and whose link so needs only an era.
    pub(crate) fn unlinked(era: EraName, item: Item) -> Self {
        Self { link: Link { era, ..Link::default() }, items: Items::from_iter([item]) }
    }

    /// Whether it is a beacon, which has no news. Only that ends with a sum for all.
    pub(crate) fn is_beacon(&self) -> bool {
        self.link.to.is_none() && matches!(self.items.last(), Some(Item::RangeSum(_)))
    }
}

pub(crate) type Items = SmallVec<[Item; 1]>;

/// Who sent a packet. With the [`Link`], it is the header of each frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Sender {
    pub(crate) id: NodeId,
    pub(crate) incarnation: Incarnation,
    /// How many commits its store holds.
    pub(crate) commits: CommitCount,
    pub(crate) voter: bool,
    pub(crate) settings: Fingerprint,
    pub(crate) abilities: Abilities,
}

/// This node as it stands now, and the era in which that is so.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Speaker {
    pub(crate) sender: Sender,
    pub(crate) era: EraName,
}

impl Speaker {
    /// The header of a frame. A packet may leave after its era has ended, and then claims no vote.
    #[inline]
    pub(crate) fn header(&self, link: Link) -> (Sender, Link) {
        (Sender { voter: self.sender.voter && link.era == self.era, ..self.sender }, link)
    }
}

/// What a node understands, as one bit for each addition to the wire format. A later release reads
/// this to learn what it may send, so that it can vote beside this one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Abilities(u64);

impl Abilities {
    /// Bit 0 stands for version 2 itself.
    pub(crate) const OWN: Self = Self(1);
    pub(crate) const VERSION_1: Self = Self(0);
}

/// Whom a packet is for, and whom its sender hears. From the latter a receiver judges whether its own
/// neighbours have heard the packet too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Link {
    /// The one node that needs the packet, if it is not for all.
    pub(crate) to: Option<NodeId>,
    /// A hash of the sender and the nodes that it hears.
    #[serde(with = "postcard::fixint::le")]
    pub(crate) neighbourhood: u32,
    /// How many nodes it hears.
    pub(crate) neighbours: u16,
    /// The era that the packet was made in. Its records mean nothing in any other.
    pub(crate) era: EraName,
}

/// One element of a packet. Only records, decisions, floors and eras travel further than one hop.
///
/// On the wire, index 13 is taken by the [short form](super::version_2) of records.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Item {
    Record(#[serde(deserialize_with = "shared")] Arc<Record>),
    /// Values that some node has decided.
    Decided(Space, Batch),
    Digest(Digest),
    RangeSum(RangeSum),
    Objection(Objection),
    /// A request for lost fragments of a long item that the receiver has sent.
    Missing(Missing),
    /// This topic is retired below this instance. It is never of a setting.
    Floor(TopicId, Instance),
    /// In a beacon, a hash of all that the sender has in named topics, unless that is nothing.
    Topics(#[serde(with = "postcard::fixint::le")] u32),
    Survey(Box<Survey>),
    /// The answer to a request for fragments of an item that the sender no longer keeps.
    Gone(Missing),
    Timestamps(Timestamps),
    /// Eras that were chosen or decreed, in order.
    Eras(Vec<Arc<Era>>),
    /// In a beacon: a wide set has entered the packet's era, which is not the first.
    HandedOver,
}

impl Item {
    /// See [`LONG_BYTES`].
    pub(crate) fn is_long(&self) -> bool {
        match self {
            Self::Record(record) => record.weight() > LONG_BYTES,
            Self::Decided(_, batch) => batch.weight() > LONG_BYTES,
            Self::Eras(eras) => eras.iter().map(|era| era.weight).sum::<usize>() > LONG_BYTES,
            _ => false,
        }
    }
}

/// Serde's own way to an `Arc` goes through a `Box`.
fn shared<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Arc<Record>, D::Error> {
    Record::deserialize(deserializer).map(Arc::new)
}

/// What a beacon says so that round trips can be measured. Clocks count milliseconds, and wrap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Timestamps {
    /// The sender's clock, if it wants an echo.
    pub(crate) clock: Option<[u8; 4]>,
    /// A neighbour's clock, plus the time since the sender heard it.
    pub(crate) echo: Option<(NodeId, [u8; 4])>,
}

/// A summary of the records that the sender carries.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Digest {
    /// The hash of all of them.
    #[serde(with = "postcard::fixint::le")]
    pub(crate) root: u32,
    /// Hashes of the records in each bucket: a power of two of them, or none when all is quiet.
    pub(crate) buckets: Vec<[u8; 2]>,
    /// It answers a digest with buckets, so it needs no answer.
    pub(crate) last_word: bool,
}

/// A summary of the decided values, rivals included, that the sender has in a range of instances.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RangeSum {
    pub(crate) space: Space,
    pub(crate) first: Instance,
    /// `None` if the range has no end.
    pub(crate) last: Option<Instance>,
    pub(crate) sum: Sum,
    /// The sender has just sent all that it has in the range, so it needs no further sum.
    pub(crate) last_word: bool,
}

/// A summary of the sender's named spaces in a range.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Survey {
    pub(crate) from: Space,
    /// The first space beyond the range, or `None` if it has no end.
    pub(crate) until: Option<Space>,
    /// Whether `hashes` has every space of the range. If not, each entry begins a branch of the range,
    /// and has the XOR of the hashes in that branch.
    pub(crate) is_list: bool,
    pub(crate) hashes: Vec<(Space, [u8; 8])>,
    /// The sender has just sent all in which it differs here, so it needs no further survey.
    pub(crate) last_word: bool,
}

/// How many decided values there are, and the XOR of their hashes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Sum {
    pub(crate) count: u64,
    #[serde(with = "postcard::fixint::le")]
    pub(crate) hash: u64,
}

/// Why the sender refuses a voter. That voter checks it against its own state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Objection {
    /// The id is known with this incarnation, which had made this many commits.
    KnownAs { id: NodeId, incarnation: Incarnation, commits: CommitCount },
    /// N other voters are known.
    NoSeat { id: NodeId },
}
