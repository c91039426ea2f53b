//! Who was in range of whom, and when.

use std::time::Duration;

use super::network::{MAX_NODES, Rate};
use crate::base::error::ConfigError;

/// A time during which one node hears another. Nodes are given by their index, from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Contact {
    /// When the link comes up.
    pub start: Duration,
    /// When it goes down.
    pub end: Duration,
    /// The node that is heard.
    pub from: usize,
    /// The node that hears.
    pub to: usize,
    /// Whether `from` does not hear `to` in return.
    pub directed: bool,
    /// The link's rate from its start on, if it has one of its own. Of contacts that overlap, the fastest counts.
    pub rate: Option<Rate>,
}

impl Contact {
    /// A contact in which `a` and `b` hear each other.
    pub fn between(a: usize, b: usize, start: Duration, end: Duration) -> Self {
        Self { start, end, from: a.min(b), to: a.max(b), directed: false, rate: None }
    }

    /// A contact in which only `to` hears `from`.
    pub fn one_way(from: usize, to: usize, start: Duration, end: Duration) -> Self {
        Self { start, end, from, to, directed: true, rate: None }
    }

    /// Gives the link this rate.
    #[must_use]
    pub fn at_rate(self, rate: Rate) -> Self {
        Self { rate: Some(rate), ..self }
    }
}

/// Named nodes and their contacts, with times from the start of the run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Contacts {
    names: Vec<String>,
    contacts: Vec<Contact>,
}

impl Contacts {
    /// Gathers `contacts`, which may overlap and come in any order. The node at index i has the i-th
    /// name, and in a simulation the id i + 1.
    ///
    /// # Errors
    /// If there are over [`MAX_NODES`] names, or a contact has an unknown node, the same node at both
    /// ends, or an end before its start.
    pub fn new(names: Vec<String>, mut contacts: Vec<Contact>) -> Result<Self, ConfigError> {
        let refuse = |advice: String| Err(ConfigError::new("contacts", advice));
        let nodes = names.len();
        if nodes > MAX_NODES {
            return refuse(format!("they name {nodes} nodes; keep to {MAX_NODES}"));
        }
        for &Contact { start, end, from, to, .. } in &contacts {
            if from.max(to) >= nodes || from == to {
                return refuse(format!(
                    "one joins {from} and {to}; give two different indices under {nodes}"
                ));
            }
            if end < start {
                return refuse(format!("one starts at {start:?} and ends at {end:?}; put the start first"));
            }
        }
        contacts.sort_unstable();
        Ok(Self { names, contacts })
    }

    /// The nodes' names, by index.
    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The contacts, by their start.
    pub fn contacts(&self) -> &[Contact] {
        &self.contacts
    }

    /// When the last contact ends.
    pub fn span(&self) -> Duration {
        self.contacts.iter().map(|contact| contact.end).max().unwrap_or_default()
    }
}
