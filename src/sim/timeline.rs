//! What happened when, for drawing a run.

use std::time::Duration;

use super::contacts::Contact;
use super::network::TrafficSample;
use crate::base::id::Instance;
use crate::base::observe::AttemptPhase;

/// A run over time. Nodes are indices into [`Outcome::nodes`](super::Outcome::nodes), and every list
/// is in order of time. Decisions and rivals are in the outcome itself.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timeline {
    /// When frames could pass, given splits, cuts and nodes that are away. A node that is down keeps
    /// its links. Contacts of one pair and direction never overlap.
    pub links: Vec<Contact>,
    /// Each node's state at time 0, and every change of it.
    pub presence: Vec<PresenceChange>,
    /// Every change of a node's leader. A node has none at first.
    pub leaders: Vec<LeaderChange>,
    /// Every attempt to decide.
    pub attempts: Vec<Attempt>,
    /// The scenario's scripted events, in words.
    pub events: Vec<(Duration, String)>,
    /// Traffic in at most 512 equal periods that cover the run.
    pub traffic: Vec<TrafficSample>,
    /// The first moment at which a list was full, and so from which it lacks entries.
    pub truncated_at: Option<Duration>,
}

impl Timeline {
    /// The most entries in each list.
    pub const MAX_ENTRIES: usize = 1_000_000;
}

/// Whether a node takes part.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Presence {
    /// It runs and is on the network.
    Up,
    /// It runs, out of everyone's range.
    Away,
    /// It has not started, or has crashed.
    Down,
}

/// A node's state from some moment on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PresenceChange {
    /// When.
    pub at: Duration,
    /// Which node.
    pub node: usize,
    /// Its state from now on.
    pub presence: Presence,
}

/// A node's leader from some moment on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LeaderChange {
    /// When.
    pub at: Duration,
    /// Whose view this is.
    pub node: usize,
    /// Which of the y lanes, from 0.
    pub lane: usize,
    /// The leader. Of several nodes that share its id, this is the first.
    pub leader: Option<usize>,
}

/// One attempt to decide.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attempt {
    /// Who made it.
    pub node: usize,
    /// Which of the y lanes, from 0.
    pub lane: usize,
    /// The instance attempted.
    pub instance: Instance,
    /// Its round.
    pub round: u32,
    /// When it began.
    pub start: Duration,
    /// When it ended, or the node decided or crashed, or the run ended.
    pub end: Duration,
    /// The last that was heard of it. `Started` means that it was overtaken or cut short.
    pub phase: AttemptPhase,
}
