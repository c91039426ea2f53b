//! Random runs of the real actors under faults. `docs/checking.md` says what is drawn and demanded.

mod calls;
mod changes;
mod cluster;
mod coverage;
mod disks;
mod duty;
mod elections;
mod everything;
#[cfg(test)]
mod linearizability;
mod narrow;
mod register;
mod script;
#[cfg(test)]
mod tests;
mod twists;

use std::time::Duration;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use self::cluster::Cluster;
pub use self::coverage::Coverage;
use self::script::Script;
use self::twists::Twists;
use super::check::Verdict;
use super::outcome::Outcome;
use super::scenario::Scenario;
use crate::base::quorum::{Quorum, Rules};

/// A run in which some nodes cannot decide lasts until it is stopped. So it is stopped this long
/// after the faults, and run again for longer only if a decision is still owed.
const FIRST_HORIZON: Duration = Duration::from_millis(500);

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
    /// For how long after the faults it first runs, if some nodes may never decide. With `None`, that is until its
    /// elections have settled.
    first_horizon: Option<Duration>,
    /// Those that the example needs to replay it, besides the seed.
    flags: &'static str,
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
        let trial = Self::draw_with(seed, |random| Twists {
            may_slow_disks: true,
            ..Twists::draw(random).of_names()
        });
        Self { flags: "--calls ", ..calls::add(trial) }
    }

    fn draw_with(seed: u64, draw_twists: impl FnOnce(&mut ChaCha8Rng) -> Twists) -> Self {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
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
        let (mut scenario, calm_at) = Script::draw(&cluster, twists, heals(seed), random);
        scenario.strain = twists.strain(&cluster, scenario.instances, calm_at, twist_random);
        scenario.timing = Some(twists::vary_timing(cluster.timing, seed, scenario.instances));
        if twists.may_slow_disks {
            scenario = disks::slow_down(scenario, seed, &cluster, calm_at);
        }
        Self::new(scenario, seed, &cluster, twists, calm_at)
    }

    fn new(scenario: Scenario, seed: u64, cluster: &Cluster, twists: Twists, calm_at: Duration) -> Self {
        let scenario = scenario.title(format!("Swarm seed {seed}")).seed(seed);
        Self {
            scenario: scenario.until(calm_at + Self::TIME_LIMIT),
            rules: cluster.rules.clone(),
            calm_at,
            heals: heals(seed),
            twists,
            first_horizon: Some(FIRST_HORIZON),
            flags: "",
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

    /// Has the faults last for at least `length`.
    fn stretch_to(&mut self, length: Duration) {
        self.stretch(length.div_duration_f64(self.calm_at).ceil() as u32);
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
    /// If it breaks validity, the k bound, finality, linearizability or a limit, or a node stops without cause.
    pub fn run(&self) -> Result<Outcome, Failure> {
        let failure = |cause| Failure { seed: self.scenario.seed, cause, flags: self.flags };
        let all_can_decide = self.heals && !self.twists.retires;
        let mut horizon = if all_can_decide { Some(Self::TIME_LIMIT) } else { self.first_horizon };
        loop {
            let mut scenario =
                self.scenario.clone().until(self.calm_at + horizon.unwrap_or(Self::TIME_LIMIT));
            scenario.strain.ends_with_elections = horizon.is_none();
            let outcome = scenario.run().map_err(|error| failure(error.to_string()))?;
            self.check_safety(&outcome).map_err(failure)?;
            let lasted = horizon.unwrap_or(outcome.simulated.saturating_sub(self.calm_at).max(FIRST_HORIZON));
            match self.check_liveness(&scenario, &outcome) {
                Ok(()) => return Ok(outcome),
                Err(cause) if lasted >= Self::TIME_LIMIT => return Err(failure(cause)),
                Err(_) => horizon = Some((lasted * 4).min(Self::TIME_LIMIT)),
            }
        }
    }

    fn check_liveness(&self, scenario: &Scenario, outcome: &Outcome) -> Result<(), String> {
        if self.heals {
            calls::check_healed(outcome)?;
            changes::check_healed(outcome)?;
        }
        elections::check_settled(outcome)?;
        duty::check(scenario, &self.rules, outcome)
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
        register::check(outcome)
    }
}

fn heals(seed: u64) -> bool {
    seed.is_multiple_of(2)
}
