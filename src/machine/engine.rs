//! A host for the machines of one process that needs no actors. It serves tests and benchmarks.

use std::ops::{Deref, DerefMut};

use super::alpha::{AlphaOutbox, Alphas};
use super::config::Config;
use super::data::incarnation::Incarnation;
use super::data::lane::Lane;
use super::data::packet::{Packet, Sender};
use super::data::stored::{Stored, Update};
use super::detector::{DetectorMachine, DetectorOutbox};
use super::driver::{DriverOutbox, Drivers};
use super::gate::Gate;
use super::relay::{Relay, RelayOutbox};
use super::roster::{Admission, Roster, RosterOutbox};
use super::wiring::{
    self, Machine, Outbox, ToAlpha, ToDetector, ToDriver, ToLeases, ToProcess, ToRelay, Wires,
};
use crate::base::id::NodeId;
use crate::base::time::{Time, earliest};

/// The machines that a `Node` runs, with plain calls for [`Wires`].
///
/// Set the time, give it packets and messages, call [`Engine::settle`], and then commit and send
/// through [`Engine::gate`]. It has no application, so alarms and failures go nowhere, and it takes no part in elections or
/// in changes of the voters.
#[derive(Debug)]
pub(crate) struct Engine {
    now: Time,
    gate: Gate,
    roster: Roster,
    relay: Relay,
    detectors: Vec<DetectorMachine>,
    alphas: Vec<Alphas>,
    driver: Drivers,
    out: Outboxes,
}

/// The lanes share theirs, since each effect names its lane.
#[derive(Debug, Default)]
struct Outboxes {
    roster: RosterOutbox,
    relay: Lendable<RelayOutbox>,
    detectors: Lendable<DetectorOutbox>,
    alphas: Lendable<AlphaOutbox>,
    driver: Lendable<DriverOutbox>,
}

/// An outbox that can be lent out by moving a pointer. The outbox itself is too large to move so often.
#[derive(Debug, Default)]
struct Lendable<O> {
    outbox: Box<O>,
    /// It takes the place of the one that is lent.
    spare: Option<Box<O>>,
}

impl<O> Deref for Lendable<O> {
    type Target = O;

    fn deref(&self) -> &O {
        &self.outbox
    }
}

impl<O> DerefMut for Lendable<O> {
    fn deref_mut(&mut self) -> &mut O {
        &mut self.outbox
    }
}

impl Engine {
    pub(crate) fn new(config: &Config, incarnation: Incarnation, stored: &Stored) -> Self {
        let mut out = Outboxes::default();
        Self {
            now: Time(0),
            gate: Gate::new(config.bounds.gate_backlog),
            roster: Roster::new(config, incarnation, stored),
            relay: Relay::new(config, incarnation, stored),
            detectors: config
                .lanes()
                .map(|lane| DetectorMachine::new(config, lane, &mut out.detectors))
                .collect(),
            alphas: config.lanes().map(|lane| Alphas::new(config, lane, stored)).collect(),
            driver: Drivers::new(config, stored, &mut out.driver),
            out,
        }
    }

    /// Moves the clock on to `now`.
    pub(crate) fn advance(&mut self, now: Time) {
        self.now = self.now.max(now);
    }

    pub(crate) fn sender(&self) -> Sender {
        self.roster.sender()
    }

    /// The leader of the first lane.
    pub(crate) fn leader(&self) -> Option<NodeId> {
        self.detectors.first()?.output().leader
    }

    pub(crate) fn gate(&mut self) -> &mut Gate {
        &mut self.gate
    }

    /// Takes a packet. All who hear it share one copy, so it is only borrowed.
    pub(crate) fn receive(&mut self, sender: &Sender, packet: &Packet) {
        let admission = self.roster.admit(sender, packet, self.now, &mut self.out.roster);
        self.gate.hold_for(&mut self.out.roster.updates);
        self.out.roster.alarms.clear();
        while let Some(objection) = self.out.roster.packets.pop() {
            self.gate.send(objection);
        }
        if let Some(doubt) = self.roster.take_doubt(self.now) {
            wiring::route_doubt(doubt, self);
        }
        match admission {
            Admission::Whole => self.relay.receive(sender.id, packet, self.now, &mut self.out.relay),
            Admission::Only(rest) => self.to_relay(ToRelay::Received(sender.id, rest)),
            Admission::Own | Admission::Refused | Admission::OldRelease => {}
        }
    }

    /// When to call [`Self::settle`] again, if no input comes first.
    pub(crate) fn deadline(&self) -> Time {
        let detectors = self.detectors.iter().map(DetectorMachine::deadline);
        let alphas = self.alphas.iter().map(Alphas::deadline);
        let relay = self.relay.deadline();
        detectors.chain(alphas).fold(self.driver.deadline(), earliest).map_or(relay, |due| due.min(relay))
    }

    /// Routes effects until none is left. What leaves the process is then in the gate.
    pub(crate) fn settle(&mut self) {
        let now = self.now;
        loop {
            self.route(|out| &mut out.relay);
            self.detectors.iter_mut().for_each(|detector| detector.tick(now, &mut self.out.detectors));
            self.route(|out| &mut out.detectors);
            self.driver.tick(now, &mut self.out.driver);
            let may_have_woken_detectors = self.out.driver.needed.is_some();
            self.route(|out| &mut out.driver);
            self.alphas.iter_mut().for_each(|alpha| alpha.tick(now, &mut self.out.alphas));
            self.route(|out| &mut out.alphas);
            if self.out.relay.is_empty() && self.out.driver.is_empty() && !may_have_woken_detectors {
                break;
            }
        }
        // The relay ticks last, so that all that it has to say goes out in one packet.
        self.relay.tick(now, &mut self.out.relay);
        self.route(|out| &mut out.relay);
    }

    /// No machine writes to itself, so an outbox can be lent out while it is routed.
    #[inline(always)]
    fn route<O: Outbox>(&mut self, of: impl Fn(&mut Outboxes) -> &mut Lendable<O>) {
        let Lendable { outbox, spare } = of(&mut self.out);
        if !outbox.is_empty() {
            let mut lent = std::mem::replace(outbox, spare.take().unwrap_or_default());
            lent.route(self);
            let Lendable { outbox, spare } = of(&mut self.out);
            *spare = Some(std::mem::replace(outbox, lent));
        }
    }
}

impl Wires for Engine {
    #[inline(always)]
    fn lanes(&self) -> Lane {
        self.alphas.len() as Lane
    }

    #[inline(always)]
    fn store(&mut self, updates: &mut Vec<Update>) {
        self.gate.hold_for(updates);
    }

    #[inline(always)]
    fn to_process(&mut self, message: ToProcess) {
        if let ToProcess::Transmit(packet) = message {
            self.gate.send(packet);
        }
    }

    #[inline(always)]
    fn to_relay(&mut self, message: ToRelay) {
        self.relay.take(message, self.now, &mut self.out.relay);
    }

    #[inline(always)]
    fn to_detector(&mut self, lane: Lane, message: ToDetector) {
        self.detectors[usize::from(lane)].take(message, self.now, &mut self.out.detectors);
    }

    #[inline(always)]
    fn to_alpha(&mut self, lane: Lane, message: ToAlpha) {
        self.alphas[usize::from(lane)].take(message, self.now, &mut self.out.alphas);
    }

    #[inline(always)]
    fn to_driver(&mut self, message: ToDriver) {
        self.driver.take(message, self.now, &mut self.out.driver);
    }

    fn to_leases(&mut self, _: ToLeases) {}
}
