//! The calls of a run while it goes on, and what each node's watches have shown.

use std::collections::BTreeMap;
use std::time::Duration;

use super::call::{Call, Request};
use super::record::{CallRecord, Holding, NameOutcome, Reply, Sighting, State, Subject};
use crate::base::id::Instance;
use crate::sim::check::verdict::{Property, Verdict};

#[derive(Clone, Debug, Default)]
pub(crate) struct Log {
    /// The nodes' names.
    pub(super) names: Vec<String>,
    pub(super) calls: Vec<CallRecord>,
    pub(super) sightings: Vec<Sighting>,
    /// By node, the latest that its watches have shown in this incarnation.
    pub(super) views: Vec<BTreeMap<Subject, State>>,
    /// By node, how many calls the run had made when it last stopped.
    pub(super) calls_before_life: Vec<usize>,
    /// By topic of claims, the highest floor that any node was asked for.
    floors: BTreeMap<String, Instance>,
}

impl Log {
    pub(crate) fn new(names: Vec<String>) -> Self {
        let (views, calls_before_life) = (vec![BTreeMap::new(); names.len()], vec![0; names.len()]);
        Self { names, views, calls_before_life, ..Self::default() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    pub(crate) fn has_waiting_calls(&self) -> bool {
        self.calls.iter().rev().any(|record| record.end.is_none())
    }

    /// When a call last began, or a watch last showed something.
    pub(crate) fn last_change(&self) -> Duration {
        let (call, seen) = (self.calls.last(), self.sightings.last());
        call.map(|record| record.start).max(seen.map(|seen| seen.at)).unwrap_or_default()
    }

    /// Returns the call's place, for [`Log::end`].
    pub(crate) fn begin(&mut self, now: Duration, node: usize, call: Call, is_running: bool) -> usize {
        if let (Request::Retire(asked), true) = (&call.request, is_running) {
            let floor = self.floors.entry(call.topic.clone()).or_default();
            *floor = (*floor).max(*asked);
        }
        let (end, reply) = if is_running { (None, Reply::Waiting) } else { (Some(now), Reply::NodeDown) };
        self.calls.push(CallRecord { node, call, start: now, end, reply });
        self.calls.len() - 1
    }

    pub(crate) fn end(&mut self, now: Duration, place: usize, reply: Reply) {
        self.calls[place].end = Some(now);
        self.calls[place].reply = reply;
    }

    pub(crate) fn sighted(&mut self, seen: Sighting) {
        self.views[seen.node].insert(seen.subject.clone(), seen.state.clone());
        self.sightings.push(seen);
    }

    /// Takes note that `node` has retired the claims under the number `retired`.
    pub(crate) fn retired(&mut self, node: usize, claims: &str, retired: Instance) {
        self.views[node].retain(|subject, _| {
            !matches!(subject, Subject::Claim { topic, number, .. } if topic == claims && *number == retired)
        });
    }

    pub(crate) fn stopped(&mut self, now: Duration, node: usize) {
        for record in self.calls.iter_mut().filter(|record| record.node == node && record.end.is_none()) {
            record.end = Some(now);
            record.reply = Reply::Crashed;
        }
        self.views[node].clear();
        self.calls_before_life[node] = self.calls.len();
    }

    /// Whether some node may have retired `subject`. Nothing is owed for it then.
    pub(super) fn may_be_retired(&self, subject: &Subject) -> bool {
        let Subject::Claim { topic, number, .. } = subject else { return false };
        self.floors.get(topic).is_some_and(|floor| number < floor)
    }

    pub(crate) fn finish(self, after_healing: Vec<(Property, Verdict)>) -> NameOutcome {
        let mut holders = BTreeMap::<_, Vec<_>>::new();
        for (node, view) in self.views.into_iter().enumerate() {
            view.into_iter().for_each(|known| holders.entry(known).or_default().push(node));
        }
        let holdings = holders.into_iter().map(|((subject, state), nodes)| Holding { subject, state, nodes });
        NameOutcome {
            calls: self.calls,
            sightings: self.sightings,
            holdings: holdings.collect(),
            after_healing,
        }
    }
}
