//! The addresses to which sends keep failing.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;

/// Failures at further addresses are counted, but not named.
const MAX_ADDRESSES: usize = 512;
/// Sends must fail for this many ticks, with no success between, before the operator is told.
const TICKS_TO_REPORT: u64 = 2;
/// A failure is forgotten when nothing has been sent there for this many ticks.
const TICKS_TO_FORGET: u64 = 10;

#[derive(Debug)]
struct Failure {
    first_tick: u64,
    last_tick: u64,
    cause: io::Error,
}

#[derive(Debug, Default)]
pub(super) struct Failures {
    by_address: BTreeMap<SocketAddr, Failure>,
    tick: u64,
}

impl Failures {
    pub(super) fn note(&mut self, address: SocketAddr, outcome: io::Result<()>) {
        let earlier = self.by_address.remove(&address);
        if let Err(cause) = outcome
            && self.by_address.len() < MAX_ADDRESSES
        {
            let first_tick = earlier.map_or(self.tick, |failure| failure.first_tick);
            self.by_address.insert(address, Failure { first_tick, last_tick: self.tick, cause });
        }
    }

    pub(super) fn tick(&mut self) {
        self.tick += 1;
        self.by_address.retain(|_, failure| self.tick < failure.last_tick + TICKS_TO_FORGET);
    }

    /// What is wrong with the first address that `matters`, and what to do.
    pub(super) fn advice(&self, matters: impl Fn(SocketAddr) -> bool) -> Option<String> {
        let lasts = |failure: &Failure| failure.first_tick + TICKS_TO_REPORT <= failure.last_tick;
        let mut lasting =
            self.by_address.iter().filter(|(address, failure)| lasts(failure) && matters(**address));
        let (address, Failure { cause, .. }) = lasting.next()?;
        let others = if lasting.next().is_some() { " and others" } else { "" };
        let advice = match cause.kind() {
            ErrorKind::PermissionDenied => "check the firewall, and that it is not a broadcast address",
            ErrorKind::WouldBlock => "the link takes nothing more, so check it",
            _ => "check that the network is up and has a route there",
        };
        Some(format!("sends to {address}{others} keep failing ({cause}); {advice}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_is_named_once_it_lasts_and_until_a_send_succeeds_or_none_is_made() {
        let address = ([192, 0, 2, 1], 7).into();
        for is_mended in [true, false] {
            let mut failures = Failures::default();
            for _ in 0..=TICKS_TO_REPORT {
                assert_eq!(failures.advice(|_| true), None);
                failures.tick();
                failures.note(address, Err(ErrorKind::NetworkUnreachable.into()));
            }
            assert!(failures.advice(|_| true).unwrap().contains("192.0.2.1:7 keep failing"));
            assert_eq!(failures.advice(|_| false), None);
            if is_mended {
                failures.note(address, Ok(()));
            } else {
                (0..TICKS_TO_FORGET).for_each(|_| failures.tick());
            }
            assert_eq!(failures.advice(|_| true), None);
        }
    }
}
