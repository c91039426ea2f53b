//! How a process tells the runner what it does.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::journal::Journal;
use super::{in_file_spelling, lock};
use crate::base::error::{ConfigError, Error};
use crate::base::id::{Instance, NodeId};
use crate::base::observe::{Activity, AttemptPhase};
use crate::sim::timeline::Attempt;

/// One incarnation's line to the journal. Once that incarnation has ended, what it reports is ignored.
#[derive(Clone)]
pub(crate) struct Observer {
    pub(super) journal: Arc<Mutex<Journal>>,
    pub(super) node: usize,
    pub(super) incarnation: u32,
}

impl Observer {
    pub(super) fn write(&self, entry: impl FnOnce(&mut Journal, usize)) {
        let mut journal = lock(&self.journal);
        if journal.nodes.get(self.node).is_some_and(|log| log.running && log.incarnations == self.incarnation)
        {
            entry(&mut journal, self.node);
        }
    }

    /// The time since the run began.
    pub(crate) fn now(&self) -> Duration {
        lock(&self.journal).now()
    }

    /// Reports a decision. A process that restarts must report its stored ones again.
    pub(crate) fn decided(&self, instance: Instance, value: String) {
        self.write(|journal, node| journal.decided(node, instance, value));
    }

    pub(crate) fn rival(&self, instance: Instance, value: String) {
        self.write(|journal, node| journal.rival(node, instance, value));
    }

    pub(crate) fn leader(&self, lane: usize, leader: Option<NodeId>) {
        self.write(|journal, node| {
            let leader = leader.and_then(|id| journal.indices.get(&id).copied());
            journal.record(|recorder, now| recorder.leader(now, node, lane, leader));
        });
    }

    /// Reports a phase of an attempt. Starting one ends the one before it in that lane and instance.
    pub(crate) fn attempt(&self, lane: usize, instance: Instance, round: u32, phase: AttemptPhase) {
        self.write(|journal, node| {
            journal.highest_round = journal.highest_round.max(round);
            journal.record(|recorder, now| {
                recorder.attempt(Attempt { node, lane, instance, round, start: now, end: now, phase });
            });
        });
    }

    pub(crate) fn activity(&self, activity: Activity) {
        match activity {
            Activity::Attempt { lane, instance, round, phase } => self.attempt(lane, instance, round, phase),
            Activity::Round { round, .. } => self.write(|journal, _| {
                journal.highest_round = journal.highest_round.max(round.try_into().unwrap_or(u32::MAX));
            }),
            Activity::Detector { lane, output } => {
                self.leader(lane, output.leader);
                self.write(|journal, node| {
                    let (now, id) = (journal.now(), journal.nodes[node].id);
                    if let Some(history) = journal.detectors.get_mut(&lane) {
                        history.output(now, id, output.quorum.as_deref(), output.leader);
                    }
                });
            }
        }
    }

    /// Reports a setting with which the process cannot run at all. That ends the run.
    pub(crate) fn misconfigured(&self, error: ConfigError) {
        self.write(|journal, node| {
            journal.refusal.get_or_insert(error.into());
            journal.set_running(node, false);
        });
    }

    /// Reports that the process has stopped by itself.
    pub(crate) fn failed(&self, error: Error) {
        self.write(|journal, node| {
            let (name, at_s) = (&journal.nodes[node].name, journal.now().as_secs_f64());
            match error {
                Error::Config(_) if !journal.outside_assumptions => {
                    journal.refusal.get_or_insert(error);
                }
                _ => journal.note(format!("Node {name} stopped at {at_s} s: {error}.")),
            }
            journal.set_running(node, false);
        });
    }

    /// Reports that a proposal ended in an error.
    pub(super) fn refused(&self, instance: Instance, error: Error) {
        if error.is_fatal() {
            return self.failed(error);
        }
        let reason = in_file_spelling(&error.to_string());
        self.write(|journal, node| {
            journal.note(format!("A proposal was refused: {reason}."));
            journal.nodes[node].refused.insert(instance, reason);
        });
    }
}
