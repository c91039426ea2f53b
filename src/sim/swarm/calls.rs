//! Draws calls on settings and claims, to make amid a trial's faults.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::Trial;
use super::cluster::pick;
use crate::base::id::IdSet;
use crate::base::quorum::Rules;
use crate::sim::check::Verdict;
use crate::sim::names::{Call, Request};
use crate::sim::network::NetworkChange;
use crate::sim::outcome::Outcome;
use crate::sim::scenario::Action;

/// Strict settings with few calls each, since a test of linearizability takes exponential time.
pub(super) const REGISTERS: [&str; 2] = ["register 1", "register 2"];
const MOST_REGISTER_CALLS: u64 = 10;
/// Calls go on for this many milliseconds after the storm.
const AFTERMATH: u64 = 400;

/// Times are in milliseconds.
struct Caller<'a> {
    random: ChaCha8Rng,
    rules: &'a Rules,
    voters: IdSet,
    nodes: usize,
    /// When the faults of the storm strike.
    faults: Vec<u64>,
    storm_ends: u64,
    events: Vec<(u64, Action)>,
}

/// Adds calls to a trial. It draws from a stream of its own, so the storm stays as it is.
pub(super) fn add(trial: Trial) -> Trial {
    add_calls(trial, true)
}

/// The same, but the trial always keeps its instances.
pub(super) fn add_beside_instances(trial: Trial) -> Trial {
    add_calls(trial, false)
}

fn add_calls(trial: Trial, may_drop_instances: bool) -> Trial {
    let (mut scenario, mut calm_at, rules) = (trial.scenario, trial.calm_at, &trial.rules);
    let mut random = ChaCha8Rng::seed_from_u64(scenario.seed);
    random.set_stream(2);
    let is_proposal = |action: &Action| matches!(action, Action::Propose(..));
    // Mostly the calls are alone, and so must wake the detectors themselves.
    if may_drop_instances && random.random_ratio(3, 4) {
        scenario.script.retain(|(_, action)| !is_proposal(action));
        scenario.instances = 0;
    }
    let faults = scenario.script.iter().filter(|(_, action)| !is_proposal(action));
    let mut caller = Caller {
        random,
        rules,
        voters: scenario.members.iter().filter(|member| member.voter).map(|member| member.id).collect(),
        nodes: scenario.members.len(),
        faults: faults.map(|(at, _)| at.as_millis() as u64).collect(),
        storm_ends: calm_at.as_millis() as u64,
        events: Vec::new(),
    };
    caller.use_setting("channel", false, 12);
    caller.use_claims("tasks", false);
    if !rules.is_assumed() {
        let [first, second] = REGISTERS;
        caller.use_setting(first, true, MOST_REGISTER_CALLS);
        if trial.heals {
            caller.read_at_stragglers(second);
            calm_at += Duration::from_millis(AFTERMATH);
        }
        caller.use_claims("lifts", true);
    }
    if caller.random.random_ratio(1, 8) {
        // So many versions that a writer which is cut off may not learn whether it has won.
        let strict = !rules.is_assumed() && caller.random.random();
        caller.use_setting("busy", strict, 80);
    }
    for (at, action) in caller.events {
        scenario = scenario.at(Duration::from_millis(at), action);
    }
    Trial { scenario: scenario.until(calm_at + Trial::TIME_LIMIT), calm_at, ..trial }
}

/// Checks a trial that has healed: every call has ended, and the nodes are level.
pub(super) fn check_healed(outcome: &Outcome) -> Result<(), String> {
    if let Some(record) = outcome.names.calls.iter().find(|record| record.end.is_none()) {
        let node = &outcome.nodes[record.node].name;
        return Err(format!(
            "termination: node {node} {} at {:?}, and still waits",
            record.call, record.start
        ));
    }
    outcome.names.after_healing.iter().try_for_each(|(property, verdict)| match verdict {
        Verdict::Holds => Ok(()),
        Verdict::Broken(violation) => Err(violation.to_string()),
        Verdict::Unknown(why) => Err(format!("{property}: {why}")),
    })
}

impl Caller<'_> {
    fn use_setting(&mut self, name: &str, strict: bool, most: u64) {
        let count = self.random.random_range(most / 2..=most);
        let mut moments: Vec<_> = (0..count).map(|_| self.moment()).collect();
        moments.sort_unstable();
        let mut writes = 0;
        for at in moments {
            let value = self.fresh_value();
            let call = match self.random.random_range(0..10) {
                0..3 => Call::set(name, &value),
                // It guesses the version from the writes so far, some of which fail.
                3..5 => Call::compare_and_set(name, self.random.random_range(writes / 2..=writes), &value),
                5 => Call::delete(name),
                _ if self.rules.is_assumed() => Call::get(name),
                _ => Call::get_fresh(name),
            };
            writes += u64::from(call.writes());
            self.make(at, Call { strict, ..call });
        }
    }

    /// Few strict writes end during a storm, so few reads there could be stale. After it, this twice takes
    /// one node away, writes, and then reads at that node.
    fn read_at_stragglers(&mut self, name: &str) {
        let half = AFTERMATH / 2;
        for (round, start) in [(0, self.storm_ends), (1, self.storm_ends + half)] {
            let (straggler, back) = (self.node(), start + self.random.random_range(half / 2..half));
            self.events.push((start, NetworkChange::Leave(straggler).into()));
            self.events.push((back, NetworkChange::Join(straggler).into()));
            for _ in 0..self.random.random_range(1..=2) {
                let at = start + self.random.random_range(0..20);
                self.make(at, Call::set(name, &self.fresh_value()).strict());
            }
            if self.random.random_ratio(1, 3) {
                let (node, at) = (self.node(), start + self.random.random_range(0..half / 2));
                self.events.push((at, Action::Start(node)));
            }
            let version = self.random.random_range(round..=2 * round + 2);
            self.make_at(straggler, back, Call::compare_and_set(name, version, &self.fresh_value()).strict());
            let early = self.random.random_range(0..20);
            self.make_at(straggler, back - early, Call::get_fresh(name).strict());
        }
    }

    fn use_claims(&mut self, topic: &str, strict: bool) {
        for _ in 0..self.random.random_range(1..=4) {
            let (number, name) = (self.random.random_range(1..=3), pick(&["a", "b"], &mut self.random));
            let at = self.moment();
            for _ in 0..self.random.random_range(1..=5) {
                let call = Call::claim(topic, number, name, &self.fresh_value());
                let lag = self.random.random_range(0..10);
                self.make(at + lag, Call { strict, ..call });
            }
        }
        if self.random.random_ratio(1, 3) {
            let (at, call) = (self.moment(), Call::retire_below(topic, self.random.random_range(2..=3)));
            self.make(at, Call { strict, ..call });
        }
    }

    /// No two calls share a value, so one that strays breaks validity.
    fn fresh_value(&self) -> String {
        format!("v{}", self.events.len())
    }

    /// Half of the calls begin just before a fault, which then strikes them under way.
    fn moment(&mut self) -> u64 {
        if self.random.random() {
            pick(&self.faults, &mut self.random).saturating_sub(self.random.random_range(0..12))
        } else {
            self.random.random_range(0..self.storm_ends + AFTERMATH)
        }
    }

    fn node(&mut self) -> usize {
        self.random.random_range(0..self.nodes)
    }

    fn make(&mut self, at: u64, call: Call) {
        let node = self.node();
        self.make_at(node, at, call);
    }

    fn make_at(&mut self, node: usize, at: u64, mut call: Call) {
        // Under some rules too many voters never appear. A call that needs them must give up.
        let can_end = match call.request {
            _ if call.strict => self.rules.strict().is_enough(&self.voters),
            Request::GetFresh => self.rules.wide().is_enough(&self.voters),
            _ => true,
        };
        if !can_end || self.random.random_ratio(1, 3) {
            call = call.timeout(Duration::from_millis(pick(&[3, 10, 50, 300], &mut self.random)));
        }
        self.events.push((at, Action::Call(node, call)));
    }
}
