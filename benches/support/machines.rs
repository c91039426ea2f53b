//! All the state machines of a kset process, as a replica.

use std::time::Duration;

use kset::internals::{Machines, Message};
use kset::{NodeId, Quorum, Timing};

use crate::lockstep::{Addressed, Replica};

pub fn start(node: usize, quorum: &Quorum, timing: Timing, seed: u64) -> Machines {
    Machines::new(NodeId(node as u64 + 1), quorum, timing, seed).expect("the settings are sound")
}

fn index(id: NodeId) -> usize {
    id.0 as usize - 1
}

impl Replica for Machines {
    type Message = Message;

    fn advance(&mut self, now: Duration) {
        self.advance(now);
    }

    fn deadline(&self) -> Duration {
        self.deadline()
    }

    fn leader(&self) -> Option<usize> {
        self.leader().map(index)
    }

    fn propose(&mut self, first: u64, values: impl Iterator<Item = u128>) {
        (first..).zip(values).for_each(|(instance, value)| self.propose(instance, &value.to_le_bytes()));
    }

    fn receive(&mut self, message: Message) {
        self.overhear(&message);
    }

    fn overhear(&mut self, message: &Message) {
        Machines::receive(self, message);
    }

    fn retire(&mut self, count: u64) {
        self.retire_below(count);
    }

    fn settle(&mut self, mut learn: impl FnMut(u128), outbox: &mut Vec<Addressed<Message>>) {
        self.settle(
            |_, value| learn(u128::from_le_bytes(value.try_into().expect("values have 16 bytes"))),
            |message| outbox.push((message.to().map(index), message)),
        );
    }
}
