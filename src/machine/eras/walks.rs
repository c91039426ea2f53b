//! Whom a node walks, and when.
//!
//! If every new voter walked a wide set, the walks would grow with the square of their number. So they begin to
//! gather one after another, and whoever hears of a voter that has entered walks just that one.

use std::collections::BTreeMap;
use std::time::Duration;

use super::succession::Succession;
use super::walk::Walk;
use crate::base::id::NodeId;
use crate::base::time::{Jitter, Time};
use crate::machine::data::presence::{Piece, Statement, Ticket, Want};
use crate::machine::relay::Ledgers;

/// Each voter leaves this many step times to the one before it in the list.
const TURN_STEPS: u32 = 2;
/// A walk that has had no piece for this many step times is *stalled*. It goes on, but others begin beside it.
const STALL_STEPS: u32 = 4;
/// The most walks that are not stalled.
const MAX_MOVING: usize = 8;
/// The most walks. With so many, one that has stalled for [`ABANDON_HEARTBEATS`] makes way.
const MAX_WALKS: usize = 256;
const ABANDON_HEARTBEATS: u32 = 15;

/// How much of what a walker needs a source has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Offer {
    All,
    Some,
}

#[derive(Debug)]
struct Going {
    walk: Walk,
    /// As of its beginning.
    offer: Offer,
    asked_at: Time,
}

/// This node's walks in one era.
#[derive(Debug)]
pub(super) struct Walks {
    all: BTreeMap<NodeId, Going>,
    /// Until then, it walks only a source that has all.
    gather_from: Time,
    stall: Duration,
    abandon: Duration,
    jitter: Jitter,
    has_finished_one: bool,
}

impl Walks {
    pub(super) fn new(succession: &Succession, now: Time) -> Self {
        let config = succession.config();
        let voters = succession.chain().latest().into_iter().flat_map(|era| era.charter.voters.ids());
        let turn = voters.take_while(|&id| id < config.id).count() as u32;
        Self {
            all: BTreeMap::new(),
            gather_from: now + config.timing.step * TURN_STEPS * turn,
            stall: config.timing.step * STALL_STEPS,
            abandon: config.timing.heartbeat * ABANDON_HEARTBEATS,
            jitter: config.jitter(),
            has_finished_one: false,
        }
    }

    pub(super) fn has_finished_one(&self) -> bool {
        self.has_finished_one
    }

    pub(super) fn wants(&self) -> impl Iterator<Item = Want> {
        self.all.values().filter_map(|going| going.walk.want())
    }

    pub(super) fn stop(&mut self) {
        self.all.clear();
    }

    /// Begins the walks that are due, to sources among `offers`.
    pub(super) fn plan(
        &mut self,
        mut offers: Vec<(NodeId, Offer)>,
        mut ticket: impl FnMut() -> Ticket,
        now: Time,
    ) {
        if self.all.len() == MAX_WALKS {
            self.all.retain(|_, going| now < going.asked_at + self.abandon);
        }
        offers.retain(|(id, offer)| {
            !self.all.contains_key(id) && (*offer == Offer::All || now >= self.gather_from)
        });
        offers.sort_by_key(|&(id, offer)| (offer, self.jitter.up_to(u64::MAX, id.0 ^ now.0)));
        for (id, offer) in offers {
            let moving = || self.all.values().filter(|going| now < going.asked_at + self.stall);
            let is_enough = moving().any(|going| going.offer == Offer::All) || moving().count() >= MAX_MOVING;
            if is_enough || self.all.len() == MAX_WALKS {
                break;
            }
            self.all.insert(id, Going { walk: Walk::new(id, ticket()), offer, asked_at: now });
        }
    }

    pub(super) fn awaits(&self, source: NodeId, piece: &Piece) -> bool {
        self.all.get(&source).is_some_and(|going| going.walk.is_answered_by(piece))
    }

    /// See [`Walk::take`].
    pub(super) fn take(
        &mut self,
        source: NodeId,
        piece: &Piece,
        ledgers: &Ledgers,
        ticket: Ticket,
        now: Time,
    ) -> Option<Statement> {
        let going = self.all.get_mut(&source)?;
        going.asked_at = now;
        let statement = going.walk.take(piece, ledgers, ticket)?;
        self.all.remove(&source);
        self.has_finished_one = true;
        Some(statement)
    }

    pub(super) fn deadline(&self, now: Time) -> Option<Time> {
        let changes =
            self.all.values().flat_map(|going| [self.stall, self.abandon].map(|wait| going.asked_at + wait));
        changes.chain([self.gather_from]).filter(|&due| due > now).min()
    }
}
