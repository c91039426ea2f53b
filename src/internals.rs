//! The state machines of a process without actors, frames or a clock, for benchmarks.
//!
//! **This is outside the compatibility promise.** It may change or go in any release, and it checks
//! less than a [`Node`](crate::Node) does.

use std::time::Duration;

use crate::base::error::ConfigError;
use crate::base::id::{Instance, NodeId};
use crate::base::quorum::Quorum;
use crate::base::time::Time;
use crate::base::timing::Timing;
use crate::machine::config::Config;
use crate::machine::data::batch::Batcher;
use crate::machine::data::incarnation::{CommitCount, Incarnation};
use crate::machine::data::packet::{Packet, Sender};
use crate::machine::data::space::Space;
use crate::machine::data::stored::{SpaceUpdate, Stored, Update};
use crate::machine::engine::Engine;
use crate::machine::wiring::{ToDriver, ToRelay, Wires};

/// A voter's roster, relay, detectors, Alphas, driver and gate, with a store in memory.
///
/// Give it inputs, then call [`Machines::settle`].
#[derive(Debug)]
pub struct Machines {
    engine: Engine,
    store: Stored,
    proposals: Batcher,
}

/// What a frame would carry.
#[derive(Clone, Debug)]
pub struct Message {
    sender: Sender,
    packet: Packet,
}

impl Message {
    /// The one node that needs it, if it is not for all in range.
    pub fn to(&self) -> Option<NodeId> {
        self.packet.link.to
    }
}

impl Machines {
    /// A voter that has never run, at time zero.
    ///
    /// # Errors
    /// If the settings are impossible.
    pub fn new(id: NodeId, quorum: &Quorum, timing: Timing, seed: u64) -> Result<Self, ConfigError> {
        let config = Config { timing, ..Config::new(id, quorum, seed)? };
        config.validate()?;
        let store = Stored::default();
        let incarnation = Incarnation { number: CommitCount(1), ..Incarnation::NONE };
        // There are no frames, so none limits a batch.
        let proposals = Batcher::for_frames(usize::MAX);
        Ok(Self { engine: Engine::new(&config, incarnation, &store), store, proposals })
    }

    /// Moves the clock on to `now`.
    pub fn advance(&mut self, now: Duration) {
        self.engine.advance(Time(0) + now);
    }

    /// When to settle again, if no input comes first.
    pub fn deadline(&self) -> Duration {
        self.engine.deadline().since_start()
    }

    /// The leader of the first lane.
    pub fn leader(&self) -> Option<NodeId> {
        self.engine.leader()
    }

    /// Proposes `value`. Proposals are batched when the machines settle.
    #[inline]
    pub fn propose(&mut self, instance: Instance, value: &[u8]) {
        self.proposals.push(instance, value);
    }

    /// Takes another node's message.
    pub fn receive(&mut self, message: &Message) {
        self.engine.receive(&message.sender, &message.packet);
    }

    /// Frees the instances below `floor`.
    pub fn retire_below(&mut self, floor: Instance) {
        self.engine.to_relay(ToRelay::Retire(Space::Default, floor));
    }

    /// Does all that is due and commits it. Then it hands out the new decisions and messages.
    pub fn settle(&mut self, mut learn: impl FnMut(Instance, &[u8]), mut send: impl FnMut(Message)) {
        if !self.proposals.is_empty() {
            self.proposals
                .drain()
                .for_each(|batch| self.engine.to_driver(ToDriver::Propose(Space::Default, batch)));
        }
        self.engine.settle();
        let (sender, gate) = (self.engine.sender(), self.engine.gate());
        if gate.begin_commit().is_some() {
            for update in gate.end_commit() {
                if let Update::In(_, SpaceUpdate::Decided(batch)) = &update {
                    batch.iter().for_each(|(instance, value)| learn(instance, value));
                }
                self.store.apply(update);
            }
        }
        gate.take_cleared().for_each(|packet| send(Message { sender, packet }));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn three_voters_decide_one_proposal_and_store_it() {
        let start = |id| Machines::new(NodeId(id), &Quorum::at_most(3), Timing::lan(), 0).unwrap();
        let mut nodes = [1, 2, 3].map(start);
        nodes[2].propose(7, b"north");
        let (mut learned, mut messages) = (Vec::new(), Vec::new());
        for millis in 0..1000 {
            let arrived = std::mem::take(&mut messages);
            for node in &mut nodes {
                node.advance(Duration::from_millis(millis));
                arrived.iter().for_each(|message| node.receive(message));
                node.settle(|instance, value| learned.push((instance, value.to_vec())), |m| messages.push(m));
            }
        }
        assert_eq!(learned, vec![(7, b"north".to_vec()); 3]);
        assert!(nodes.iter().all(|node| node.store.spaces.default.ledger.decision(7) == Some(b"north")));
    }
}
