//! A participant's account of itself.

use std::fmt;

use crate::base::id::NodeId;
use crate::base::status::{Alarm, Counters};

/// A snapshot of a [`Participant`](super::Participant). Its `Display` is one line for a log or an
/// operator.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// This node's id.
    pub id: NodeId,
    /// The protocol's name, such as `cup`.
    pub protocol: &'static str,
    /// What the protocol is waiting for, in words.
    pub progress: String,
    /// How many instances were proposed in here and are not decided.
    pub undecided: usize,
    /// How many messages the node carries for others and itself.
    pub records: usize,
    /// The highest round that this node has entered, or 0 in a protocol without rounds.
    pub highest_round: u32,
    /// Faults seen in other nodes: the first 32 different ones.
    pub alarms: Vec<Alarm>,
    /// Totals since the node started.
    pub counters: Counters,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "node {}: {} undecided; {}", self.id, self.undecided, self.progress)?;
        self.alarms.iter().try_for_each(|alarm| write!(f, "; {alarm}"))
    }
}
