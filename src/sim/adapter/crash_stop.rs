//! What the adapters of `quorum-only`, `vector-omega` and `cup` have in common. Each tolerates a
//! stated number of crashes, and runs numbered instances.

use super::assumptions;
use crate::base::error::ConfigError;
use crate::base::id::NodeId;
use crate::protocols::INSTANCES;
use crate::sim::run::Abilities;
use crate::sim::scenario::{Action, Scenario};

pub(super) const ABILITIES: Abilities =
    Abilities { instances: true, late_proposals: true, ..Abilities::NONE };

/// Checks what all three need, and counts the nodes that crash or never start.
pub(super) fn admit(scenario: &Scenario) -> Result<usize, ConfigError> {
    let Scenario { protocol, instances, members, script, .. } = scenario;
    if *instances > INSTANCES {
        return Err(ConfigError::new(
            "instances",
            format!("{protocol} runs at most {INSTANCES}; choose fewer"),
        ));
    }
    // To each other, islands look crashed. One that holds a quorum decides.
    if scenario.islands == 1 {
        assumptions::require_two_way_paths(scenario)?;
    }
    let mut live: Vec<_> = members.iter().map(|member| !member.down).collect();
    for (_, action) in script {
        if let Action::Start(node) | Action::Crash(node) = *action {
            live[node] = *action == Action::Start(node);
        }
    }
    Ok(live.iter().filter(|&&is_live| !is_live).count())
}

pub(super) fn parameter(scenario: &Scenario, name: &str) -> Option<usize> {
    scenario.parameters.get(name).map(|&value| usize::try_from(value).unwrap_or(usize::MAX))
}

/// The ids of all nodes, lowest first.
pub(super) fn ids(scenario: &Scenario) -> Vec<NodeId> {
    let mut ids: Vec<_> = scenario.members.iter().map(|member| member.id).collect();
    ids.sort_unstable();
    ids
}

/// Refuses more crashes than the protocol tolerates. `remedy` says how to tolerate more.
pub(super) fn require_tolerance(
    scenario: &Scenario,
    crashes: usize,
    tolerated: usize,
    remedy: &str,
) -> Result<(), ConfigError> {
    if crashes <= tolerated {
        return Ok(());
    }
    let protocol = scenario.protocol;
    let advice =
        format!("{crashes} nodes crash, and here {protocol} tolerates {tolerated}; crash fewer, or {remedy}");
    Err(ConfigError::new("crash", advice))
}

/// Refuses settings that allow more values than the scenario's k.
pub(super) fn require_bound(scenario: &Scenario, bound: usize) -> Result<(), ConfigError> {
    let Some(k) = scenario.k.filter(|&k| k < bound) else { return Ok(()) };
    let advice = format!(
        "it is {k}, and here {} may decide {bound} values; raise it or leave it out",
        scenario.protocol
    );
    Err(ConfigError::new("k", advice))
}
