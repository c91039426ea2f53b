//! Who owes a decision once the faults are over.

use std::collections::BTreeSet;
use std::ops::Range;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::DiGraph;

use crate::base::id::{IdSet, Instance};
use crate::base::quorum::Rules;
use crate::sim::outcome::Outcome;
use crate::sim::scenario::{Action, Scenario};

/// Checks that every strongly connected part with a quorum has decided all that its nodes proposed.
/// A node that has retired an instance neither votes nor relays in it, so there it counts as absent.
pub(super) fn check(scenario: &Scenario, rules: &Rules, outcome: &Outcome) -> Result<(), String> {
    let running = running(scenario);
    let changed_rules = outcome.members.changed_rules();
    let rules = changed_rules.unwrap_or(rules);
    if let Some((node, _)) = outcome.nodes.iter().zip(&running).find(|(node, runs)| **runs && !node.live) {
        return Err(format!("node {} stopped by itself: {}", node.name, outcome.notes.join(" ")));
    }
    let floor = |id| scenario.strain.retirements_of(id).map(|call| call.floor).max().unwrap_or(0);
    let mut floors: Vec<_> = scenario.members.iter().map(|member| floor(member.id)).collect();
    // Under the assumed rule an attempt needs the detector's own quorum, which may always hold a
    // node that has retired the instance. And after a change, one voter's floor may bind them all.
    if rules.is_assumed() || changed_rules.is_some() {
        let highest = floors.iter().copied().max().unwrap_or(0);
        floors.fill(highest);
    }
    // From one floor to the next, the same nodes take part.
    let steps = Vec::from_iter(BTreeSet::from_iter(floors.iter().copied().chain([scenario.instances])));
    steps.windows(2).try_for_each(|step| {
        let takes_part = running.iter().zip(&floors).map(|(&runs, &floor)| runs && floor <= step[0]);
        check_instances(scenario, rules, outcome, &Vec::from_iter(takes_part), step[0]..step[1])
    })
}

/// The same for some `instances`, and the nodes that run and have not retired them.
fn check_instances(
    scenario: &Scenario,
    rules: &Rules,
    outcome: &Outcome,
    takes_part: &[bool],
    instances: Range<Instance>,
) -> Result<(), String> {
    let decided: BTreeSet<_> = outcome.decisions.iter().map(|made| (made.node, made.instance)).collect();
    for part in parts(scenario, takes_part) {
        let members = part.iter().map(|&node| &scenario.members[node]);
        let votes =
            |&&node: &&usize| outcome.members.votes_at_end(node).unwrap_or(scenario.members[node].voter);
        let voters: IdSet = part.iter().filter(votes).map(|&node| scenario.members[node].id).collect();
        if !rules.lanes().iter().any(|rule| rule.is_enough(&voters)) {
            continue;
        }
        for &instance in proposed(scenario, &part).range(instances.clone()) {
            let Some(&node) = part.iter().find(|&&node| !decided.contains(&(node, instance))) else {
                continue;
            };
            let reason = outcome.undecided.iter().find(|stuck| stuck.node == node);
            return Err(format!(
                "termination: node {} has not decided instance {instance}, though {:?} are connected and hold \
                 a quorum and a proposal{}",
                scenario.members[node].name,
                members.map(|member| member.id).collect::<IdSet>().as_slice(),
                reason.map_or_else(String::new, |stuck| format!(" ({})", stuck.reason)),
            ));
        }
    }
    Ok(())
}

/// Whether the script leaves each node running.
fn running(scenario: &Scenario) -> Vec<bool> {
    let mut running: Vec<_> = scenario.members.iter().map(|member| !member.down).collect();
    for (_, action) in &scenario.script {
        match *action {
            Action::Start(node) => running[node] = true,
            Action::Crash(node) => running[node] = false,
            _ => {}
        }
    }
    running
}

/// The strongly connected parts of the final network, among the nodes that take part.
fn parts(scenario: &Scenario, takes_part: &[bool]) -> Vec<Vec<usize>> {
    let mut network = scenario.initial_graph();
    scenario.network_changes().for_each(|(_, change)| network.apply(&change));
    let mut graph = DiGraph::<usize, ()>::new();
    let places: Vec<_> =
        (0..takes_part.len()).filter(|&node| takes_part[node]).map(|node| graph.add_node(node)).collect();
    for &from in &places {
        for &to in &places {
            if network.passes(graph[from], graph[to]) {
                graph.add_edge(from, to, ());
            }
        }
    }
    kosaraju_scc(&graph)
        .into_iter()
        .map(|part| part.into_iter().map(|place| graph[place]).collect())
        .collect()
}

/// The instances in which a node of `part` proposes. A node repeats its proposals when it restarts.
fn proposed(scenario: &Scenario, part: &[usize]) -> BTreeSet<Instance> {
    if part.iter().any(|&node| scenario.members[node].proposal().is_some()) {
        return (0..scenario.instances).collect();
    }
    let scripted = scenario.script.iter().filter_map(|(_, action)| match *action {
        Action::Propose(node, instance, _) if part.contains(&node) => Some(instance),
        _ => None,
    });
    scripted.collect()
}
