//! `omnipaxos` as a replica.

use std::time::Duration;

use omnipaxos::messages::Message;
use omnipaxos::storage::{Entry, NoSnapshot};
use omnipaxos::util::LogEntry;
use omnipaxos::{ClusterConfig, OmniPaxos, ServerConfig};
use omnipaxos_storage::memory_storage::MemoryStorage;

use crate::availability::Contestant;
use crate::lockstep::{Addressed, Replica};
use crate::ticker::{Ticker, Tuning};

#[derive(Clone, Debug)]
pub struct Value([u8; 16]);

impl Entry for Value {
    type Snapshot = NoSnapshot;
}

pub struct Omni {
    node: OmniPaxos<Value, MemoryStorage<Value>>,
    ticker: Ticker,
    careful: bool,
    learned: usize,
    outgoing: Vec<Message<Value>>,
}

impl Omni {
    /// It holds proposals back until it has `batch_size` of them.
    pub fn new(node: usize, nodes: usize, tuning: Tuning, batch_size: usize) -> Self {
        let cluster =
            ClusterConfig { configuration_id: 1, nodes: (1..=nodes as u64).collect(), flexible_quorum: None };
        let server = ServerConfig {
            pid: node as u64 + 1,
            election_tick_timeout: tuning.election_ticks.into(),
            resend_message_tick_timeout: 1,
            buffer_size: 1024,
            batch_size,
            ..ServerConfig::default()
        };
        Self {
            node: cluster.build_for_server(server, MemoryStorage::default()).expect("the settings are sound"),
            ticker: Ticker::new(tuning.tick, node, nodes),
            careful: tuning.careful,
            learned: 0,
            outgoing: Vec::new(),
        }
    }
}

impl Replica for Omni {
    type Message = Message<Value>;

    fn advance(&mut self, now: Duration) {
        while self.ticker.take(now) {
            self.node.tick();
        }
    }

    fn deadline(&self) -> Duration {
        self.ticker.due()
    }

    fn leader(&self) -> Option<usize> {
        self.node.get_current_leader().map(|(id, _)| id as usize - 1)
    }

    fn propose(&mut self, _: u64, values: impl Iterator<Item = u128>) {
        values.for_each(|value| self.node.append(Value(value.to_le_bytes())).expect("nobody reconfigures"));
    }

    fn receive(&mut self, message: Message<Value>) {
        self.node.handle_incoming(message);
    }

    /// Only the leader may trim, and it tells the others.
    fn retire(&mut self, count: u64) {
        if self.leader() == Some(self.node.get_pid() as usize - 1) {
            self.node.trim(Some(count as usize)).expect("all have decided them");
        }
    }

    fn settle(&mut self, mut learn: impl FnMut(u128), outbox: &mut Vec<Addressed<Self::Message>>) {
        for entry in self.node.read_decided_suffix(self.learned).into_iter().flatten() {
            let LogEntry::Decided(Value(bytes)) = entry else { panic!("{entry:?} is not a decision") };
            learn(u128::from_le_bytes(bytes));
            self.learned += 1;
        }
        self.node.take_outgoing_messages(&mut self.outgoing);
        outbox.extend(self.outgoing.drain(..).map(|m| (Some(m.get_receiver() as usize - 1), m)));
    }
}

impl Contestant for Omni {
    fn link_came_up(&mut self, peer: usize) {
        if self.careful {
            self.node.reconnected(peer as u64 + 1);
        }
    }
}
