//! Probes: how a node finds out the latest version of a setting.

use serde::{Deserialize, Serialize};

use super::space::TopicId;
use crate::base::id::{Instance, NodeId};

/// Who must answer a probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) enum Need {
    /// A quorum of any lane. It may miss what another part of a split has written.
    Quorum,
    /// A quorum of a strict topic, which meets every other.
    Strict,
    /// A wide set, which meets every quorum of every lane.
    Wide,
}

/// A question about some settings, with the answers that it has gathered on its way.
///
/// Each voter that it reaches adds itself and its versions. Copies that took different ways merge. The
/// record's author names one incarnation and one stamp, so no answer can be older than the question.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Probe {
    pub(crate) need: Need,
    /// For each setting, the highest version in which a responder has a decision or holds a value.
    pub(crate) highest: Vec<(TopicId, Instance)>,
    pub(crate) responders: Vec<NodeId>,
    /// The most voters beyond N that a responder knows of. It then takes more to meet every quorum.
    pub(crate) surplus: u16,
}

/// A call's request for a probe.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ask {
    pub(crate) setting: TopicId,
    pub(crate) need: Need,
    /// Whether it is enough to have been level with such a set a moment ago. That will do for a writer,
    /// whose write fails if it was behind. It will not do for a reader.
    pub(crate) trusts_recent_contact: bool,
    /// It rises with each request. The answer to one also answers the earlier ones like it.
    pub(crate) ticket: u64,
}

impl Ask {
    /// Whether they differ in nothing but their tickets.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        Self { ticket: other.ticket, ..*self } == *other
    }
}
