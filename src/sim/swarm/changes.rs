//! Draws changes of the voters and of k, amid a trial's faults.

use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::cluster::pick;
use super::twists::Twists;
use super::{Trial, calls};
use crate::base::lease::MAX_CLOCK_RATIO;
use crate::sim::members::Change;
use crate::sim::network::NetworkChange;
use crate::sim::outcome::Outcome;
use crate::sim::scenario::Action;

/// Of the seed's random streams, the one that nothing else draws from.
const STREAM: u64 = 15;
const AMBUSHES: usize = 3;
/// The instances that begin with a change, one a millisecond. It is chosen in the second half of that time.
const VOLLEY: u64 = 20;

/// What the operator does.
#[derive(Clone, Copy)]
pub(super) enum Plot {
    /// Asks for changes amid the faults. Most of those are refused, so it may ask for a last one as the faults end.
    Changes {
        ends_in_calm: bool,
    },
    Ambush,
    Recovery,
}

/// Follows the voters as they would be if every change were made. Many are refused, so later ones may be wrong.
struct Operator<'a> {
    random: &'a mut ChaCha8Rng,
    voters: Vec<usize>,
    /// Joiners, and voters that were removed.
    spares: Vec<usize>,
    lanes: usize,
}

impl Trial {
    /// Draws a trial in which joiners, voters and k are changed amid the faults. A quarter each has instances,
    /// calls, elections, or both of those. If it heals, every change must end and all nodes must come to one era.
    pub fn draw_with_changes(seed: u64) -> Self {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(STREAM);
        let (has_calls, has_elections, joiners) = (seed & 2 != 0, seed & 4 != 0, random.random_range(1..=3));
        let is_ambush = seed.is_multiple_of(8) && random.random();
        // In a small cluster a wide set is in reach more often, and a run costs far less.
        let most_voters = random.random_ratio(31, 32).then_some(5);
        let mut trial = Self::draw_with(seed, |random| {
            let all = Twists::draw(random);
            let twists = if has_calls || has_elections || is_ambush { all.of_names() } else { all };
            Twists { joiners, most_voters, may_slow_disks: !has_elections, ..twists }
        });
        trial.drop_assumed_rule();
        if has_elections {
            trial = trial.with_elections(MAX_CLOCK_RATIO);
        } else {
            // A change takes a leader and a dozen round trips, and several are to fit among the faults.
            trial.stretch(pick(&[1, 2, 4], &mut random));
        }
        if has_calls {
            trial = calls::add(trial);
        }
        let plot = if is_ambush {
            Plot::Ambush
        } else if trial.heals && random.random_ratio(1, 8) {
            Plot::Recovery
        } else {
            Plot::Changes { ends_in_calm: false }
        };
        Self { flags: "--changes ", ..trial.add_changes(joiners, plot, &mut random) }
    }

    /// Makes joiners of the last so many nodes, and has an operator change the voters.
    pub(super) fn add_changes(mut self, joiners: usize, plot: Plot, random: &mut ChaCha8Rng) -> Self {
        let members = &mut self.scenario.members;
        let nodes = members.len();
        members[nodes - joiners..].iter_mut().for_each(|member| *member = member.clone().joiner());
        let (voters, spares) = (0..nodes)
            .filter(|&node| members[node].voter || members[node].joins)
            .partition(|&node| members[node].voter && self.rules.counts(members[node].id));
        let mut operator = Operator { random, voters, spares, lanes: self.rules.lanes().len() };
        match plot {
            Plot::Changes { ends_in_calm } => operator.make_changes(&mut self, ends_in_calm),
            Plot::Ambush => operator.ambush(&mut self),
            Plot::Recovery => operator.recover(&mut self),
        }
        self
    }
}

/// Checks a trial that has healed: every change has ended, and all nodes have come to the latest era.
pub(super) fn check_healed(outcome: &Outcome) -> Result<(), String> {
    outcome.members.unsettled.iter().try_for_each(|why| Err(format!("termination: {why}")))
}

impl Operator<'_> {
    fn make_changes(&mut self, trial: &mut Trial, ends_in_calm: bool) {
        let (nodes, storm) = (trial.scenario.members.len(), trial.calm_at.as_millis() as u64);
        let mut moments =
            Vec::from_iter((0..self.random.random_range(1..=8)).map(|_| self.random.random_range(0..storm)));
        moments.sort_unstable();
        for at in moments {
            // A short patience frees the node for its next change.
            let patience = Duration::from_millis(pick(&[100, 500, 4000], self.random));
            let action =
                Action::Change(self.random.random_range(0..nodes), self.next_change().patience(patience));
            trial.scenario = trial.scenario.clone().at(Duration::from_millis(at), action);
        }
        if ends_in_calm {
            // Unlike a change of the voters, this one does not depend on which of the others were made.
            let change = Change::set_k(self.random.random_range(self.lanes..=2 * self.lanes));
            let patience = trial.scenario.pace().shortest_lease_time();
            let action = Action::Change(self.random.random_range(0..nodes), change.patience(patience));
            trial.scenario = trial.scenario.clone().at(trial.calm_at, action);
        }
    }

    fn next_change(&mut self) -> Change {
        let voter = self.voters.choose(self.random).copied().unwrap_or_default();
        let spare = self.spares.choose(self.random).copied();
        let (change, added, removed) = match (self.random.random_range(0..8), spare) {
            (0..3, Some(spare)) => (Change::replace(voter, spare), Some(spare), Some(voter)),
            (3..5, Some(spare)) => (Change::add_beside(spare, voter), Some(spare), None),
            (0..6, _) if self.voters.len() > 1 => (Change::remove(voter), None, Some(voter)),
            _ => (Change::set_k(self.random.random_range(self.lanes..=3 * self.lanes)), None, None),
        };
        self.voters =
            self.voters.iter().copied().filter(|&node| Some(node) != removed).chain(added).collect();
        self.spares =
            self.spares.iter().copied().filter(|&node| Some(node) != added).chain(removed).collect();
        change
    }

    /// After the storm, changes come amid volleys of rival proposals, and the leader leaves at about the moment that
    /// each is chosen. It alone then knows what it has decided last.
    fn ambush(&mut self, trial: &mut Trial) {
        let (mut scenario, millis) = (trial.scenario.clone(), Duration::from_millis);
        let (nodes, mut at) = (scenario.members.len(), trial.calm_at);
        // A node that proposes in every instance would do so at the start.
        for node in 0..nodes {
            if let Some(value) = scenario.members[node].proposal().map(str::to_owned) {
                scenario.members[node] = scenario.members[node].clone().silent();
                let proposals =
                    (0..scenario.instances).map(|instance| Action::Propose(node, instance, value.clone()));
                scenario = proposals.fold(scenario, |scenario, action| scenario.at(Duration::ZERO, action));
            }
        }
        for _ in 0..AMBUSHES {
            at += millis(1500);
            let Some(&leader) = self.voters.iter().min_by_key(|&&node| scenario.members[node].id) else {
                break;
            };
            scenario = scenario.at(at, Action::Change(leader, Change::set_k(trial.rules.k())));
            for moment in (0..VOLLEY).map(|later| at + millis(later)) {
                let instance = scenario.instances;
                scenario.instances += 1;
                let proposals =
                    (0..nodes).map(|node| Action::Propose(node, instance, format!("{node}/{instance}")));
                scenario = proposals.fold(scenario, |scenario, action| scenario.at(moment, action));
            }
            let leaves = at + millis(self.random.random_range(VOLLEY / 2..VOLLEY));
            at += millis(1000);
            scenario = scenario.at(leaves, NetworkChange::Leave(leader)).at(at, NetworkChange::Join(leader));
        }
        (trial.scenario, trial.calm_at) = (scenario.until(at + Trial::TIME_LIMIT), at);
    }

    /// Some voters never run, so the operator's word is true and every promise holds. It is given until it is taken.
    fn recover(&mut self, trial: &mut Trial) {
        let remaining = self.voters[..self.random.random_range(1..=self.voters.len())].to_vec();
        let (scenario, lost) = (&mut trial.scenario, &self.voters[remaining.len()..]);
        lost.iter().for_each(|&node| scenario.members[node].down = true);
        scenario.script.retain(|(_, action)| action.node().is_none_or(|node| !lost.contains(&node)));
        // If the lost made every call, the run needs something else to decide.
        if scenario.calls().next().is_none() && !scenario.has_elections() {
            scenario.instances = scenario.instances.max(1);
        }
        // The lost would otherwise cut a line or a ring for good, or leave too few for Algorithm 2.
        (scenario.topology, scenario.detector) = Default::default();
        let change = Change::recover().assume_only(remaining.iter().copied());
        let early = trial.calm_at.mul_f64(self.random.random());
        // A paused node may still be at the first call when the second comes, and then refuses that.
        let calm = [1, 30].map(|seconds| (trial.calm_at + Duration::from_secs(seconds), 4000));
        for (at, patience) in [(early, 200)].into_iter().chain(calm) {
            let action =
                Action::Change(remaining[0], change.clone().patience(Duration::from_millis(patience)));
            trial.scenario = trial.scenario.clone().at(at, action);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::eras::mutant::{self, Mutant};

    /// Trials of a few nodes, which are quick.
    fn small_trials() -> impl Iterator<Item = Trial> {
        (0..).map(Trial::draw_with_changes).filter(|trial| trial.scenario.members.len() <= 7)
    }

    #[test]
    fn every_trial_keeps_its_promises_and_many_change_amid_faults() {
        let has_lost_voters = |trial: &Trial| trial.scenario.members.iter().any(|member| member.down);
        let (mut amid_faults, mut recoveries) = (0, 0);
        for trial in small_trials().take(60).chain(small_trials().filter(has_lost_voters).take(6)) {
            let eras = trial.run().unwrap_or_else(|failure| panic!("{failure}")).members.eras;
            amid_faults += eras[1..].iter().filter(|era| era.start < trial.calm_at).count();
            recoveries += usize::from(eras.iter().any(|era| era.is_recovered));
        }
        assert!(amid_faults >= 20 && recoveries >= 1, "{amid_faults} and {recoveries}");
    }

    #[test]
    fn a_hand_over_ends_on_a_lossy_one_way_ring_that_has_fallen_quiet() {
        let trial = Trial::draw_with_changes(3376);
        assert!(matches!(trial.scenario.topology, crate::sim::Topology::OneWayRing), "find a new seed");
        trial.run().unwrap_or_else(|failure| panic!("{failure}"));
    }

    #[test]
    fn a_trial_whose_candidates_are_all_lost_still_runs() {
        let trial = Trial::draw_with_changes(7588);
        assert!(!trial.scenario.has_elections(), "find a new seed");
        trial.run().unwrap_or_else(|failure| panic!("{failure}"));
    }

    #[test]
    fn voters_that_ignore_what_they_have_inherited_are_caught() {
        mutant::ACTIVE.set(Some(Mutant::IgnoresLegacy));
        // About one ambush in 300 shows it, so the search begins at one that does.
        let trials = (5152..15_000).step_by(8).map(Trial::draw_with_changes);
        let mut ambushes = trials.filter(|trial| trial.scenario.instances > AMBUSHES as u64 * VOLLEY);
        let failure = ambushes.find_map(|trial| trial.run().err()).expect("no seed shows it");
        println!("{failure}");
        assert!(failure.cause.starts_with("k bound"));
    }
}
