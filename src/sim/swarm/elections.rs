//! Draws campaigns, clocks and pauses, amid a trial's faults.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Trial;
use super::cluster::pick;
use super::twists::Twists;
use crate::base::lease::MAX_CLOCK_RATIO;
use crate::sim::elections::Campaign;
use crate::sim::outcome::Outcome;
use crate::sim::scenario::{Action, Scenario};

/// Of the seed's random streams, the one that nothing else draws from.
const STREAM: u64 = 14;
/// An election must settle, which takes a few lease times.
const FIRST_HORIZON: Duration = Duration::from_secs(6);

/// Times are in milliseconds.
struct Canvasser<'a> {
    random: &'a mut ChaCha8Rng,
    nodes: usize,
    /// The shortest lease time that is drawn.
    lease: u64,
    /// A campaign's lease time is that, times one of these.
    lease_factors: &'a [u64],
    calm_at: u64,
    /// The nodes that campaign. Faults aim at them, since only they can be leading.
    candidates: Vec<usize>,
    /// The candidate that is likeliest to lead, and has the slowest clock.
    favourite: usize,
    events: Vec<(u64, Action)>,
}

impl Trial {
    /// Draws a trial whose faults are spread over several lease times, with elections in place of
    /// instances. Clocks drift as far as leases allow, and nodes are paused. Every election must settle.
    pub fn draw_with_elections(seed: u64) -> Self {
        Self::draw_with_clock_ratio(seed, MAX_CLOCK_RATIO)
    }

    fn draw_with_clock_ratio(seed: u64, ratio: f64) -> Self {
        let mut trial = Self::draw_with(seed, |random| Twists::draw(random).of_names());
        trial.drop_assumed_rule();
        Self { flags: "--elections ", ..trial.with_elections(ratio) }
    }

    /// Holds elections in place of the instances, with clocks that are up to `ratio` apart.
    pub(super) fn with_elections(mut self, ratio: f64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(self.scenario.seed);
        random.set_stream(STREAM);
        let lease = self.scenario.pace().shortest_lease_time();
        self.stretch_to(lease * random.random_range(4..=12_u32));
        self.first_horizon = Some(FIRST_HORIZON);
        self.scenario.instances = 0;
        self.scenario.script.retain(|(_, action)| !matches!(action, Action::Propose(..)));
        self.add_elections(ratio, &[1, 1, 1, 2], &mut random)
    }

    /// Holds elections beside all that the trial has. Its faults must last for longer than a lease time.
    pub(super) fn add_elections(self, ratio: f64, lease_factors: &[u64], random: &mut ChaCha8Rng) -> Self {
        let mut scenario = self.scenario;
        let lease = scenario.pace().shortest_lease_time();
        let mut canvasser = Canvasser {
            favourite: random.random_range(0..scenario.members.len()),
            random,
            nodes: scenario.members.len(),
            lease: lease.as_millis() as u64,
            lease_factors,
            calm_at: self.calm_at.as_millis() as u64,
            candidates: Vec::new(),
            events: Vec::new(),
        };
        canvasser.set_clocks(&mut scenario, ratio);
        canvasser.hold_election("dispatcher", false);
        if canvasser.random.random() {
            canvasser.hold_election("crane", true);
        }
        canvasser.strike_nodes();
        let add = |scenario: Scenario, (at, action)| scenario.at(Duration::from_millis(at), action);
        Self { scenario: canvasser.events.into_iter().fold(scenario, add), ..self }
    }
}

/// Checks that each connected quorum with a candidate has come to one leader.
pub(super) fn check_settled(outcome: &Outcome) -> Result<(), String> {
    outcome.elections.iter().try_for_each(|election| match &election.unsettled {
        Some(why) => Err(format!("termination: the {election} has not settled: {why}")),
        None => Ok(()),
    })
}

impl Canvasser<'_> {
    /// A slow leader among fast voters is the worst case, so in half of the trials only the favourite is slow.
    fn set_clocks(&mut self, scenario: &mut Scenario, ratio: f64) {
        let slowest = pick(&[1.0, 1.0 / ratio, 1.0 / ratio.sqrt()], self.random);
        let others_are_fast: bool = self.random.random();
        for (node, member) in scenario.members.iter_mut().enumerate() {
            let any = pick(&[1.0, ratio, self.random.random_range(1.0..ratio)], self.random);
            let factor = match node == self.favourite {
                true => 1.0,
                false if others_are_fast => ratio,
                false => any,
            };
            *member = member.clone().clock_rate(slowest * factor);
        }
    }

    fn hold_election(&mut self, name: &str, strict: bool) {
        // With many candidates, each part of a split has one.
        let share = pick(&[0.3, 0.6, 1.0], self.random);
        for node in 0..self.nodes {
            let is_favourite = node == self.favourite;
            if !is_favourite && !self.random.random_bool(share) {
                continue;
            }
            let campaign = Campaign {
                election: name.to_owned(),
                strict,
                lease_time: Some(Duration::from_millis(self.lease * pick(self.lease_factors, self.random))),
                priority: if is_favourite { 1 } else { pick(&[0, 0, 0, 1, -1], self.random) },
                again: is_favourite || self.random.random_ratio(5, 6),
            };
            let begins = if is_favourite { 0 } else { self.random.random_range(0..self.lease) };
            self.candidates.push(node);
            self.events.push((begins, Action::Campaign(node, campaign.clone())));
            if self.random.random_ratio(1, 3) {
                let resigns = self.random.random_range(begins..self.calm_at - 1);
                let returns = self.end_of(resigns, self.lease);
                self.events.push((resigns, Action::Resign(node, name.to_owned())));
                self.events.push((returns, Action::Campaign(node, campaign)));
            }
        }
    }

    /// Pauses of up to three lease times, and restarts so quick that only the stored lease time protects a leader.
    fn strike_nodes(&mut self) {
        for _ in 0..pick(&[1, 3, 8], self.random) {
            let any = pick(&self.candidates, self.random);
            let (node, at) = (pick(&[self.favourite, any], self.random), self.moment());
            let length = self.end_of(at, 3 * self.lease) - at;
            self.events.push((at, Action::Pause(node, Duration::from_millis(length))));
        }
        for _ in 0..pick(&[0, 1, 3], self.random) {
            let (at, share) = (self.moment(), pick(&[0.2, 0.5, 1.0], self.random));
            let longest = pick(&[1, self.lease], self.random);
            for node in 0..self.nodes {
                if self.random.random_bool(share) {
                    let back = self.end_of(at, longest);
                    self.events.extend([(at, Action::Crash(node)), (back, Action::Start(node))]);
                }
            }
        }
    }

    /// A moment at which something can begin, and still end before the calm.
    fn moment(&mut self) -> u64 {
        self.random.random_range(0..self.calm_at - 1)
    }

    /// The end of what begins at `start`. It comes before the calm, whose own crashes must last.
    fn end_of(&mut self, start: u64, longest: u64) -> u64 {
        (start + self.random.random_range(1..=longest)).min(self.calm_at - 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sim::check::verdict::Property;
    use crate::sim::elections::Ending;

    /// Trials of a few nodes, which are quick.
    fn small_trials(ratio: f64) -> impl Iterator<Item = Trial> {
        let all = (0..).map(move |seed| Trial::draw_with_clock_ratio(seed, ratio));
        all.filter(|trial| (3..=5).contains(&trial.scenario.members.len()))
    }

    #[test]
    fn no_election_has_too_many_leaders_and_each_settles() {
        let (mut reached_k, mut ran_out_in_a_pause) = (0, 0);
        for trial in small_trials(MAX_CLOCK_RATIO).take(24) {
            let Outcome { elections, pauses, .. } = trial.run().unwrap_or_else(|failure| panic!("{failure}"));
            reached_k += elections.iter().filter(|it| it.bound > 1 && it.most_at_once() == it.bound).count();
            for tenure in elections.iter().flat_map(|it| &it.tenures).filter(|it| it.ending == Ending::RanOut)
            {
                let own = pauses.iter().filter(|pause| pause.node == tenure.node);
                ran_out_in_a_pause +=
                    own.filter(|pause| (pause.start..pause.end).contains(&tenure.end)).count();
            }
        }
        assert!(reached_k >= 2 && ran_out_in_a_pause >= 2, "{reached_k} and {ran_out_in_a_pause}");
    }

    #[test]
    fn clocks_beyond_the_ratio_give_one_leader_too_many() {
        let is_caught = |trial: &Trial| {
            let seed = trial.scenario.seed;
            let outcome = trial.scenario.clone().outside_assumptions().until(trial.calm_at).run().unwrap();
            let is_crowded =
                outcome.elections.iter().any(|election| election.most_at_once() > election.bound);
            assert_eq!(
                outcome.violations.iter().any(|it| it.property == Property::Bound),
                is_crowded,
                "seed {seed}"
            );
            is_crowded
        };
        let caught = small_trials(2.0).take(200).find(is_caught).expect("no seed shows it");
        println!("seed {} shows it", caught.scenario.seed);
    }

    #[test]
    fn a_seed_repeats_its_run() {
        let run = || small_trials(MAX_CLOCK_RATIO).next().map(|trial| trial.run());
        assert_eq!(run(), run());
    }
}
