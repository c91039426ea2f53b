//! The relay actor: between the process and the parts that speak in records.

use std::sync::Arc;

use actix::{Handler, Message, MessageResult, Recipient};

use super::clock::Clock;
use super::message::{
    Alarms, Close, Decide, Heard, Overheard, Publish, Received, Redeliver, Retire, Store, Transmit,
};
use super::part::{Part, handlers, send_all, send_any, stoppable_actor};
use crate::base::id::Instance;
use crate::base::time::Time;
use crate::machine::data::record::{Record, Topic};
use crate::machine::relay::{Relay, RelayOutput};

/// An Alpha or the driver.
pub(super) struct Follower {
    pub(super) heard: Recipient<Heard>,
    pub(super) close: Recipient<Close>,
    pub(super) retire: Recipient<Retire>,
}

pub(super) struct RelayActor {
    pub(super) machine: Relay,
    pub(super) out: RelayOutput,
    pub(super) clock: Clock,
    pub(super) store: Recipient<Store>,
    pub(super) transmit: Recipient<Transmit>,
    pub(super) alarms: Recipient<Alarms>,
    pub(super) detectors: Vec<Recipient<Heard>>,
    pub(super) alphas: Vec<Follower>,
    pub(super) driver: Follower,
}

impl RelayActor {
    fn followers(&self) -> impl Iterator<Item = &Follower> {
        self.alphas.iter().chain([&self.driver])
    }

    fn retire_below(&mut self, floor: Instance) {
        if self.machine.retire_below(floor, self.clock.now(), &mut self.out) {
            // The floor is written before an Alpha drops a vote.
            send_any(&self.store, Store, &mut self.out.writes);
            self.followers().for_each(|follower| follower.retire.do_send(Retire(floor)));
        }
    }

    fn pass_on(&self, to: &Recipient<Heard>, concerns: impl Fn(usize, Topic) -> bool) {
        let concerns = |record: &&Arc<Record>| concerns(record.lane.into(), record.body.topic());
        send_all(to, Heard, self.out.heard.iter().filter(concerns).cloned().collect());
    }
}

impl Part for RelayActor {
    const NAME: &'static str = "relay";

    fn turn(&mut self, now: Time) -> Option<Time> {
        let mut packets = Vec::new();
        self.machine.tick(now);
        self.machine.flush(&mut packets);
        // Decisions are written before they are sent, and before an Alpha drops their votes.
        send_any(&self.store, Store, &mut self.out.writes);
        send_all(&self.transmit, Transmit, packets);
        send_any(&self.alarms, Alarms, &mut self.out.alarms);
        if !self.out.closed.is_empty() {
            self.followers().for_each(|follower| follower.close.do_send(Close(self.out.closed.clone())));
            self.out.closed.clear();
        }
        if !self.out.heard.is_empty() {
            for (own, (detector, alpha)) in self.detectors.iter().zip(&self.alphas).enumerate() {
                self.pass_on(detector, |lane, topic| lane == own && topic == Topic::Detector);
                self.pass_on(&alpha.heard, |lane, topic| lane == own && topic.is_for_alpha());
            }
            self.pass_on(&self.driver.heard, |_, topic| topic.is_for_driver());
            self.out.heard.clear();
        }
        Some(self.machine.deadline())
    }
}

stoppable_actor!(RelayActor);

handlers! {
    RelayActor, self;
    Received(packets) => {
        let now = self.clock.now();
        for (from, packet) in packets {
            self.machine.receive(from, &packet.link, packet.items.iter(), now, &mut self.out);
        }
    };
    Overheard(packets) => {
        let items = packets.iter().flat_map(|packet| &packet.items);
        self.machine.overhear(items, self.clock.now(), &mut self.out);
    };
    Redeliver(topic) => self.machine.redeliver(topic, self.clock.now(), &mut self.out);
    Publish(publications) => {
        let now = self.clock.now();
        publications.into_iter().for_each(|publication| self.machine.publish(publication, now));
    };
    Decide(batches) => batches.iter().for_each(|batch| self.machine.decide(batch, &mut self.out));
    Retire(floor) => self.retire_below(floor);
}

pub(super) struct InspectRelay;

pub(super) struct RelayStatus {
    pub(super) neighbours: usize,
    pub(super) records: usize,
    pub(super) missing_decisions: u64,
}

impl Message for InspectRelay {
    type Result = RelayStatus;
}

impl Handler<InspectRelay> for RelayActor {
    type Result = MessageResult<InspectRelay>;

    fn handle(&mut self, _: InspectRelay, _: &mut Self::Context) -> Self::Result {
        MessageResult(RelayStatus {
            neighbours: self.machine.neighbours(),
            records: self.machine.records(),
            missing_decisions: self.machine.missing_decisions(),
        })
    }
}
