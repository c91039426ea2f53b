//! Gives the swarm's histories of strict settings to a checker from another project: stateright's.

use std::collections::BTreeMap;
use std::env;
use std::ops::Range;

use stateright::semantics::{ConsistencyTester, LinearizabilityTester, SequentialSpec};

use super::Trial;
use super::calls::REGISTERS;
use super::register::{self, Register, history};
use crate::sim::names::{CallRecord, Reply, Request, State};
use crate::sim::{Action, Outcome};

impl SequentialSpec for Register {
    type Op = Request;
    type Ret = Reply;

    fn invoke(&mut self, request: &Request) -> Reply {
        self.answer(request)
    }

    fn is_valid_step(&mut self, request: &Request, reply: &Reply) -> bool {
        self.allows(request, reply)
    }
}

/// Each call is a thread of its own. One without an answer stays pending: it may take effect at any
/// later time, or never.
fn is_linearizable(history: &[&CallRecord]) -> bool {
    let mut events = Vec::new();
    for (thread, record) in history.iter().enumerate() {
        events.push((record.start, false, thread));
        events.extend(record.end.filter(|_| !record.reply.is_open()).map(|end| (end, true, thread)));
    }
    // Within one millisecond the order is not known, so such calls overlap.
    events.sort_unstable();
    let mut tester = LinearizabilityTester::new(Register::default());
    for (_, is_return, thread) in events {
        let CallRecord { call, reply, .. } = history[thread];
        if is_return {
            tester.on_return(thread, reply.clone()).unwrap();
        } else {
            tester.on_invoke(thread, call.request.clone()).unwrap();
        }
    }
    let verdict = tester.is_consistent();
    assert_eq!(register::is_linearizable(history), verdict, "the swarm's own checker differs on {history:?}");
    verdict
}

/// A few seeds, or those in `KSET_CALL_SEEDS`, such as `0..2000`.
fn seeds() -> Range<u64> {
    let Ok(text) = env::var("KSET_CALL_SEEDS") else { return 0..80 };
    let range = text.split_once("..").and_then(|(from, to)| Some(from.parse().ok()?..to.parse().ok()?));
    range.expect("KSET_CALL_SEEDS should be a range such as 0..2000")
}

/// Counts what a run has exercised.
fn tally(outcome: &Outcome, counts: &mut BTreeMap<&'static str, usize>) {
    let mut add = |what, count| *counts.entry(what).or_default() += count;
    let names = &outcome.names;
    let replies = |wanted| names.calls.iter().filter(|record| record.reply == wanted).count();
    add("calls", names.calls.len());
    add("calls that timed out", replies(Reply::TimedOut));
    add("calls cut off by a crash", replies(Reply::Crashed));
    add("wins told by a watch alone", names.late_wins().count());
    let is_shared = |state: &State| matches!(state, State::Claim(winners) if winners.len() > 1);
    add("runs with rival winners", names.sightings.iter().any(|seen| is_shared(&seen.state)).into());
    for history in REGISTERS.map(|name| history(outcome, name)) {
        add("strict histories", (!history.is_empty()).into());
        add("calls in them", history.len());
        add("pending writes in them", history.iter().filter(|record| record.reply.is_open()).count());
    }
}

#[test]
fn trials_with_calls_keep_their_promises_and_strict_settings_are_linearizable() {
    let (mut counts, mut failures) = (BTreeMap::new(), Vec::new());
    for seed in seeds() {
        match Trial::draw_with_calls(seed).run() {
            Ok(outcome) => {
                tally(&outcome, &mut counts);
                let histories = REGISTERS.map(|name| history(&outcome, name));
                let wrong = histories.iter().filter(|history| !is_linearizable(history));
                failures.extend(wrong.map(|history| format!("seed {seed}: not linearizable: {history:?}")));
            }
            Err(failure) => failures.push(failure.to_string()),
        }
    }
    println!("{counts:#?}");
    assert!(failures.is_empty(), "{} failures:\n{}", failures.len(), failures.join("\n"));
    assert!(counts.values().all(|&count| count > 0), "the seeds are too tame");
}

#[test]
fn the_mutant_with_stale_reads_is_not_linearizable() {
    let is_caught = |&seed: &u64| {
        let mut trial = Trial::draw_with_calls(seed);
        for (_, action) in &mut trial.scenario.script {
            match action {
                Action::Call(_, call) if call.request == Request::GetFresh => call.request = Request::Get,
                _ => {}
            }
        }
        let outcome = trial.run().unwrap_or_else(|failure| panic!("{failure}"));
        REGISTERS.iter().any(|name| !is_linearizable(&history(&outcome, name)))
    };
    let caught = seeds().filter(is_caught).count();
    println!("{caught} of {} seeds caught it", seeds().count());
    assert!(caught > 0);
}

#[test]
fn a_seed_repeats_its_calls() {
    for seed in 0..4 {
        assert_eq!(Trial::draw_with_calls(seed).run(), Trial::draw_with_calls(seed).run(), "seed {seed}");
    }
}
