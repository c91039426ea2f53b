//! Replicas of any protocol on one thread, with no serialisation and lock-step delivery.

use std::time::Duration;

use crate::work::{Checker, NODES, floor_due, value_of};

/// A message, and the index of its receiver. `None` is everyone in range.
pub type Addressed<M> = (Option<usize>, M);

/// One node with its store. Nodes are numbered from 0.
pub trait Replica {
    type Message: Clone;

    /// Moves its clock on.
    fn advance(&mut self, now: Duration);
    /// When its clock must be moved on, if no input comes first.
    fn deadline(&self) -> Duration;
    fn leader(&self) -> Option<usize>;
    /// Proposes `values` as the numbers from `first` on. A log finds the numbers by itself.
    fn propose(&mut self, first: u64, values: impl Iterator<Item = u128>);
    fn receive(&mut self, message: Self::Message);
    /// Receives a message that others get too.
    fn overhear(&mut self, message: &Self::Message) {
        self.receive(message.clone());
    }
    /// Frees the first `count` decisions.
    fn retire(&mut self, count: u64);
    /// Stores what it must, and hands out new decisions and messages.
    fn settle(&mut self, learn: impl FnMut(u128), outbox: &mut Vec<Addressed<Self::Message>>);
}

pub struct Cluster<R: Replica> {
    replicas: [R; NODES],
    checkers: [Checker; NODES],
    outboxes: [Vec<Addressed<R::Message>>; NODES],
    has_input: [bool; NODES],
    leader: usize,
    proposed: u64,
}

impl<R: Replica> Cluster<R> {
    /// Gives the replicas five seconds to elect a leader. Their clocks then stand still.
    pub fn new(replica: impl FnMut(usize) -> R) -> Self {
        let mut cluster = Self {
            replicas: std::array::from_fn(replica),
            checkers: Default::default(),
            outboxes: Default::default(),
            has_input: [false; NODES],
            leader: 0,
            proposed: 0,
        };
        for now in (0..5000).map(Duration::from_millis) {
            for (replica, has_input) in cluster.replicas.iter_mut().zip(&mut cluster.has_input) {
                *has_input = replica.deadline() <= now;
                replica.advance(now);
            }
            cluster.run();
        }
        cluster.leader = cluster.replicas[0].leader().expect("a leader was elected");
        assert!(cluster.replicas.iter().all(|replica| replica.leader() == Some(cluster.leader)));
        cluster
    }

    /// Proposes `count` values at the leader, and runs until every node has checked them all.
    pub fn decide(&mut self, count: u64) -> u64 {
        let first = self.proposed;
        self.proposed += count;
        self.replicas[self.leader].propose(first, (first..self.proposed).map(value_of));
        self.has_input[self.leader] = true;
        self.run();
        assert!(self.checkers.iter().all(|checker| checker.learned == self.proposed), "a node is behind");
        if let Some(floor) = floor_due(first, self.proposed) {
            self.replicas.iter_mut().for_each(|replica| replica.retire(floor));
            self.has_input = [true; NODES];
            self.run();
        }
        count
    }

    /// In each step, the nodes that have input settle, and then all that they sent is delivered.
    fn run(&mut self) {
        while self.has_input.contains(&true) {
            for node in 0..NODES {
                if std::mem::take(&mut self.has_input[node]) {
                    let checker = &mut self.checkers[node];
                    self.replicas[node].settle(|value| checker.learn(value), &mut self.outboxes[node]);
                }
            }
            for (from, outbox) in self.outboxes.iter_mut().enumerate() {
                for (to, message) in outbox.drain(..) {
                    if let Some(to) = to {
                        self.replicas[to].receive(message);
                        self.has_input[to] = true;
                        continue;
                    }
                    for to in (0..NODES).filter(|&to| to != from) {
                        self.replicas[to].overhear(&message);
                        self.has_input[to] = true;
                    }
                }
            }
        }
    }
}
