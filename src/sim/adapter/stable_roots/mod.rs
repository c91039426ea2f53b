//! `stable-roots`: lock-step rounds, held to the k of the graphs that really happened.

mod audit;

use std::cell::OnceCell;
use std::rc::Rc;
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
use crate::sim::outcome::Outcome;
use crate::sim::run::{self, Abilities, Adapter, Remarks, RunProgress, Seat};
use crate::sim::scenario::{Action, Scenario};

const ABILITIES: Abilities = Abilities {
    instances: true,
    late_proposals: true,
    parameters: &["diameter", "round_ms"],
    ..Abilities::NONE
};

/// Runs `scenario`. If it gives no D, a run whose graphs show that D was too small is repeated with twice
/// that D. Starting from n − 1, which suits any graph, would cost n times the rounds and the bytes.
pub(super) fn run(scenario: &Scenario, progress: &mut dyn FnMut(RunProgress)) -> Result<Outcome, Error> {
    let mut at_least = 1;
    loop {
        let audit = Rc::new(OnceCell::new());
        let set_up = |scenario: &Scenario, remarks: &mut Remarks| {
            set_up(scenario, remarks, at_least, Rc::clone(&audit))
        };
        let outcome = run::run(scenario, ABILITIES, set_up, progress)?;
        match audit.get().and_then(|audit: &Audit| audit.too_small) {
            // This ends, since no graph needs more than n − 1.
            Some(diameter) if !scenario.parameters.contains_key("diameter") => at_least = 2 * diameter,
            _ => return Ok(outcome),
        }
    }
}

fn set_up(
    scenario: &Scenario,
    remarks: &mut Remarks,
    least_diameter: u32,
    audit: Rc<OnceCell<Audit>>,
) -> Result<Roots, ConfigError> {
    if scenario.k.is_some() {
        return Err(ConfigError::new("k", "stable-roots gets its k from the graphs of the run; remove it"));
    }
    let link = scenario.network.link;
    let given = scenario.parameters.get("round_ms").copied().map(Duration::from_millis);
    let round = given.unwrap_or(scenario.pace().step.max(link.longest_delay() * 2));
    if round <= link.latency {
        let advice = format!("choose over {}", link.longest_delay().as_millis());
        remarks.breach("round_ms", format!("no message arrives within {round:?}"), advice)?;
    }
    Ok(Roots {
        diameter: diameter(scenario, remarks, round, least_diameter)?,
        round,
        first_round: FirstRound::default(),
        launcher: Launcher::new(scenario),
        nodes: scenario.members.len(),
        transcript: Arc::default(),
        audit,
    })
}

struct Roots {
    diameter: u32,
    round: Duration,
    first_round: FirstRound,
    launcher: Launcher,
    nodes: usize,
    transcript: Arc<Mutex<Transcript>>,
    /// Made when the run has ended, and shared with [`run`].
    audit: Rc<OnceCell<Audit>>,
}

impl Roots {
    /// Only for when the run has ended.
    fn audited(&self) -> &Audit {
        let transcript = self.transcript.lock().unwrap_or_else(PoisonError::into_inner);
        self.audit.get_or_init(|| transcript.audit(self.diameter, self.nodes))
    }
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

/// The D that is given. Or else what the first graph needs, one more if graphs will differ, and no less
/// than `at_least`.
fn diameter(
    scenario: &Scenario,
    remarks: &mut Remarks,
    round: Duration,
    at_least: u32,
) -> Result<u32, ConfigError> {
    let live = assumptions::ever_up(scenario);
    if live.len() > StableRoots::MAX_PROCESSES {
        let advice = format!("stable-roots runs at most {} nodes", StableRoots::MAX_PROCESSES);
        return Err(ConfigError::new("nodes", advice));
    }
    let (links, id) = (scenario.initial_graph(), |&node: &usize| scenario.members[node].id);
    let mut graph = RoundGraph::new(live.iter().map(id));
    for from in &live {
        live.iter().filter(|&&to| links.passes(*from, to)).for_each(|to| graph.add_edge(id(from), id(to)));
    }
    let needed = graph.widest_root().max(1);
    let link = scenario.network.link;
    let is_steady = scenario.network_changes().next().is_none()
        && scenario.script.iter().all(|(_, action)| *action == Action::Wait)
        && scenario.members.iter().all(|member| member.proposal().is_some())
        && link.loss == 0.0
        && link.longest_delay() < round;

    let Some(&given) = scenario.parameters.get("diameter") else {
        let always_enough = live.len().saturating_sub(1).max(1) as u32;
        return Ok((needed + u32::from(!is_steady)).max(at_least).min(always_enough));
    };
    let given = u32::try_from(given).unwrap_or(u32::MAX);
    // With no graphs, this checks only the number itself.
    Analysis::new(&[], given)?;
    if is_steady && given < needed {
        let fact = format!("D is {given}, but news takes {needed} rounds to cross this network");
        remarks.breach("diameter", fact, format!("raise it to {needed}"))?;
    }
    Ok(given)
}
