//! Figure 2: ◇HP by polling, with no membership and no known delay.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::MAX_PROCESSES;
use super::classes::Multiset;
use crate::base::id::NodeId;
use crate::base::time::Time;

/// Replies that are kept. Each process has a few outstanding at most, unless this one is far behind.
const MAX_REPLIES: usize = 16 * MAX_PROCESSES;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Probe {
    Poll { id: NodeId, round: u64 },
    Reply(Reply),
}

/// Answers rounds `first..=last` for every process with the id `to`, once.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Reply {
    pub(super) first: u64,
    pub(super) last: u64,
    pub(super) to: NodeId,
    pub(super) from: NodeId,
}

/// Every probe that it returns must be broadcast, to this process too, and arrive at most once.
#[derive(Clone, Debug)]
pub(super) struct Polling {
    id: NodeId,
    round: u64,
    evaluated: u64,
    due: Time,
    timeout: Duration,
    late_reply: bool,
    /// The last round answered, for each id.
    answered: BTreeMap<NodeId, u64>,
    /// Equal replies come from different processes, and each counts.
    replies: Vec<Reply>,
    trusted: Multiset,
}

impl Polling {
    pub(super) fn new(id: NodeId, timeout: Duration) -> Self {
        Self {
            id,
            round: 0,
            evaluated: 0,
            due: Time(0),
            timeout,
            late_reply: false,
            answered: BTreeMap::new(),
            replies: Vec::new(),
            trusted: Multiset::default(),
        }
    }

    pub(super) fn trusted(&self) -> &Multiset {
        &self.trusted
    }

    pub(super) fn deadline(&self) -> Time {
        self.due
    }

    /// If the current round is over, evaluates it and returns the poll of the next.
    pub(super) fn handle_timeout(&mut self, now: Time) -> Option<Probe> {
        if now < self.due {
            return None;
        }
        let round = self.round;
        let covering = self.replies.iter().filter(|reply| (reply.first..=reply.last).contains(&round));
        self.trusted = covering.map(|reply| reply.from).collect();
        self.evaluated = round;
        // The figure adds a constant to the timeout for every late reply. A backlog that arrives when
        // a link heals would then slow the detector for good, so it grows once a round here. It
        // doubles, because adding once a round would take a time quadratic in the delay.
        if std::mem::take(&mut self.late_reply) {
            self.timeout = self.timeout.saturating_mul(2);
        }
        // The figure takes the next round. A process that is slower than one of its homonyms would
        // then fall ever further behind, and store ever more replies.
        self.round = round.saturating_add(1).max(self.answered.get(&self.id).copied().unwrap_or(0));
        self.replies.retain(|reply| reply.last >= self.round);
        self.due = now + self.timeout;
        Some(Probe::Poll { id: self.id, round: self.round })
    }

    pub(super) fn handle_probe(&mut self, probe: Probe) -> Option<Probe> {
        match probe {
            Probe::Poll { id, round } => self.answer(id, round).map(Probe::Reply),
            Probe::Reply(reply) => {
                if reply.to == self.id {
                    // It is the *first* round that shows lateness: a reply that also covers the
                    // current round was still missing when an earlier one was evaluated.
                    self.late_reply |= reply.first <= self.evaluated;
                    if reply.last >= self.round && self.replies.len() < MAX_REPLIES {
                        self.replies.push(reply);
                    }
                }
                None
            }
        }
    }

    fn answer(&mut self, id: NodeId, round: u64) -> Option<Reply> {
        if self.answered.len() >= MAX_PROCESSES && !self.answered.contains_key(&id) {
            return None;
        }
        let answered = self.answered.entry(id).or_default();
        (*answered < round).then(|| {
            let first = std::mem::replace(answered, round) + 1;
            Reply { first, last: round, to: id, from: self.id }
        })
    }

    #[cfg(test)]
    pub(super) fn timeout_and_stored_replies(&self) -> (Duration, usize) {
        (self.timeout, self.replies.len())
    }
}
