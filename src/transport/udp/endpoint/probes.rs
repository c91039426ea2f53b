//! Pings that await their answer.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use indexmap::IndexMap;

use crate::transport::udp::message::{Session, Token};
use crate::transport::udp::random;

/// The oldest makes way.
pub(crate) const MAX_PROBES: usize = 1024;
/// The wait between two pings of one question doubles from the first to the longest.
const FIRST_WAIT: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// How long the pings of one question carry the same token. A round trip is measured from the
/// token's first use, so lost pings make it seem longer by at most this.
const TOKEN_USE: Duration = Duration::from_secs(10);
/// How long a token is good for. It is the longest round trip over which a peer can be found.
const TOKEN_LIFE: Duration = Duration::from_secs(300);

/// An address, and the session that is expected there. With `None`, any session may answer.
pub(super) type Question = (SocketAddr, Option<Session>);

#[derive(Debug, Default)]
struct Probe {
    /// The tokens that were sent, each with the time of its first use, oldest first.
    tokens: VecDeque<(Token, Duration)>,
    /// When the question may be asked again.
    next: Duration,
    /// The wait that led to `next`.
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
        let probe = self.0.entry(question).or_default();
        if now < probe.next {
            return None;
        }
        if probe.tokens.back().is_none_or(|&(_, since)| since + TOKEN_USE <= now) {
            probe.tokens.retain(|&(_, since)| now < since + TOKEN_LIFE);
            probe.tokens.push_back((random::draw().ok()?, now));
            probe.wait = Duration::ZERO;
        }
        probe.wait = (probe.wait * 2).clamp(FIRST_WAIT, LONGEST_WAIT);
        probe.next = now + probe.wait;
        probe.tokens.back().map(|&(token, _)| token)
    }

    /// Keeps `question` from being asked again for a while.
    pub(super) fn put_off(&mut self, question: Question, now: Duration) {
        self.ask(question, now);
        self.0.entry(question).and_modify(|probe| probe.next = now + LONGEST_WAIT);
    }

    /// The question that `session` has answered with `token`, and how long that took. A token serves
    /// once.
    pub(super) fn answer(
        &mut self,
        token: Token,
        session: Session,
        now: Duration,
    ) -> Option<(Question, Duration)> {
        let (question, since) = self.0.iter().find_map(|(&question, probe)| {
            let &(_, since) = probe.tokens.iter().find(|(sent, _)| *sent == token)?;
            let is_expected = question.1.is_none_or(|asked| asked == session);
            (is_expected && now < since + TOKEN_LIFE).then_some((question, since))
        })?;
        self.0.shift_remove(&question);
        Some((question, now.saturating_sub(since)))
    }

    #[cfg(test)]
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }
}
