//! Fits each protocol to the runner, and picks the one that a scenario names.
//!
//! A protocol's module has its `ABILITIES`, and a `set_up` that picks its settings for a scenario.

mod algorithms;
mod assumptions;
mod crash_stop;
mod cup;
mod homonymous;
mod kset;
mod participant;
mod process;
mod quorum_only;
mod stable_roots;
mod vector_omega;

use std::thread;

use super::outcome::Outcome;
use super::protocol::Protocol;
use super::run::{RunProgress, run};
use super::scenario::Scenario;
use crate::base::error::Error;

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

fn dispatch(scenario: &Scenario, progress: &mut dyn FnMut(RunProgress)) -> Result<Outcome, Error> {
    match scenario.protocol {
        Protocol::Kset | Protocol::KsetPaper => run(scenario, kset::ABILITIES, kset::set_up, progress),
        Protocol::QuorumOnly => run(scenario, quorum_only::ABILITIES, quorum_only::set_up, progress),
        Protocol::VectorOmega => run(scenario, vector_omega::ABILITIES, vector_omega::set_up, progress),
        Protocol::Cup => run(scenario, cup::ABILITIES, cup::set_up, progress),
        Protocol::StableRoots => stable_roots::run(scenario, progress),
        Protocol::Homonymous | Protocol::HomonymousSigma => {
            run(scenario, homonymous::ABILITIES, homonymous::set_up, progress)
        }
    }
}
