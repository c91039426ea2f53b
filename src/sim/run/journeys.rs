//! Where news could have gone in a run.

use std::collections::VecDeque;
use std::time::Duration;

use super::journal::Journal;
use crate::sim::network::{Graph, NetworkChange, NodeSet};
use crate::sim::scenario::{Scenario, merge};

/// A piece of news, by its number, that a node has from some time on.
#[derive(Clone, Copy, Debug)]
pub(super) struct Source {
    pub(super) at: Duration,
    pub(super) node: usize,
    pub(super) news: usize,
}

enum Step {
    Network(NetworkChange),
    Running(usize, bool),
    News(Source),
}

/// For each node, the news that some journey over running nodes brought to it by `end`.
///
/// A hop takes no time and loses nothing, and a crash forgets nothing. So news that does not arrive
/// here could not have arrived in the run.
pub(super) fn spread(
    scenario: &Scenario,
    journal: &Journal,
    mut sources: Vec<Source>,
    end: Duration,
) -> Vec<NodeSet> {
    let nodes = scenario.members.len();
    let kinds = sources.iter().map(|source| source.news + 1).max().unwrap_or(0).max(nodes);
    sources.sort_by_key(|source| source.at);
    let links = scenario.network_changes().map(|(at, change)| (at, Step::Network(change)));
    let incarnations =
        journal.starts_and_stops.iter().map(|&(at, (node, running))| (at, Step::Running(node, running)));
    let news = sources.into_iter().map(|source| (source.at, Step::News(source)));
    let mut steps = merge(merge(links, incarnations), news).take_while(|&(at, _)| at <= end).peekable();

    let mut flood = Flood {
        graph: scenario.initial_graph(),
        running: NodeSet::empty(nodes),
        known: vec![NodeSet::empty(kinds); nodes],
        speakers: VecDeque::new(),
        is_speaker: NodeSet::empty(nodes),
    };
    while let Some((now, step)) = steps.next() {
        flood.take(step);
        if steps.peek().is_none_or(|&(at, _)| at > now) {
            flood.settle();
        }
    }
    flood.known
}

/// For each node, the nodes from which a journey that began at `since` or later led to it.
pub(super) fn heard_since(
    scenario: &Scenario,
    journal: &Journal,
    since: Duration,
    end: Duration,
) -> Vec<NodeSet> {
    let sources = (0..scenario.members.len()).map(|node| Source { at: since, node, news: node });
    spread(scenario, journal, sources.collect(), end)
}

struct Flood {
    graph: Graph,
    running: NodeSet,
    known: Vec<NodeSet>,
    /// The nodes that may know something that one of their hearers does not.
    speakers: VecDeque<usize>,
    is_speaker: NodeSet,
}

impl Flood {
    fn take(&mut self, step: Step) {
        let everyone = 0..self.known.len();
        match step {
            Step::Network(change) => {
                self.graph.apply(&change);
                match change {
                    NetworkChange::Connect(a, b) => self.wake([a, b]),
                    NetworkChange::ConnectOneWay(from, _) => self.wake([from]),
                    NetworkChange::Split(_) | NetworkChange::Heal | NetworkChange::Join(_) => {
                        self.wake(everyone)
                    }
                    _ => {}
                }
            }
            Step::Running(node, running) => {
                self.running.set(node, running);
                self.wake(everyone);
            }
            Step::News(Source { node, news, .. }) => {
                self.known[node].set(news, true);
                self.wake([node]);
            }
        }
    }

    fn wake(&mut self, nodes: impl IntoIterator<Item = usize>) {
        for node in nodes {
            if !self.is_speaker.contains(node) {
                self.is_speaker.set(node, true);
                self.speakers.push_back(node);
            }
        }
    }

    fn settle(&mut self) {
        while let Some(from) = self.speakers.pop_front() {
            self.is_speaker.set(from, false);
            if self.running.contains(from) {
                let news = self.known[from].clone();
                let learns = |&to: &usize| self.running.contains(to) && self.known[to].absorb(&news);
                let learners: Vec<_> = self.graph.hearers(from).filter(learns).collect();
                self.wake(learners);
            }
        }
    }
}
