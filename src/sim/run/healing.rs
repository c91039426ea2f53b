//! Tells whether a run's settings, claims and elections have come to rest, and judges them if the network has healed.

use std::time::Duration;

use super::journal::Journal;
use crate::base::id::IdSet;
use crate::base::quorum::Rules;
use crate::sim::check::verdict::{Property, Verdict, Violation};
use crate::sim::elections::Surroundings;
use crate::sim::names::Part;
use crate::sim::scenario::{Action, Scenario};

/// Nodes that differ count as stuck after this many chances of repair in which nothing has changed.
const CHANCES: u32 = 25;
/// Over links that lose more than this, no wait is known to be long enough.
const MOST_LOSS: f64 = 0.2;

pub(super) struct Healing<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) journal: &'a Journal,
    pub(super) rules: &'a Rules,
}

impl Healing<'_> {
    /// Whether every call has ended, and no node is owed anything by those that it is connected to.
    pub(super) fn is_at_rest(&self) -> bool {
        let log = &self.journal.names;
        let is_level = |part| log.debts(&part).iter().all(|(_, debt)| debt.is_none());
        !log.has_waiting_calls() && self.parts().all(is_level)
    }

    /// The verdicts on a run that has ended at `end`.
    pub(super) fn judge(&self, end: Duration) -> Vec<(Property, Verdict)> {
        let Ok([whole]) = <[Part; 1]>::try_from(self.parts().collect::<Vec<_>>()) else {
            let unknown = Verdict::Unknown("the run did not end with the live nodes connected".to_owned());
            return vec![(Property::Convergence, unknown.clone()), (Property::Award, unknown)];
        };
        let disturbed_at = self.journal.disturbed_at.max(self.journal.elections.last_wake());
        let calm = end.saturating_sub(disturbed_at.max(self.journal.names.last_change()));
        let verdict = |property, debt| match debt {
            None => Verdict::Holds,
            Some(evidence) if self.time_to_repair(&whole).is_some_and(|enough| calm >= enough) => {
                Verdict::Broken(Violation { property, evidence })
            }
            Some(evidence) => Verdict::Unknown(format!("the run ended too soon to tell; {evidence}")),
        };
        self.journal.names.debts(&whole).map(|(property, debt)| (property, verdict(property, debt))).into()
    }

    /// For each election, why it has not settled by `now`, unless it has.
    pub(super) fn unsettled_elections(&self, now: Duration) -> Vec<Option<String>> {
        let Journal { elections, graph, disturbed_at, .. } = self.journal;
        let (members, parts) = (&self.scenario.members[..], self.parts().collect());
        elections
            .unsettled(&Surroundings { now, disturbed_at: *disturbed_at, members, graph, parts })
            .collect()
    }

    /// Why the changes of the voters have not come to rest, unless they have.
    pub(super) fn unsettled_members(&self) -> Option<String> {
        let whole = <[Part; 1]>::try_from(self.parts().collect::<Vec<_>>()).ok();
        let name = |node: usize| self.scenario.members[node].name.clone();
        self.journal.members.unsettled(whole.as_ref().map(|[whole]| &whole.nodes[..]), name)
    }

    fn parts(&self) -> impl Iterator<Item = Part> {
        let Self { scenario, journal, rules } = *self;
        let find = || journal.graph.strong_parts(|node| journal.nodes[node].running);
        journal.parts.get_or_init(find).iter().map(move |nodes| {
            let votes = |&&node: &&usize| journal.members.votes(node).unwrap_or(scenario.members[node].voter);
            let voters = nodes.iter().filter(votes);
            let voters: IdSet = voters.map(|&node| journal.nodes[node].id).collect();
            Part {
                nodes: nodes.clone(),
                has_quorum: rules.lanes().iter().any(|rule| rule.is_enough(&voters)),
                has_strict_quorum: !rules.is_assumed() && rules.strict().is_enough(&voters),
            }
        })
    }

    /// A generous time in which a repair shows some progress, if the links are good enough for one.
    fn time_to_repair(&self, part: &Part) -> Option<Duration> {
        let graph = &self.journal.graph;
        let mut delay = Duration::ZERO;
        for &from in &part.nodes {
            for to in graph.hearers(from) {
                let link = graph.quality(from, to);
                // A listener that cannot answer is repaired only by a slow rotation of all that there is.
                if link.loss > MOST_LOSS || !graph.passes(to, from) {
                    return None;
                }
                delay = delay.max(link.latency.saturating_add(link.jitter));
            }
        }
        let writes = self.scenario.script.iter().filter_map(|(_, action)| match action {
            Action::SlowStore(_, write) => Some(*write),
            _ => None,
        });
        let pace = self.scenario.pace();
        let pause = pace.heartbeat.max(pace.step).max(pace.retry).max(pace.patience);
        let chance = pause.saturating_add(delay).saturating_add(writes.max().unwrap_or_default());
        Some(chance.saturating_mul(CHANCES))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::id::NodeId;
    use crate::base::quorum::Quorum;
    use crate::sim::names::{Call, Reply};
    use crate::sim::run::journal::NodeLog;
    use crate::sim::{NetworkChange, in_virtual_time};

    /// The verdict on three nodes that never show a version which one of them has written.
    fn verdict(scenario: Scenario, change: NetworkChange, seconds: u64) -> Verdict {
        in_virtual_time(async {
            let nodes = Vec::from_iter((1..=3).map(|id| NodeLog::new(&id.to_string(), NodeId(id))));
            let mut journal = Journal::new(nodes, scenario.initial_graph(), false);
            (0..3).for_each(|node| journal.set_running(node, true));
            journal.network_changed(&change);
            let place = journal.names.begin(Duration::ZERO, 0, Call::set("s", "a"), true);
            journal.names.end(Duration::ZERO, place, Reply::Wrote(1));
            let rules = Quorum::at_most(3).rules().unwrap();
            let healing = Healing { scenario: &scenario, journal: &journal, rules: &rules };
            assert!(!healing.is_at_rest());
            healing.judge(Duration::from_secs(seconds)).remove(0).1
        })
    }

    #[test]
    fn a_debt_is_a_violation_only_after_a_long_calm_on_a_whole_network() {
        use NetworkChange::{Cut, Heal, Leave};
        assert!(matches!(verdict(Scenario::new(3), Heal, 60), Verdict::Broken(_)));
        assert!(matches!(verdict(Scenario::new(3), Heal, 10), Verdict::Unknown(_)));
        assert!(matches!(verdict(Scenario::new(3), Leave(1), 60), Verdict::Unknown(_)));
        assert!(matches!(verdict(Scenario::new(3), Cut(0, 1), 60), Verdict::Unknown(_)));
        assert!(matches!(verdict(Scenario::new(3).loss(0.9), Heal, 60), Verdict::Unknown(_)));
    }
}
