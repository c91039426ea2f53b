//! COLLECT and SINK.
//!
//! In the paper a process asks each process that it knows, and waits for the reply. No reply depends
//! on who asks or when, so here each process publishes its two answers once. An answer counts only
//! when its sender is known, as if it had been asked then.

use std::collections::BTreeMap;

use crate::base::id::{IdSet, NodeId};
use crate::protocols::shared::delivery::MAX_ORIGINS;

/// COLLECT: follows the knowledge graph until at most f known processes are silent.
#[derive(Debug)]
pub(super) struct Collect {
    crashes: usize,
    known: IdSet,
    responded: IdSet,
    /// What each process's detector returned, for processes that are not known yet.
    unasked: BTreeMap<NodeId, Vec<NodeId>>,
}

impl Collect {
    /// A process knows itself, or a newcomer that nobody knows would take itself for part of the sink.
    /// Its own answer is the first that counts, so it uses up none of the f silences.
    pub(super) fn new(me: NodeId, crashes: usize) -> Self {
        Self { crashes, known: IdSet::from_iter([me]), responded: IdSet::default(), unasked: BTreeMap::new() }
    }

    pub(super) fn on_answer(&mut self, from: NodeId, detected: Vec<NodeId>) {
        // The view is final: others compare theirs with it.
        if self.view().is_some() {
            return;
        }
        self.unasked.insert(from, detected);
        let mut pending = vec![from];
        while let Some(id) = pending.pop() {
            if self.known.contains(id)
                && !self.is_overfull()
                && let Some(detected) = self.unasked.remove(&id)
            {
                self.responded.insert(id);
                pending.extend(detected.into_iter().filter(|&other| self.known.insert(other)));
            }
        }
    }

    pub(super) fn is_overfull(&self) -> bool {
        self.known.len() > MAX_ORIGINS
    }

    pub(super) fn view(&self) -> Option<&IdSet> {
        let (responded, needed) = self.tally();
        (responded >= needed && !self.is_overfull()).then_some(&self.known)
    }

    /// How many known processes have answered, and how many must.
    pub(super) fn tally(&self) -> (usize, usize) {
        (self.responded.len(), self.known.len().saturating_sub(self.crashes).max(1))
    }
}

/// SINK: a process is in the sink if those in its view have the same view.
#[derive(Debug, Default)]
pub(super) struct Sink {
    /// Only finished views are published, so nobody is ever compared with a partial one.
    views: BTreeMap<NodeId, Vec<NodeId>>,
}

impl Sink {
    pub(super) fn on_view(&mut self, from: NodeId, view: Vec<NodeId>) {
        self.views.insert(from, view);
    }

    /// The acks for `view`, or `None` if there is a nack.
    pub(super) fn acks(&self, view: &IdSet) -> Option<usize> {
        let mut answers = view.as_slice().iter().filter_map(|id| self.views.get(id));
        answers.try_fold(0, |acks, other| (other == view.as_slice()).then_some(acks + 1))
    }

    pub(super) fn verdict(&self, view: &IdSet, crashes: usize) -> Option<bool> {
        self.acks(view).map_or(Some(false), |acks| (acks + crashes >= view.len()).then_some(true))
    }
}
