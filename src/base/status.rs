//! A node's account of itself.

use std::fmt;

use serde::Serialize;

use super::id::{Instance, NodeId};

/// A snapshot of a node. Its `Display` is one line for a log or an operator.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// This node's id.
    pub id: NodeId,
    /// What the undecided instances are waiting for.
    pub progress: Progress,
    /// How many instances have a proposal, known here, and no decision.
    pub undecided: usize,
    /// The lowest instance that is not retired.
    pub retired_below: Instance,
    /// How many nodes were heard directly of late.
    pub neighbours: usize,
    /// How many records the node carries for others and itself.
    pub records: usize,
    /// The highest round that this node has attempted since it started.
    pub highest_round: u32,
    /// Faults seen in other nodes since this one started: the first 8 of each kind.
    pub alarms: Vec<Alarm>,
    /// Totals since the node started.
    pub counters: Counters,
}

/// Why nothing more is decided yet.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// No proposal is waiting.
    Idle,
    /// Too few voters answer.
    #[non_exhaustive]
    NoQuorum {
        /// Voters that are keeping up, this node included.
        in_reach: usize,
        /// Voters needed for the nearest quorum.
        needed: usize,
    },
    /// There is a quorum, and no leader yet.
    Electing,
    /// There is a quorum, and a leader to decide.
    #[non_exhaustive]
    Deciding {
        /// The leader, which may be this node.
        leader: NodeId,
    },
}

/// A fault in another node. Its messages are refused, and this node goes on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Alarm {
    /// A node of this cluster runs with another setting.
    #[error("node {peer} runs with another {setting} and is ignored; give every node the same")]
    #[non_exhaustive]
    SettingDiffers {
        /// That node.
        peer: NodeId,
        /// The name of the setting.
        setting: &'static str,
    },
    /// An id is in use with two stores.
    #[error("id {peer} is in use with a second store, which is ignored; give that node a new id")]
    #[non_exhaustive]
    IdInUse {
        /// That id.
        peer: NodeId,
    },
    /// A node came back with less than it had stored.
    #[error("node {peer} runs on an old copy of its state and is ignored; give it a new id and new state")]
    #[non_exhaustive]
    StaleState {
        /// That node.
        peer: NodeId,
    },
    /// More voters exist than "at most N" allows.
    #[error("voter {peer} is one more than the {limit} allowed and is ignored; the k bound is not promised")]
    #[non_exhaustive]
    TooManyVoters {
        /// The voter that was seen last.
        peer: NodeId,
        /// The N of "at most N".
        limit: usize,
    },
    /// More than k values were decided, so an assumption of the quorum rule does not hold.
    #[error("more than k values were decided in instance {instance}; check what the quorum rule assumes")]
    #[non_exhaustive]
    BoundExceeded {
        /// The instance.
        instance: Instance,
    },
}

macro_rules! counters {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        /// Totals that only grow. [`Counters::iter`] feeds them to a metrics system.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
        #[non_exhaustive]
        pub struct Counters {
            $($(#[$doc])* pub $name: u64,)*
        }

        impl Counters {
            /// Every counter, with the name of its field.
            ///
            /// ```
            /// let lines: Vec<_> =
            ///     kset::Counters::default().iter().map(|(name, n)| format!("kset_{name}_total {n}")).collect();
            /// assert!(lines.contains(&"kset_decisions_total 0".to_owned()));
            /// ```
            pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> + use<> {
                [$((stringify!($name), self.$name),)*].into_iter()
            }
        }
    };
}

counters! {
    /// Instances decided here.
    decisions,
    /// Rival values learned.
    rivals,
    /// Attempts that this node began.
    attempts,
    /// Attempts that gave up.
    attempts_refused,
    /// Quorums that the detectors formed.
    detector_steps,
    /// Groups of changes stored.
    commits,
    /// Frames given to the transport. A broadcast counts once.
    frames_sent,
    /// Their bytes.
    bytes_sent,
    /// Frames that the transport delivered.
    frames_received,
    /// Their bytes.
    bytes_received,
    /// Frames dropped because the node or its store was behind.
    dropped_overload,
    /// Frames that were cut short, padded or otherwise malformed.
    dropped_malformed,
    /// Frames of another wire version.
    dropped_version,
    /// Frames of another cluster or protocol.
    dropped_foreign,
    /// Datagrams under no key of ours.
    dropped_unauthenticated,
    /// Datagrams that had arrived before.
    dropped_replayed,
    /// Frames from nodes that are refused. [`Status::alarms`] says why.
    dropped_refused,
    /// Sends and receives that the transport reported as failed.
    transport_errors,
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Idle => f.write_str("no proposal is waiting"),
            Self::NoQuorum { in_reach, needed } => {
                write!(f, "{in_reach} of the {needed} processes needed are in reach")
            }
            Self::Electing => f.write_str("a quorum is in reach and has no leader yet"),
            Self::Deciding { leader } => write!(f, "a quorum is in reach and node {leader} leads"),
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "node {}: {} undecided; {}", self.id, self.undecided, self.progress)?;
        self.alarms.iter().try_for_each(|alarm| write!(f, "; {alarm}"))
    }
}
