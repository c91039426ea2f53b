//! `raft` as a replica.

use std::time::Duration;

use raft::prelude::{Config, Entry, Message, MessageType, RawNode};
use raft::storage::MemStorage;

use crate::availability::Contestant;
use crate::lockstep::{Addressed, Replica};
use crate::ticker::{Ticker, Tuning};

pub struct Raft {
    node: RawNode<MemStorage>,
    ticker: Ticker,
}

impl Raft {
    pub fn new(node: usize, nodes: usize, tuning: Tuning) -> Self {
        let config = Config {
            id: node as u64 + 1,
            heartbeat_tick: 1,
            election_tick: tuning.election_ticks as usize,
            pre_vote: tuning.careful,
            check_quorum: tuning.careful,
            batch_append: true,
            // The default would put one entry in each message.
            max_size_per_msg: 1 << 20,
            ..Config::default()
        };
        let store = MemStorage::new_with_conf_state((1..=nodes as u64, []));
        let logger = slog::Logger::root(slog::Discard, slog::o!());
        let raw = RawNode::new(&config, store, &logger).expect("the settings are sound");
        Self { node: raw, ticker: Ticker::new(tuning.tick, node, nodes) }
    }
}

impl Replica for Raft {
    type Message = Message;

    fn advance(&mut self, now: Duration) {
        while self.ticker.take(now) {
            self.node.tick();
        }
    }

    fn deadline(&self) -> Duration {
        self.ticker.due()
    }

    fn leader(&self) -> Option<usize> {
        (self.node.raft.leader_id as usize).checked_sub(1)
    }

    /// One message with all the entries is much faster than a call of `propose` for each.
    fn propose(&mut self, _: u64, values: impl Iterator<Item = u128>) {
        let entry = |value: u128| Entry { data: value.to_le_bytes().to_vec().into(), ..Entry::default() };
        self.receive(Message {
            msg_type: MessageType::MsgPropose,
            from: self.node.raft.id,
            entries: values.map(entry).collect(),
            ..Message::default()
        });
    }

    fn receive(&mut self, message: Message) {
        match self.node.step(message) {
            // It drops proposals while it knows no leader, and the application tries again.
            Ok(()) | Err(raft::Error::ProposalDropped) => {}
            Err(error) => panic!("raft refused a message: {error}"),
        }
    }

    fn retire(&mut self, count: u64) {
        self.node.store().wl().compact(count).expect("the entries are there");
    }

    fn settle(&mut self, mut learn: impl FnMut(u128), outbox: &mut Vec<Addressed<Message>>) {
        let mut send = |messages: Vec<Message>| {
            outbox.extend(messages.into_iter().map(|message| (Some(message.to as usize - 1), message)));
        };
        let mut apply = |entries: Vec<Entry>| {
            // A new leader commits an empty entry.
            for entry in entries.iter().filter(|entry| !entry.data.is_empty()) {
                learn(u128::from_le_bytes(entry.data[..].try_into().expect("values have 16 bytes")));
            }
        };
        while self.node.has_ready() {
            let mut ready = self.node.ready();
            send(ready.take_messages());
            apply(ready.take_committed_entries());
            {
                let mut store = self.node.store().wl();
                store.append(ready.entries()).expect("the entries follow on");
                if let Some(state) = ready.hs() {
                    store.set_hardstate(state.clone());
                }
            }
            send(ready.take_persisted_messages());
            let mut rest = self.node.advance(ready);
            if let Some(commit) = rest.commit_index() {
                self.node.store().wl().mut_hard_state().commit = commit;
            }
            send(rest.take_messages());
            apply(rest.take_committed_entries());
            self.node.advance_apply();
        }
    }
}

impl Contestant for Raft {}
