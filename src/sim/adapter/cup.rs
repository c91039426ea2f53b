//! `cup`, on a knowledge graph that passes the check.
//!
//! By default the nodes stand in a ring by id, and each knows the next f + 1. With the parameter
//! `sink`, only that many of the highest ids form the ring, and the others lead up to it. With
//! `neighbours` = 1, each node knows those that it hears at the start.

use super::assumptions;
use super::crash_stop::{self, ids, parameter, require_tolerance};
use super::participant::Plan;
use crate::base::error::ConfigError;
use crate::protocols::cup::{Cup, KnowledgeGraph};
use crate::sim::run::Abilities;
use crate::sim::scenario::Scenario;

pub(super) const ABILITIES: Abilities =
    Abilities { parameters: &["f", "sink", "neighbours"], ..crash_stop::ABILITIES };

pub(super) fn set_up(scenario: &Scenario) -> Result<Plan, ConfigError> {
    let crashes = crash_stop::admit(scenario)?;
    assumptions::require_two_way_paths(scenario)?;
    let n = scenario.members.len();
    let f = parameter(scenario, "f").unwrap_or(crashes.max(usize::from(n >= 3)));
    require_tolerance(scenario, crashes, f, "raise f")?;
    let (graph, known) = match (parameter(scenario, "neighbours"), parameter(scenario, "sink").unwrap_or(n)) {
        (Some(1), sink) if sink == n => (neighbours(scenario), "its neighbours".to_owned()),
        (Some(1..), _) => {
            return Err(ConfigError::new("neighbours", "choose 0, or 1 with no `sink`"));
        }
        (_, sink) if (1..=n).contains(&sink) => {
            (ring(scenario, sink, f), format!("the next {}", f.min(n) + 1))
        }
        (_, sink) => return Err(ConfigError::new("sink", format!("it is {sink}; choose 1 to {n}"))),
    };
    let unsafe_for_f = |witness| ConfigError::new("knowledge graph", format!("with f = {f}, {witness}"));
    let sink = graph.check(f).map_err(unsafe_for_f)?.len();
    let settings = format!("f = {f}, each node knows {known}, and the sink has {sink} nodes");
    Ok(Plan::new(scenario, 1, settings, move |id| Cup::new(graph.detector(id), f).into()))
}

fn ring(scenario: &Scenario, sink: usize, f: usize) -> KnowledgeGraph {
    let ids = ids(scenario);
    let (outside, ring) = ids.split_at(ids.len() - sink);
    let walk = || outside.iter().chain(ring.iter().cycle()).copied();
    let known = |place: usize| walk().skip(place + 1).take(f.min(ids.len()) + 1);
    KnowledgeGraph::new(ids.iter().enumerate().map(|(place, &id)| (id, known(place))))
}

fn neighbours(scenario: &Scenario) -> KnowledgeGraph {
    let (links, members) = (&scenario.initial_graph(), &scenario.members);
    let heard_by =
        |to| (0..members.len()).filter(move |&from| links.passes(from, to)).map(|from| members[from].id);
    KnowledgeGraph::new(members.iter().enumerate().map(|(to, member)| (member.id, heard_by(to))))
}
