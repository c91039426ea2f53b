//! What nodes owe each other once they are connected: one state of each subject, and a winner of each claim.

use std::collections::BTreeSet;

use super::log::Log;
use super::record::{CallRecord, Sighting, State, Subject};
use crate::sim::check::verdict::Property;

/// Running nodes that can all reach each other.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    /// In order.
    pub(crate) nodes: Vec<usize>,
    pub(crate) has_quorum: bool,
    /// Whether it can decide in a strict topic.
    pub(crate) has_strict_quorum: bool,
}

impl Part {
    fn contains(&self, node: usize) -> bool {
        self.nodes.binary_search(&node).is_ok()
    }
}

impl Log {
    /// For each property that healing brings, what `part` still lacks of it.
    pub(crate) fn debts(&self, part: &Part) -> [(Property, Option<String>); 2] {
        [
            (Property::Convergence, self.difference(part).or_else(|| self.loss(part))),
            (Property::Award, self.unawarded_claim(part)),
        ]
    }

    /// Two nodes know different things.
    fn difference(&self, part: &Part) -> Option<String> {
        part.nodes.array_windows().find_map(|&[a, b]| {
            let subjects = self.views[a].keys().chain(self.views[b].keys());
            let mut owed = subjects.filter(|subject| !self.may_be_retired(subject));
            let subject = owed.find(|subject| self.views[a].get(subject) != self.views[b].get(subject))?;
            Some(format!("{subject}: {}, and {}", self.view(a, subject), self.view(b, subject)))
        })
    }

    /// A node lacks what it has once shown. Otherwise nodes could agree by all forgetting.
    fn loss(&self, part: &Part) -> Option<String> {
        let check = |Sighting { node, subject, state, .. }: &Sighting| {
            let is_owed = part.contains(*node) && !self.may_be_retired(subject);
            let is_kept = self.views[*node].get(subject).is_some_and(|now| now.covers(state));
            (is_owed && !is_kept).then(|| format!("{subject}: {}, after {state}", self.view(*node, subject)))
        };
        let mut replies = self.calls.iter().filter_map(CallRecord::sighting);
        replies.find_map(|seen| check(&seen)).or_else(|| self.sightings.iter().find_map(check))
    }

    /// A claim should have a winner here, and no claimant has been told "mine".
    fn unawarded_claim(&self, part: &Part) -> Option<String> {
        let by_call = self.calls.iter().filter(|record| record.reply.is_mine());
        let by_watch = self.sightings.iter().filter(|seen| seen.mine).map(|seen| seen.subject.clone());
        let awarded: BTreeSet<_> =
            by_call.filter_map(|record| record.call.subject()).chain(by_watch).collect();

        self.calls.iter().enumerate().find_map(|(place, CallRecord { node, call, reply, .. })| {
            let subject = call.subject().filter(|subject| matches!(subject, Subject::Claim { .. }))?;
            if !part.contains(*node) || awarded.contains(&subject) || self.may_be_retired(&subject) {
                return None;
            }
            let is_owed = match self.views[*node].get(&subject) {
                // If another node has won, that one is owed the news, unless it is down.
                Some(state) => state.is_won_by(&self.names[*node]),
                // A claim outlasts a time-out, but not a crash.
                None => {
                    let stands = place >= self.calls_before_life[*node] && !reply.is_rejection();
                    stands && if call.strict { part.has_strict_quorum } else { part.has_quorum }
                }
            };
            is_owed
                .then(|| format!("{subject}: nobody was told \"mine\", and {}", self.view(*node, &subject)))
        })
    }

    fn view(&self, node: usize, subject: &Subject) -> String {
        let state = self.views[node].get(subject).map_or("nothing".to_owned(), State::to_string);
        format!("node {} shows {state}", self.names[node])
    }
}
