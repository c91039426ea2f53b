//! What the state machines must not forget, and the updates that they make to it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use super::batch::Batch;
use super::by_space::BySpace;
use super::era::{Chain, Era};
use super::incarnation::{CommitCount, Incarnation};
use super::lane::Lane;
use super::ledger::Ledger;
use super::page::{Block, Page};
use super::passage::{Inherited, Legacy, Passage, Slot};
use super::space::Space;
use super::vote::{Ballot, PageVotes, PrintedVote};
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::quorum::Rules;
use crate::base::value::Value;

/// One change to a node's durable state. Nothing that follows from it leaves the node before it is
/// committed: see [`Gate`](crate::machine::gate::Gate).
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Update {
    In(Space, SpaceUpdate),
    /// The latest incarnation of a voter that has a seat, or `None` to forget it.
    Voter(NodeId, Option<Incarnation>),
    /// How many commits that voter's store has shown.
    VoterCommits(NodeId, CommitCount),
    /// This voter exists, though all seats were taken.
    Surplus(NodeId),
    Refused(Refusal),
    /// No lease that this voter may still support is longer.
    LeaseTime(Duration),
    /// The next era. From now on this node casts no vote in an earlier one.
    Era(Arc<Era>),
    Passage(Passage),
    /// An inherited value, or `None` once its instance is closed.
    Legacy(Slot, Option<Inherited>),
}

/// A change to the votes or decisions of one space.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum SpaceUpdate {
    /// Replaces all votes of a page.
    Votes(Lane, Page, PageVotes),
    /// The ballot granted to every instance of a block that has no vote of its own.
    Promise(Lane, Block, Ballot),
    PrintedVote(Lane, Instance, Option<PrintedVote>),
    /// This node's own decisions.
    Decided(Batch),
    Rival(Instance, Value),
    /// Retires the instances below, and drops what is stored of them.
    Floor(Instance),
    /// Drops what is stored of a claim below its topic's floor, which has been stored before.
    Trim(Instance),
    /// The same, where this lane has no vote left above the floor either.
    Vacate(Lane, Instance),
}

/// Why the cluster will not have this store. It is stored, since the witnesses may be away at the
/// next start. The variants rise in gravity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Refusal {
    /// It is a voter beyond N. It may still run as a non-voter.
    NoSeat,
    /// Another store has its id.
    IdInUse,
    /// It is an old copy.
    StaleState,
}

impl Refusal {
    pub(crate) fn error(self, id: NodeId, rules: &Rules) -> Error {
        match self {
            Self::NoSeat => Error::TooManyVoters { limit: rules.voter_limit().unwrap_or_default() },
            Self::IdInUse => Error::IdInUse { id },
            Self::StaleState => Error::StaleState { id },
        }
    }
}

/// The sum of all updates. Each machine takes its share of it at the start.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Stored {
    pub(crate) spaces: BySpace<StoredSpace>,
    /// The other voters that have a seat.
    pub(crate) voters: BTreeMap<NodeId, Incarnation>,
    pub(crate) voter_commits: BTreeMap<NodeId, CommitCount>,
    /// The voters beyond N that count for good.
    pub(crate) surplus: BTreeSet<NodeId>,
    pub(crate) refusal: Option<Refusal>,
    pub(crate) lease_time: Duration,
    pub(crate) eras: Chain,
    pub(crate) passage: Passage,
    pub(crate) legacy: Legacy,
}

impl Stored {
    /// Whether nothing was ever decided or retired here.
    pub(crate) fn is_blank(&self) -> bool {
        self.spaces.default.ledger.is_blank()
            && self.spaces.named().all(|(_, stored)| stored.ledger.is_blank())
    }

    pub(crate) fn apply(&mut self, update: Update) {
        match update {
            Update::In(space, update) => match (space.claims(), update) {
                (Some(topic), SpaceUpdate::Floor(floor)) => {
                    self.spaces.retire_claims(topic, floor, |_, claim| {
                        claim.apply(SpaceUpdate::Floor(floor));
                        !claim.is_vacant()
                    })
                }
                // The floor of the topic has done that.
                (_, SpaceUpdate::Trim(_) | SpaceUpdate::Vacate(..)) => {}
                (_, update) => {
                    let new = |floor| StoredSpace {
                        ledger: Ledger::retired_below(floor),
                        ..StoredSpace::default()
                    };
                    self.spaces.get_or_insert_with(space, new).apply(update);
                }
            },
            Update::Voter(id, incarnation) => set(&mut self.voters, id, incarnation),
            Update::VoterCommits(id, commits) => set(&mut self.voter_commits, id, Some(commits)),
            Update::Surplus(id) => drop(self.surplus.insert(id)),
            Update::Refused(refusal) => self.refusal = Some(refusal),
            Update::LeaseTime(time) => self.lease_time = time,
            Update::Era(era) => self.eras.push(era),
            Update::Passage(passage) => self.passage = passage,
            Update::Legacy(slot, inherited) => set(&mut self.legacy, slot, inherited),
        }
    }
}

/// The votes and decisions of one space.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct StoredSpace {
    /// They may include closed instances, since votes are removed only page by page.
    pub(crate) votes: BTreeMap<(Page, Lane), PageVotes>,
    pub(crate) promises: BTreeMap<(Block, Lane), Ballot>,
    pub(crate) printed_votes: BTreeMap<(Instance, Lane), PrintedVote>,
    pub(crate) ledger: Ledger,
}

impl StoredSpace {
    fn apply(&mut self, update: SpaceUpdate) {
        match update {
            SpaceUpdate::Votes(lane, page, votes) => {
                set(&mut self.votes, (page, lane), Some(votes).filter(|votes| !votes.is_empty()));
            }
            SpaceUpdate::Promise(lane, block, ballot) => set(&mut self.promises, (block, lane), Some(ballot)),
            SpaceUpdate::PrintedVote(lane, instance, vote) => {
                set(&mut self.printed_votes, (instance, lane), vote)
            }
            SpaceUpdate::Decided(batch) => drop(self.ledger.decide(&batch)),
            SpaceUpdate::Rival(instance, value) => self.ledger.add_rival(instance, value),
            SpaceUpdate::Floor(floor) | SpaceUpdate::Trim(floor) | SpaceUpdate::Vacate(_, floor) => {
                let first_page = Page::of(floor);
                self.ledger.retire_below(floor);
                self.votes.retain(|&(page, _), _| page >= first_page);
                self.promises.retain(|&(block, _), _| block >= first_page.block());
                self.printed_votes.retain(|&(instance, _), _| instance >= floor);
            }
        }
    }

    fn is_vacant(&self) -> bool {
        self.votes.is_empty() && self.printed_votes.is_empty() && self.ledger.latest().is_none()
    }
}

fn set<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K, value: Option<V>) {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    };
}

/// The entries of one lane.
pub(crate) fn in_lane<K: Copy + Ord, V: Clone>(map: &BTreeMap<(K, Lane), V>, lane: Lane) -> BTreeMap<K, V> {
    map.iter().filter(|((_, of), _)| *of == lane).map(|(&(key, _), value)| (key, value.clone())).collect()
}
