//! Random runs of the real actors under faults. `docs/checking.md` says what is drawn and demanded.

mod calls;
mod changes;
mod cluster;
mod disks;
mod duty;
mod elections;
#[cfg(test)]
mod linearizability;
mod script;
#[cfg(test)]
mod tests;
mod twists;

use std::time::Duration;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use self::cluster::Cluster;
use self::script::Script;
use self::twists::Twists;
use super::check::Verdict;
use super::outcome::Outcome;
use super::scenario::Scenario;
use crate::base::quorum::{Quorum, Rules};

/// A run in which some nodes cannot decide lasts until it is stopped. So it is stopped this long
/// after the faults, and run again for longer only if a decision is still owed.
const FIRST_HORIZON: Duration = Duration::from_millis(500);
/// The same where an election must settle, which takes a few lease times.
const FIRST_ELECTION_HORIZON: Duration = Duration::from_secs(6);

/// One run, drawn from a seed: a cluster, a time of faults, and then a calm in which it must decide.
///
/// ```
/// use kset::sim::swarm::Trial;
///
/// let outcome = Trial::draw(7).run()?;
/// assert!(outcome.values(0).len() <= outcome.k);
/// # Ok::<(), kset::sim::swarm::Failure>(())
/// ```
#[derive(Clone, Debug)]
pub struct Trial {
    scenario: Scenario,
    rules: Rules,
    calm_at: Duration,
    heals: bool,
    twists: Twists,
}

/// A trial that broke a promise. Its text ends with the command that replays it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("seed {seed}: {cause}\nreplay it with: cargo run --release --example swarm -- {flags}--seed {seed}")]
#[non_exhaustive]
pub struct Failure {
    /// The seed that it was drawn from.
    pub seed: u64,
    /// What went wrong.
    pub cause: String,
    /// Those that the replay needs besides the seed.
    flags: &'static str,
}

impl Trial {
    /// Every decision that is owed must be made within this much virtual time after the last fault.
    pub const TIME_LIMIT: Duration = Duration::from_secs(120);
    /// No attempt may take a higher round.
    pub const ROUND_LIMIT: u32 = 40;

    /// Draws a trial. A seed means the same trial only within one version of this crate.
    pub fn draw(seed: u64) -> Self {
        Self::draw_with(seed, Twists::draw)
    }

    /// Draws a trial with calls on settings and claims amid its faults. If it heals, every call must end
    /// and the nodes must come to one state.
    pub fn draw_with_calls(seed: u64) -> Self {
        calls::add(Self::draw_with(seed, |random| Twists {
            may_slow_disks: true,
            ..Twists::draw(random).of_names()
        }))
    }

    fn draw_with(seed: u64, draw_twists: impl FnOnce(&mut ChaCha8Rng) -> Twists) -> Self {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let heals = seed.is_multiple_of(2);
        // A stream of their own, so that a new twist leaves the trials without twists as they are.
        let twist_random = &mut random.clone();
        twist_random.set_stream(1);
        let twists = draw_twists(twist_random);
        let cluster = loop {
            let cluster = Cluster::draw(twists, random);
            if twists.most_voters.is_none_or(|most| cluster.voters <= most) {
                break cluster;
            }
        };
        let (mut scenario, calm_at) = Script::draw(&cluster, twists, heals, random);
        scenario.strain = twists.strain(&cluster, scenario.instances, calm_at, twist_random);
        scenario.timing = Some(twists::vary_timing(cluster.timing, seed, scenario.instances));
        if twists.may_slow_disks {
            let lowest = (0..cluster.voters).min_by_key(|&node| cluster.ids[node]).unwrap_or_default();
            scenario = disks::slow_down(scenario, seed, cluster.ids.len(), lowest, calm_at);
        }
        let scenario = scenario.title(format!("Swarm seed {seed}")).seed(seed);
        Self {
            scenario: scenario.until(calm_at + Self::TIME_LIMIT),
            rules: cluster.rules,
            calm_at,
            heals,
            twists,
        }
    }

    /// The assumed rule has neither elections nor changes. Its stand-in has quorums of the same size.
    fn drop_assumed_rule(&mut self) {
        if self.rules.is_assumed() {
            let quorum =
                Quorum::at_most(self.scenario.voters()).k(self.rules.k()).lanes(self.rules.lanes().len());
            self.rules = quorum.rules().expect("any k that was drawn suits this rule");
            self.scenario.quorum = Some(quorum);
        }
    }

    /// Has the faults last `factor` times as long.
    fn stretch(&mut self, factor: u32) {
        self.calm_at *= factor;
        self.scenario.script.iter_mut().for_each(|(at, _)| *at *= factor);
        self.scenario.until = Some(self.calm_at + Self::TIME_LIMIT);
    }

    /// The scenario that it runs, for a closer look.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// When the last fault happens.
    pub fn calm_at(&self) -> Duration {
        self.calm_at
    }

    /// Whether it ends with all nodes running and connected. Even seeds do.
    pub fn heals(&self) -> bool {
        self.heals
    }

    /// The largest x of its lanes.
    pub fn x(&self) -> usize {
        self.rules.lanes().iter().map(|rule| rule.x()).max().unwrap_or_default()
    }

    /// Runs it until every decision that is owed has been made. A node owes one if its strongly
    /// connected part of the final network holds a quorum and a node that proposed in the instance.
    /// Nodes that have retired the instance are left out of that network.
    ///
    /// # Errors
    /// If it breaks validity, the k bound, finality or a limit, or a node stops without cause.
    pub fn run(&self) -> Result<Outcome, Failure> {
        let has_elections = self.scenario.has_elections();
        let flags = match self.scenario.calls().next() {
            _ if self.scenario.has_changes() => "--changes ",
            Some(_) => "--calls ",
            None if has_elections => "--elections ",
            None => "",
        };
        let failure = |cause| Failure { seed: self.scenario.seed, cause, flags };
        let all_can_decide = self.heals && (!self.twists.retires || self.scenario.has_changes());
        let mut horizon = if all_can_decide {
            Self::TIME_LIMIT
        } else if has_elections {
            FIRST_ELECTION_HORIZON
        } else {
            FIRST_HORIZON
        };
        loop {
            let scenario = self.scenario.clone().until(self.calm_at + horizon);
            let outcome = scenario.run().map_err(|error| failure(error.to_string()))?;
            self.check_safety(&outcome).map_err(failure)?;
            if self.heals {
                calls::check_healed(&outcome).map_err(failure)?;
                changes::check_healed(&outcome).map_err(failure)?;
            }
            match elections::check_settled(&outcome)
                .and_then(|()| duty::check(&scenario, &self.rules, &outcome))
            {
                Ok(()) => return Ok(outcome),
                Err(cause) if horizon == Self::TIME_LIMIT => return Err(failure(cause)),
                Err(_) => horizon = (horizon * 4).min(Self::TIME_LIMIT),
            }
        }
    }

    fn check_safety(&self, outcome: &Outcome) -> Result<(), String> {
        // An assumed rule is drawn with quorums so large that its assumption must hold.
        let assumptions = outcome.detectors.iter().filter_map(|finding| match &finding.verdict {
            Verdict::Broken(violation) => Some(violation),
            _ => None,
        });
        if let Some(violation) = outcome.violations.iter().chain(assumptions).next() {
            return Err(violation.to_string());
        }
        if outcome.highest_round > Self::ROUND_LIMIT {
            return Err(format!(
                "round {} is over the limit of {}",
                outcome.highest_round,
                Self::ROUND_LIMIT
            ));
        }
        Ok(())
    }
}
