//! ◇HP and HΩ. Times are in tenths of the first timeout.

use std::collections::BTreeMap;
use std::time::Duration;

use super::*;
use crate::base::time::Time;
use crate::protocols::homonymous::polling::{Polling, Probe, Reply};

const UNIT: Duration = Duration::from_micros(10);

struct System {
    processes: Vec<Polling>,
    crashes: BTreeMap<usize, u64>,
    in_flight: BTreeMap<u64, Vec<(usize, Probe)>>,
    now: u64,
}

impl System {
    fn new(ids: &[u64], timeouts: &[u32]) -> Self {
        let start = |(&id, &timeout): (_, &u32)| Polling::new(NodeId(id), UNIT * timeout);
        let processes = ids.iter().zip(timeouts).map(start).collect();
        Self { processes, crashes: BTreeMap::new(), in_flight: BTreeMap::new(), now: 0 }
    }

    /// Runs through time `end`. `delay` gets the time, sender, receiver and probe; `None` loses it.
    fn run(&mut self, end: u64, mut delay: impl FnMut(u64, usize, usize, Probe) -> Option<u64>) {
        while self.now <= end {
            let now = self.now;
            let arrivals = self.in_flight.remove(&now).unwrap_or_default().into_iter();
            let timers = (0..self.processes.len()).map(|process| (process, None));
            for (from, input) in arrivals.map(|(to, probe)| (to, Some(probe))).chain(timers) {
                let process = &mut self.processes[from];
                let sent = match input {
                    _ if self.crashes.get(&from).is_some_and(|&at| at <= now) => None,
                    Some(probe) => process.handle_probe(probe),
                    None => process.handle_timeout(Time(now)),
                };
                for (to, probe) in (0..self.processes.len()).filter_map(|to| Some((to, sent?))) {
                    if let Some(delay) = delay(now, from, to, probe) {
                        self.in_flight.entry(now + delay).or_default().push((to, probe));
                    }
                }
            }
            self.now += 1;
        }
    }

    fn run_promptly(&mut self, end: u64) {
        self.run(end, |_, _, _, _| Some(1));
    }
}

#[test]
fn homonyms_are_counted_and_a_crashed_one_is_dropped() {
    let mut system = System::new(&[1, 1, 2], &[1, 1, 1]);
    system.crashes.insert(0, 105);
    system.run_promptly(9);
    assert_eq!(system.processes[2].trusted().leader(), None);
    system.run_promptly(10);
    for process in &system.processes {
        assert_eq!(process.trusted(), &bag(&[1, 1, 2]));
        assert_eq!(process.trusted().leader(), Some(Leader { id: NodeId(1), multiplicity: 2 }));
    }
    for (time, expected) in [(110, &[1, 1, 2][..]), (120, &[1, 2]), (500, &[1, 2])] {
        system.run_promptly(time);
        assert_eq!(system.processes[2].trusted(), &bag(expected));
    }
    assert!(system.processes.iter().all(|process| process.timeout_and_stored_replies().0 == UNIT));
}

#[test]
fn a_reply_is_late_by_its_first_round() {
    let mut system = System::new(&[1, 2], &[1, 1]);
    let delay = |_, from, to, probe| match (from, to, probe) {
        (0, 1, Probe::Poll { round, .. }) if round % 2 == 1 => Some(15),
        _ => Some(1),
    };
    for time in (20..1000).step_by(10) {
        system.run(time, delay);
        assert_eq!(system.processes[0].trusted(), &bag(&[1, 2]), "at {time}");
    }
    assert_eq!(system.processes[0].timeout_and_stored_replies().0, 2 * UNIT);
}

#[test]
fn a_slower_homonym_keeps_up_and_stores_little() {
    let mut system = System::new(&[1, 1, 2], &[1, 2, 1]);
    system.crashes.insert(2, 10_000);
    for time in (20..20_000).step_by(10) {
        system.run_promptly(time);
        let slow = &system.processes[1];
        assert!(slow.timeout_and_stored_replies().1 <= 6, "at {time}");
        match time {
            ..=10_000 => assert_eq!(slow.trusted(), &bag(&[1, 1, 2]), "at {time}"),
            10_040.. => assert_eq!(slow.trusted(), &bag(&[1, 1]), "at {time}"),
            _ => {}
        }
    }
}

#[test]
fn a_backlog_of_late_replies_raises_the_timeout_once() {
    let mut system = System::new(&[1], &[1]);
    system.run_promptly(1000);
    for round in 1..100 {
        let reply = Reply { first: round, last: round, to: NodeId(1), from: NodeId(2) };
        system.processes[0].handle_probe(Probe::Reply(reply));
    }
    system.run_promptly(2000);
    assert_eq!(system.processes[0].timeout_and_stored_replies().0, 2 * UNIT);
}

#[test]
fn once_delays_are_bounded_exactly_the_correct_are_trusted() {
    for seed in seeds(40) {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let ids = random_ids(random);
        let timeouts: Vec<_> = ids.iter().map(|_| random.random_range(1..=3)).collect();
        let mut system = System::new(&ids, &timeouts);
        let (faulty, correct): (Vec<_>, Vec<_>) = (0..ids.len()).partition(|_| random.random_bool(0.3));
        system.crashes = faulty.into_iter().map(|process| (process, random.random_range(0..500))).collect();
        // Delays that keep to their bound, so that the timeouts have met the worst before the checks.
        let slowest = random.random_range(1..=25);
        let mut delay = |now, _, _, _| match now {
            ..500 => random.random_bool(0.7).then(|| random.random_range(1..80)),
            500..2500 => Some(slowest),
            _ => Some(random.random_range(1..=slowest)),
        };
        let expected: Multiset = correct.iter().map(|&process| ids[process]).collect();
        for time in (2500..3500).step_by(10) {
            system.run(time, &mut delay);
            let right = correct.iter().all(|&process| system.processes[process].trusted() == &expected);
            assert!(right, "seed {seed}, at {time}");
        }
    }
}
