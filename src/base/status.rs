//! A node's account of itself.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

use super::id::{Instance, NodeId};
use super::lease::Reluctance;
use super::members::{HandOver, Membership};

/// A snapshot of a node. Its `Display` is one line for a log or an operator.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// This node's id.
    pub id: NodeId,
    /// What the undecided instances are waiting for.
    pub progress: Progress,
    /// How many instances have a proposal, known here, and no decision, in all topics.
    pub undecided: usize,
    /// The lowest instance of the default topic that is not retired.
    pub retired_below: Instance,
    /// How many nodes were heard directly of late.
    pub neighbours: usize,
    /// Their ids, in order.
    pub neighbour_ids: Vec<NodeId>,
    /// How many records the node carries for others and itself.
    pub records: usize,
    /// The highest round that this node has attempted since it started.
    pub highest_round: u32,
    /// For how much longer this voter supports no leader. After a restart or a change of the voters,
    /// it waits for earlier leases to run out.
    pub supports_nobody_for: Option<Duration>,
    /// The era, its voters, and this node's part.
    pub members: Membership,
    /// The faults around this node that are not known to be over: at most 8 of each kind.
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
        /// What this node has seen of late that may be the cause.
        obstacles: Vec<Obstacle>,
    },
    /// There is a quorum, and no leader yet.
    Electing,
    /// There is a quorum, and a leader to decide.
    #[non_exhaustive]
    Deciding {
        /// The leader, which may be this node.
        leader: NodeId,
    },
    /// There is a quorum, but a strict topic waits for a majority.
    #[non_exhaustive]
    NoMajority {
        /// Voters that are keeping up, this node included.
        in_reach: usize,
        /// Voters needed.
        needed: usize,
    },
    /// A campaign hears no leader, and too few voters support it.
    #[non_exhaustive]
    NoSupport {
        /// Voters that support it.
        supporters: usize,
        /// Voters needed.
        needed: usize,
        /// Why a voter that has answered is not among them.
        reluctance: Option<Reluctance>,
    },
    /// A campaign waits for a leader to go.
    #[non_exhaustive]
    AwaitingVacancy {
        /// That leader's node.
        holder: NodeId,
    },
    /// The voters have changed, and the new ones are still taking over.
    HandingOver(HandOver),
    /// A commit is taking long. Until it ends, the node sends nothing and reports no decision.
    Storing,
    /// A neighbour has decisions that this node is still fetching.
    #[non_exhaustive]
    CatchingUp {
        /// About how many.
        missing: u64,
    },
    /// More voters exist than "at most N" allows. The node decides only with so many of its own that
    /// the rest cannot add a value beyond k, and there may not be that many.
    #[non_exhaustive]
    TooManyVoters {
        /// How many voters the node allows for.
        known: usize,
        /// The N of "at most N".
        limit: usize,
    },
    /// Another store votes under this node's id, so this node abstains until that one falls silent.
    IdInUse,
    /// The leader of every lane has used up the rounds of [`Alpha::Printed`](crate::Alpha::Printed).
    #[non_exhaustive]
    OutOfRounds {
        /// The leader of the first lane.
        leader: NodeId,
        /// The lowest instance in which that is so.
        instance: Instance,
    },
}

/// Something that may keep voters out of reach. Its `Display` says what to do.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Obstacle {
    /// Datagrams arrive that none of this node's keys can open.
    #[error("datagrams arrive under another key, or without one; give every node the same key")]
    OtherKey,
    /// Frames arrive from a cluster of another name.
    #[error("frames arrive from another cluster; give every node of this one the same cluster name")]
    OtherCluster,
    /// Frames arrive in a format that this release does not know.
    #[error("frames arrive in an unknown format; run the same release on every node")]
    OtherVersion,
    /// The transport fails to send or receive.
    #[error("the transport fails to send or receive; check the network, its routes and its firewall")]
    TransportErrors,
    /// A node is refused, or the transport has named a trouble.
    #[error(transparent)]
    Alarm(Alarm),
}

/// A fault in another node or in the network. This node refuses what it must, and goes on.
///
/// An alarm ends when its cause is seen to be mended, or after 15 heartbeats with no sign of it.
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
    #[error(
        "voter {peer} is one more than the {limit} allowed and is ignored; stop it, or make it a non-voter"
    )]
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
    /// A node runs release 0.1. Its decisions are learned, but the two cannot vote together.
    #[error("node {peer} runs release 0.1 and cannot vote with this one; upgrade it")]
    #[non_exhaustive]
    OldRelease {
        /// That node.
        peer: NodeId,
    },
    /// A node has another history of voters, because both sides of a split were assumed to be all that remained.
    #[error(
        "node {peer} has gone on under other voters and is ignored; keep one side, and give the other new state"
    )]
    #[non_exhaustive]
    OtherBranch {
        /// That node.
        peer: NodeId,
    },
    /// The transport has [reported](crate::transport::Inbox::report_trouble) a trouble.
    #[error("{advice}")]
    #[non_exhaustive]
    Transport {
        /// What is wrong, and what to do.
        advice: String,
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
    /// Instances decided here, in all topics.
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
    /// Items of a later release that were skipped.
    unknown_items,
}

impl fmt::Display for Progress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Idle => f.write_str("no proposal is waiting"),
            Self::NoQuorum { in_reach, needed, obstacles } => {
                write!(f, "{in_reach} of the {needed} processes needed are in reach")?;
                obstacles.iter().try_for_each(|obstacle| write!(f, "; {obstacle}"))
            }
            Self::Electing => f.write_str("a quorum is in reach and has no leader yet"),
            Self::Deciding { leader } => write!(f, "a quorum is in reach and node {leader} leads"),
            Self::NoMajority { in_reach, needed } => {
                write!(f, "a strict topic needs {needed} voters, and {in_reach} are in reach")
            }
            Self::NoSupport { supporters, needed, reluctance } => {
                write!(f, "a campaign has the support of {supporters} of the {needed} voters needed")?;
                reluctance.iter().try_for_each(|reluctance| write!(f, "; {reluctance}"))
            }
            Self::AwaitingVacancy { holder } => {
                write!(f, "a campaign waits while node {holder} has the lease")
            }
            Self::HandingOver(hand_over) => write!(f, "the voters are changing, and {hand_over}"),
            Self::Storing => f.write_str(
                "a write to the store has not ended, and the node is silent until it does; check the disk",
            ),
            Self::CatchingUp { missing } => {
                write!(f, "the node is behind, and is catching up on about {missing} decisions")
            }
            Self::TooManyVoters { known, limit } => write!(
                f,
                "{known} voters exist where the rule allows {limit}, so deciding could pass k; stop the \
                 surplus ones, and if this lasts, change the voters, which makes them a list"
            ),
            Self::IdInUse => f.write_str(
                "another store votes under this node's id, so this node abstains; give the other a new id",
            ),
            Self::OutOfRounds { leader, instance } => write!(
                f,
                "node {leader} leads, and has no round of the printed Alpha left in instance {instance}; use \
                 another instance, or the ladder"
            ),
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "node {}: {} undecided; {}", self.id, self.undecided, self.progress)?;
        if let Some(wait) = self.supports_nobody_for {
            let cause = if self.members.era == 0 { "restarted" } else { "restarted or entered an era" };
            write!(f, "; having {cause}, it supports no leader for another {:.1} s", wait.as_secs_f64())?;
        }
        if self.members.era > 0 {
            write!(f, "; {}", self.members)?;
        }
        let told =
            if let Progress::NoQuorum { obstacles, .. } = &self.progress { &obstacles[..] } else { &[] };
        let mut untold = self.alarms.iter().filter(|&alarm| !told.contains(&Obstacle::Alarm(alarm.clone())));
        untold.try_for_each(|alarm| write!(f, "; {alarm}"))
    }
}
