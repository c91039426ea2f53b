//! Draws what happens to a cluster: proposals, faults, and the network that is left.

use std::collections::BTreeSet;
use std::time::Duration;

use rand::Rng;
use rand::seq::SliceRandom;
use rand_chacha::ChaCha8Rng;

use super::cluster::{Cluster, pick};
use super::twists::Twists;
use crate::base::id::Instance;
use crate::machine::data::page::{Block, Page};
use crate::sim::network::{Link, NetworkChange};
use crate::sim::scenario::{Action, Member, Scenario, Topology};

const BLOCK_LEN: u64 = Block::PAGES as u64 * Page::LEN;
/// Long enough for a slow write to end, in milliseconds.
pub(super) const RECOVERY: u64 = 30;
/// The instances that a duel begins before each change, three a millisecond.
const VOLLEY: u64 = 24;
/// The frames of a flood are this short, so that its long values travel in fragments.
const DATAGRAM_LEN: usize = 1200;
/// The length of a crash loop.
const MOST_RESTARTS: usize = 20;

/// Times are in milliseconds.
pub(super) struct Script<'a> {
    cluster: &'a Cluster,
    twists: Twists,
    random: &'a mut ChaCha8Rng,
    nodes: usize,
    /// When the faults begin and end.
    storm: (u64, u64),
    events: Vec<(u64, Action)>,
    /// The nodes that may be down when the faults end.
    struck: BTreeSet<usize>,
}

impl<'a> Script<'a> {
    /// Returns the scenario, and the time of its last event.
    pub(super) fn draw(
        cluster: &'a Cluster,
        twists: Twists,
        heals: bool,
        random: &'a mut ChaCha8Rng,
    ) -> (Scenario, Duration) {
        // A quiet start lets a leader read a block, so that the faults strike while it uses the read.
        let begins = pick(&[0, 0, 150], random);
        let storm = (begins, begins + random.random_range(if cluster.duel { 300 } else { 50 }..=600));
        let nodes = cluster.ids.len();
        let mut script =
            Self { cluster, twists, random, nodes, storm, events: Vec::new(), struck: BTreeSet::new() };
        let (members, instances) = if cluster.duel {
            script.duel()
        } else if twists.floods {
            script.flood()
        } else {
            script.propose()
        };
        let topology = script.topology();
        script.spoil_links();
        if !cluster.duel {
            script.move_partitions();
        }
        script.strike_nodes();
        if twists.crash_loop {
            script.crash_loop();
        }
        let calm_at = script.calm(heals);

        let scenario = Scenario::with_members(members)
            .quorum(cluster.quorum.clone())
            .detector(cluster.detector)
            .timing(cluster.timing)
            .topology(topology)
            .instances(instances);
        let scenario = if script.random.random_ratio(1, 5) { scenario.broadcast_only() } else { scenario };
        let scenario = if twists.floods { scenario.max_frame_len(DATAGRAM_LEN) } else { scenario };
        let add = |scenario: Scenario, (at, action)| scenario.at(Duration::from_millis(at), action);
        (script.events.into_iter().fold(scenario, add), Duration::from_millis(calm_at))
    }

    fn at(&mut self, time: u64, action: impl Into<Action>) {
        self.events.push((time, action.into()));
    }

    fn node(&mut self) -> usize {
        self.random.random_range(0..self.nodes)
    }

    fn moment(&mut self) -> u64 {
        self.random.random_range(self.storm.0..self.storm.1)
    }

    fn propose(&mut self) -> (Vec<Member>, u64) {
        let cluster = self.cluster;
        let members =
            cluster.ids.iter().enumerate().map(|(node, &id)| Member::new(id).voter(node < cluster.voters));
        let (sure, share) = (self.node(), pick(&[0.0, 0.5, 1.0, 1.0], self.random));
        let proposes: Vec<_> =
            (0..self.nodes).map(|node| node == sure || self.random.random_bool(share)).collect();
        if self.random.random_ratio(3, 5) {
            let members = members
                .zip(proposes)
                .map(|(member, proposes)| if proposes { member } else { member.silent() });
            return (members.collect(), pick(&[1, 1, 1, 3], self.random));
        }
        // A stream. Now and then it crosses into a second page, or a second block.
        let (count, burst) = match self.random.random_range(0..100) {
            0 if self.nodes <= 5 => (BLOCK_LEN + Page::LEN, Page::LEN + 9),
            1..10 => (Page::LEN + 16, 7),
            _ => (self.random.random_range(4..=24), pick(&[1, 1, 3], self.random)),
        };
        for first in (0..count).step_by(burst as usize) {
            for node in (0..self.nodes).filter(|&node| proposes[node]) {
                let at = (first * self.storm.1 / count + self.random.random_range(0..20)).min(self.storm.1);
                for instance in first..count.min(first + burst) {
                    self.at(at, Action::Propose(node, instance, value(cluster.ids[node], instance)));
                }
            }
        }
        (members.map(Member::silent).collect(), count)
    }

    /// Hands all the work over at once. Half of the time only non-voters get it, since they cannot
    /// attempt for themselves what the voters have had no room for.
    fn flood(&mut self) -> (Vec<Member>, u64) {
        let cluster = self.cluster;
        let first_proposer = pick(&[0, cluster.voters], self.random);
        let (count, at) = (pick(&[12, 24, 24, 72], self.random), self.moment());
        for instance in 0..count {
            for _ in 0..pick(&[1, 1, 1, 2], self.random) {
                let node = self.random.random_range(first_proposer..self.nodes);
                self.at(at, Action::Propose(node, instance, value(cluster.ids[node], instance)));
            }
        }
        let member = |(node, &id): (usize, &u64)| Member::new(id).voter(node < cluster.voters).silent();
        (cluster.ids.iter().enumerate().map(member).collect(), count)
    }

    /// Keeps the nodes in bare quorums for long enough that each elects a leader, and then regroups
    /// them. Just before, all propose in a run of instances, so that the change strikes an attempt in
    /// each of its phases.
    fn duel(&mut self) -> (Vec<Member>, u64) {
        let (step, mut instances) = (self.cluster.timing.step.as_millis() as u64, 0);
        let mut all_propose = |script: &mut Self, at: u64| {
            for (node, &id) in script.cluster.ids.iter().enumerate() {
                let time = at.saturating_sub(script.random.random_range(0..4));
                script.at(time, Action::Propose(node, instances, value(id, instances)));
            }
            instances += 1;
        };
        let (mut at, size) = (self.storm.0, self.cluster.smallest);
        let mut order: Vec<_> = (0..self.nodes).collect();
        loop {
            // One group's leader goes last, where it is often left over and keeps what it alone knows.
            let leader = order[..size].iter().copied().min_by_key(|&node| self.cluster.ids[node]);
            order.shuffle(self.random);
            order.sort_by_key(|&node| Some(node) == leader);
            self.at(at, NetworkChange::Split(order.chunks(size).map(<[_]>::to_vec).collect()));
            // Detectors rest until an instance waits.
            all_propose(self, at);
            at += step * self.random.random_range(12..=30);
            if at > self.storm.1 {
                break;
            }
            (0..VOLLEY).rev().for_each(|later| all_propose(self, at - 1 - later / 3));
        }
        (self.cluster.ids.iter().map(|&id| Member::new(id).silent()).collect(), instances)
    }

    fn topology(&mut self) -> Topology {
        match self.random.random_range(0..12) {
            _ if self.cluster.duel || self.nodes < 3 => Topology::Complete,
            0 => Topology::Line,
            1 => Topology::Ring,
            2 if self.twists.needs_two_way_links() => Topology::Line,
            2 => Topology::OneWayRing,
            3 => Topology::Star,
            4 => Topology::Grid,
            _ => Topology::Complete,
        }
    }

    fn spoil_links(&mut self) {
        let random = &mut *self.random;
        // A duel's volley must span the phases of an attempt.
        let (latency, jitter) = if self.cluster.duel {
            (1, pick(&[0, 2], random))
        } else {
            (pick(&[1, 1, 3, 8], random), pick(&[0, 2, 10], random))
        };
        let link = Link::default()
            .latency(Duration::from_millis(latency))
            .jitter(Duration::from_millis(jitter))
            .loss(pick(&[0.0, 0.0, 0.1, 0.4], random))
            .duplication(pick(&[0.0, 0.3], random))
            .reordering(pick(&[0.0, 0.0, 0.2], random));
        self.at(self.storm.0, NetworkChange::AllLinks(link));
    }

    /// Changes the network at about the pace of attempts, so that changes fall inside them.
    fn move_partitions(&mut self) {
        let pace = pick(&[10, 40, 150, 600], self.random);
        let mut at = self.storm.0;
        while at < self.storm.1 {
            match self.random.random_range(0..10) {
                0 => self.at(at, NetworkChange::Heal),
                1 => self.cut_one_way(at),
                _ => self.split(at),
            }
            at += self.random.random_range(1..=2 * pace);
        }
    }

    /// Most splits make as many bare quorums as there can be, since each of them elects a leader.
    fn split(&mut self, at: u64) {
        let mut order: Vec<_> = (0..self.nodes).collect();
        order.shuffle(self.random);
        let bare = self.random.random_ratio(2, 3);
        let size =
            if bare { self.cluster.smallest } else { self.random.random_range(1..=self.nodes.div_ceil(2)) };
        self.at(at, NetworkChange::Split(order.chunks(size).map(<[_]>::to_vec).collect()));
    }

    /// Makes one node deaf or mute, or cuts some links one way.
    fn cut_one_way(&mut self, at: u64) {
        let (victim, kind) = (self.node(), self.random.random_range(0..3));
        for (from, to) in (0..self.nodes * self.nodes)
            .map(|pair| (pair / self.nodes, pair % self.nodes))
            .collect::<Vec<_>>()
        {
            let cut = [to == victim, from == victim, self.random.random_ratio(1, 4)][kind];
            if cut && from != to {
                self.at(at, NetworkChange::Cut(from, to));
            }
        }
    }

    fn strike_nodes(&mut self) {
        for _ in 0..pick(&[0, 0, 1, 3, 8], self.random) {
            let (node, at) = (self.node(), self.moment());
            let delay = Duration::from_millis(self.random.random_range(1..RECOVERY / 2));
            let fault = match self.random.random_range(0..5) {
                0 => Action::FailWrite(node),
                1 => Action::FailAfterWrite(node),
                2 => Action::SlowStore(node, delay),
                _ => Action::Crash(node),
            };
            if matches!(fault, Action::FailWrite(_) | Action::FailAfterWrite(_)) {
                self.struck.insert(node);
            }
            self.at(at, fault);
            let back = (at + self.random.random_range(1..100)).min(self.storm.1);
            self.at(back, Action::Start(node));
        }
    }

    /// Restarts the voter with the lowest id, which mostly leads, or else any node.
    fn crash_loop(&mut self) {
        let lowest = (0..self.cluster.voters).min_by_key(|&node| self.cluster.ids[node]);
        let node = lowest.filter(|_| self.random.random_ratio(2, 3)).unwrap_or_else(|| self.node());
        // The slower paces leave it time to be elected, and to begin an attempt.
        let pace = pick(&[10, 30, 60, 100], self.random);
        for at in (self.storm.0..self.storm.1).step_by(pace).take(MOST_RESTARTS) {
            self.at(at, Action::Start(node));
        }
    }

    /// Ends the faults, and returns when.
    fn calm(&mut self, heals: bool) -> u64 {
        let (ends, calm_at) = (self.storm.1, self.storm.1 + RECOVERY);
        // A start writes, so the first uses up a failure that is still to come.
        for node in std::mem::take(&mut self.struck) {
            self.at(ends, Action::Start(node));
            self.at(calm_at, Action::Start(node));
        }
        let losses = if self.twists.floods { [0.0, 0.0, 0.05, 0.3] } else { [0.0, 0.0, 0.0, 0.05] };
        let link = Link::default().loss(pick(&losses, self.random));
        self.at(calm_at, NetworkChange::AllLinks(link));
        self.at(calm_at, NetworkChange::Heal);
        if !heals {
            let kind = self.random.random_range(0..6);
            if kind > 0 {
                self.split(calm_at);
            }
            if kind < 2 && !self.twists.needs_two_way_links() {
                self.cut_one_way(calm_at);
            }
            for _ in 0..pick(&[0, 0, 1, 2], self.random) {
                let node = self.node();
                self.at(calm_at, Action::Crash(node));
            }
        }
        calm_at
    }
}

/// No two instances share a value, so one that strays into another instance breaks validity.
fn value(id: u64, instance: Instance) -> String {
    format!("{id}/{instance}")
}
