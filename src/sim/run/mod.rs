//! Runs a scenario on any protocol that has an [`Adapter`].

mod abilities;
mod adapter;
mod journal;
mod journeys;
mod life;
mod observer;
mod recorder;
mod runner;
mod store;
#[cfg(test)]
mod tests;
mod verdicts;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub(crate) use abilities::Abilities;
pub(crate) use adapter::{Adapter, Process, Seat};

use super::outcome::Outcome;
use super::scenario::Scenario;
use super::virtual_time::in_virtual_time;
use crate::base::error::{ConfigError, Error};

/// How far a run has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct RunProgress {
    /// The virtual time so far.
    pub simulated: Duration,
    /// When the run ends at the latest.
    pub limit: Duration,
    /// The nodes that have decided every instance.
    pub decided: usize,
    /// All nodes.
    pub nodes: usize,
}

/// Runs `scenario` on a protocol that has these `abilities`. `set_up` gets a valid scenario that asks
/// for no more. It picks the protocol's defaults, or says why the protocol cannot run the scenario.
pub(super) fn run<A: Adapter>(
    scenario: &Scenario,
    abilities: Abilities,
    set_up: impl FnOnce(&Scenario) -> Result<A, ConfigError>,
    progress: &mut dyn FnMut(RunProgress),
) -> Result<Outcome, Error> {
    scenario.validate()?;
    abilities.check(scenario)?;
    let adapter = set_up(scenario)?;
    in_virtual_time(async { runner::Runner::new(scenario, abilities, adapter)?.run(progress).await })
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
