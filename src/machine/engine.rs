//! All the state machines of one process, wired by plain calls instead of actors. It serves
//! tests and benchmarks.

use super::alpha::{AlphaMachine, AlphaOutput};
use super::config::Config;
use super::data::batch::Batch;
use super::data::packet::{Packet, Sender};
use super::data::record::{Life, Topic};
use super::data::stored::Stored;
use super::detector::{DetectorEffects, DetectorMachine};
use super::driver::{Driver, DriverOutput};
use super::gate::Gate;
use super::relay::{Relay, RelayOutput};
use super::roster::{Roster, RosterOutput};
use crate::base::id::{Instance, NodeId};
use crate::base::time::{Time, earliest};

/// Give it inputs, then call [`Engine::settle`], then commit and send through [`Engine::gate`].
#[derive(Debug)]
pub(crate) struct Engine {
    roster: (Roster, RosterOutput),
    relay: (Relay, RelayOutput),
    detectors: (Vec<DetectorMachine>, DetectorEffects),
    alphas: (Vec<AlphaMachine>, AlphaOutput),
    driver: (Driver, DriverOutput),
    packets: Vec<Packet>,
    gate: Gate,
}

impl Engine {
    pub(crate) fn new(config: &Config, life: Life, stored: &Stored) -> Self {
        let (mut detected, mut driven) = Default::default();
        let detectors =
            config.lanes().map(|lane| DetectorMachine::new(config, lane, &mut detected)).collect();
        let alphas = config.lanes().map(|lane| AlphaMachine::new(config, lane, stored)).collect();
        Self {
            roster: (Roster::new(config, life, stored), RosterOutput::default()),
            relay: (Relay::new(config, life, stored.ledger.clone()), RelayOutput::default()),
            detectors: (detectors, detected),
            alphas: (alphas, AlphaOutput::default()),
            driver: (Driver::new(config, stored, &mut driven), driven),
            packets: Vec::new(),
            gate: Gate::new(config.bounds.gate_backlog),
        }
    }

    pub(crate) fn sender(&self) -> Sender {
        self.roster.0.sender()
    }

    /// The leader of the first lane.
    pub(crate) fn leader(&self) -> Option<NodeId> {
        self.detectors.0.first()?.output().leader
    }

    pub(crate) fn gate(&mut self) -> &mut Gate {
        &mut self.gate
    }

    pub(crate) fn propose(&mut self, batch: &Batch, now: Time) {
        self.driver.0.propose(batch, now, &mut self.driver.1);
    }

    pub(crate) fn receive(&mut self, sender: &Sender, packet: &Packet, now: Time) {
        let (roster, out) = &mut self.roster;
        if !roster.is_me(sender) && roster.admits(sender, &packet.items, now, out) {
            let items = packet.items.iter().filter(|item| roster.admits_item(sender, item, now, out));
            self.relay.0.receive(sender.id, &packet.link, items, now, &mut self.relay.1);
        }
        self.gate.write(&mut out.writes);
        take_each(&mut out.packets, |packet| self.packets.push(packet));
        out.alarms.clear();
    }

    pub(crate) fn retire_below(&mut self, floor: Instance, now: Time) {
        if self.relay.0.retire_below(floor, now, &mut self.relay.1) {
            self.alphas.0.iter_mut().for_each(|alpha| alpha.retire_below(floor));
            self.driver.0.retire_below(floor, &mut self.driver.1);
        }
    }

    /// When to call [`Self::settle`] again, if no input comes first.
    pub(crate) fn deadline(&self) -> Time {
        let lanes = self
            .detectors
            .0
            .iter()
            .map(DetectorMachine::deadline)
            .chain(self.alphas.0.iter().map(AlphaMachine::deadline));
        let relay = self.relay.0.deadline();
        lanes.fold(self.driver.0.deadline(), earliest).map_or(relay, |due| due.min(relay))
    }

    /// Passes effects between the machines until none is left, and puts the rest in the gate.
    pub(crate) fn settle(&mut self, now: Time) {
        loop {
            self.route_relay(now);
            self.route_detectors(now);
            let woke_detectors = self.route_driver(now);
            self.route_alphas(now);
            let (relayed, driven) = (&self.relay.1, &self.driver.1);
            if relayed.closed.is_empty()
                && driven.decisions.is_empty()
                && driven.publications.is_empty()
                && driven.needed.is_none()
                && !woke_detectors
            {
                break;
            }
        }
        self.relay.0.tick(now);
        self.relay.0.flush(&mut self.packets);
        take_each(&mut self.packets, |packet| _ = self.gate.send(packet));
    }

    fn route_relay(&mut self, now: Time) {
        let (out, (alphas, voted), (driver, driven)) =
            (&mut self.relay.1, &mut self.alphas, &mut self.driver);
        self.gate.write(&mut out.writes);
        out.alarms.clear();
        take_each(&mut out.closed, |slots| {
            alphas.iter_mut().for_each(|alpha| alpha.close(slots, voted));
            driver.close(slots, now, driven);
        });
        take_each(&mut out.heard, |record| {
            let (topic, lane) = (record.body.topic(), usize::from(record.lane));
            if topic == Topic::Detector {
                self.detectors.0[lane].hear(&record, &mut self.detectors.1);
            }
            if topic.is_for_alpha() {
                alphas[lane].hear(&record, now, voted);
            }
            if topic.is_for_driver() {
                driver.hear(&record, now, driven);
            }
        });
    }

    fn route_detectors(&mut self, now: Time) {
        let (detectors, out) = &mut self.detectors;
        detectors.iter_mut().for_each(|detector| detector.tick(now, out));
        take_each(&mut out.publications, |publication| self.relay.0.publish(publication, now));
        take_each(&mut out.sights, |sight| {
            self.alphas.0[usize::from(sight.lane)].see(&sight, now, &mut self.alphas.1);
            self.driver.0.see(&sight, &mut self.driver.1);
        });
    }

    /// Returns whether the detectors have had input.
    fn route_driver(&mut self, now: Time) -> bool {
        let (driver, out) = &mut self.driver;
        driver.tick(now, out);
        out.failures.clear();
        if std::mem::take(&mut out.wants_proposals) {
            self.relay.0.redeliver(Topic::Proposal, now, &mut self.relay.1);
        }
        take_each(&mut out.attempts, |(lane, batch)| {
            self.alphas.0[usize::from(lane)].begin(&batch, now, &mut self.alphas.1);
        });
        take_each(&mut out.publications, |publication| self.relay.0.publish(publication, now));
        take_each(&mut out.decisions, |batch| self.relay.0.decide(&batch, &mut self.relay.1));
        let Some(needed) = out.needed.take() else { return false };
        self.detectors.0.iter_mut().for_each(|detector| detector.set_needed(needed, now));
        true
    }

    fn route_alphas(&mut self, now: Time) {
        let (alphas, out) = &mut self.alphas;
        alphas.iter_mut().for_each(|alpha| alpha.tick(now, out));
        // The decisions that the votes may rest on go first.
        self.gate.write(&mut self.relay.1.writes);
        self.gate.write(&mut out.writes);
        take_each(&mut out.publications, |publication| self.relay.0.publish(publication, now));
        take_each(&mut out.reports, |report| self.driver.0.take_report(report, &mut self.driver.1));
    }
}

/// Most outputs are empty in most turns, and setting up a drain costs more than this test.
#[inline]
fn take_each<T>(items: &mut Vec<T>, take: impl FnMut(T)) {
    if !items.is_empty() {
        items.drain(..).for_each(take);
    }
}
