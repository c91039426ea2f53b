//! Pings that await their answer.

use std::net::SocketAddr;
use std::time::Duration;

use indexmap::IndexMap;

use super::message::{Session, Token};

/// The oldest makes way.
pub(super) const MAX_PROBES: usize = 1024;
const FIRST_WAIT: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// A later answer says nothing about where the peer is now.
const LIFETIME: Duration = Duration::from_secs(10);

/// An address, and the session that is expected there, unless it is a seed's.
pub(super) type Question = (SocketAddr, Option<Session>);

#[derive(Debug)]
struct Probe {
    token: Token,
    expires: Duration,
    next: Duration,
    wait: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Probes(IndexMap<Question, Probe>);

impl Probes {
    /// The token to send, unless the same was asked a moment ago.
    pub(super) fn ask(&mut self, question: Question, now: Duration) -> Option<Token> {
        if self.0.len() == MAX_PROBES && !self.0.contains_key(&question) {
            self.0.shift_remove_index(0);
        }
        let fresh = || Probe { token: rand::random(), expires: now + LIFETIME, next: now, wait: FIRST_WAIT };
        let probe = self.0.entry(question).or_insert_with(fresh);
        if probe.expires <= now {
            *probe = fresh();
        }
        (probe.next <= now).then(|| {
            probe.next = now + probe.wait;
            probe.wait = LONGEST_WAIT.min(probe.wait * 2);
            probe.token
        })
    }

    /// Keeps `question` from being asked again for a while.
    pub(super) fn put_off(&mut self, question: Question, now: Duration) {
        self.ask(question, now);
        self.0.entry(question).and_modify(|probe| probe.next = now + LONGEST_WAIT);
    }

    /// The question that `session` has answered with `token`. A token serves once.
    pub(super) fn answer(&mut self, token: Token, session: Session, now: Duration) -> Option<Question> {
        let place = self.0.iter().position(|((_, asked), probe)| {
            probe.token == token && now < probe.expires && asked.is_none_or(|asked| asked == session)
        })?;
        self.0.shift_remove_index(place).map(|(question, _)| question)
    }

    #[cfg(test)]
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }
}
