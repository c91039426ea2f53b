//! Figures 4 and 5, with detectors and a schedule that the test controls.

use std::collections::BTreeSet;

use super::*;
use crate::base::value::Value;
use crate::protocols::homonymous::consensus::{Consensus, Message, Phase, Rule};

struct System {
    processes: Vec<Consensus>,
    leaders: Vec<Option<Leader>>,
    /// `None` for Figure 4.
    sigma: Option<Vec<Quorums>>,
    crashed: BTreeSet<usize>,
    /// Sender, receiver and message.
    in_flight: Vec<(usize, usize, Message)>,
}

fn quorums(sets: &[&[u64]]) -> Quorums {
    let mut output = Quorums::default();
    sets.iter().for_each(|ids| output.insert(bag(ids), bag(ids)));
    output
}

impl System {
    fn new(ids: &[u64], inputs: &[u8], leaders: Vec<Option<Leader>>, sigma: Option<Vec<Quorums>>) -> Self {
        let processes = ids.iter().map(|&id| Consensus::new(NodeId(id))).collect();
        let mut system = Self { processes, leaders, sigma, crashed: BTreeSet::new(), in_flight: Vec::new() };
        for (process, &input) in inputs.iter().enumerate() {
            system.processes[process].propose(Value::new(&[input]));
            system.advance(process);
        }
        system
    }

    fn advance(&mut self, from: usize) {
        let n = self.processes.len();
        let rule = self.sigma.as_ref().map_or(Rule::Majority(n), |outputs| Rule::Sigma(&outputs[from]));
        if !self.crashed.contains(&from) {
            for message in self.processes[from].advance(self.leaders[from], rule) {
                self.in_flight.extend((0..n).map(|to| (from, to, message.clone())));
            }
        }
    }

    fn deliver(&mut self, place: usize) {
        let (_, to, message) = self.in_flight.remove(place);
        if !self.crashed.contains(&to) {
            self.processes[to].handle_message(message);
            self.advance(to);
        }
    }

    /// Delivers, oldest first, until nothing that `passes` is left.
    fn deliver_all(&mut self, passes: impl Fn(usize, usize, &Message) -> bool) {
        while let Some(place) = self.in_flight.iter().position(|(from, to, sent)| passes(*from, *to, sent)) {
            self.deliver(place);
        }
    }

    fn deliver_randomly(&mut self, random: &mut ChaCha8Rng, most: usize, decisions_too: bool) {
        for _ in 0..most {
            if self.in_flight.is_empty() {
                return;
            }
            let place = random.random_range(0..self.in_flight.len());
            if decisions_too || !matches!(self.in_flight[place].2, Message::Decide(_)) {
                self.deliver(place);
            }
        }
    }

    fn set_leader(&mut self, process: usize, leader: Option<Leader>) {
        self.leaders[process] = leader;
        self.advance(process);
    }

    /// Each one's value and round.
    fn decisions(&self) -> Vec<Option<(u8, u64)>> {
        self.processes.iter().map(|process| Some((process.decision()?[0], process.round()))).collect()
    }
}

#[test]
fn leaders_that_share_an_id_decide_their_least_input_in_round_1_on_any_schedule() {
    let cases = [([1, 1, 2], [30, 20, 10], 20), ([1, 1, 1], [30, 10, 20], 10), ([1, 1, 1], [10, 10, 10], 10)];
    for (seed, (ids, inputs, expected)) in seeds(50).flat_map(|seed| cases.map(|case| (seed, case))) {
        for sigma in [None, Some(vec![quorums(&[&ids]); 3])] {
            let mut system = System::new(&ids, &inputs, vec![bag(&ids).leader(); 3], sigma);
            system.deliver_randomly(&mut ChaCha8Rng::seed_from_u64(seed), usize::MAX, true);
            assert_eq!(system.decisions(), [Some((expected, 1)); 3], "seed {seed}");
        }
    }
}

#[test]
fn figure_4_needs_more_than_half_and_no_more() {
    for (n, live) in (1..=6).flat_map(|n| (1..=n).map(move |live| (n, live))) {
        let mut system =
            System::new(&vec![1; n], &vec![10; live], vec![bag(&vec![1; live]).leader(); n], None);
        system.crashed.extend(live..n);
        system.deliver_randomly(&mut ChaCha8Rng::seed_from_u64(0), 10_000, true);
        assert_eq!(system.decisions()[0].is_some(), 2 * live > n, "{live} of {n}");
    }
}

/// The printed Figure 5 ends this run with 10 at the first process, and 30 at the others.
#[test]
fn leaving_phase_2_for_a_later_round_adopts_that_rounds_estimate() {
    let (one, three) = (bag(&[1]).leader(), bag(&[3]).leader());
    let pairs = [quorums(&[&[1, 2], &[1, 3]]), quorums(&[&[1, 2], &[2, 3]]), quorums(&[&[1, 3], &[2, 3]])];
    let mut system = System::new(&[1, 2, 3], &[10, 20, 30], vec![one, one, three], Some(pairs.into()));
    let voting =
        |sent: &Message, wanted| matches!(sent, Message::Vote { round: 1, phase, .. } if *phase == wanted);
    let opening = |sent: &Message| matches!(sent, Message::Coordinate { .. } | Message::Lead { .. });

    system.deliver_all(|from, to, sent| opening(sent) && (from == to || (from, to) == (0, 1)));
    // In phase 1 the first two use their pair, and the third uses the last two.
    system.deliver_all(|from, to, sent| {
        voting(sent, Phase::One) && (from == to || from == 1 || (from, to) == (0, 1))
    });
    system.deliver_all(|from, to, sent| voting(sent, Phase::Two) && to == 0 && from < 2);
    assert_eq!(system.decisions(), [Some((10, 1)), None, None]);

    (0..3).for_each(|process| system.set_leader(process, three));
    system.deliver_all(|from, to, sent| voting(sent, Phase::Two) && to == 1 && from > 0);
    system.deliver_all(|from, to, sent| {
        matches!(sent, Message::Coordinate { round: 2, .. }) && (from, to) == (1, 2)
    });
    system.deliver_all(|from, to, _| from > 0 && to > 0);
    assert_eq!(system.decisions(), [Some((10, 1)), Some((10, 2)), Some((10, 2))]);
}

#[test]
fn one_that_is_far_behind_skips_ahead_and_takes_the_others_along() {
    let mut system = System::new(&[1, 2, 3], &[10, 20, 30], vec![bag(&[1]).leader(); 3], None);
    let coordinate =
        |round| Message::Coordinate { round, id: NodeId(3), estimate: Value::new(&[30]), skipped: false };
    // The third crashed in round 18, and only the first heard of that round.
    system.crashed.insert(2);
    system.in_flight = vec![(2, 1, coordinate(17)), (2, 0, coordinate(18))];
    system.deliver(0);
    assert_eq!(system.processes[1].round(), 1);
    system.deliver_all(|_, _, _| true);
    assert_eq!(system.decisions(), [Some((30, 18)), Some((30, 18)), None]);
}

/// Leaders are arbitrary and decisions are held back at first. Returns the highest round.
fn adversarial_run(seed: u64, figure_5: bool) -> u64 {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let ids = random_ids(random);
    let n = ids.len();
    let inputs: Vec<u8> = (0..random.random_range(1..=n)).map(|_| random.random_range(1..=9)).collect();
    let sigma = figure_5.then(|| vec![Quorums::default(); n]);
    let mut system = System::new(&ids, &inputs, vec![None; n], sigma);
    // Every majority is a quorum under a label of its own, and each member learns of it at some time.
    let members = |set: u32| (0..n).filter(move |process| set >> process & 1 == 1);
    let learn = |system: &mut System, process: usize, set: u32| {
        if let Some(outputs) = &mut system.sigma
            && set >> process & 1 == 1
            && set.count_ones() as usize > n / 2
        {
            outputs[process].insert(bag(&[set.into()]), members(set).map(|member| ids[member]).collect());
        }
    };
    for _ in 0..random.random_range(0..200) {
        let process = random.random_range(0..n);
        learn(&mut system, process, random.random_range(0..1 << n));
        let id = NodeId(ids[if random.random_bool(0.7) { process } else { random.random_range(0..n) }]);
        system.set_leader(process, Some(Leader { id, multiplicity: random.random_range(1..=2) }));
        // The first is a proposer, and stays up so that there is something to decide.
        if process > 0 && system.crashed.len() < (n - 1) / 2 && random.random_bool(0.02) {
            system.crashed.insert(process);
            system.in_flight.retain(|(from, _, _)| *from != process || random.random_bool(0.5));
        }
        system.deliver_randomly(random, 2 * n, false);
    }
    let correct: Vec<_> = (0..n).filter(|process| !system.crashed.contains(process)).collect();
    for &process in &correct {
        learn(&mut system, process, correct.iter().map(|member| 1 << member).sum());
        system.set_leader(process, correct.iter().map(|&member| ids[member]).collect::<Multiset>().leader());
    }
    system.deliver_randomly(random, 100_000, true);

    let decisions = system.decisions();
    assert!(correct.iter().all(|&process| decisions[process].is_some()), "seed {seed}: {decisions:?}");
    let values: BTreeSet<u8> = decisions.iter().flatten().map(|(value, _)| *value).collect();
    assert!(values.len() == 1 && values.iter().all(|v| inputs.contains(v)), "seed {seed}: {decisions:?}");
    system.processes.iter().map(Consensus::round).max().unwrap()
}

#[test]
fn figure_4_agrees_whatever_the_detectors_say_at_first() {
    assert!(seeds(200).map(|seed| adversarial_run(seed, false)).max() > Some(2));
}

#[test]
fn figure_5_agrees_whatever_the_detectors_say_at_first() {
    assert!(seeds(200).map(|seed| adversarial_run(seed, true)).max() > Some(2));
}
