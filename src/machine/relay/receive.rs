//! What a packet that arrives leads to.

use std::sync::Arc;

use super::table::{Arrival, Offer};
use super::{Relay, RelayOutbox, probes};
use crate::base::id::{Instance, NodeId};
use crate::base::time::Time;
use crate::machine::data::batch::Batch;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::packet::{Item, Packet};
use crate::machine::data::record::{Body, Kind, Record, Stamp};
use crate::machine::data::space::{Space, TopicId};

/// Others' stamps move our clock no further, so that it can always rise.
const MAX_STAMP: Stamp = Stamp(1 << 62);

impl Relay {
    /// Takes a packet of a neighbour that the roster has admitted.
    pub(crate) fn receive(&mut self, from: NodeId, packet: &Packet, now: Time, out: &mut RelayOutbox) {
        let link = &packet.link;
        if link.era != self.era() && !self.receive_from_other_era(from, packet, now, out) {
            return;
        }
        if self.neighbours.hear(from, link, now) {
            self.beacons.trickle.stir(now, 1, self.neighbours.crowd());
        }
        // A sender with other neighbours may not have reached all of ours.
        let forward = link.neighbourhood != self.neighbours.hash();
        let (is_for_me, is_for_all) = (link.to == Some(self.author.id), link.to.is_none());
        let closed_before = out.closed.len();
        let mut root = 0;
        for item in &packet.items {
            match item {
                Item::Record(record) => self.take_record(from, record, forward, now, out),
                Item::Decided(space, batch) => {
                    self.take_decided(*space, batch, is_for_all, forward, now, out)
                }
                &Item::Floor(topic, floor) => self.take_floor(topic, floor, forward && is_for_all, now, out),
                &Item::Topics(theirs) => root = theirs,
                Item::Timestamps(stamps) => self.take_timestamps(from, stamps, now, out),
                Item::HandedOver => self.eras.complete(&mut out.updates),
                Item::Survey(survey) if is_for_me => self.compare_spaces(from, survey, now),
                Item::Digest(digest) if is_for_me || is_for_all => self.compare_records(from, digest, now),
                Item::RangeSum(sum) if is_for_me => self.compare_decisions(from, sum, now),
                Item::RangeSum(sum) if is_for_all => self.compare_beacon(from, sum, root, now),
                Item::Digest(_)
                | Item::RangeSum(_)
                | Item::Survey(_)
                | Item::Objection(_)
                | Item::Missing(_)
                | Item::Gone(_)
                | Item::Eras(_) => {}
            }
        }
        self.sweep(&out.closed[closed_before..]);
    }

    /// Takes the decisions in a packet of an earlier release or era, whose sender has no use for an answer.
    pub(crate) fn overhear(&mut self, packet: &Packet, now: Time, out: &mut RelayOutbox) {
        let closed_before = out.closed.len();
        for item in &packet.items {
            if let Item::Decided(space, batch) = item {
                self.take_decided(*space, batch, true, true, now, out);
            }
        }
        self.sweep(&out.closed[closed_before..]);
    }

    fn take_record(
        &mut self,
        from: NodeId,
        record: &Arc<Record>,
        forward: bool,
        now: Time,
        out: &mut RelayOutbox,
    ) {
        let space = record.space;
        if !self.is_well_formed(record) {
            return;
        }
        let instances = record.body.instances();
        if !instances.is_empty() {
            let open = self.ledgers.open(space, instances);
            // The acceptor is silent in a closed instance, so the decision is the answer.
            if open != instances && record.body.kind() != Kind::Reply && self.is_drawn_to_answer(from, now) {
                self.answer_closed(from, space, instances.select(!open.mask));
            }
            if open.is_empty() {
                return;
            }
        }
        self.author.stamp = self.author.stamp.max(record.author.stamp.min(MAX_STAMP));
        let arrival = if forward { Arrival::ToForward(from) } else { Arrival::Heard };
        let new = match self.table.offer(record, arrival, now) {
            Offer::Known => return,
            // The table merges the answers to a question. Without it, voters would answer each other's for ever.
            Offer::NoRoom if matches!(record.body, Body::Query(_)) && from != record.author.id => return,
            Offer::NoRoom if Self::is_answered_probe(record) => return,
            Offer::NoRoom => Arc::clone(record),
            Offer::New(record) => {
                self.note_news(&record, now);
                if forward {
                    self.forwarding.schedule(self.neighbours.crowd(), now);
                    self.stir(now);
                }
                record
            }
        };
        match &new.body {
            Body::Probe(probe) => return self.take_probe(new.author, probe, now, out),
            Body::Presence(_) | Body::Delivery(_) => return self.take_era_record(&new, now, out),
            _ => {}
        }
        let is_request = new.body.kind() == Kind::Request && !matches!(new.body, Body::OutOfRounds(_));
        if is_request && self.table.may_have_dropped(&new, now) {
            out.heard_again.push(new);
        } else if !new.is_void_for(&self.author, self.surplus) {
            out.heard.push(new);
        }
    }

    /// Whether a correct node could have made `record`. Any other might never end, or be carried beyond the bounds.
    #[inline]
    fn is_well_formed(&self, Record { body, space, lane, .. }: &Record) -> bool {
        let lanes = if space.is_strict() { 1 } else { self.lanes };
        let fits = match body {
            Body::Probe(probe) => *lane == 0 && probe.highest.len() <= probes::MAX_SETTINGS,
            // Only in the default space does a node say how far it has retired.
            Body::Retired(_) => *space == Space::Default,
            Body::Proposal(batch) | Body::Write { batch, .. } if *space == Space::Succession => {
                self.could_succeed(batch)
            }
            Body::Carried(carried) if *space == Space::Succession => self.could_succeed(&carried.value),
            _ => true,
        };
        // A topic of claims has instances only in the spaces of its names.
        fits && usize::from(*lane) < lanes && space.claims().is_none()
    }

    /// Tells a node that is still at work in `closed` why they are over.
    fn answer_closed(&mut self, to: NodeId, space: Space, closed: InstanceSet) {
        let mut send = |item| self.outgoing.push(Some(to), item);
        if space != Space::Default && closed.lowest().is_some_and(|lowest| lowest < self.ledgers.floor(space))
        {
            self.ledgers.describe(space, send);
        } else if let Some(decisions) = self.ledgers.get(space) {
            decisions.ledger().values_in(closed).for_each(|batch| send(Item::Decided(space, batch)));
        }
    }

    /// `is_news` tells a broadcast from a repair that was sent to one node.
    pub(super) fn take_decided(
        &mut self,
        space: Space,
        batch: &Batch,
        is_news: bool,
        forward: bool,
        now: Time,
        out: &mut RelayOutbox,
    ) {
        let Some(new) = self.ledgers.learn(space, batch, out) else { return };
        self.note_values(space, &new, now, out);
        if forward || !is_news {
            self.stir(now);
        }
        // A backlog that was sent to repair one node is probably known to its neighbours.
        if forward && is_news {
            self.forwarding.push_decision(Item::Decided(space, new), self.neighbours.crowd(), now);
        }
    }

    pub(super) fn take_floor(
        &mut self,
        topic: TopicId,
        floor: Instance,
        forward: bool,
        now: Time,
        out: &mut RelayOutbox,
    ) {
        let space = Space::Topic(topic);
        // A setting's floor rises only with the version there. Without that, this node could never write.
        if space.setting().is_none() && self.raise_floor(space, floor, out) {
            self.stir(now);
            if forward {
                self.forwarding.push_decision(Item::Floor(topic, floor), self.neighbours.crowd(), now);
            }
        }
    }

    /// Whether to answer what a whole crowd has heard. About four of them do.
    pub(super) fn is_drawn_to_answer(&self, from: NodeId, now: Time) -> bool {
        self.jitter.up_to(u64::from(self.neighbours.crowd() - 1), now.0 ^ from.0) == 0
    }
}
