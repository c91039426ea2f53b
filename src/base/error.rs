//! What can go wrong, and what to do about it.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::id::{Instance, NodeId};
use super::members::ChangeError;
use super::topic::{MAX_NAME_LEN, TopicType};

/// A setting that cannot work. The message says what to change.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("invalid setting `{setting}`: {advice}")]
pub struct ConfigError {
    setting: &'static str,
    advice: String,
}

impl ConfigError {
    pub(crate) fn new(setting: &'static str, advice: impl Into<String>) -> Self {
        Self { setting, advice: advice.into() }
    }

    /// The name of the setting at fault.
    pub fn setting(&self) -> &str {
        self.setting
    }
}

/// Why a call failed. [`Error::is_fatal`] tells a refused call from a node that has stopped.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The node's settings cannot work.
    #[error(transparent)]
    Config(#[from] ConfigError),

    /// The proposal is over [`MAX_VALUE_LEN`](crate::MAX_VALUE_LEN), or its protocol's lower limit.
    #[error("the value takes {len} bytes, over the limit of {} KiB; agree on its name or hash instead", limit / 1024)]
    #[non_exhaustive]
    ValueTooLarge {
        /// Its encoded length.
        len: usize,
        /// The longest that is allowed.
        limit: usize,
    },

    /// A value could not be encoded, or a decided one is not of this node's type.
    #[error("{0}; every node must use one value type in a topic, and it must read back what it writes")]
    Value(String),

    /// This node has retired the instance.
    #[error("instance {instance} is retired on this node; use instance {floor} or later")]
    #[non_exhaustive]
    Retired {
        /// The instance asked for.
        instance: Instance,
        /// The lowest instance that is not retired.
        floor: Instance,
    },

    /// So many voters have retired the instance that the rest hold no quorum, and this node knows of
    /// no decision in it.
    ///
    /// That does not mean that there is none. A decision from before the retirement is still learned
    /// from any node that has kept it. [`Node::events`](crate::Node::events) then reports it, and a
    /// later call returns it.
    #[error(
        "too many voters have retired instance {instance} to leave a quorum; use a later instance, though \
         an earlier decision may still arrive"
    )]
    #[non_exhaustive]
    QuorumRetired {
        /// The instance asked for.
        instance: Instance,
    },

    /// In every lane, the printed Alpha would need a round that this node could never finish.
    #[error("the printed Alpha needs over 2^20 writes to go on with instance {instance}; use Alpha::Ladder")]
    #[non_exhaustive]
    RoundLimit {
        /// The instance asked for.
        instance: Instance,
    },

    /// The protocol runs a limited number of instances.
    #[error(
        "this protocol runs only the instances below {limit}, not {instance}; start a new cluster for more"
    )]
    #[non_exhaustive]
    InstanceLimit {
        /// The instance asked for.
        instance: Instance,
        /// The number of instances.
        limit: Instance,
    },

    /// A name is empty, or longer than [`MAX_NAME_LEN`].
    #[error("the {what} takes {len} bytes; give one of 1 to {MAX_NAME_LEN} bytes")]
    #[non_exhaustive]
    BadName {
        /// Which name it is.
        what: &'static str,
        /// Its length in UTF-8.
        len: usize,
    },

    /// The cluster knows a topic of this name, and it is of another kind or strictness.
    #[error(
        "{topic:?} is {known} in this cluster, and was opened as {asked}; open it so, or use another name"
    )]
    #[non_exhaustive]
    TopicDiffers {
        /// The name.
        topic: String,
        /// What the cluster has.
        known: TopicType,
        /// What it was opened as.
        asked: TopicType,
    },

    /// The node has as many topics and claimed names as it may.
    #[error(
        "the node has {limit} topics and claimed names, which is its limit; retire old claims, or use fewer topics"
    )]
    #[non_exhaustive]
    TooManyTopics {
        /// The most that it may have.
        limit: usize,
    },

    /// Two names have the same 96-bit hash, and the other has come first.
    #[error("the name {asked:?} has the same hash as {found:?}, which is in use; choose another")]
    #[non_exhaustive]
    NameClash {
        /// The name that was given.
        asked: String,
        /// The name that was found with the value.
        found: String,
    },

    /// The call needs sets of voters that meet every quorum, and this cluster has none.
    #[error("{what} is impossible under Quorum::assumed and Alpha::Printed; use another rule and the ladder")]
    #[non_exhaustive]
    NoWideSets {
        /// What was asked for.
        what: &'static str,
    },

    /// The setting does not have the version that the call expected, so nothing was written.
    #[error("the setting has version {found}, not {expected}; read it again")]
    #[non_exhaustive]
    VersionDiffers {
        /// The version that was given.
        expected: u64,
        /// The latest that this node knows.
        found: u64,
    },

    /// The setting has moved so far past a write of this node that it cannot tell whether the write won.
    #[error(
        "the setting has moved far past version {version}, which this write may or may not have made; read it again"
    )]
    #[non_exhaustive]
    OutcomeUnknown {
        /// The version that was proposed.
        version: u64,
    },

    /// The lease time is too short for the node's [`Timing`](crate::Timing), or above its
    /// [`max_lease_time`](crate::NodeBuilder::max_lease_time).
    #[error(
        "a lease time of {asked:?} cannot work; choose between {shortest:?}, which follows from the `Timing`, and \
         {longest:?}, the `max_lease_time`"
    )]
    #[non_exhaustive]
    LeaseTime {
        /// The time that was asked for.
        asked: Duration,
        /// The shortest that works.
        shortest: Duration,
        /// The longest that is allowed.
        longest: Duration,
    },

    /// The node has as many campaigns and leases as it may.
    #[error("the node has {limit} campaigns and leases, which is its limit; drop some")]
    #[non_exhaustive]
    TooManyCampaigns {
        /// The most that it may have.
        limit: usize,
    },

    /// The voters were not changed.
    #[error(transparent)]
    Change(#[from] ChangeError),

    /// The store failed.
    #[error("storage failed: {0}; mend the cause and start the node again")]
    Storage(Arc<io::Error>),

    /// The stored state is damaged, or is of a format that this release does not know.
    #[error("the stored state cannot be read: {0}; do not reuse this node's id with an empty store")]
    UnreadableState(String),

    /// The stored state was made with another setting.
    #[error(
        "the stored state has {setting} = {stored}, but the node was started with {given}; restore the \
         setting, or start a new cluster with new state"
    )]
    #[non_exhaustive]
    SettingChanged {
        /// The name of the setting.
        setting: &'static str,
        /// Its stored value.
        stored: String,
        /// Its value now.
        given: String,
    },

    /// The transport could not start.
    #[error("the transport could not start: {0}")]
    Transport(Arc<io::Error>),

    /// The node's thread could not start.
    #[error("the node's thread could not start: {0}")]
    Runtime(Arc<io::Error>),

    /// Peers know this id with another store: a disk was wiped, or two processes share the id.
    #[error(
        "id {id} is known with another store: its disk was wiped, or two processes share it; give this \
         node an id of its own"
    )]
    #[non_exhaustive]
    IdInUse {
        /// This node's id.
        id: NodeId,
    },

    /// Peers have seen this node in a later state than its store holds.
    #[error(
        "peers have seen node {id} in a later state than its store holds: an old copy was restored, or \
         a copy runs elsewhere; give this node a new id and new state"
    )]
    #[non_exhaustive]
    StaleState {
        /// This node's id.
        id: NodeId,
    },

    /// A peer already knows as many other voters as the quorum rule allows.
    #[error(
        "the cluster already has its {limit} voters, and one more would break the k bound; join as a \
         non-voter, or as a joiner with new state and then add it"
    )]
    #[non_exhaustive]
    TooManyVoters {
        /// The N of "at most N".
        limit: usize,
    },

    /// A part of the node ended unexpectedly, for example by a panic in a user's transport or store.
    #[error("the node's {part} ended unexpectedly; see the log, and start the node again")]
    #[non_exhaustive]
    Crashed {
        /// Which part.
        part: &'static str,
    },

    /// The node was shut down.
    #[error("the node was shut down; start it again to go on")]
    Stopped,
}

impl Error {
    /// Whether the node is not running. Otherwise only this call was refused.
    pub fn is_fatal(&self) -> bool {
        !matches!(
            self,
            Self::ValueTooLarge { .. }
                | Self::Value(_)
                | Self::Retired { .. }
                | Self::QuorumRetired { .. }
                | Self::RoundLimit { .. }
                | Self::InstanceLimit { .. }
                | Self::BadName { .. }
                | Self::TopicDiffers { .. }
                | Self::TooManyTopics { .. }
                | Self::NameClash { .. }
                | Self::NoWideSets { .. }
                | Self::LeaseTime { .. }
                | Self::TooManyCampaigns { .. }
                | Self::VersionDiffers { .. }
                | Self::OutcomeUnknown { .. }
                | Self::Change(_)
        )
    }

    pub(crate) fn storage(cause: io::Error) -> Self {
        Self::Storage(Arc::new(cause))
    }
}
