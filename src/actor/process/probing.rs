//! The calls that wait for a probe.

use super::clients::Replier;
use crate::base::id::Instance;
use crate::machine::data::probe::Ask;

/// Keeps the callers of fresh reads until the relay has a version for them.
#[derive(Default)]
pub(super) struct Probing {
    calls: Vec<(Ask, Replier<Instance>)>,
    /// How many have been made.
    tickets: u64,
}

impl Probing {
    pub(super) fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    /// Returns `ask` with its ticket.
    pub(super) fn add(&mut self, ask: Ask, reply: Replier<Instance>) -> Ask {
        self.tickets += 1;
        let ask = Ask { ticket: self.tickets, ..ask };
        self.calls.push((ask, reply));
        ask
    }

    /// Forgets the calls for probes that were dropped. Returns those for which no like call waits.
    pub(super) fn take_abandoned(&mut self) -> Vec<Ask> {
        let mut dropped =
            Vec::from_iter(self.calls.extract_if(.., |(_, reply)| reply.is_closed()).map(|(ask, _)| ask));
        dropped.retain(|dropped| !self.calls.iter().any(|(ask, _)| ask.is_like(dropped)));
        dropped
    }

    /// Ends the calls of `ask`, and of the earlier ones like it, with a `version` that is late enough.
    pub(super) fn end(&mut self, ask: Ask, version: Instance) {
        let is_answered = |earlier: &Ask| earlier.ticket <= ask.ticket && earlier.is_like(&ask);
        for (_, reply) in self.calls.extract_if(.., |(earlier, _)| is_answered(earlier)) {
            drop(reply.send(Ok(version)));
        }
    }
}
