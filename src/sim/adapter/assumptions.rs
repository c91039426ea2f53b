//! Checks that a scenario keeps to what a protocol assumes of its network.

use crate::base::error::ConfigError;
use crate::sim::network::Graph;
use crate::sim::run::Remarks;
use crate::sim::scenario::{Action, Scenario};

/// The nodes that run at some time.
pub(super) fn ever_up(scenario: &Scenario) -> Vec<usize> {
    let starts = |node| scenario.script.iter().any(|(_, action)| *action == Action::Start(node));
    (0..scenario.members.len()).filter(|&node| !scenario.members[node].down || starts(node)).collect()
}

/// Refuses a network that never changes, and in which reliable delivery cannot reach every node.
pub(super) fn require_two_way_paths(scenario: &Scenario, remarks: &mut Remarks) -> Result<(), ConfigError> {
    if scenario.network_changes().next().is_none() {
        require_paths_among(scenario, &scenario.initial_graph(), &ever_up(scenario), remarks)?;
    }
    Ok(())
}

/// Refuses `graph` unless two-way links among the `live` nodes connect them all.
pub(super) fn require_paths_among(
    scenario: &Scenario,
    graph: &Graph,
    live: &[usize],
    remarks: &mut Remarks,
) -> Result<(), ConfigError> {
    let Some((&first, others)) = live.split_first() else { return Ok(()) };
    let (mut frontier, mut unreached) = (vec![first], others.to_vec());
    while let Some(from) = frontier.pop() {
        frontier.extend(unreached.extract_if(.., |&mut to| graph.passes(from, to) && graph.passes(to, from)));
    }
    let Some(&apart) = unreached.first() else { return Ok(()) };
    let fact = format!(
        "{} needs a path of two-way links between any two live nodes, and {} and {} have none",
        scenario.protocol, scenario.members[first].name, scenario.members[apart].name
    );
    remarks.breach("topology", fact, "connect them, or use the protocol kset")
}
