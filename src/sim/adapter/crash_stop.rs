//! What the adapters of `quorum-only`, `vector-omega` and `cup` have in common. Each tolerates a
//! stated number of crashes, and runs numbered instances.

use std::marker::PhantomData;

use super::participant::{self, Process};
use super::{Abilities, Adapter, Seat};
use crate::base::error::{ConfigError, Error};
use crate::base::id::{Instance, NodeId};
use crate::base::timing::Timing;
use crate::protocols::{INSTANCES, Protocol};
use crate::sim::scenario::{Action, Scenario};

pub(super) const ABILITIES: Abilities =
    Abilities { instances: true, late_proposals: true, ..Abilities::NONE };

/// One protocol's settings for one scenario.
pub(super) struct Plan {
    pub(super) k: usize,
    pub(super) settings: String,
    pub(super) protocol_of: Box<dyn Fn(NodeId) -> Protocol>,
}

pub(super) trait Planner: 'static {
    const ABILITIES: Abilities;

    /// Picks the defaults for a scenario in which `crashes` nodes crash or never start.
    fn plan(scenario: &Scenario, crashes: usize) -> Result<Plan, ConfigError>;
}

pub(super) struct CrashStop<P> {
    plan: Plan,
    timing: Timing,
    instances: Instance,
    planner: PhantomData<P>,
}

impl<P: Planner> Adapter for CrashStop<P> {
    type Process = Process;

    const ABILITIES: Abilities = P::ABILITIES;

    fn new(scenario: &Scenario) -> Result<Self, ConfigError> {
        let Scenario { protocol, instances, members, script, .. } = scenario;
        if *instances > INSTANCES {
            return Err(ConfigError::new(
                "instances",
                format!("{protocol} runs at most {INSTANCES}; choose fewer"),
            ));
        }
        // To each other, islands look crashed. One that holds a quorum decides.
        if scenario.islands == 1 {
            participant::require_two_way_paths(scenario)?;
        }
        let mut live: Vec<_> = members.iter().map(|member| !member.down).collect();
        for (_, action) in script {
            if let Action::Start(node) | Action::Crash(node) = *action {
                live[node] = *action == Action::Start(node);
            }
        }
        let plan = P::plan(scenario, live.iter().filter(|&&is_live| !is_live).count())?;
        Ok(Self { plan, timing: scenario.pace(), instances: *instances, planner: PhantomData })
    }

    fn k(&self) -> usize {
        self.plan.k
    }

    fn settings(&self) -> String {
        self.plan.settings.clone()
    }

    async fn start(&self, seat: Seat) -> Result<Process, Error> {
        let protocol = (self.plan.protocol_of)(seat.id);
        participant::start(seat, protocol, self.timing, self.instances, |_| {}).await
    }

    async fn propose(&self, process: &Process, instance: Instance, value: String) -> Result<(), Error> {
        participant::propose(process, instance, value).await
    }

    async fn why_stuck(&self, process: &Process) -> String {
        participant::why_stuck(process).await
    }

    async fn stop(&self, process: Process) {
        process.shutdown().await;
    }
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
