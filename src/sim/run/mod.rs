//! Runs a scenario on any protocol that has an [`Adapter`].

mod abilities;
mod adapter;
mod candidate;
mod client;
mod healing;
mod idle;
mod incarnation;
mod journal;
mod journeys;
mod observer;
mod operator;
mod recorder;
mod remarks;
mod runner;
mod store;
#[cfg(test)]
mod tests;
mod verdicts;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

pub(crate) use abilities::Abilities;
pub(crate) use adapter::{Adapter, Process, Seat};
pub(crate) use observer::Observer;
pub(crate) use remarks::Remarks;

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
    set_up: impl FnOnce(&Scenario, &mut Remarks) -> Result<A, ConfigError>,
    progress: &mut dyn FnMut(RunProgress),
) -> Result<Outcome, Error> {
    scenario.validate()?;
    let mut remarks = Remarks::new(scenario);
    abilities.check(scenario, &mut remarks)?;
    let adapter = set_up(scenario, &mut remarks)?;
    let mut outcome =
        in_virtual_time(async { runner::Runner::new(scenario, abilities, adapter)?.run(progress).await })?;
    if let Some(asked) = scenario.k.filter(|&asked| asked != outcome.k && outcome.members.eras.len() < 2) {
        let Outcome { protocol, k, .. } = &outcome;
        remarks
            .note(format!("The setting k = {asked} became k = {k}, which is what {protocol} promises here."));
    }
    outcome.notes.splice(0..0, remarks.notes);
    if !outcome.undecided.is_empty() {
        outcome.notes.extend(remarks.hints);
    }
    Ok(outcome)
}

/// A node's advice names a setting as Rust does. Those who simulate write it in a scenario file.
fn in_file_spelling(advice: &str) -> String {
    let ladder = "`alpha = \"ladder\"`";
    advice.replace("Alpha::Ladder", ladder).replace("or the ladder", &format!("or {ladder}"))
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
