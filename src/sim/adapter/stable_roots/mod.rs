//! `stable-roots`: lock-step rounds, held to the k of the graphs that really happened.

mod audit;

use std::cell::OnceCell;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use humantime::format_duration;

use self::audit::{Audit, Transcript};
use super::assumptions;
use super::participant::{FirstRound, Launcher};
use crate::base::error::{ConfigError, Error};
use crate::base::observe::Activity;
use crate::protocols::Participant;
use crate::protocols::stable_roots::{Analysis, RoundGraph, StableRoots};
use crate::sim::check::verdict::Violation;
use crate::sim::run::{Abilities, Adapter, Seat};
use crate::sim::scenario::{Action, Scenario};

pub(super) struct Roots {
    diameter: u32,
    round: Duration,
    first_round: FirstRound,
    launcher: Launcher,
    nodes: usize,
    transcript: Arc<Mutex<Transcript>>,
    audit: OnceCell<Audit>,
}

impl Roots {
    /// Only for when the run has ended.
    fn audited(&self) -> &Audit {
        let transcript = self.transcript.lock().unwrap_or_else(PoisonError::into_inner);
        self.audit.get_or_init(|| transcript.audit(self.diameter, self.nodes))
    }
}

pub(super) const ABILITIES: Abilities = Abilities {
    instances: true,
    late_proposals: true,
    parameters: &["diameter", "round_ms"],
    ..Abilities::NONE
};

pub(super) fn set_up(scenario: &Scenario) -> Result<Roots, ConfigError> {
    if scenario.k.is_some() {
        return Err(ConfigError::new("k", "stable-roots gets its k from the graphs of the run; remove it"));
    }
    let (timing, link) = (scenario.pace(), scenario.network.link);
    let given = scenario.parameters.get("round_ms").copied().map(Duration::from_millis);
    let round = given.unwrap_or(timing.step.max(link.longest_delay() * 2));
    if round <= link.latency {
        let advice = format!("no message arrives within {round:?}; choose over {:?}", link.longest_delay());
        return Err(ConfigError::new("round_ms", advice));
    }
    Ok(Roots {
        diameter: diameter(scenario, round)?,
        round,
        first_round: FirstRound::default(),
        launcher: Launcher::new(scenario),
        nodes: scenario.members.len(),
        transcript: Arc::default(),
        audit: OnceCell::new(),
    })
}

impl Adapter for Roots {
    type Process = Participant<String>;

    fn k(&self) -> usize {
        self.audited().k
    }

    fn settings(&self) -> String {
        format!(
            "D is {}, rounds last {}, and k follows from their graphs",
            self.diameter,
            format_duration(self.round)
        )
    }

    fn audit(&self) -> Vec<Violation> {
        self.audited().violations.clone()
    }

    fn notes(&self) -> Vec<String> {
        self.audited().notes.clone()
    }

    async fn start(&self, seat: Seat) -> Result<Self::Process, Error> {
        let protocol = StableRoots::new(self.diameter, self.first_round.rounds(self.round));
        let (id, transcript) = (seat.id, Arc::clone(&self.transcript));
        let watch = move |activity: &Activity| {
            transcript.lock().unwrap_or_else(PoisonError::into_inner).add(id, activity);
        };
        self.launcher.start(seat, protocol.into(), watch).await
    }
}

/// If every round will have the same graph, the least D for it. Otherwise one that suits any graph.
fn diameter(scenario: &Scenario, round: Duration) -> Result<u32, ConfigError> {
    let live = assumptions::ever_up(scenario);
    if live.len() > StableRoots::MAX_PROCESSES {
        let advice = format!("stable-roots runs at most {} nodes", StableRoots::MAX_PROCESSES);
        return Err(ConfigError::new("nodes", advice));
    }
    let always_enough = live.len().saturating_sub(1).max(1) as u32;
    let given = scenario.parameters.get("diameter").map(|&given| u32::try_from(given).unwrap_or(u32::MAX));
    // With no graphs, this checks only the number itself.
    given.into_iter().try_for_each(|given| Analysis::new(&[], given).map(drop))?;

    let link = scenario.network.link;
    let is_steady = scenario.network_changes().next().is_none()
        && scenario.script.iter().all(|(_, action)| *action == Action::Wait)
        && scenario.members.iter().all(|member| member.proposal().is_some())
        && link.loss == 0.0
        && link.longest_delay() < round;
    if !is_steady {
        return Ok(given.unwrap_or(always_enough));
    }
    let (links, id) = (scenario.initial_graph(), |&node: &usize| scenario.members[node].id);
    let mut graph = RoundGraph::new(live.iter().map(id));
    for from in &live {
        live.iter().filter(|&&to| links.passes(*from, to)).for_each(|to| graph.add_edge(id(from), id(to)));
    }
    let least = graph.widest_root().max(1);
    match given {
        Some(given) if given < least => {
            let advice =
                format!("it is {given}, but news takes {least} rounds to cross this network; raise it");
            Err(ConfigError::new("diameter", advice))
        }
        _ => Ok(given.unwrap_or(least)),
    }
}
