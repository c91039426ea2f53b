//! Whether an election has come to one leader in each part of the network that can have one.

use std::collections::BTreeSet;
use std::time::Duration;

use super::log::{Candidate, Log};
use crate::sim::names::Part;
use crate::sim::network::Graph;
use crate::sim::scenario::Member;

/// The nodes and the network at one moment.
pub(crate) struct Surroundings<'a> {
    pub(crate) now: Duration,
    /// When the network last changed, or a node last started or stopped.
    pub(crate) disturbed_at: Duration,
    pub(crate) members: &'a [Member],
    pub(crate) graph: &'a Graph,
    /// They hold all running nodes.
    pub(crate) parts: Vec<Part>,
}

impl Log {
    pub(crate) fn is_empty(&self) -> bool {
        self.elections.is_empty()
    }

    /// For each election, why it has not settled, unless it has.
    pub(crate) fn unsettled(&self, around: &Surroundings<'_>) -> impl Iterator<Item = Option<String>> {
        let mut candidates = vec![Vec::new(); self.elections.len()];
        self.candidates.values().for_each(|candidate| candidates[candidate.election].push(candidate));
        candidates.into_iter().enumerate().map(move |(place, all)| self.why_unsettled(place, &all, around))
    }

    fn why_unsettled(&self, place: usize, all: &[&Candidate], around: &Surroundings<'_>) -> Option<String> {
        let (election, now) = (&self.elections[place], around.now);
        let name = |node: usize| &around.members[node].name;
        // With no candidate there is nothing to wait for. A lease time is longest on a slow clock.
        let lease_time = all.iter().map(|it| it.lease_time.div_f64(around.members[it.node].rate())).max()?;
        if let Some((&node, _)) = self.wakes_at.iter().find(|&(_, &end)| now < end) {
            return Some(format!("node {} is paused", name(node)));
        }

        let tenures = all.iter().filter_map(|candidate| Some(&election.tenures[candidate.tenure?]));
        let leaders = Vec::from_iter(tenures.clone().filter(|it| now < it.end).map(|it| it.node));
        let led = around.reached_from(&leaders);
        for part in &around.parts {
            let is_inside = |node: &usize| part.nodes.binary_search(node).is_ok();
            if let [a, b, ..] = Vec::from_iter(leaders.iter().copied().filter(is_inside))[..] {
                return Some(format!("nodes {} and {} are connected, and both lead", name(a), name(b)));
            }
            // A part that hears the leader of another, over a one-way link, elects none of its own.
            let has_quorum = if election.strict { part.has_strict_quorum } else { part.has_quorum };
            let mut unled =
                all.iter().map(|it| it.node).filter(|node| is_inside(node) && !led.contains(node));
            if let Some(node) = unled.next().filter(|_| has_quorum) {
                return Some(format!(
                    "node {} campaigns in reach of a quorum, and has no leader",
                    name(node)
                ));
            }
        }

        // A lease that has lasted for this long has been renewed in the network as it is now.
        let changes = tenures.map(|tenure| tenure.start).chain([self.last_wake()]);
        let changed_at = changes.fold(around.disturbed_at.max(self.changed_at[place]), Duration::max);
        (now < changed_at + lease_time).then(|| {
            "its leaders, its candidates or the network changed within the last lease time".to_owned()
        })
    }
}

impl Surroundings<'_> {
    /// The running nodes to which a path leads from any of `sources`.
    fn reached_from(&self, sources: &[usize]) -> BTreeSet<usize> {
        let running = BTreeSet::from_iter(self.parts.iter().flat_map(|part| &part.nodes));
        let (mut reached, mut frontier) = (BTreeSet::from_iter(sources.iter().copied()), sources.to_vec());
        while reached.len() < running.len()
            && let Some(from) = frontier.pop()
        {
            frontier
                .extend(self.graph.hearers(from).filter(|to| running.contains(to) && reached.insert(*to)));
        }
        reached
    }
}
