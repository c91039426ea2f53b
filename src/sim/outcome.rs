//! What came of a run.

use std::collections::BTreeSet;
use std::time::Duration;

use super::check::verdict::{Property, Verdict, Violation};
use super::elections::{ElectionOutcome, Pause};
use super::members::MembersOutcome;
use super::names::NameOutcome;
use super::network::Traffic;
use super::protocol::Protocol;
use super::timeline::Timeline;
use crate::base::id::{Instance, NodeId};

/// The result of a run. Times are virtual, from its start. Nodes are indices into [`Outcome::nodes`].
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// The scenario's title, which may be empty.
    pub title: String,
    /// The protocol that ran.
    pub protocol: Protocol,
    /// Its settings in words, such as "quorums are any 4 of at most 12".
    pub settings: String,
    /// The most values that it may decide in an instance. If k was changed, that is for one open in all eras.
    pub k: usize,
    /// The seed that repeats the run.
    pub seed: u64,
    /// How long the run lasted.
    pub simulated: Duration,
    /// Every node.
    pub nodes: Vec<NodeOutcome>,
    /// Each node's decision in each instance, in order of time.
    pub decisions: Vec<Record>,
    /// Each rival value that a node learned, in order of time.
    pub rivals: Vec<Record>,
    /// The live nodes that lack a decision, and why.
    pub undecided: Vec<Undecided>,
    /// The calls on settings and claims, and what came of them.
    pub names: NameOutcome,
    /// Who led when, in each election that the script campaigned in.
    pub elections: Vec<ElectionOutcome>,
    /// The eras and the calls for a change, if the script changed the voters.
    pub members: MembersOutcome,
    /// When nodes were paused.
    pub pauses: Vec<Pause>,
    /// The highest round that any node attempted.
    pub highest_round: u32,
    /// What the network carried.
    pub traffic: Traffic,
    /// The safety properties that the run broke.
    pub violations: Vec<Violation>,
    /// Whether the quorums of each lane with an assumed rule did intersect, and every verdict that
    /// [`Scenario::check_detectors`](super::Scenario::check_detectors) asks for.
    pub detectors: Vec<Finding>,
    /// Other findings, as sentences: a node that stopped by itself, or an assumption that failed.
    pub notes: Vec<String>,
    /// The run over time, if the scenario asked for it.
    pub timeline: Option<Timeline>,
}

impl Outcome {
    /// The different values decided in `instance`, sorted.
    pub fn values(&self, instance: Instance) -> Vec<&str> {
        let decided = self.decisions.iter().filter(|decision| decision.instance == instance);
        decided.map(|decision| decision.value.as_str()).collect::<BTreeSet<_>>().into_iter().collect()
    }

    /// How many nodes decided every instance, whether or not they crashed later.
    pub fn decided(&self) -> usize {
        self.nodes.iter().filter(|node| node.decided).count()
    }

    /// Whether the run had calls on settings, claims or elections, and no numbered instance.
    pub fn has_only_calls(&self) -> bool {
        let has_calls = !self.names.calls.is_empty() || !self.elections.is_empty();
        has_calls && self.decisions.is_empty() && self.decided() == self.nodes.len()
    }

    /// When the first decision was made.
    pub fn first_decision(&self) -> Option<Duration> {
        self.decisions.first().map(|decision| decision.at)
    }

    /// When the last decision was made.
    pub fn last_decision(&self) -> Option<Duration> {
        self.decisions.last().map(|decision| decision.at)
    }
}

/// A node at the end of a run.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NodeOutcome {
    /// Its name, which no other node has.
    pub name: String,
    /// Its id.
    pub id: NodeId,
    /// Whether it was running.
    pub live: bool,
    /// Whether it had decided every instance.
    pub decided: bool,
}

/// A value that a node decided or learned of.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record {
    /// When.
    pub at: Duration,
    /// Which node.
    pub node: usize,
    /// In which instance.
    pub instance: Instance,
    /// The value.
    pub value: String,
}

/// A live node that lacks a decision.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Undecided {
    /// Which node.
    pub node: usize,
    /// The first instance that it has not decided.
    pub instance: Instance,
    /// Why not.
    pub reason: Reason,
}

/// Why a node has not decided. A *journey* is a chain of links that are up one after another.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, thiserror::Error)]
#[non_exhaustive]
pub enum Reason {
    /// Nobody proposed in the instance.
    #[error("nobody proposed a value")]
    NoProposal,
    /// Others decided, and the news had no way to come.
    #[error("no journey from a decided node ever reached them")]
    NoJourney,
    /// The news had a way to come, and did not.
    #[error("a journey from a decided node existed, but it lost the frames or was too brief to use")]
    JourneyMissed,
    /// Nobody decided, and too few voters could ever be heard.
    #[error("no quorum in reach: journeys led to them from only {in_reach} of the {needed} voters needed")]
    #[non_exhaustive]
    NoQuorum {
        /// The voters from which a journey led to the node, itself included.
        in_reach: usize,
        /// The voters in the nearest quorum.
        needed: usize,
    },
    /// The protocol's own account of what it waits for.
    #[error("{0}")]
    Waiting(String),
}

/// What a run shows of one property of one lane's detector.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Finding {
    /// Which of the y lanes, from 0.
    pub lane: usize,
    /// The property.
    pub property: Property,
    /// What the run shows.
    pub verdict: Verdict,
}
