//! Which call of a machine each message becomes.

use super::{Machine, ToAlpha, ToDetector, ToDriver, ToLeases, ToRelay};
use crate::base::time::Time;
use crate::machine::alpha::{AlphaOutbox, Alphas};
use crate::machine::detector::{DetectorMachine, DetectorOutbox};
use crate::machine::driver::{DriverOutbox, Drivers};
use crate::machine::leases::{Leases, LeasesOutbox};
use crate::machine::relay::{EraEvent, Relay, RelayOutbox};

impl Machine for Relay {
    type Input = ToRelay;
    type Outbox = RelayOutbox;

    #[inline(always)]
    fn take(&mut self, input: ToRelay, now: Time, out: &mut RelayOutbox) {
        match input {
            ToRelay::Received(from, packet) => self.receive(from, &packet, now, out),
            ToRelay::Overheard(packet) => self.overhear(&packet, now, out),
            ToRelay::Publish(publication) => self.publish(publication, now),
            ToRelay::Decide(space, batch) => self.decide(space, &batch, now, out),
            ToRelay::Probe(ask) => self.probe(ask, now, out),
            ToRelay::Abandon(ask) => self.abandon_probe(ask),
            ToRelay::Retire(space, floor) => self.retire_below(space, floor, now, out),
            ToRelay::Redeliver(kind) => self.redeliver(kind, now, out),
            ToRelay::SuspectLoss => self.stir(now),
            ToRelay::Surplus(surplus) => self.allow_for(surplus),
            ToRelay::Wish(wish) => self.wish(*wish, now, out),
            ToRelay::ListMembers(call) => {
                out.era_events.push(EraEvent::Ended(call, Box::new(Ok(self.membership()))))
            }
            ToRelay::Founder(id, store) => self.meet_founder(id, store),
            ToRelay::SealedVotes(lane, votes) => self.take_votes(lane, &votes, out),
            ToRelay::SealedLeases(lease_time) => self.take_lease_time(lease_time),
        }
    }

    fn tick(&mut self, now: Time, out: &mut RelayOutbox) {
        Self::tick(self, now, out);
    }

    fn deadline(&self) -> Option<Time> {
        Some(Self::deadline(self))
    }
}

impl Machine for DetectorMachine {
    type Input = ToDetector;
    type Outbox = DetectorOutbox;

    #[inline(always)]
    fn take(&mut self, input: ToDetector, now: Time, out: &mut DetectorOutbox) {
        match input {
            ToDetector::Heard(record) => self.hear(&record, out),
            ToDetector::Needed(needed) => self.set_needed(needed, now),
            ToDetector::Era(config) => self.begin_era(&config, now, out),
        }
    }

    fn tick(&mut self, now: Time, out: &mut DetectorOutbox) {
        Self::tick(self, now, out);
    }

    fn deadline(&self) -> Option<Time> {
        Self::deadline(self)
    }
}

impl Machine for Alphas {
    type Input = ToAlpha;
    type Outbox = AlphaOutbox;

    #[inline(always)]
    fn take(&mut self, input: ToAlpha, now: Time, out: &mut AlphaOutbox) {
        match input {
            ToAlpha::Begin(space, proposals) => self.begin(space, &proposals, now, out),
            ToAlpha::Carry(space, proposals) => self.carry(space, &proposals, out),
            ToAlpha::Heard(record) => self.hear(&record, now, out),
            ToAlpha::Detected(detection) => self.see(detection, now, out),
            ToAlpha::Doubt(doubt) => self.allow_for(doubt, out),
            ToAlpha::Close(space, decided) => self.close(space, decided, out),
            ToAlpha::Retire(space, floor) => self.retire_below(space, floor, out),
            ToAlpha::Seal => self.seal(out),
            ToAlpha::Enter(heritage) => self.enter(&heritage, out),
        }
    }

    fn tick(&mut self, now: Time, out: &mut AlphaOutbox) {
        Self::tick(self, now, out);
    }

    fn deadline(&self) -> Option<Time> {
        Self::deadline(self)
    }
}

impl Machine for Drivers {
    type Input = ToDriver;
    type Outbox = DriverOutbox;

    #[inline(always)]
    fn take(&mut self, input: ToDriver, now: Time, out: &mut DriverOutbox) {
        match input {
            ToDriver::Propose(space, batch) => self.propose(space, &batch, now, out),
            ToDriver::Heard(record) => self.hear(&record, now, out),
            ToDriver::Detected(detection) => self.see(detection, out),
            ToDriver::Report(report) => self.take_report(report, now, out),
            ToDriver::Close(space, decided) => self.close(space, decided, now, out),
            ToDriver::Retire(space, floor) => self.retire_below(space, floor, out),
            ToDriver::Expect(is_expected) => self.expect_proposal(is_expected, out),
            ToDriver::Era(config) => self.begin_era(&config, now),
            ToDriver::Enter(heritage) => {
                self.begin_era(&heritage.config, now);
                self.inherit(&heritage.legacy, heritage.floor, now, out);
            }
        }
    }

    fn tick(&mut self, now: Time, out: &mut DriverOutbox) {
        Self::tick(self, now, out);
    }

    fn deadline(&self) -> Option<Time> {
        Self::deadline(self)
    }
}

impl Machine for Leases {
    type Input = ToLeases;
    type Outbox = LeasesOutbox;

    fn take(&mut self, input: ToLeases, now: Time, out: &mut LeasesOutbox) {
        match input {
            ToLeases::Campaign(id, terms, payload) => self.campaign(id, terms, payload),
            ToLeases::Resign(id) => self.resign(id, out),
            ToLeases::Withdraw(id) => self.withdraw(id),
            ToLeases::Heard(record) => self.hear(&record, now, out),
            ToLeases::Version(election, version, value) => self.learn(election, version, &value),
            ToLeases::Doubt(doubt) => self.allow_for(doubt),
            ToLeases::Seal => self.seal(out),
            ToLeases::Era(config) => self.begin_era(&config),
            ToLeases::Enter(heritage) => self.enter(&heritage.config, heritage.lease_time, now),
        }
    }

    fn tick(&mut self, now: Time, out: &mut LeasesOutbox) {
        Self::tick(self, now, out);
    }

    fn deadline(&self) -> Option<Time> {
        Self::deadline(self)
    }
}
