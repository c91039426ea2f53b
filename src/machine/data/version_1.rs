//! Frames of wire version 1, which release 0.1 sends.
//!
//! Their decisions are learned, and their objections are heard. Their other items are only passed
//! over, which takes their exact shape, since they carry no length. These types never change.
#![expect(dead_code, reason = "most fields are read only to find the next item")]

use serde::Deserialize;

use super::batch::Batch;
use super::fingerprint::SharedSettings;
use super::incarnation::{CommitCount, Incarnation};
use super::packet::{self, Abilities, Objection, Sender};
use super::space::Space;
use crate::base::id::NodeId;
use crate::base::value::Value;

#[derive(Deserialize)]
pub(crate) struct Header {
    id: NodeId,
    incarnation: Incarnation,
    commits: CommitCount,
    voter: bool,
    settings: SharedSettings,
    link: (Option<NodeId>, [u8; 4], u16),
}

impl Header {
    pub(crate) fn sender(&self) -> Sender {
        let Self { id, incarnation, commits, voter, settings, .. } = *self;
        Sender { id, incarnation, commits, voter, settings: settings.into(), abilities: Abilities::VERSION_1 }
    }
}

#[derive(Deserialize)]
pub(crate) enum Item {
    Record { author: (NodeId, Incarnation, u64), lane: u8, body: Body },
    Decided(Batch),
    Digest([u8; 4], Vec<[u8; 2]>, bool),
    RangeSum(u64, Option<u64>, (u64, [u8; 8]), bool),
    Objection(Objection),
}

impl Item {
    /// The same item in today's form, if it is of any use.
    pub(crate) fn upgrade(self) -> Option<packet::Item> {
        match self {
            Self::Decided(batch) => Some(packet::Item::Decided(Space::Default, batch)),
            Self::Objection(objection) => Some(packet::Item::Objection(objection)),
            Self::Record { .. } | Self::Digest(..) | Self::RangeSum(..) => None,
        }
    }
}

type InstanceSet = (u64, u64);
type Ballot = (u32, NodeId);
type Rung = Vec<u32>;

#[derive(Deserialize)]
pub(crate) enum Body {
    Step(u64),
    Query(u64, Vec<NodeId>, Vec<NodeId>),
    Retired(u64),
    Proposal(Batch),
    Read(InstanceSet, u32),
    Write(Rung, Batch),
    Vote(Ballot, Held),
    Ack(InstanceSet, NodeId, Rung),
    BlockRead(u64, u32),
    BlockVote(u64, Ballot, Box<[u64; 16]>),
    PrintedRequest(u64, u32, Option<(u32, Value)>),
    PrintedVote(u64, u32, Option<(u32, Value)>, u32),
}

#[derive(Deserialize)]
pub(crate) enum Held {
    Nothing(InstanceSet),
    Values(Rung, Batch),
}
