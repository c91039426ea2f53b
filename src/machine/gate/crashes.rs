//! Scripted runs of whole processes, in which the leader's disk stalls and the leader then crashes.

use std::time::Duration;

use crate::base::id::Instance;
use crate::base::quorum::Quorum;
use crate::base::time::Time;
use crate::machine::alpha::ladder::mutant::{self, Mutant};
use crate::machine::config::config;
use crate::machine::data::batch::batch;
use crate::machine::data::incarnation::{CommitCount, Incarnation};
use crate::machine::data::packet::Item;
use crate::machine::data::record::Body;
use crate::machine::data::rung::Rung;
use crate::machine::data::space::Space;
use crate::machine::data::stored::Stored;
use crate::machine::engine::Engine;
use crate::machine::wiring::{ToDriver, Wires};

struct Cluster {
    quorum: Quorum,
    nodes: Vec<(Engine, Stored)>,
    /// The node whose disk completes nothing.
    stalled: Option<usize>,
    /// All that was ever sent, with its sender.
    sent: Vec<(usize, Item)>,
    now: Time,
}

impl Cluster {
    /// Returns it with its leader, which has decided instance 0 and has read the block.
    fn start(voters: usize, k: usize) -> (Self, usize) {
        let quorum = Quorum::at_most(voters).k(k);
        let mut cluster = Self { quorum, nodes: Vec::new(), stalled: None, sent: Vec::new(), now: Time(0) };
        cluster.nodes =
            (0..voters).map(|node| (cluster.boot(node, 1, &Stored::default()), Stored::default())).collect();
        cluster.run(1000);
        let leader = cluster.nodes[0].0.leader().unwrap().0 as usize;
        cluster.propose(leader, 0, "first");
        (cluster, leader)
    }

    fn boot(&self, node: usize, commits: u64, stored: &Stored) -> Engine {
        let incarnation = Incarnation { number: CommitCount(commits), ..Incarnation::NONE };
        Engine::new(&config(node as u64, &self.quorum), incarnation, stored)
    }

    fn crash_and_restart(&mut self, node: usize) {
        self.nodes[node].0 = self.boot(node, 2, &self.nodes[node].1);
        self.stalled = None;
    }

    /// Gives the proposal time for a few round trips, and none for a time-out.
    fn propose(&mut self, node: usize, instance: Instance, value: &str) {
        self.nodes[node].0.to_driver(ToDriver::Propose(Space::Default, batch(instance, value)));
        self.run(15);
    }

    fn run(&mut self, millis: usize) {
        for _ in 0..millis {
            self.now = self.now + Duration::from_millis(1);
            let mut packets = Vec::new();
            for (node, (engine, stored)) in self.nodes.iter_mut().enumerate() {
                engine.advance(self.now);
                engine.settle();
                let (sender, gate) = (engine.sender(), engine.gate());
                if self.stalled != Some(node) && gate.begin_commit().is_some() {
                    gate.end_commit().for_each(|update| stored.apply(update));
                }
                packets.extend(gate.take_cleared().map(|packet| (node, sender, packet)));
            }
            for (from, sender, packet) in packets {
                self.nodes.iter_mut().for_each(|(engine, _)| engine.receive(&sender, &packet));
                self.sent.extend(packet.items.into_iter().map(|item| (from, item)));
            }
        }
    }

    /// The different writes in `instance` that `node` has sent.
    fn writes(&self, node: usize, instance: Instance) -> Vec<(Rung, &[u8])> {
        let mut writes = Vec::new();
        for (_, item) in self.sent.iter().filter(|(from, _)| *from == node) {
            if let Item::Record(record) = item
                && let Body::Write { rung, batch } = &record.body
            {
                writes
                    .extend(batch.iter().filter(|&(of, _)| of == instance).map(|(_, value)| (*rung, value)));
            }
        }
        writes.sort();
        writes.dedup();
        writes
    }

    fn decisions(&self, instance: Instance) -> Vec<Option<&[u8]>> {
        self.nodes.iter().map(|(_, stored)| stored.spaces.default.ledger.decision(instance)).collect()
    }
}

#[test]
fn a_leaders_write_leaves_before_its_vote_is_stored_and_its_decision_does_not() {
    let (mut cluster, leader) = Cluster::start(3, 1);
    cluster.stalled = Some(leader);
    cluster.propose(leader, 1, "early");
    assert_eq!(cluster.writes(leader, 1).len(), 1);
    assert_eq!(cluster.decisions(1), [None; 3]);

    // It has forgotten its vote. It must neither use that ballot again nor miss what the others hold.
    cluster.crash_and_restart(leader);
    cluster.propose(leader, 1, "late");
    cluster.run(5000);
    assert_eq!(cluster.decisions(1), [Some(&b"early"[..]); 3]);
}

/// How many rungs a leader with a bare quorum writes, if its disk stalls just after its read.
fn rungs_climbed_on_a_stalled_disk() -> usize {
    // No block read covers this instance, and with two of four voters away the ladder has two rungs.
    let far = 1 << 40;
    let (mut cluster, leader) = Cluster::start(4, 2);
    cluster.nodes.truncate(2);
    cluster.nodes[leader].0.to_driver(ToDriver::Propose(Space::Default, batch(far, "slow")));
    cluster.run(1);
    cluster.stalled = Some(leader);
    cluster.run(200);
    cluster.writes(leader, far).len()
}

/// Otherwise a crash would leave the first rung with one vote, though the second had counted on two.
#[test]
fn a_write_waits_until_the_own_vote_that_it_has_counted_is_stored() {
    assert_eq!(rungs_climbed_on_a_stalled_disk(), 1);
    assert_eq!(mutant::with(Some(Mutant::HastyWrites), rungs_climbed_on_a_stalled_disk), 2);
}
