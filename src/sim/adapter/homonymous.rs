//! `homonymous` and `homonymous-sigma`: consensus among nodes that share ids.

use std::collections::BTreeSet;
use std::time::Duration;

use humantime::format_duration;

use super::assumptions;
use super::participant::{FirstRound, Plan};
use crate::base::error::ConfigError;
use crate::base::id::NodeId;
use crate::protocols::homonymous::{Homonymous, HomonymousSigma};
use crate::sim::protocol::Protocol;
use crate::sim::run::{Abilities, Remarks};
use crate::sim::scenario::{Action, Scenario};

pub(super) const ABILITIES: Abilities = Abilities {
    instances: true,
    late_proposals: true,
    shared_ids: true,
    parameters: &["ids"],
    ..Abilities::NONE
};

pub(super) fn set_up(scenario: &Scenario, remarks: &mut Remarks) -> Result<Plan, ConfigError> {
    if scenario.k.is_some_and(|k| k > 1) {
        return Err(ConfigError::new("k", format!("{} decides one value; choose 1", scenario.protocol)));
    }
    let step = if scenario.protocol == Protocol::HomonymousSigma {
        Some(synchronous_step(scenario, remarks)?)
    } else {
        require_majority(scenario, remarks)?;
        assumptions::require_two_way_paths(scenario, remarks)?;
        None
    };
    let ids = assign_ids(scenario)?;
    let (nodes, first_step) = (ids.len(), FirstRound::default());
    let plan = Plan::new(scenario, 1, describe(&ids, step), move |_| match step {
        Some(step) => HomonymousSigma::new(first_step.rounds(step)).into(),
        None => Homonymous::at_most(nodes).into(),
    });
    Ok(plan.with_ids(ids))
}

/// The settings in words. Only `homonymous-sigma` has a `step`.
fn describe(ids: &[NodeId], step: Option<Duration>) -> String {
    let (nodes, ids) = (ids.len(), BTreeSet::from_iter(ids).len());
    let ids = if ids == 1 { "all nodes have one id".to_owned() } else { format!("the nodes have {ids} ids") };
    match step {
        Some(step) => {
            format!("{ids}, and a quorum is those heard in a step of {}", format_duration(step))
        }
        None => format!("{ids}, and quorums are any {} of {nodes}", nodes / 2 + 1),
    }
}

/// Ids that a scenario chose itself stay. Nodes that are merely numbered share them in pairs.
fn assign_ids(scenario: &Scenario) -> Result<Vec<NodeId>, ConfigError> {
    let given: Vec<_> = scenario.members.iter().map(|member| member.id).collect();
    let nodes = given.len() as u64;
    let count = match scenario.parameters.get("ids") {
        Some(&count) if (1..=nodes).contains(&count) => count,
        Some(count) => return Err(ConfigError::new("ids", format!("it is {count}; choose 1 to {nodes}"))),
        None if given.iter().map(|id| id.0).eq(1..=nodes) => nodes.div_ceil(2),
        None => return Ok(given),
    };
    Ok((0..nodes).map(|node| NodeId(node * count / nodes + 1)).collect())
}

fn require_majority(scenario: &Scenario, remarks: &mut Remarks) -> Result<(), ConfigError> {
    let (live, nodes) = (assumptions::ever_up(scenario).len(), scenario.members.len());
    if 2 * live > nodes {
        return Ok(());
    }
    let fact = format!("homonymous needs a majority, and only {live} of {nodes} nodes ever run");
    remarks.breach("crash", fact, format!("crash at most {}, or use homonymous-sigma", (nodes - 1) / 2))
}

/// A step in which every message reaches every live node, if the scenario lets there be one.
fn synchronous_step(scenario: &Scenario, remarks: &mut Remarks) -> Result<Duration, ConfigError> {
    let mut live = assumptions::ever_up(scenario);
    let hazards = [
        (scenario.network.link.loss > 0.0, "loss", "messages are lost", "choose 0"),
        (scenario.network_changes().next().is_some(), "topology", "links change", "keep them as they are"),
        (
            live.iter().any(|&node| scenario.members[node].down),
            "event",
            "a node starts late",
            "start no node late",
        ),
    ];
    for (_, setting, hazard, advice) in hazards.into_iter().filter(|&(is_present, ..)| is_present) {
        let fact = format!(
            "homonymous-sigma is only safe if every message reaches every live node within a step, and here {hazard}"
        );
        remarks.breach(setting, fact, format!("{advice}, or use homonymous"))?;
    }
    if live.len() > HomonymousSigma::MAX_PROCESSES {
        let most = HomonymousSigma::MAX_PROCESSES;
        let advice = format!("homonymous-sigma runs at most {most} nodes; choose fewer, or use homonymous");
        return Err(ConfigError::new("nodes", advice));
    }
    // A step's message is flooded, so its path has each node on it once at most.
    let step = scenario.pace().step.max(scenario.network.link.longest_delay() * live.len() as u32);
    let graph = scenario.initial_graph();
    assumptions::require_paths_among(scenario, &graph, &live, remarks)?;
    for (_, action) in &scenario.script {
        if let Action::Crash(crashed) = action {
            live.retain(|node| node != crashed);
            assumptions::require_paths_among(scenario, &graph, &live, remarks)?;
        }
    }
    Ok(step)
}
