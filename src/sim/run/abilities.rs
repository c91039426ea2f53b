//! What a protocol can be asked to do.

use std::collections::BTreeSet;

use super::remarks::Remarks;
use crate::base::error::ConfigError;
use crate::sim::scenario::{Action, Scenario};

/// The parts of a scenario that a protocol supports. Asking for another is an error, never ignored.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Abilities {
    /// It keeps its state in the store, so a node may restart and its writes may fail.
    pub(crate) storage: bool,
    /// It runs more than one instance.
    pub(crate) instances: bool,
    /// A node may start with no proposal.
    pub(crate) late_proposals: bool,
    pub(crate) non_voters: bool,
    pub(crate) shared_ids: bool,
    /// It takes the scenario's quorum rule.
    pub(crate) quorum: bool,
    /// It takes the scenario's detector.
    pub(crate) detector: bool,
    /// It takes the scenario's Alpha.
    pub(crate) alpha: bool,
    /// It takes the ids that each node knows at first.
    pub(crate) knowledge: bool,
    /// A decision follows any journey, so one that did not arrive was lost on the way.
    pub(crate) relays: bool,
    /// Nodes tell each other of rival values, so a scripted run waits for that.
    pub(crate) rivals: bool,
    /// It has settings and claims.
    pub(crate) calls: bool,
    /// It has elections, and its nodes can be paused and have clocks that drift.
    pub(crate) elections: bool,
    /// Its voters can be changed.
    pub(crate) changes: bool,
    /// The names that it reads from the scenario's parameters.
    pub(crate) parameters: &'static [&'static str],
}

impl Abilities {
    pub(crate) const NONE: Self = Self {
        storage: false,
        instances: false,
        late_proposals: false,
        non_voters: false,
        shared_ids: false,
        quorum: false,
        detector: false,
        alpha: false,
        knowledge: false,
        relays: false,
        rivals: false,
        calls: false,
        elections: false,
        changes: false,
        parameters: &[],
    };

    pub(crate) fn check(&self, scenario: &Scenario, remarks: &mut Remarks) -> Result<(), ConfigError> {
        let Scenario { protocol, members, script, .. } = scenario;
        let is_late = members.iter().any(|member| member.proposal().is_none())
            || script.iter().any(|(_, action)| matches!(action, Action::Propose(..)));
        let shares_ids =
            members.iter().map(|member| member.id).collect::<BTreeSet<_>>().len() < members.len();
        let pauses = script.iter().any(|(_, action)| matches!(action, Action::Pause(..)));
        let drifts = members.iter().any(|member| member.rate() != 1.0);
        let demands = [
            (
                self.storage,
                has_store_faults(scenario),
                "event",
                "stores nothing; remove `fail_write` and `slow_store`",
            ),
            (self.calls, scenario.calls().next().is_some(), "call", "has no settings or claims; use kset"),
            (self.elections, scenario.has_elections(), "campaign", "has no elections; use kset"),
            (self.changes, scenario.has_changes(), "change", "keeps its members for good; use kset"),
            (self.elections, pauses, "pause", "cannot be paused; use kset"),
            (self.elections, drifts, "clock_rate", "keeps true time; remove it, or use kset"),
            (self.instances, scenario.instances > 1, "instances", "runs one instance; choose 1"),
            (
                self.late_proposals,
                is_late,
                "proposal",
                "needs every node to propose when it starts, and only then",
            ),
            (self.non_voters, scenario.voters() < members.len(), "voter", "needs every node to vote"),
            (self.shared_ids, shares_ids, "id", "needs a different id for each node"),
            (self.quorum, scenario.quorum.is_some(), "quorum", "takes no quorum rule; remove it"),
            (self.quorum, scenario.quorum_size.is_some(), "quorum size", "takes no `quorum_size`; remove it"),
            (self.quorum, scenario.lanes.is_some(), "lanes", "has no lanes; remove y"),
            (self.detector, scenario.detector.is_some(), "detector", "has no choice of detector; remove it"),
            (
                self.knowledge,
                members.iter().any(|member| member.knows.is_some()),
                "knows",
                "has no use for it; remove it",
            ),
            (self.alpha, scenario.alpha.is_some(), "alpha", "has no choice of Alpha; remove it"),
        ];
        if let Some((.., setting, advice)) = demands.into_iter().find(|&(able, asked, ..)| asked && !able) {
            return Err(ConfigError::new(setting, format!("{protocol} {advice}")));
        }
        if !self.storage && has_restarts(scenario) {
            let fact = format!("{protocol} stores nothing, so a node must not restart");
            remarks.breach("event", fact, "remove the restarts")?;
        }
        if !self.detector && scenario.detectors_settled.is_some() {
            remarks.note(format!("`check_detectors` is ignored: {protocol} has no ΠΣ⊥ detector."));
        }
        let Some(unknown) = scenario.parameters.keys().find(|name| !self.parameters.contains(&name.as_str()))
        else {
            return Ok(());
        };
        let known = if self.parameters.is_empty() { "none".to_owned() } else { self.parameters.join(", ") };
        Err(ConfigError::new(
            "parameters",
            format!("{protocol} has no parameter {unknown:?}; it has {known}"),
        ))
    }
}

fn has_store_faults(scenario: &Scenario) -> bool {
    let is_fault = |action: &Action| {
        matches!(action, Action::FailWrite(_) | Action::FailAfterWrite(_) | Action::SlowStore(..))
    };
    scenario.script.iter().any(|(_, action)| is_fault(action))
}

fn has_restarts(scenario: &Scenario) -> bool {
    let mut has_run: Vec<_> = scenario.members.iter().map(|member| !member.down).collect();
    scenario.script.iter().any(|(_, action)| match *action {
        Action::Start(node) => std::mem::replace(&mut has_run[node], true),
        _ => false,
    })
}
