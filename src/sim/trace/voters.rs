//! Chooses which nodes of a trace vote.

use std::cmp::Reverse;
use std::str::FromStr;

use rustc_hash::{FxHashMap, FxHashSet};

use super::error::quote;
use crate::base::error::ConfigError;
use crate::sim::contacts::Contacts;

/// The nodes of a trace that vote. The others still propose, relay and decide.
///
/// A trace may have more nodes than [`Quorum::MAX_VOTERS`](crate::Quorum::MAX_VOTERS), and then it needs this
/// choice. It is parsed from a count such as `50`, or from names such as `ann,bob`. One name that is a number
/// takes a comma after it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Voters {
    /// This many: those that meet the most other nodes, and among equals those whose names come first.
    BestConnected(usize),
    /// The nodes with these names.
    Named(Vec<String>),
}

impl Voters {
    /// Whether each node votes, by its index in `contacts`. Pass that to
    /// [`Member::voter`](crate::sim::Member::voter).
    ///
    /// # Errors
    /// If no node would vote, the count is over the number of nodes, or a name is unknown.
    pub fn among(&self, contacts: &Contacts) -> Result<Vec<bool>, ConfigError> {
        let names = contacts.names();
        let chosen = match self {
            Self::BestConnected(count) if (1..=names.len()).contains(count) => {
                best_connected(contacts, *count)
            }
            Self::BestConnected(count) => {
                let advice =
                    format!("it is {count}, and the trace has {0} nodes; choose 1 to {0}", names.len());
                return Err(ConfigError::new("voters", advice));
            }
            Self::Named(wanted) => named(names, wanted)?,
        };
        let mut votes = vec![false; names.len()];
        chosen.into_iter().for_each(|node| votes[node] = true);
        Ok(votes)
    }
}

fn best_connected(contacts: &Contacts, count: usize) -> Vec<usize> {
    let pairs: FxHashSet<_> =
        contacts.contacts().iter().map(|link| [link.from.min(link.to), link.from.max(link.to)]).collect();
    let mut peers = vec![0_usize; contacts.names().len()];
    pairs.into_iter().flatten().for_each(|node| peers[node] += 1);
    let mut nodes: Vec<_> = (0..peers.len()).collect();
    nodes.sort_by_key(|&node| Reverse(peers[node]));
    nodes.truncate(count);
    nodes
}

fn named(names: &[String], wanted: &[String]) -> Result<Vec<usize>, ConfigError> {
    if wanted.is_empty() {
        return Err(ConfigError::new("voters", "it names no node; give a count, or names such as `ann,bob`"));
    }
    let indices: FxHashMap<_, _> = names.iter().zip(0..).collect();
    let unknown = |name: &str| {
        let some: Vec<_> = names.iter().take(5).map(|name| quote(name)).collect();
        let advice =
            format!("the trace has no node {}; its names begin with {}", quote(name), some.join(", "));
        ConfigError::new("voters", advice)
    };
    wanted.iter().map(|name| indices.get(name).copied().ok_or_else(|| unknown(name))).collect()
}

impl FromStr for Voters {
    type Err = ConfigError;

    fn from_str(list: &str) -> Result<Self, ConfigError> {
        let names = list.split(',').map(str::trim).filter(|name| !name.is_empty()).map(str::to_owned);
        Ok(list.trim().parse().map_or_else(|_| Self::Named(names.collect()), Self::BestConnected))
    }
}
