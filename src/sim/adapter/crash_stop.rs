//! What the adapters of `quorum-only`, `vector-omega` and `cup` have in common. Each tolerates a
//! stated number of crashes, and runs numbered instances.

use super::assumptions;
use crate::base::error::ConfigError;
use crate::base::id::NodeId;
use crate::protocols::INSTANCES;
use crate::sim::run::{Abilities, Remarks};
use crate::sim::scenario::{Action, Scenario};

pub(super) const ABILITIES: Abilities =
    Abilities { instances: true, late_proposals: true, ..Abilities::NONE };

/// Checks what all three need, and counts the nodes that crash or never start.
pub(super) fn admit(scenario: &Scenario, remarks: &mut Remarks) -> Result<usize, ConfigError> {
    let Scenario { protocol, instances, members, script, .. } = scenario;
    if *instances > INSTANCES {
        return Err(ConfigError::new(
            "instances",
            format!("{protocol} runs at most {INSTANCES}; choose fewer"),
        ));
    }
    // To each other, islands look crashed. One that holds a quorum decides.
    if scenario.islands == 1 {
        assumptions::require_two_way_paths(scenario, remarks)?;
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

/// What a protocol on Σ_z allows with one choice of z.
#[derive(Clone, Copy)]
pub(super) struct Allowance {
    /// The most values.
    pub(super) k: usize,
    /// The most crashes.
    pub(super) t: usize,
}

/// Checks the scenario's k, t and `crashes` against `z`, and returns the k and t of the run. `allowance`
/// says what each z allows, or why it is impossible.
pub(super) fn fit(
    scenario: &Scenario,
    remarks: &mut Remarks,
    crashes: usize,
    z: usize,
    allowance: impl Fn(usize) -> Result<Allowance, ConfigError>,
) -> Result<Allowance, ConfigError> {
    let (protocol, Allowance { k, t: most }) = (scenario.protocol, allowance(z)?);
    let t = parameter(scenario, "t").unwrap_or(most);
    if t > most {
        let advice = format!("the parameter `t` is {t}, and z = {z} allows at most {most}; lower it");
        return Err(ConfigError::new("crashes", advice));
    }
    if let Some(asked) = scenario.k.filter(|&asked| asked < k) {
        let advice = format!(
            "it is {asked}, and here {protocol} may decide {k} values; raise it to {k}, or leave it out"
        );
        return Err(ConfigError::new("k", advice));
    }
    if crashes > t {
        let enough = (1..).map_while(|z| allowance(z).ok()).find(|allowed| allowed.t >= crashes);
        let is_pinned = ["z", "t"].iter().any(|name| parameter(scenario, name).is_some());
        let other_way = match enough {
            None => ", since no setting tolerates so many".to_owned(),
            Some(Allowance { k, .. }) if is_pinned => {
                format!(", or remove the parameters `z` and `t` and set k to {k}")
            }
            Some(Allowance { k, .. }) => format!(", or raise k to {k}"),
        };
        let fact = format!("{crashes} nodes crash, and here {protocol} tolerates {t}");
        remarks.breach("crash", fact, format!("crash at most {t}{other_way}"))?;
    }
    Ok(Allowance { k, t })
}
