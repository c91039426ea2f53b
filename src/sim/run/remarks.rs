//! What an adapter has to say about a scenario before it runs.

use std::fmt::Display;

use crate::base::error::ConfigError;
use crate::sim::scenario::Scenario;

/// Collects sentences for [`Outcome::notes`](crate::sim::Outcome::notes), and decides what a broken
/// assumption leads to.
pub(crate) struct Remarks {
    outside_assumptions: bool,
    pub(super) notes: Vec<String>,
    /// Notes that matter only if some live node ends undecided.
    pub(super) hints: Vec<String>,
}

impl Remarks {
    pub(super) fn new(scenario: &Scenario) -> Self {
        Self { outside_assumptions: scenario.outside_assumptions, notes: Vec::new(), hints: Vec::new() }
    }

    /// Tells of a setting that is ignored, or that means something else here than its name suggests.
    pub(crate) fn note(&mut self, sentence: impl Into<String>) {
        let sentence = sentence.into();
        if !self.notes.contains(&sentence) {
            self.notes.push(sentence);
        }
    }

    /// Offers a likely cause, in case the run leaves a node undecided.
    pub(crate) fn hint(&mut self, sentence: String) {
        self.hints.push(sentence);
    }

    /// Reports that `setting` breaks an assumption of the protocol. That is an error with this `advice`,
    /// unless the scenario asks to run outside the assumptions.
    pub(crate) fn breach(
        &mut self,
        setting: &'static str,
        fact: impl Display,
        advice: impl Display,
    ) -> Result<(), ConfigError> {
        if !self.outside_assumptions {
            let advice = format!("{fact}; {advice}. To run it as it is, set `outside_assumptions = true`");
            return Err(ConfigError::new(setting, advice));
        }
        self.note(format!("Outside the assumptions: {fact}."));
        Ok(())
    }
}
