//! What the nodes of a run have done so far.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::Instant;

use super::recorder::Recorder;
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::sim::check::{DetectorHistory, History};
use crate::sim::elections;
use crate::sim::members;
use crate::sim::names::Log;
use crate::sim::network::{Graph, Link, NetworkChange};
use crate::sim::outcome::Record;
use crate::sim::timeline::Presence;

const MAX_NOTES: usize = 100;

pub(super) struct Journal {
    began: Instant,
    /// Wakes the runner when the run may be over.
    pub(super) changed: Arc<Notify>,
    pub(super) nodes: Vec<NodeLog>,
    /// The first node that has each id.
    pub(super) indices: BTreeMap<NodeId, usize>,
    /// A copy of the network's graph.
    pub(super) graph: Graph,
    /// The strongly connected parts of the running nodes, once they are asked for.
    pub(super) parts: OnceCell<Vec<Vec<usize>>>,
    /// When the network last changed, or a node last started, stopped or got an order.
    pub(super) disturbed_at: Duration,
    pub(super) names: Log,
    pub(super) elections: elections::Log,
    pub(super) members: members::Log,
    pub(super) history: History<Arc<str>, String>,
    pub(super) decisions: Vec<Record>,
    pub(super) rivals: Vec<Record>,
    /// Each time that a node started (true) or stopped.
    pub(super) starts_and_stops: Vec<(Duration, (usize, bool))>,
    /// By lane, for the lanes that are to be judged.
    pub(super) detectors: BTreeMap<usize, DetectorHistory>,
    pub(super) highest_round: u32,
    pub(super) notes: Vec<String>,
    /// A setting that a node refused, which ends the run.
    pub(super) refusal: Option<Error>,
    /// Whether a running node that finds its assumptions broken only stops, and the run goes on.
    pub(super) outside_assumptions: bool,
    pub(super) recorder: Option<Recorder>,
}

pub(super) struct NodeLog {
    pub(super) name: Arc<str>,
    pub(super) id: NodeId,
    pub(super) running: bool,
    /// How often it has started.
    pub(super) incarnations: u32,
    pub(super) decided: BTreeSet<Instance>,
    /// The decisions of earlier incarnations that it has not reported again.
    pub(super) unrepeated: BTreeSet<Instance>,
    /// Its decisions and rivals.
    pub(super) values: BTreeSet<(Instance, String)>,
    /// Why it refused a proposal in this incarnation.
    pub(super) refused: BTreeMap<Instance, String>,
}

impl NodeLog {
    pub(super) fn new(name: &str, id: NodeId) -> Self {
        Self {
            name: name.into(),
            id,
            running: false,
            incarnations: 0,
            decided: BTreeSet::new(),
            unrepeated: BTreeSet::new(),
            values: BTreeSet::new(),
            refused: BTreeMap::new(),
        }
    }

    pub(super) fn has_decided(&self, instances: u64) -> bool {
        self.decided.len() as u64 >= instances
    }
}

impl Journal {
    pub(super) fn new(nodes: Vec<NodeLog>, graph: Graph, timeline: bool) -> Self {
        let mut journal = Self {
            began: Instant::now(),
            changed: Arc::default(),
            indices: BTreeMap::new(),
            parts: OnceCell::new(),
            disturbed_at: Duration::ZERO,
            names: Log::new(nodes.iter().map(|log| log.name.to_string()).collect()),
            elections: elections::Log::default(),
            members: members::Log::default(),
            nodes,
            recorder: timeline.then(|| Recorder::new(&graph)),
            graph,
            history: History::new(),
            decisions: Vec::new(),
            rivals: Vec::new(),
            starts_and_stops: Vec::new(),
            detectors: BTreeMap::new(),
            highest_round: 0,
            notes: Vec::new(),
            refusal: None,
            outside_assumptions: false,
        };
        for node in 0..journal.nodes.len() {
            journal.indices.entry(journal.nodes[node].id).or_insert(node);
            journal.record_presence(node);
        }
        journal
    }

    /// Takes all that was written. What is left has no nodes, so observers write to it no more.
    pub(super) fn close(&mut self) -> Self {
        std::mem::replace(self, Self::new(Vec::new(), Graph::disconnected(0, Link::default()), false))
    }

    pub(super) fn now(&self) -> Duration {
        self.began.elapsed()
    }

    /// Gives the recorder, if there is one, the time and a chance to write.
    pub(super) fn record(&mut self, write: impl FnOnce(&mut Recorder, Duration)) {
        if let Some(recorder) = &mut self.recorder {
            write(recorder, self.began.elapsed());
        }
    }

    pub(super) fn note(&mut self, text: String) {
        match self.notes.len() {
            ..MAX_NOTES if !self.notes.contains(&text) => self.notes.push(text),
            MAX_NOTES => self.notes.push("Further notes are left out.".to_owned()),
            _ => {}
        }
    }

    pub(super) fn network_changed(&mut self, change: &NetworkChange) {
        self.graph.apply(change);
        self.note_disturbance();
        if let Some(recorder) = &mut self.recorder {
            recorder.network_changed(self.began.elapsed(), change, &self.graph);
        }
        if let NetworkChange::Leave(node) | NetworkChange::Join(node) = *change {
            self.record_presence(node);
        }
    }

    pub(super) fn set_running(&mut self, node: usize, running: bool) {
        let log = &mut self.nodes[node];
        if std::mem::replace(&mut log.running, running) == running {
            return;
        }
        if running {
            log.incarnations += 1;
            log.unrepeated.clone_from(&log.decided);
            log.refused.clear();
        } else {
            self.names.stopped(self.now(), node);
            self.elections.stopped(self.now(), node);
            self.members.stopped(self.now(), node);
        }
        self.note_disturbance();
        self.starts_and_stops.push((self.now(), (node, running)));
        self.record_presence(node);
        self.changed.notify_one();
    }

    pub(super) fn note_disturbance(&mut self) {
        self.parts.take();
        self.disturbed_at = self.now();
    }

    fn record_presence(&mut self, node: usize) {
        let presence = match (self.nodes[node].running, self.graph.is_away(node)) {
            (false, _) => Presence::Down,
            (true, true) => Presence::Away,
            (true, false) => Presence::Up,
        };
        self.record(|recorder, now| recorder.presence(now, node, presence));
    }

    pub(super) fn decided(&mut self, node: usize, instance: Instance, value: String) {
        let (at, log) = (self.now(), &mut self.nodes[node]);
        self.history.decided(Arc::clone(&log.name), instance, value.clone());
        log.unrepeated.remove(&instance);
        if log.decided.insert(instance) {
            log.values.insert((instance, value.clone()));
            self.decisions.push(Record { at, node, instance, value });
        }
        self.record(|recorder, now| recorder.end_attempts(now, node, instance..=instance));
        self.changed.notify_one();
    }

    pub(super) fn rival(&mut self, node: usize, instance: Instance, value: String) {
        let (at, log) = (self.now(), &mut self.nodes[node]);
        self.history.rival(Arc::clone(&log.name), instance, value.clone());
        if log.values.insert((instance, value.clone())) {
            self.rivals.push(Record { at, node, instance, value });
        }
        self.changed.notify_one();
    }

    /// Whether every running node has decided, and has said so since it last started.
    pub(super) fn all_decided(&self, instances: u64) -> bool {
        self.nodes.iter().all(|log| !log.running || log.has_decided(instances) && log.unrepeated.is_empty())
    }

    /// Whether a running node hears one that knows a value that it does not.
    pub(super) fn rivals_can_spread(&self) -> bool {
        let running = |&node: &usize| self.nodes[node].running;
        let has_news = |from: usize| {
            let lacks = |to: usize| !self.nodes[from].values.is_subset(&self.nodes[to].values);
            self.graph.hearers(from).filter(running).any(lacks)
        };
        self.history.has_rivals() && (0..self.nodes.len()).filter(running).any(has_news)
    }
}
