//! What candidates, leaders and voters say about leases.
//!
//! A node describes each of its bids once, in a [`Slate`]. Its [`Renewal`]s and the voters' [`Answer`]s then
//! name bids by serial alone, so renewing a thousand leases costs about as much as renewing one.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::era::EraNumber;
use super::incarnation::Incarnation;
use super::space::TopicId;
use crate::base::id::{Instance, NodeId};
use crate::base::lease::{Reluctance, Token};
use crate::base::time::mix;
use crate::base::value::Value;
use crate::wire::append;

/// A node has at most this many slates, each with at most [`SLATE_BIDS`] bids. One fits in a datagram.
pub(crate) const SLATES: usize = 128;
pub(crate) const SLATE_BIDS: usize = 32;
/// A voter spreads its answers over this many records, so that one renewal does not have it repeat them all.
pub(crate) const CHANNELS: usize = 64;
/// One channel has at most this many bidders and supports, so that its [`Answers`] can always be sent.
pub(crate) const CHANNEL_BIDDERS: usize = 1024;
pub(crate) const CHANNEL_SUPPORTS: usize = 2 * SLATES * SLATE_BIDS;

/// One incarnation of a node that makes bids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Bidder {
    pub(crate) node: NodeId,
    /// A hash of its [`Incarnation`].
    #[serde(with = "postcard::fixint::le")]
    pub(crate) incarnation: u64,
}

impl Bidder {
    pub(crate) fn new(node: NodeId, Incarnation { store, boot, number }: Incarnation) -> Self {
        let drawn = u64::from(u32::from_le_bytes(store.0)) << 32 | u64::from(u32::from_le_bytes(boot.0));
        Self { node, incarnation: mix(mix(0, drawn), number.0) }
    }

    /// Which of a voter's [`Answers`] has the answer to it.
    pub(crate) fn channel(self) -> u8 {
        (self.incarnation % CHANNELS as u64) as u8
    }
}

/// Numbers the bids of one bidder. None is used twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Serial(pub(crate) u64);

/// Names one bid among all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct BidId {
    pub(crate) bidder: Bidder,
    pub(crate) serial: Serial,
}

impl BidId {
    /// Serials begin at 1.
    const NOBODY: Self = Self { bidder: Bidder { node: NodeId(0), incarnation: 0 }, serial: Serial(0) };
}

/// What a campaign asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Terms {
    pub(crate) election: TopicId,
    /// In milliseconds.
    pub(crate) lease_millis: u32,
    pub(crate) priority: i32,
}

impl Terms {
    pub(crate) fn lease_time(&self) -> Duration {
        Duration::from_millis(self.lease_millis.into())
    }
}

/// One try of a campaign to gain a quorum's support and keep it. It never changes. A campaign that has let
/// go of its support, or has lost it, makes a new bid.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Bid {
    pub(crate) serial: Serial,
    pub(crate) terms: Terms,
    /// The election's version when the campaign began. At equal priority, the one that has waited longest wins.
    pub(crate) since: Instance,
}

/// Numbers the renewals of one bidder.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct RenewalNumber(pub(crate) u64);

/// Describes some of a node's bids. It may list some that are over.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Slate {
    pub(crate) bidder: Bidder,
    /// Below [`SLATES`].
    pub(crate) index: u8,
    /// The renewal that it was sent with. It orders the slates of one index.
    pub(crate) renewal: RenewalNumber,
    pub(crate) bids: Vec<Bid>,
}

/// Says which bids of a node are alive, and asks the voters to support them for one more lease time.
///
/// It *releases* every earlier bid that it does not list.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Renewal {
    pub(crate) bidder: Bidder,
    pub(crate) number: RenewalNumber,
    /// Bids that have the support of a quorum.
    pub(crate) backed: Serials,
    /// Bids whose lease is lost, and whose application may still be at work. They ask for nothing.
    pub(crate) ending: Serials,
    /// Bids that wait for a quorum.
    pub(crate) asking: Serials,
    /// Whether a voter that supports none of them must answer too.
    pub(crate) wants_answer: bool,
}

/// Where a bid stands. Voters prefer the earlier variants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Standing {
    Backed,
    Ending,
    Asking,
}

impl Renewal {
    pub(crate) fn standing(&self, serial: Serial) -> Option<Standing> {
        let lists = [
            (&self.backed, Standing::Backed),
            (&self.ending, Standing::Ending),
            (&self.asking, Standing::Asking),
        ];
        lists.into_iter().find_map(|(list, standing)| list.contains(serial).then_some(standing))
    }

    pub(crate) fn weight(&self) -> usize {
        16 + self.backed.weight() + self.ending.weight() + self.asking.weight()
    }
}

/// A voter's answer to one renewal.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Answer {
    pub(crate) bidder: Bidder,
    pub(crate) renewal: RenewalNumber,
    /// The voter supports these and no others in their elections, for their lease times from when it heard
    /// that renewal, unless a later one releases them.
    pub(crate) supported: Serials,
    pub(crate) reluctance: Option<Reluctance>,
}

/// A voter's latest answers to the bidders of one [channel](Bidder::channel).
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Answers {
    pub(crate) channel: u8,
    /// The voters beyond N that it knows of. A bidder that knows of fewer would take too few for a quorum.
    pub(crate) surplus: usize,
    pub(crate) answers: Vec<Answer>,
}

impl Answers {
    pub(crate) fn weight(&self) -> usize {
        self.answers.iter().map(|answer| 16 + answer.supported.weight()).sum()
    }
}

/// A set of serials, as rising runs: the first of each, and how many follow it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Serials(Vec<(Serial, u64)>);

impl Serials {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn contains(&self, serial: Serial) -> bool {
        let before = &self.0[..self.0.partition_point(|&(first, _)| first <= serial)];
        before.last().is_some_and(|&(first, more)| serial.0.checked_sub(first.0).is_some_and(|n| n <= more))
    }

    fn weight(&self) -> usize {
        4 * self.0.len()
    }
}

impl FromIterator<Serial> for Serials {
    fn from_iter<I: IntoIterator<Item = Serial>>(serials: I) -> Self {
        let mut serials = Vec::from_iter(serials);
        serials.sort_unstable();
        let runs = serials.chunk_by(|a, b| b.0 - a.0 == 1);
        Self(runs.map(|run| (run[0], run.len() as u64 - 1)).collect())
    }
}

/// A version of an election: the bid that has written it, its era, and then the application's payload.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Tenure {
    pub(crate) version: Instance,
    pub(crate) holder: BidId,
    pub(crate) era: EraNumber,
    pub(crate) payload: Value,
}

impl Tenure {
    pub(crate) fn encode(holder: BidId, era: EraNumber, payload: &[u8]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(32 + payload.len());
        append(&mut bytes, &(holder, era));
        bytes.extend(payload);
        bytes
    }

    /// A value that names no bid still uses up its version, so it is read as the tenure of nobody.
    pub(crate) fn decode(version: Instance, value: &[u8]) -> Self {
        let ((holder, era), payload) =
            postcard::take_from_bytes(value).unwrap_or(((BidId::NOBODY, 0), &[][..]));
        Self { version, holder, era, payload: Value::new(payload) }
    }

    pub(crate) fn token(&self) -> Token {
        let BidId { bidder: Bidder { node, incarnation }, serial } = self.holder;
        Token { era: self.era.into(), version: self.version, node, incarnation, serial: serial.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn runs_hold_exactly_their_serials() {
        let listed = [9, 3, 4, 5, 7, u64::MAX];
        let serials = Serials::from_iter(listed.map(Serial));
        assert_eq!(serials.0.len(), 4);
        for serial in (0..12).chain([u64::MAX - 1, u64::MAX]) {
            assert_eq!(serials.contains(Serial(serial)), listed.contains(&serial), "{serial}");
        }
    }
}
