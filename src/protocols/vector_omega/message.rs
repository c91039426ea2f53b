//! What the members tell each other.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::base::id::{Instance, NodeId};
use crate::base::value::Value;
use crate::machine::data::lane::Lane;
use crate::machine::data::record::{self, Body};
use crate::protocols::shared::machine;
use crate::protocols::shared::members::INSTANCES;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    Heartbeat(Heartbeat),
    /// The paper has everyone propose. Here a leader with no proposal takes another's.
    Proposal(Instance, Value),
    /// A request or a reply in one instance.
    Alpha(Lane, Body),
    /// The sender leads this lane, and the printed Alpha has no round left for it.
    OutOfRounds(Instance, Lane),
    /// Delivery passes it on, so its receivers need not.
    Decision(Instance, Value),
    /// The sender has another's decision, so what it said in this instance can be dropped.
    Learned(Instance),
}

/// A sign of life for Ω^x: the sender's count of each member for vector-Ω^x, and then the ids of the
/// members that it does not hear. They are one list so that release 0.1, which reads only the counts,
/// understands it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Heartbeat(Vec<u64>);

impl Heartbeat {
    pub(super) fn new(counts: &[u64], unheard: impl Iterator<Item = NodeId>) -> Self {
        Self(counts.iter().copied().chain(unheard.map(|id| id.0)).collect())
    }

    /// The counts and the unheard, in a cluster of this many `members`.
    pub(super) fn read(&self, members: usize) -> (&[u64], impl Iterator<Item = NodeId>) {
        let (counts, unheard) = self.0.split_at(members.min(self.0.len()));
        (counts, unheard.iter().take(members).copied().map(NodeId))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Heartbeat,
    Instance(Instance, Role),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Role {
    Proposal,
    Request(Lane),
    Reply(Lane),
    End,
}

impl Message {
    /// Whether its instance exists, and its lane is one of `lanes`.
    pub(crate) fn is_in_range(&self, lanes: usize) -> bool {
        match machine::Message::subject(self) {
            Some(Subject::Heartbeat) => true,
            Some(Subject::Instance(instance, Role::Request(lane) | Role::Reply(lane))) => {
                instance < INSTANCES && usize::from(lane) < lanes
            }
            Some(Subject::Instance(instance, _)) => instance < INSTANCES,
            None => false,
        }
    }
}

impl machine::Message for Message {
    type Subject = Subject;

    fn subject(&self) -> Option<Subject> {
        Some(match *self {
            Self::Heartbeat(_) => Subject::Heartbeat,
            Self::Proposal(instance, _) => Subject::Instance(instance, Role::Proposal),
            Self::Alpha(lane, ref body) => {
                let instance = body.instances().iter().next().filter(|_| body.instances().len() == 1)?;
                match body.kind() {
                    record::Kind::Request => Subject::Instance(instance, Role::Request(lane)),
                    record::Kind::Reply => Subject::Instance(instance, Role::Reply(lane)),
                    _ => return None,
                }
            }
            Self::OutOfRounds(instance, lane) => Subject::Instance(instance, Role::Request(lane)),
            Self::Decision(instance, _) | Self::Learned(instance) => Subject::Instance(instance, Role::End),
        })
    }

    fn closes(&self) -> Option<RangeInclusive<Subject>> {
        let (Self::Decision(instance, _) | Self::Learned(instance)) = *self else { return None };
        Some(Subject::Instance(instance, Role::Proposal)..=Subject::Instance(instance, Role::End))
    }
}
