//! Draws calls on settings and claims, to make amid a trial's faults.

use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::cluster::pick;
use crate::base::id::IdSet;
use crate::base::quorum::Rules;
use crate::sim::check::Verdict;
use crate::sim::names::{Call, Request};
use crate::sim::outcome::Outcome;
use crate::sim::scenario::{Action, Scenario};

/// Strict settings with few calls each, since a test of linearizability takes exponential time.
pub(super) const REGISTERS: [&str; 2] = ["register 1", "register 2"];
const MOST_REGISTER_CALLS: u64 = 10;
/// Calls go on for this many milliseconds into the calm.
const AFTERMATH: u64 = 300;

/// Times are in milliseconds.
struct Caller<'a> {
    random: ChaCha8Rng,
    rules: &'a Rules,
    voters: IdSet,
    nodes: usize,
    /// When the faults strike. The last is the calm.
    faults: Vec<u64>,
    calls: Vec<(u64, Action)>,
}

/// Adds calls to a trial's `scenario`. It draws from a stream of its own, so the faults stay as they are.
pub(super) fn add(mut scenario: Scenario, rules: &Rules) -> Scenario {
    let mut random = ChaCha8Rng::seed_from_u64(scenario.seed);
    random.set_stream(2);
    let is_proposal = |action: &Action| matches!(action, Action::Propose(..));
    // Mostly the calls are alone, and so must wake the detectors themselves.
    if random.random_ratio(3, 4) {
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
        calls: Vec::new(),
    };
    caller.use_setting("channel", false, 12);
    caller.use_claims("tasks", false);
    if !rules.is_assumed() {
        REGISTERS.into_iter().for_each(|name| caller.use_setting(name, true, MOST_REGISTER_CALLS));
        caller.use_claims("lifts", true);
    }
    if caller.random.random_ratio(1, 8) {
        // So many versions that a writer which is cut off may not learn whether it has won.
        let strict = !rules.is_assumed() && caller.random.random();
        caller.use_setting("busy", strict, 80);
    }
    caller
        .calls
        .into_iter()
        .fold(scenario, |scenario, (at, call)| scenario.at(Duration::from_millis(at), call))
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
        format!("v{}", self.calls.len())
    }

    /// Half of the calls begin just before a fault, which then strikes them under way.
    fn moment(&mut self) -> u64 {
        if self.random.random() {
            pick(&self.faults, &mut self.random).saturating_sub(self.random.random_range(0..12))
        } else {
            self.random.random_range(0..self.faults.last().unwrap_or(&0) + AFTERMATH)
        }
    }

    fn make(&mut self, at: u64, mut call: Call) {
        // Under some rules too many voters never appear. A call that needs them must give up.
        let can_end = match call.request {
            _ if call.strict => self.rules.strict().is_enough(&self.voters),
            Request::GetFresh => self.rules.wide().is_enough(&self.voters),
            _ => true,
        };
        if !can_end || self.random.random_ratio(1, 3) {
            call = call.timeout(Duration::from_millis(pick(&[3, 10, 50, 300], &mut self.random)));
        }
        let node = self.random.random_range(0..self.nodes);
        self.calls.push((at, Action::Call(node, call)));
    }
}
