//! What the state machines must not forget, and the changes that they make to it.

use std::collections::{BTreeMap, BTreeSet};

use super::batch::Batch;
use super::ledger::Ledger;
use super::record::Life;
use super::slots::{Block, Page, block_of, page_of};
use super::vote::{Ballot, PageVotes, PrintedVote};
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::quorum::Rules;
use crate::base::value::Value;
use crate::machine::config::Lane;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Write {
    /// Replaces all votes of a page.
    Votes(Lane, Page, PageVotes),
    Promise(Lane, Block, Ballot),
    PrintedVote(Lane, Instance, Option<PrintedVote>),
    Decided(Batch),
    Rival(Instance, Value),
    /// Retires the instances below, and drops what is stored of them.
    Floor(Instance),
    Voter(NodeId, Option<Life>),
    /// How many commits that voter's store has shown.
    VoterCommits(NodeId, u64),
    /// This voter exists, though all seats were taken.
    Surplus(NodeId),
    Refused(Refusal),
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

/// The sum of all writes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Stored {
    pub(crate) votes: BTreeMap<(Page, Lane), PageVotes>,
    pub(crate) promises: BTreeMap<(Block, Lane), Ballot>,
    pub(crate) printed_votes: BTreeMap<(Instance, Lane), PrintedVote>,
    pub(crate) ledger: Ledger,
    pub(crate) voters: BTreeMap<NodeId, Life>,
    pub(crate) voter_commits: BTreeMap<NodeId, u64>,
    pub(crate) surplus: BTreeSet<NodeId>,
    pub(crate) refusal: Option<Refusal>,
}

impl Stored {
    pub(crate) fn apply(&mut self, write: Write) {
        match write {
            Write::Votes(lane, page, votes) => {
                set(&mut self.votes, (page, lane), Some(votes).filter(|votes| !votes.is_empty()));
            }
            Write::Promise(lane, block, ballot) => set(&mut self.promises, (block, lane), Some(ballot)),
            Write::PrintedVote(lane, instance, vote) => set(&mut self.printed_votes, (instance, lane), vote),
            Write::Decided(batch) => drop(self.ledger.decide(&batch)),
            Write::Rival(instance, value) => self.ledger.add_rival(instance, value),
            Write::Floor(floor) => {
                self.ledger.retire_below(floor);
                self.votes.retain(|&(page, _), _| page >= page_of(floor));
                self.promises.retain(|&(block, _), _| block >= block_of(page_of(floor)));
                self.printed_votes.retain(|&(instance, _), _| instance >= floor);
            }
            Write::Voter(id, life) => set(&mut self.voters, id, life),
            Write::VoterCommits(id, commits) => set(&mut self.voter_commits, id, Some(commits)),
            Write::Surplus(id) => drop(self.surplus.insert(id)),
            Write::Refused(refusal) => self.refusal = Some(refusal),
        }
    }
}

fn set<K: Ord, V>(map: &mut BTreeMap<K, V>, key: K, value: Option<V>) {
    match value {
        Some(value) => map.insert(key, value),
        None => map.remove(&key),
    };
}

/// The entries of one lane.
pub(crate) fn in_lane<V: Clone>(map: &BTreeMap<(u64, Lane), V>, lane: Lane) -> BTreeMap<u64, V> {
    map.iter().filter(|((_, of), _)| *of == lane).map(|(&(key, _), value)| (key, value.clone())).collect()
}
