//! Runs a scenario.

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
use std::thread;
use std::time::Duration;

pub(crate) use observer::Observer;
pub(crate) use store::Store;

use super::adapter::{Adapter, dispatch};
use super::outcome::Outcome;
use super::scenario::Scenario;
use super::virtual_time::in_virtual_time;
use crate::base::error::Error;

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

impl Scenario {
    /// Runs the real actors in virtual time, and checks validity, the k bound and finality. It blocks
    /// until the run ends.
    ///
    /// That is when every live node has decided and no scripted event is left, or at the limit. A
    /// scripted run also goes on until nodes that are linked have told each other their rivals.
    ///
    /// # Errors
    /// If a setting is impossible, or the protocol cannot do what the scenario asks.
    pub fn run(&self) -> Result<Outcome, Error> {
        self.run_with_progress(|_| {})
    }

    /// As [`Scenario::run`], and calls `progress` now and then.
    ///
    /// # Errors
    /// As [`Scenario::run`].
    pub fn run_with_progress(&self, mut progress: impl FnMut(RunProgress) + Send) -> Result<Outcome, Error> {
        if tokio::runtime::Handle::try_current().is_err() {
            return dispatch(self, &mut progress);
        }
        // One runtime cannot start inside another.
        let ended = thread::scope(|scope| scope.spawn(|| dispatch(self, &mut progress)).join());
        ended.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

/// Runs `scenario` on the protocol of `A`.
pub(super) fn run<A: Adapter>(
    scenario: &Scenario,
    progress: &mut dyn FnMut(RunProgress),
) -> Result<Outcome, Error> {
    scenario.validate()?;
    A::ABILITIES.check(scenario)?;
    let adapter = A::new(scenario)?;
    in_virtual_time(async { runner::Runner::new(scenario, adapter)?.run(progress).await })
}

fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
