//! How the relay hosts [`Eras`](crate::machine::eras::Eras), and keeps the eras apart.
//!
//! Each packet names the era that it was made in, and the table holds only records of this node's era. So a
//! ballot, a reply, a probe or a support counts only in the era that it belongs to.

use std::sync::Arc;
use std::time::Duration;

use super::outbox::EraEvent;
use super::{Relay, RelayOutbox};
use crate::base::id::{Instance, NodeId};
use crate::base::members::Membership;
use crate::base::status::Alarm;
use crate::base::time::Time;
use crate::machine::data::batch::Batch;
use crate::machine::data::era::{Era, EraName};
use crate::machine::data::incarnation::StoreId;
use crate::machine::data::lane::Lane;
use crate::machine::data::packet::{Item, Packet};
use crate::machine::data::presence::{Piece, Stage};
use crate::machine::data::record::{Author, Body, Kind, Publication, Record};
use crate::machine::data::space::Space;
use crate::machine::data::vote::Vote;
use crate::machine::eras::{Effect, Succession, Wish};
use crate::wire::decode_exact;

/// One item has about this many bytes of eras.
const ITEM_BYTES: usize = 8 * 1024;
/// The bytes of eras that a beacon repeats, on average.
const STIRRED_BYTES: isize = 128;
const QUIET_BYTES: isize = 8;

/// Repeats the eras one after another, for a listener that is behind and cannot say so.
#[derive(Debug, Default)]
pub(super) struct EraRotation {
    credit: isize,
    /// How many have been sent.
    sent: usize,
}

impl EraRotation {
    /// Sends one beacon's share. Every other era is the latest, which is the likeliest to be missing.
    pub(super) fn repeat(&mut self, succession: &Succession, is_stirred: bool, send: &mut impl FnMut(Item)) {
        let all = succession.chain().after(0);
        let Some(latest) = all.last() else { return };
        self.credit = self.credit.min(0) + if is_stirred { STIRRED_BYTES } else { QUIET_BYTES };
        if self.credit > 0 {
            let era = if self.sent.is_multiple_of(2) { latest } else { &all[self.sent / 2 % all.len()] };
            self.sent += 1;
            self.credit -= era.weight as isize;
            send(Item::Eras(vec![Arc::clone(era)]));
        }
        if succession.passage().is_complete {
            send(Item::HandedOver);
        }
    }
}

impl Relay {
    /// Begins a change of the voters, or a poll.
    pub(crate) fn wish(&mut self, wish: Wish, now: Time, out: &mut RelayOutbox) {
        if let Some(effect) = self.eras.wish(wish, now) {
            self.carry_out(effect, now, out);
        }
    }

    pub(crate) fn meet_founder(&mut self, id: NodeId, store: Option<StoreId>) {
        self.eras.meet_founder(id, store);
    }

    /// Takes the votes that an Alpha had when it sealed.
    pub(crate) fn take_votes(&mut self, lane: Lane, votes: &[(Space, Vote)], out: &mut RelayOutbox) {
        self.eras.succession_mut().take_votes(lane, votes, &self.ledgers, &mut out.updates);
        self.eras.wake();
    }

    /// Takes the longest lease that the lease machine may have supported when it sealed.
    pub(crate) fn take_lease_time(&mut self, lease_time: Duration) {
        self.eras.succession_mut().take_lease_time(lease_time);
        self.eras.wake();
    }

    pub(crate) fn membership(&self) -> Membership {
        self.eras.membership(|id| self.neighbours.contains(id))
    }

    #[inline]
    pub(super) fn era(&self) -> EraName {
        self.eras.succession().config().era
    }

    /// Takes the eras and decisions in a packet of another era. Returns whether that is now this node's era too.
    pub(super) fn receive_from_other_era(
        &mut self,
        from: NodeId,
        packet: &Packet,
        now: Time,
        out: &mut RelayOutbox,
    ) -> bool {
        for item in &packet.items {
            if let Item::Eras(eras) = item {
                self.take_eras(eras, now, out);
                let next = self.era().number().checked_add(1);
                if eras.iter().any(|era| Some(era.number()) == next && era.charter.after != self.era()) {
                    self.other_branch = Some(packet.link.era);
                }
            }
        }
        let (ours, theirs) = (self.era(), packet.link.era);
        if ours == theirs {
            return true;
        }
        if self.other_branch == Some(theirs) && theirs.number() > ours.number() {
            out.alarms.push(Alarm::OtherBranch { peer: from });
            return false;
        }
        if self.eras.succession().chain().includes(theirs) {
            self.overhear(packet, now, out);
        } else if theirs.number() <= ours.number() {
            out.alarms.push(Alarm::OtherBranch { peer: from });
        }
        if theirs.number() > ours.number() {
            // The next beacon shows them that this node is behind.
            self.stir(now);
        } else if self.repair.eras.is_open(now) && self.is_drawn_to_answer(from, now) {
            self.repair.eras.close(now);
            self.send_eras_after(theirs);
        }
        false
    }

    /// Takes a value that an own attempt has returned in [`Space::Succession`].
    pub(super) fn take_choice(&mut self, batch: &Batch, now: Time, out: &mut RelayOutbox) {
        let eras = Vec::from_iter(batch.iter().filter_map(|(_, value)| decode_exact(value).map(Arc::new)));
        self.take_eras(&eras, now, out);
    }

    /// Whether each value of `batch` is an era that could be the next. Any other, once chosen, would end all change.
    pub(super) fn could_succeed(&self, batch: &Batch) -> bool {
        batch.iter().all(|(number, value)| {
            let is_next = |era: Era| {
                number == Instance::from(era.number())
                    && self.eras.succession().chain().leads_to(&era, self.lanes)
            };
            decode_exact(value).is_some_and(is_next)
        })
    }

    /// Takes a new presence or delivery.
    pub(super) fn take_era_record(&mut self, record: &Record, now: Time, out: &mut RelayOutbox) {
        match &record.body {
            Body::Presence(presence) => self.eras.hear(&record.author, presence, now),
            Body::Delivery(delivery) => {
                delivery.piece.iter().for_each(|piece| self.take_piece(&record.author, piece, now, out));
            }
            _ => {}
        }
    }

    #[inline]
    pub(super) fn tick_eras(&mut self, now: Time, out: &mut RelayOutbox) {
        while self.eras.is_due(now) {
            let is_heard = |id| self.neighbours.contains(id);
            let mut effects = self.eras.tick(&self.ledgers, is_heard, now, &mut out.updates);
            // A decree ends the era that the other effects belong to.
            effects.sort_by_key(|effect| matches!(effect, Effect::Decree(_)));
            effects.into_iter().for_each(|effect| self.carry_out(effect, now, out));
            out.era_events.push(EraEvent::Moved);
        }
    }

    fn carry_out(&mut self, effect: Effect, now: Time, out: &mut RelayOutbox) {
        match effect {
            Effect::Publish(body, audience) => {
                self.publish(Publication { audience, ..Publication::to_everyone(0, body) }, now);
            }
            Effect::Propose(era) => {
                out.era_events.push(EraEvent::Propose(Batch::single(era.number().into(), &era.encode())))
            }
            Effect::Decree(era) => self.take_eras(&[Arc::new(era)], now, out),
            Effect::Enter => self.enter(now, out),
            Effect::End(call, result) => out.era_events.push(EraEvent::Ended(call, Box::new(result))),
        }
    }

    /// Moves on to those of `eras` that follow the latest, and seals.
    fn take_eras(&mut self, eras: &[Arc<Era>], now: Time, out: &mut RelayOutbox) {
        let (before, had_entered) = (self.era(), self.eras.succession().stage() == Stage::Entered);
        let link = self.link();
        let new =
            Vec::from_iter(eras.iter().filter(|era| self.eras.learn(era, now, &mut out.updates)).cloned());
        if new.is_empty() {
            return;
        }
        // What is on its way, in or out, belongs to the era before.
        self.outgoing.pack(link, &mut out.packets);
        out.heard.clear();
        out.heard_again.clear();
        let succession = self.eras.succession();
        let config = Arc::new(succession.config().clone());
        self.ledgers.allow(succession.chain().most_values(&config.first_rules));
        self.table.keep_only_proposals(&config);
        self.probes.begin_era(&config);
        self.is_voter = false;
        self.allow_for(0);
        self.raise_floor(Space::Succession, Instance::from(config.era.number()) + 1, out);
        self.redeliver(Kind::Proposal, now, out);
        out.era_events.push(EraEvent::Begun { eras: new, config, seals: had_entered });
        self.send_eras_after(before);
        self.stir(now);
    }

    fn send_eras_after(&mut self, known: EraName) {
        let (mut eras, mut bytes) = (Vec::new(), 0);
        for era in self.eras.succession().chain().after(known.number()) {
            if bytes >= ITEM_BYTES {
                break;
            }
            bytes += era.weight;
            eras.push(Arc::clone(era));
        }
        if !eras.is_empty() {
            self.outgoing.push(None, Item::Eras(eras));
        }
    }

    fn take_piece(&mut self, author: &Author, piece: &Piece, now: Time, out: &mut RelayOutbox) {
        if !self.eras.awaits(author, piece) {
            return;
        }
        for &(topic, floor) in &piece.content.floors {
            self.take_floor(topic, floor, false, now, out);
        }
        for (space, batch) in &piece.content.decided {
            self.take_decided(*space, batch, false, false, now, out);
        }
        if self.eras.take_piece(author.id, piece, &self.ledgers, now, &mut out.updates) {
            self.enter(now, out);
        }
    }

    /// Has the machines vote, and hands them again what they had to pass over.
    fn enter(&mut self, now: Time, out: &mut RelayOutbox) {
        let heritage = Arc::new(self.eras.succession().heritage(&self.ledgers));
        self.is_voter = true;
        self.probes.begin_era(&heritage.config);
        self.probes.inherit(&heritage.legacy);
        out.era_events.push(EraEvent::Entered(heritage));
        self.announce_floor(now);
        for kind in [Kind::Detector, Kind::Retired, Kind::BlockRequest, Kind::Request] {
            self.redeliver(kind, now, out);
        }
        for record in Vec::from_iter(self.table.records(Kind::Probe)) {
            if let Body::Probe(probe) = &record.body {
                self.take_probe(record.author, probe, now, out);
            }
        }
    }
}
