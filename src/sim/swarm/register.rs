//! Checks that a trial's strict settings are linearizable.
//!
//! This is a search over the orders of the calls. Replies name versions, so few orders get far, and it takes
//! microseconds. A test compares its verdicts with those of stateright's checker.

use std::collections::BTreeSet;

use super::calls::REGISTERS;
use crate::sim::names::{CallRecord, Reply, Request};
use crate::sim::outcome::Outcome;

/// A setting as it would be on one machine.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Register {
    version: u64,
    value: Option<String>,
}

impl Register {
    pub(super) fn answer(&mut self, request: &Request) -> Reply {
        self.value = match request {
            Request::CompareAndSet(version, _) if *version != self.version => {
                return Reply::VersionDiffers(self.version);
            }
            Request::Set(value) | Request::CompareAndSet(_, value) => Some(value.clone()),
            Request::Delete => None,
            _ => return Reply::Read(self.version, self.value.clone()),
        };
        self.version += 1;
        Reply::Wrote(self.version)
    }

    /// Performs `request`, and returns whether a node may answer it with `reply`.
    pub(super) fn allows(&mut self, request: &Request, reply: &Reply) -> bool {
        match (self.answer(request), reply) {
            // The version in this error is only the latest that the node knows.
            (Reply::VersionDiffers(_), Reply::VersionDiffers(_)) => true,
            (expected, _) => expected == *reply,
        }
    }
}

pub(super) fn check(outcome: &Outcome) -> Result<(), String> {
    for setting in REGISTERS {
        let mut calls = history(outcome, setting);
        // A plain read may be stale.
        calls.retain(|record| record.call.request != Request::Get);
        if !is_linearizable(&calls) {
            return Err(format!("the strict setting {setting:?} is not linearizable: {calls:?}"));
        }
    }
    Ok(())
}

/// The calls on a setting that may have had an effect or have shown one.
pub(super) fn history<'a>(outcome: &'a Outcome, setting: &str) -> Vec<&'a CallRecord> {
    let matters = |record: &&CallRecord| {
        record.reply != Reply::NodeDown && (record.call.writes() || !record.reply.is_open())
    };
    outcome.names.calls.iter().filter(|record| record.call.topic == setting).filter(matters).collect()
}

/// A call without an answer may take effect at any later time, or never. Within one millisecond the order is not
/// known, so such calls overlap.
pub(super) fn is_linearizable(history: &[&CallRecord]) -> bool {
    let answered_at = |&call: &usize| history[call].end.filter(|_| !history[call].reply.is_open());
    // A state is the calls that have yet to take effect, and the register after the others.
    let mut states = vec![(Vec::from_iter(0..history.len()), Register::default())];
    let mut seen = BTreeSet::new();
    while let Some((left, register)) = states.pop() {
        let Some(first_answer) = left.iter().filter_map(answered_at).min() else { return true };
        for &next in left.iter().filter(|&&call| history[call].start <= first_answer) {
            let (CallRecord { call, reply, .. }, mut register) = (history[next], register.clone());
            if register.allows(&call.request, reply) || reply.is_open() {
                let state = (Vec::from_iter(left.iter().copied().filter(|&call| call != next)), register);
                states.extend(seen.insert(state.clone()).then_some(state));
            }
        }
    }
    false
}
