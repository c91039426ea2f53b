//! Algorithm 1: a process's picture of the recent rounds, and the roots that it can see in it.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;
use std::sync::Arc;

use super::record::{Members, Record};
use crate::base::id::NodeId;
use crate::protocols::rounds::Round;

/// The latest known record of each process.
pub(super) type Records = BTreeMap<NodeId, Arc<Record>>;

/// It never has an edge that did not exist, and has all the edges into a process or none. So a root
/// that it shows was one.
#[derive(Clone, Debug)]
pub(super) struct Approximation {
    id: NodeId,
    records: Records,
    /// Earlier rounds are forgotten.
    floor: Round,
}

impl Approximation {
    pub(super) fn new(id: NodeId, own: Record) -> Self {
        Self { id, records: Records::from([(id, Arc::new(own))]), floor: 0 }
    }

    pub(super) fn records(&self) -> &Records {
        &self.records
    }

    pub(super) fn own_mut(&mut self) -> &mut Record {
        Arc::make_mut(self.records.get_mut(&self.id).expect("the own record is never removed"))
    }

    /// Adds `round`, with the records that each sender sent in it, or with `None` if this process
    /// took no part in it.
    pub(super) fn add_round(&mut self, round: Round, received: Option<&[(NodeId, &Records)]>) {
        let own = self.own_mut();
        own.round = round;
        own.heard.set(round, received.map(|all| all.iter().map(|(sender, _)| *sender).collect()));
        for (sender, records) in received.into_iter().flatten() {
            // The sender's own record has every lock and input that the others in its message have.
            if let Some(record) = records.get(sender) {
                self.own_mut().learn_from(record);
            }
            for (&id, record) in records.iter().filter(|(id, record)| **id != self.id && record.round < round)
            {
                if self.records.get(&id).is_none_or(|known| known.round < record.round) {
                    self.records.insert(id, Arc::clone(record));
                }
            }
        }
    }

    /// Forgets the rounds before `floor`, and with them every process that has not been heard of since.
    pub(super) fn prune(&mut self, floor: Round) {
        self.floor = floor;
        self.own_mut().prune(floor);
        self.records.retain(|&id, record| id == self.id || record.round >= floor);
    }

    /// The root that this process is known to have been a member of in `round`.
    ///
    /// Only those that reach this process count. The printed test takes the whole graph of the
    /// round, so that an edge learned later, downstream of a root, would erase the root.
    pub(super) fn root(&self, round: Round) -> Option<Members> {
        if round < self.floor {
            return None;
        }
        let mut upstream = BTreeMap::new();
        let mut unvisited = vec![self.id];
        while let Some(id) = unvisited.pop() {
            if let Entry::Vacant(entry) = upstream.entry(id) {
                let heard = *entry.insert(self.records.get(&id)?.heard_in(round)?);
                unvisited.extend(heard.iter().filter(|id| !upstream.contains_key(id)));
            }
        }
        let mut reached = BTreeSet::from([self.id]);
        while reached.len() < upstream.len() {
            let before = reached.len();
            for (&id, heard) in &upstream {
                if !reached.contains(&id) && heard.iter().any(|from| reached.contains(from)) {
                    reached.insert(id);
                }
            }
            if reached.len() == before {
                return None;
            }
        }
        Some(reached.into_iter().collect())
    }

    /// The paper's `inStableRoot`.
    pub(super) fn stable_root(&self, mut rounds: RangeInclusive<Round>) -> Option<Members> {
        // The last round is the likeliest to be unknown.
        let members = self.root(rounds.next_back()?)?;
        rounds.all(|round| self.root(round).as_ref() == Some(&members)).then_some(members)
    }
}
