//! A machine on top of reliable delivery and the wire format: frames in, frames out, and still pure.

use std::collections::VecDeque;

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::delivery::{Delivery, Item, Refusal};
use super::machine::{Blueprint, Machine, Notice, Origin, Outbox, Setting, Setup};
use crate::base::error::{ConfigError, Error};
use crate::base::id::Instance;
use crate::base::status::{Alarm, Counters};
use crate::base::time::{Time, earliest, mix};
use crate::base::value::Value;
use crate::protocols::status::Status;
use crate::transport::DropReason;
use crate::wire::{self, Decoder, Encoder};

const MAX_ALARMS: usize = 32;
/// How many of its own messages a machine gets in one go. One that is a quorum by itself can talk
/// to itself for long, and must not hold up its thread.
const OWN_MESSAGES_PER_FLUSH: usize = 1024;

#[derive(Debug, Serialize, Deserialize)]
struct Header {
    from: Origin,
    settings: SmallVec<[[u8; 4]; 4]>,
}

/// A [`Stack`] of any protocol.
pub(crate) trait Process: Send {
    /// Names the cluster and protocol for the transport.
    fn label(&self) -> [u8; 8];
    fn instances(&self) -> Instance;
    fn max_value_len(&self) -> usize;
    fn propose(&mut self, now: Time, instance: Instance, value: Value);
    fn receive(&mut self, now: Time, frame: &[u8]) -> Result<(), DropReason>;
    /// Does what is due, which may be nothing.
    fn tick(&mut self, now: Time);
    fn deadline(&self) -> Option<Time>;
    /// Hands over the frames to broadcast, and returns what the application is to be told.
    fn flush(&mut self, broadcast: &mut dyn FnMut(Bytes)) -> Vec<Notice>;
    /// All but what only the host knows: `undecided` and `counters`.
    fn status(&self) -> Status;
}

pub(crate) struct Stack<M: Machine> {
    machine: M,
    name: &'static str,
    header: Header,
    settings: Vec<Setting>,
    delivery: Delivery<M::Message>,
    encoder: Encoder,
    decoder: Decoder,
    out: Outbox<M::Message>,
    own_messages: VecDeque<M::Message>,
    alarms: Vec<Alarm>,
}

impl<M: Machine> Stack<M> {
    pub(crate) fn new(
        blueprint: &impl Blueprint<Machine = M>,
        setup: Setup,
        cluster: &str,
        max_frame_len: usize,
    ) -> Result<Self, ConfigError> {
        setup.timing.validate()?;
        let (encoder, decoder) = wire::codec(cluster, blueprint.name(), max_frame_len)?;
        let from = Origin { id: setup.id, tag: mix(mix(0, setup.seed), setup.id.0).to_le_bytes() };
        let settings = blueprint.settings();
        Ok(Self {
            machine: blueprint.build(setup)?,
            name: blueprint.name(),
            header: Header { from, settings: settings.iter().map(|setting| setting.hash).collect() },
            settings,
            delivery: Delivery::new(from, M::DISTINCT_IDS, setup.timing),
            encoder,
            decoder,
            out: Outbox::default(),
            own_messages: VecDeque::new(),
            alarms: Vec::new(),
        })
    }

    #[cfg(test)]
    pub(crate) fn machine(&self) -> &M {
        &self.machine
    }

    /// Passes on what the machine has sent, and lets it hear what it has published.
    fn settle(&mut self, now: Time) {
        for taken in 0.. {
            self.out.broadcasts.drain(..).for_each(|message| self.delivery.broadcast(message));
            for message in std::mem::take(&mut self.out.published) {
                if self.delivery.publish(now, message.clone()).is_err() {
                    tracing::error!(id = %self.header.from.id, "over 16,384 live messages or 64 MiB to carry");
                    return self.out.fail(Error::Crashed { part: "message log" });
                }
                self.own_messages.push_back(message);
            }
            let Some(message) = self.own_messages.pop_front_if(|_| taken < OWN_MESSAGES_PER_FLUSH) else {
                return;
            };
            self.machine.receive(now, self.header.from, message, &mut self.out);
        }
    }

    fn raise(&mut self, alarm: Alarm) -> DropReason {
        if self.alarms.len() < MAX_ALARMS && !self.alarms.contains(&alarm) {
            tracing::warn!(id = %self.header.from.id, "{alarm}");
            self.alarms.push(alarm);
        }
        DropReason::Refused
    }

    fn refuse(&mut self, refusal: Refusal) -> DropReason {
        match refusal {
            Refusal::TooManyOrigins => DropReason::Overload,
            Refusal::SecondUse(peer) => self.raise(Alarm::IdInUse { peer }),
            Refusal::OwnIdTaken => {
                self.out.fail(Error::IdInUse { id: self.header.from.id });
                DropReason::Refused
            }
        }
    }
}

impl<M: Machine> Process for Stack<M> {
    fn label(&self) -> [u8; 8] {
        self.encoder.label()
    }

    fn instances(&self) -> Instance {
        M::INSTANCES
    }

    fn max_value_len(&self) -> usize {
        M::MAX_VALUE_LEN
    }

    fn propose(&mut self, now: Time, instance: Instance, value: Value) {
        self.machine.propose(now, instance, value, &mut self.out);
        self.settle(now);
    }

    fn receive(&mut self, now: Time, frame: &[u8]) -> Result<(), DropReason> {
        let (header, items) = self.decoder.decode::<Header, Item<M::Message>>(frame)?;
        if header.from == self.header.from {
            return Ok(());
        }
        if header.settings != self.header.settings {
            let differing = self.settings.iter().zip(&header.settings).find(|(own, hash)| own.hash != **hash);
            let setting = differing.ok_or(DropReason::Malformed)?.0.name;
            return Err(self.raise(Alarm::SettingDiffers { peer: header.from.id, setting }));
        }
        let mut outcome = Ok(());
        let mut delivered = Vec::new();
        for item in items {
            if let Err(refusal) = self.delivery.receive(now, header.from, item, &mut delivered) {
                outcome = Err(self.refuse(refusal));
            }
        }
        for (from, message) in delivered {
            self.machine.receive(now, from, message, &mut self.out);
        }
        self.settle(now);
        outcome
    }

    fn tick(&mut self, now: Time) {
        if self.machine.deadline().is_some_and(|due| due <= now) {
            self.machine.tick(now, &mut self.out);
        }
        self.settle(now);
        self.delivery.tick(now);
    }

    fn deadline(&self) -> Option<Time> {
        if !self.own_messages.is_empty() {
            return Some(Time(0));
        }
        earliest(self.machine.deadline(), self.delivery.deadline())
    }

    fn flush(&mut self, broadcast: &mut dyn FnMut(Bytes)) -> Vec<Notice> {
        let items = self.delivery.take_outgoing();
        if !items.is_empty() {
            self.encoder.encode(&self.header, &items, broadcast);
        }
        std::mem::take(&mut self.out.notices)
    }

    fn status(&self) -> Status {
        Status {
            id: self.header.from.id,
            protocol: self.name,
            progress: self.machine.progress(),
            undecided: 0,
            records: self.delivery.records(),
            highest_round: self.machine.highest_round(),
            alarms: self.alarms.clone(),
            counters: Counters::default(),
        }
    }
}
