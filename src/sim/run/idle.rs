//! Skips the time in which no node hears another.

use std::time::Duration;

use super::abilities::Abilities;
use super::journal::Journal;
use crate::sim::scenario::{Action, Scenario};

/// Tokio's timers reach about two years ahead.
const LONGEST_REST: Duration = Duration::from_secs(365 * 86_400);

/// Says when the nodes may rest. A node that is alone only sends beacons that nobody hears, so it is frozen
/// until shortly before the next event. Its clock runs on.
pub(super) struct Idling {
    /// The nodes run for this long after anything has happened, and before the next event. `None` if they
    /// never rest.
    margin: Option<Duration>,
    rest_ends_at: Duration,
}

impl Idling {
    pub(super) fn new(scenario: &Scenario, abilities: Abilities) -> Self {
        // These give a node work of its own that no event announces.
        let keeps_busy = |(_, action): &(Duration, Action)| {
            matches!(
                action,
                Action::Campaign(..) | Action::Pause(..) | Action::SlowStore(..) | Action::Call(..)
            )
        };
        let can_rest = abilities.elections
            && scenario.detectors_settled.is_none()
            && !scenario.script.iter().any(keeps_busy);
        let timing = scenario.pace();
        let margin = can_rest.then(|| timing.heartbeat * 16 + (timing.step + timing.patience) * 64);
        Self { margin, rest_ends_at: Duration::ZERO }
    }

    /// When a rest could begin, if nothing happens until then and that is long before `next_event`.
    pub(super) fn due(&self, journal: &Journal, next_event: Duration) -> Option<Duration> {
        let margin = self.margin?;
        let decided_at = journal.decisions.last().map_or(Duration::ZERO, |made| made.at);
        let due = journal.disturbed_at.max(decided_at).max(self.rest_ends_at) + margin;
        (due + margin * 2 < next_event).then_some(due)
    }

    /// For how long the nodes are to rest from now, if at all.
    pub(super) fn take_rest(&mut self, journal: &Journal, next_event: Duration) -> Option<Duration> {
        let now = journal.now();
        self.due(journal, next_event).filter(|&due| due <= now)?;
        let running = |&node: &usize| journal.nodes[node].running;
        let is_heard = |node| journal.graph.hearers(node).any(|hearer| running(&hearer));
        let is_idle = !(0..journal.nodes.len()).filter(running).any(is_heard);
        let length = next_event.checked_sub(now + self.margin?)?.min(LONGEST_REST);
        // If somebody is heard, that lasts until the next event, and nobody need look again.
        self.rest_ends_at = now + length;
        is_idle.then_some(length)
    }
}
