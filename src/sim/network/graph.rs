//! Who hears whom at one moment.

use std::collections::BTreeMap;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};

use super::link::Link;
use super::rate::Rate;
use crate::base::error::ConfigError;

/// A change to a network. Nodes are given by their index, from 0.
///
/// A frame passes from one node to another while they are connected that way, the link is not cut,
/// no split parts them, and neither has left. It must be so both when it is sent and when it arrives.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum NetworkChange {
    /// Connects two nodes, both ways.
    Connect(usize, usize),
    /// Disconnects two nodes, both ways.
    Disconnect(usize, usize),
    /// Lets the second node hear the first.
    ConnectOneWay(usize, usize),
    /// Stops the second node from hearing the first.
    DisconnectOneWay(usize, usize),
    /// Stops the second node from hearing the first until the next `Heal`, even if they connect anew.
    Cut(usize, usize),
    /// Parts the nodes into these groups, in place of any earlier split. The nodes that are not
    /// listed form one more group.
    Split(Vec<Vec<usize>>),
    /// Ends the split and all cuts.
    Heal,
    /// Takes a node out of everyone's range. It keeps running.
    Leave(usize),
    /// Brings back a node that left.
    Join(usize),
    /// Sets the quality of every link that has none of its own.
    AllLinks(Link),
    /// Sets the quality of the link from the first node to the second.
    OneLink(usize, usize, Link),
    /// Sets the rate of the link from the first node to the second, whatever its other qualities are.
    OneRate(usize, usize, Rate),
}

impl NetworkChange {
    pub(crate) fn validate(&self, nodes: usize) -> Result<(), ConfigError> {
        match self {
            &(Self::Connect(a, b)
            | Self::Disconnect(a, b)
            | Self::ConnectOneWay(a, b)
            | Self::DisconnectOneWay(a, b)
            | Self::Cut(a, b)
            | Self::OneRate(a, b, _)) => check_pair(a, b, nodes),
            Self::Split(groups) => {
                let mut listed = vec![false; nodes];
                groups.iter().flatten().try_for_each(|&node| {
                    check_index(node, nodes)?;
                    if std::mem::replace(&mut listed[node], true) {
                        return Err(ConfigError::new("split", "a node is listed twice; put it in one group"));
                    }
                    Ok(())
                })
            }
            Self::Heal => Ok(()),
            &(Self::Leave(node) | Self::Join(node)) => check_index(node, nodes),
            Self::AllLinks(link) => link.validate(),
            Self::OneLink(a, b, link) => check_pair(*a, *b, nodes).and_then(|()| link.validate()),
        }
    }
}

pub(crate) fn check_index(node: usize, nodes: usize) -> Result<(), ConfigError> {
    if node < nodes {
        return Ok(());
    }
    Err(ConfigError::new("node", format!("index {node} is not among the {nodes} nodes; count from 0")))
}

fn check_pair(a: usize, b: usize, nodes: usize) -> Result<(), ConfigError> {
    if a == b {
        return Err(ConfigError::new("link", "it has one node at both ends; name two different nodes"));
    }
    check_index(a.max(b), nodes)
}

/// A set of nodes, one bit each.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct NodeSet(Box<[u64]>);

impl NodeSet {
    pub(crate) fn empty(nodes: usize) -> Self {
        Self(vec![0; nodes.div_ceil(64)].into())
    }

    pub(crate) fn set(&mut self, node: usize, member: bool) {
        let (word, bit) = (&mut self.0[node / 64], 1 << (node % 64));
        *word = if member { *word | bit } else { *word & !bit };
    }

    pub(crate) fn contains(&self, node: usize) -> bool {
        self.0[node / 64] >> (node % 64) & 1 == 1
    }

    pub(crate) fn meets(&self, other: &Self) -> bool {
        self.0.iter().zip(&other.0).any(|(ours, theirs)| ours & theirs != 0)
    }

    /// Adds the members of `other`, and returns whether any was new.
    pub(crate) fn absorb(&mut self, other: &Self) -> bool {
        let mut added = 0;
        for (ours, theirs) in self.0.iter_mut().zip(&other.0) {
            added |= theirs & !*ours;
            *ours |= theirs;
        }
        added != 0
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = usize> {
        self.0.iter().enumerate().filter(|(_, word)| **word != 0).flat_map(|(place, &word)| {
            let rests =
                std::iter::successors(Some(word), |rest| Some(rest & (rest - 1)).filter(|&rest| rest != 0));
            rests.map(move |rest| place * 64 + rest.trailing_zeros() as usize)
        })
    }
}

/// The state that [`NetworkChange`]s act on.
#[derive(Clone, Debug)]
pub(crate) struct Graph {
    /// For each node, those that are connected so as to hear it.
    connected: Vec<NodeSet>,
    cut: Vec<NodeSet>,
    /// Each node's group in the split.
    sides: Vec<usize>,
    away: NodeSet,
    quality: Link,
    own_quality: BTreeMap<(usize, usize), Link>,
    own_rates: BTreeMap<(usize, usize), Rate>,
}

impl Graph {
    pub(crate) fn disconnected(nodes: usize, quality: Link) -> Self {
        let nobody = NodeSet::empty(nodes);
        Self {
            connected: vec![nobody.clone(); nodes],
            cut: vec![nobody.clone(); nodes],
            sides: vec![0; nodes],
            away: nobody,
            quality,
            own_quality: BTreeMap::new(),
            own_rates: BTreeMap::new(),
        }
    }

    pub(crate) fn nodes(&self) -> usize {
        self.sides.len()
    }

    pub(crate) fn connect_all(&mut self, among: std::ops::Range<usize>) {
        for from in among.clone() {
            among.clone().for_each(|to| self.connected[from].set(to, from != to));
        }
    }

    /// Applies a change that has been validated.
    pub(crate) fn apply(&mut self, change: &NetworkChange) {
        match *change {
            NetworkChange::Connect(a, b) | NetworkChange::Disconnect(a, b) => {
                let up = matches!(change, NetworkChange::Connect(..));
                self.connected[a].set(b, up);
                self.connected[b].set(a, up);
            }
            NetworkChange::ConnectOneWay(from, to) => self.connected[from].set(to, true),
            NetworkChange::DisconnectOneWay(from, to) => self.connected[from].set(to, false),
            NetworkChange::Cut(from, to) => self.cut[from].set(to, true),
            NetworkChange::Split(ref groups) => {
                self.sides.fill(0);
                for (side, group) in groups.iter().enumerate() {
                    group.iter().for_each(|&node| self.sides[node] = side + 1);
                }
            }
            NetworkChange::Heal => {
                self.sides.fill(0);
                self.cut.iter_mut().for_each(|cut| cut.0.fill(0));
            }
            NetworkChange::Leave(node) => self.away.set(node, true),
            NetworkChange::Join(node) => self.away.set(node, false),
            NetworkChange::AllLinks(link) => self.quality = link,
            NetworkChange::OneLink(from, to, link) => drop(self.own_quality.insert((from, to), link)),
            NetworkChange::OneRate(from, to, rate) => drop(self.own_rates.insert((from, to), rate)),
        }
    }

    pub(crate) fn is_away(&self, node: usize) -> bool {
        self.away.contains(node)
    }

    /// Whether a frame can pass now.
    pub(crate) fn passes(&self, from: usize, to: usize) -> bool {
        self.connected[from].contains(to)
            && !self.cut[from].contains(to)
            && self.sides[from] == self.sides[to]
            && !self.is_away(from)
            && !self.is_away(to)
    }

    /// The nodes that hear `from` now, in rising order.
    pub(crate) fn hearers(&self, from: usize) -> impl Iterator<Item = usize> {
        self.connected[from].iter().filter(move |&to| self.passes(from, to))
    }

    /// The strongly connected parts among the nodes that `count`, each in order.
    pub(crate) fn strong_parts(&self, counts: impl Fn(usize) -> bool) -> Vec<Vec<usize>> {
        let mut graph = DiGraph::<(), (), usize>::default();
        for _ in 0..self.nodes() {
            graph.add_node(());
        }
        for from in (0..self.nodes()).filter(|&node| counts(node)) {
            graph.extend_with_edges(self.hearers(from).filter(|&to| counts(to)).map(|to| (from, to)));
        }
        let indices = |part: Vec<NodeIndex<usize>>| part.into_iter().map(NodeIndex::index).collect();
        let mut parts: Vec<Vec<_>> = kosaraju_scc(&graph).into_iter().map(indices).collect();
        parts.retain(|part| counts(part[0]));
        parts.iter_mut().for_each(|part| part.sort_unstable());
        parts
    }

    pub(crate) fn quality(&self, from: usize, to: usize) -> Link {
        let link = *self.own_quality.get(&(from, to)).unwrap_or(&self.quality);
        self.own_rates.get(&(from, to)).map_or(link, |&rate| link.rate(rate))
    }

    /// The quality of the slowest link from `from` to any of `hearers`. All must be able to follow a frame on
    /// a shared channel.
    pub(super) fn slowest(&self, from: usize, hearers: &[usize]) -> Link {
        let links = hearers.iter().map(|&to| self.quality(from, to)).filter(|link| link.rate.is_some());
        links.min_by_key(|link| link.rate).unwrap_or(self.quality)
    }
}
