//! Real nodes on one thread, with memory stores and a transport that only hands frames over.

use std::io;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use actix::{System, SystemRunner};
use futures::StreamExt;
use futures::future::try_join_all;
use futures::stream::FuturesUnordered;
use kset::storage::MemoryStorage;
use kset::transport::{Bytes, Inbox, Transport};
use kset::{Event, Events, Node, NodeId, Quorum};

use crate::work::{Checker, NODES, floor_due, value_of};

struct Wire {
    node: usize,
    inboxes: Arc<[OnceLock<Inbox>; NODES]>,
}

impl Transport for Wire {
    fn start(&mut self, _: NodeId, inbox: Inbox) -> io::Result<()> {
        self.inboxes[self.node].set(inbox).map_err(|_| io::Error::other("started twice"))
    }

    fn broadcast(&mut self, frame: Bytes) {
        let own = self.node;
        for peer in (0..NODES).filter(|&peer| peer != own) {
            self.send_to(NodeId(peer as u64), frame.clone());
        }
    }

    fn send_to(&mut self, peer: NodeId, frame: Bytes) {
        if let Some(inbox) = self.inboxes[peer.0 as usize].get() {
            inbox.deliver(frame);
        }
    }

    fn max_frame_len(&self) -> usize {
        65_535
    }
}

/// How the application proposes a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Calls {
    /// One call of `propose` for each value.
    Each,
    /// One call of `propose_all`.
    One,
}

pub struct Nodes {
    nodes: Vec<Node<u128>>,
    learners: Vec<(Events<u128>, Checker)>,
    leader: usize,
    proposed: u64,
    system: SystemRunner,
}

impl Nodes {
    /// Starts the nodes, and waits until they agree on a leader.
    pub fn start() -> Self {
        let (system, inboxes) = (System::new(), Arc::default());
        let start = |node: usize| {
            Node::builder(node as u64)
                .quorum(Quorum::at_most(NODES))
                .transport(Wire { node, inboxes: Arc::clone(&inboxes) })
                .storage(MemoryStorage::new())
                .start()
        };
        let (nodes, leader) = system.block_on(async {
            let nodes = try_join_all((0..NODES).map(start)).await.expect("the nodes start");
            loop {
                tokio::time::sleep(Duration::from_millis(200)).await;
                let outputs = try_join_all(nodes.iter().map(Node::detectors)).await.expect("the nodes run");
                if let Some(leader) = outputs[0][0].leader
                    && outputs.iter().all(|lanes| lanes[0].leader == Some(leader))
                {
                    break (nodes, leader.0 as usize);
                }
            }
        });
        let learners = nodes.iter().map(|node| (node.events(), Checker::default())).collect();
        Self { nodes, learners, leader, proposed: 0, system }
    }

    /// Proposes `count` values at the leader, and runs until every node has checked them all.
    pub fn decide(&mut self, count: u64, calls: Calls) -> u64 {
        let (first, end, leader) = (self.proposed, self.proposed + count, &self.nodes[self.leader]);
        self.proposed = end;
        let proposals = (first..end).map(|instance| (instance, value_of(instance)));
        self.system.block_on(async {
            // The leader checks what its calls return, and the others their streams.
            let mut returned = Checker { learned: first };
            if calls == Calls::One {
                let decisions = leader.propose_all(proposals).await.expect("the leader runs");
                decisions.into_iter().for_each(|decision| returned.learn(decision.value));
            } else {
                let mut open: FuturesUnordered<_> = proposals.map(|(i, v)| leader.propose(i, v)).collect();
                while let Some(decision) = open.next().await.transpose().expect("the leader runs") {
                    Checker { learned: decision.instance }.learn(decision.value);
                    returned.learned += 1;
                }
            }
            assert_eq!(returned.learned, end);
            for (_, (events, checker)) in (0..).zip(&mut self.learners).filter(|(n, _)| *n != self.leader) {
                while checker.learned < end {
                    let Some(Ok(Event::Decided(decision))) = events.next().await else {
                        panic!("a stream broke off");
                    };
                    Checker { learned: decision.instance }.learn(decision.value);
                    checker.learned += 1;
                }
            }
            if let Some(floor) = floor_due(first, end) {
                try_join_all(self.nodes.iter().map(|node| node.retire_below(floor))).await.expect("all run");
            }
        });
        count
    }
}
