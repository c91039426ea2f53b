//! `cup`, on a knowledge graph that is given, made up, or found by listening.
//!
//! By default the nodes stand in a ring by id, and each knows the next f + 1. With the parameter
//! `sink`, only that many of the highest ids form the ring, and the others lead up to it. With
//! `neighbours` = 1, each node runs the detector that listens.

use std::time::Duration;

use humantime::format_duration;

use super::assumptions::{self, ever_up};
use super::crash_stop::{self, ids, parameter};
use super::participant::Plan;
use crate::base::error::ConfigError;
use crate::protocols::cup::{Cup, KnowledgeGraph, ParticipantDetector};
use crate::sim::run::{Abilities, Remarks};
use crate::sim::scenario::Scenario;

/// By default a node listens for this many of its greetings, so that some loss hides no neighbour.
const GREETINGS: u32 = 5;

pub(super) const ABILITIES: Abilities = Abilities {
    knowledge: true,
    parameters: &["f", "sink", "neighbours", "listen_ms"],
    ..crash_stop::ABILITIES
};

pub(super) fn set_up(scenario: &Scenario, remarks: &mut Remarks) -> Result<Plan, ConfigError> {
    let crashes = crash_stop::admit(scenario, remarks)?;
    assumptions::require_two_way_paths(scenario, remarks)?;
    let has_lists = scenario.members.iter().any(|member| member.knows.is_some());
    match (parameter(scenario, "neighbours").unwrap_or(0), parameter(scenario, "sink"), has_lists) {
        (1, None, false) => by_listening(scenario, crashes, remarks),
        (1.., ..) => Err(ConfigError::new("neighbours", "choose 0, or 1 with no `sink` and no `knows`")),
        (0, Some(_), true) => {
            Err(ConfigError::new("sink", "it follows from the lists in `knows`; remove it"))
        }
        (0, ..) => on_lists(scenario, crashes, has_lists, remarks),
    }
}

fn on_lists(
    scenario: &Scenario,
    crashes: usize,
    are_given: bool,
    remarks: &mut Remarks,
) -> Result<Plan, ConfigError> {
    if parameter(scenario, "listen_ms").is_some() {
        remarks.note("The parameter `listen_ms` is ignored without `neighbours = 1`.");
    }
    let (members, n) = (&scenario.members, scenario.members.len());
    let f = choose_f(scenario, n, crashes, remarks)?;
    let (graph, known) = match parameter(scenario, "sink").unwrap_or(n) {
        _ if are_given => {
            let lists = members.iter().map(|member| (member.id, member.knows.iter().flatten().copied()));
            (KnowledgeGraph::new(lists), "those on its list".to_owned())
        }
        sink if (1..=n).contains(&sink) => (ring(scenario, sink, f), format!("the next {}", f.min(n) + 1)),
        sink => return Err(ConfigError::new("sink", format!("it is {sink}; choose 1 to {n}"))),
    };
    let sink = check(&graph, f, remarks)?.map(|size| format!(", and the sink has {size} nodes"));
    let settings = format!("f = {f}, each node knows {known}{}", sink.unwrap_or_default());
    Ok(Plan::new(scenario, 1, settings, move |id| Cup::new(graph.detector(id), f).into()))
}

fn by_listening(scenario: &Scenario, crashes: usize, remarks: &mut Remarks) -> Result<Plan, ConfigError> {
    let (members, live) = (&scenario.members, ever_up(scenario));
    // A node that never runs is never heard. So nobody knows it, and it is not one of the f.
    let f = choose_f(scenario, live.len(), crashes - (members.len() - live.len()), remarks)?;
    let link = scenario.network.link;
    let usual = scenario.pace().step * GREETINGS + link.longest_delay();
    let listen = scenario.parameters.get("listen_ms").map_or(usual, |&given| Duration::from_millis(given));

    let is_fixed =
        scenario.network_changes().next().is_none() && live.iter().all(|&node| !members[node].down);
    if is_fixed && !live.is_empty() {
        let (links, id) = (&scenario.initial_graph(), |&node: &usize| members[node].id);
        let heard_by = |to| live.iter().filter(move |&&from| links.passes(from, to)).map(id);
        check(&KnowledgeGraph::new(live.iter().map(|to| (id(to), heard_by(*to)))), f, remarks)?;
    }
    if !is_fixed || link.loss > 0.0 || listen < link.longest_delay() {
        remarks.note("Timing shapes the knowledge graph of this run, so it could not be checked beforehand.");
    }
    let settings =
        format!("f = {f}, and each node knows those that it hears within {}", format_duration(listen));
    Ok(Plan::new(scenario, 1, settings, move |_| Cup::new(ParticipantDetector::neighbours(listen), f).into()))
}

fn choose_f(
    scenario: &Scenario,
    nodes: usize,
    crashes: usize,
    remarks: &mut Remarks,
) -> Result<usize, ConfigError> {
    let f = parameter(scenario, "f").unwrap_or(crashes.max(usize::from(nodes >= 3)));
    if crashes > f {
        let fact = format!("{crashes} nodes crash, and here cup tolerates {f}");
        remarks.breach("crash", fact, format!("crash at most {f}, or raise f to {crashes}"))?;
    }
    Ok(f)
}

/// The size of the sink, if the graph passes the check.
fn check(graph: &KnowledgeGraph, f: usize, remarks: &mut Remarks) -> Result<Option<usize>, ConfigError> {
    match graph.check(f) {
        Ok(sink) => Ok(Some(sink.len())),
        Err(witness) => {
            let witness = witness.to_string();
            let (fact, advice) = witness.split_once("; ").unwrap_or((&witness, "change who knows whom"));
            remarks
                .breach("knowledge graph", format!("with the parameter `f` at {f}, {fact}"), advice)
                .map(|()| None)
        }
    }
}

fn ring(scenario: &Scenario, sink: usize, f: usize) -> KnowledgeGraph {
    let ids = ids(scenario);
    let (outside, ring) = ids.split_at(ids.len() - sink);
    let walk = || outside.iter().chain(ring.iter().cycle()).copied();
    let known = |place: usize| walk().skip(place + 1).take(f.min(ids.len()) + 1);
    KnowledgeGraph::new(ids.iter().enumerate().map(|(place, &id)| (id, known(place))))
}
