//! Which quorum rule, detector and Alpha a scenario's nodes run.
//!
//! A node refuses the same combinations when it starts. They are checked here first, so that the advice
//! can name the keys of a scenario file.

use crate::base::error::ConfigError;
use crate::base::options::{Alpha, Detector, QuorumOrder};
use crate::base::quorum::{Quorum, Rule, Rules};
use crate::sim::elections::check_clocks;
use crate::sim::protocol::Protocol;
use crate::sim::run::Remarks;
use crate::sim::scenario::Scenario;

/// The paper's Algorithm 2 needs quorums of this size.
const LEAST_PAPER_QUORUM: usize = 3;
/// The ids whose first round the printed Alpha can finish.
const PRINTED_IDS: std::ops::RangeInclusive<u64> = 1..=8;

pub(super) struct Algorithms {
    pub(super) quorum: Quorum,
    pub(super) rules: Rules,
    pub(super) detector: Detector,
    pub(super) alpha: Alpha,
}

impl Algorithms {
    pub(super) fn choose(scenario: &Scenario, remarks: &mut Remarks) -> Result<Self, ConfigError> {
        let (quorum, detector, alpha) = if scenario.protocol == Protocol::KsetPaper {
            let detector = scenario.detector.unwrap_or(Detector::LeaderQueries(QuorumOrder::ById));
            (paper_quorum(scenario, detector, remarks)?, detector, Alpha::Printed)
        } else {
            (Quorum::at_most(scenario.voters()), scenario.detector.unwrap_or_default(), Alpha::default())
        };
        let mut quorum = scenario.quorum_or(quorum);
        if let Some(size) = scenario.quorum_size {
            quorum = resize(&quorum.rules()?, size)?;
        }
        let chosen =
            Self { rules: quorum.rules()?, quorum, detector, alpha: scenario.alpha.unwrap_or(alpha) };
        chosen.check_detector(scenario, remarks)?;
        chosen.check_alpha(scenario)?;
        Ok(chosen)
    }

    pub(super) fn check_elections(
        &self,
        scenario: &Scenario,
        remarks: &mut Remarks,
    ) -> Result<(), ConfigError> {
        if !scenario.has_elections() {
            return Ok(());
        }
        if self.rules.is_assumed() || self.alpha == Alpha::Printed {
            let advice = "there are no elections under an assumed rule or the printed Alpha; use `at_most` or \
                          `anchors`, and `alpha = \"ladder\"`";
            return Err(ConfigError::new("campaign", advice));
        }
        check_clocks(&scenario.members)
            .or_else(|fact| remarks.breach("clock_rate", fact, "bring them closer"))
    }

    fn check_detector(&self, scenario: &Scenario, remarks: &mut Remarks) -> Result<(), ConfigError> {
        let Detector::LeaderQueries(_) = self.detector else { return Ok(()) };
        let lanes = self.rules.lanes();
        if let Some(rule) = lanes.iter().find(|rule| rule.smallest() < LEAST_PAPER_QUORUM) {
            let enlarge = match rule {
                Rule::Anchors { sets, x } if sets.len() == 1 => {
                    format!("list {} anchors or more, or ", 2 * (x + 1))
                }
                Rule::Anchors { .. } => "give each set of weight w at least 2(w + 1) anchors, or ".to_owned(),
                _ if scenario.voters() < LEAST_PAPER_QUORUM
                    || resize(&self.rules, LEAST_PAPER_QUORUM).is_err() =>
                {
                    String::new()
                }
                _ => format!("set `quorum_size = {LEAST_PAPER_QUORUM}`, or "),
            };
            let advice = format!(
                "Algorithm 2 needs quorums of {LEAST_PAPER_QUORUM} or more, and these are {rule}; {enlarge}set \
                 `detector = \"steps\"`"
            );
            return Err(ConfigError::new("detector", advice));
        }
        let live = scenario.members.iter().filter(|member| member.voter && !member.down).count();
        if scenario.islands == 1 && lanes.iter().all(|rule| rule.smallest() < live) {
            remarks.hint(
                "Algorithm 2 settles on a leader only if one node comes first in every quorum (Assumption 3). \
                 That holds if a quorum is all the live voters. `detector = \"steps\"` does not need it."
                    .to_owned(),
            );
        }
        Ok(())
    }

    fn check_alpha(&self, scenario: &Scenario) -> Result<(), ConfigError> {
        if self.alpha != Alpha::Printed {
            return Ok(());
        }
        let mut voters =
            scenario.members.iter().filter(|member| member.voter && self.rules.counts(member.id));
        let fault = if self.detector == Detector::QuorumQueries {
            "the printed Alpha needs a leader, and Algorithm 1 elects none; set `detector = \"leader-by-id\"`"
                .to_owned()
        } else if let Some(voter) = voters.find(|voter| !PRINTED_IDS.contains(&voter.id.0)) {
            format!(
                "voter {} could never finish the printed Alpha, whose round r takes 2^r writes; keep the voters' \
                 ids from 1 to 8",
                voter.id
            )
        } else {
            return Ok(());
        };
        Err(ConfigError::new(
            "alpha",
            format!("{fault}, or set `alpha = \"ladder\"` (Alpha::Ladder in Rust)"),
        ))
    }
}

/// Quorums of the α of section 4.4.1, ⌊n/(x+1)⌋ + 1, whose size alone makes Assumption 2 hold.
fn paper_quorum(
    scenario: &Scenario,
    detector: Detector,
    remarks: &mut Remarks,
) -> Result<Quorum, ConfigError> {
    if scenario.quorum.is_some() || scenario.quorum_size.is_some() {
        // The scenario's own rule or size takes the place of this one.
        return Ok(Quorum::assumed(LEAST_PAPER_QUORUM));
    }
    let size = scenario.quorum_or(Quorum::at_most(scenario.voters())).smallest()?;
    if size < LEAST_PAPER_QUORUM && matches!(detector, Detector::LeaderQueries(_)) {
        remarks.note(format!(
            "Section 4.4.1 gives α = {size}, which was raised to the 3 that Algorithm 2 needs."
        ));
        return Ok(Quorum::assumed(LEAST_PAPER_QUORUM));
    }
    Ok(Quorum::assumed(size))
}

/// The same rule, k and lanes, with quorums of `size`.
fn resize(rules: &Rules, size: usize) -> Result<Quorum, ConfigError> {
    let lanes = rules.lanes();
    let quorum = match lanes[0] {
        _ if lanes.iter().any(|rule| *rule != lanes[0]) => None,
        Rule::AtMost { voters, .. } => Some(Quorum::any_of(size, voters)),
        Rule::Assumed { .. } => Some(Quorum::assumed(size)),
        Rule::Anchors { .. } | Rule::Wide(_) => None,
    };
    let advice = "`quorum_size` needs one rule, `at_most` or `assumed`; remove it, or remove `quorum`";
    Ok(quorum.ok_or_else(|| ConfigError::new("quorum size", advice))?.lanes(lanes.len()).k(rules.k()))
}
