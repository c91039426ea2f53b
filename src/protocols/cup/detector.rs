//! Participant detectors: the few other processes that a process knows at first.

use std::time::Duration;

use crate::base::error::ConfigError;
use crate::base::id::{IdSet, NodeId};
use crate::base::time::Time;
use crate::protocols::shared::delivery::MAX_ORIGINS;
use crate::protocols::shared::machine::Setup;

/// Where a process gets the others that it knows at first. It is asked once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ParticipantDetector {
    known: IdSet,
    listen: Option<Duration>,
}

impl ParticipantDetector {
    /// Exactly these processes, as from a list of seed nodes.
    pub fn fixed(known: impl IntoIterator<Item = impl Into<NodeId>>) -> Self {
        Self { known: known.into_iter().map(Into::into).collect(), listen: None }
    }

    /// The processes that are heard directly within `listen` of the start. It listens on until it
    /// has heard f + 1.
    ///
    /// **Timing then shapes the knowledge graph, and so safety rests on it.** Two groups that do not
    /// hear each other in time are two sinks, and decide two values.
    pub fn neighbours(listen: Duration) -> Self {
        Self { known: IdSet::default(), listen: Some(listen) }
    }

    pub(super) fn start(&self, setup: Setup, crashes: usize) -> Result<Listener, ConfigError> {
        let mut known = self.known.clone();
        known.remove(setup.id);
        // A node with f edges or fewer has no f + 1 paths, and too few edges to know the whole sink.
        let needed = if crashes == 0 && self.listen.is_none() { 0 } else { crashes + 1 };
        let count = known.len();
        if self.listen.is_none() && !(needed..MAX_ORIGINS).contains(&count) {
            let advice = format!(
                "node {} knows {count} others; for f = {crashes}, it must know {needed} to {}",
                setup.id,
                MAX_ORIGINS - 1
            );
            return Err(ConfigError::new("participant detector", advice));
        }
        let ends_at = Time(0) + self.listen.unwrap_or_default();
        Ok(Listener { known, needed, ends_at, pause: setup.timing.step, wake_at: Time(0) })
    }
}

/// A detector that has not answered yet.
#[derive(Debug)]
pub(super) struct Listener {
    known: IdSet,
    needed: usize,
    ends_at: Time,
    pause: Duration,
    wake_at: Time,
}

impl Listener {
    pub(super) fn heard(&mut self, id: NodeId) {
        if self.known.len() < MAX_ORIGINS - 1 {
            self.known.insert(id);
        }
    }

    pub(super) fn deadline(&self) -> Time {
        self.wake_at
    }

    /// The detector's answer. Without one, the caller greets its neighbours again.
    pub(super) fn tick(&mut self, now: Time) -> Option<IdSet> {
        self.wake_at = now + self.pause;
        (now >= self.ends_at && self.known.len() >= self.needed).then(|| self.known.clone())
    }

    pub(super) fn progress(&self) -> String {
        format!("listening for neighbours: {} heard, at least {} needed", self.known.len(), self.needed)
    }
}
