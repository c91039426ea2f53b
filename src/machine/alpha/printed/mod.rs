//! Algorithm 3 of Jeanneau et al., which is Figure 2 of Bouzid and Travers, with these repairs:
//! replies are compared with the attempt's round, the proposer's position is kept apart from its own
//! acceptor's, and an acceptor that holds nothing stays at position 0.

use std::collections::BTreeMap;

use super::voter::{AlphaOutbox, Outcome, Voter};
use crate::base::id::{IdSet, Instance, NodeId};
use crate::base::time::Time;
use crate::base::value::Value;
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::closed::Closed;
use crate::machine::data::doubt::Doubt;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::page_map::drop_below;
use crate::machine::data::record::{Audience, Body, Record};
use crate::machine::data::rung::Round;
use crate::machine::data::stored::{SpaceUpdate, StoredSpace, Update, in_lane};
use crate::machine::data::vote::PrintedVote;
use crate::machine::detector::Detection;

/// Round r takes up to 2^r writes, so later rounds would not end.
const LAST_ROUND: Round = 20;

/// The rounds of one process, which no other may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Rounds {
    /// The powers of a prime, as in Algorithm 4.
    Powers(Round),
    /// `first`, `first + stride` and so on, as in Bouzid and Travers's Figure 3.
    #[cfg(feature = "protocols")]
    Stride { first: Round, stride: Round },
}

impl Rounds {
    fn after(self, seen: Round) -> Option<Round> {
        (seen.saturating_add(1)..=LAST_ROUND).find(|&round| match self {
            Self::Powers(prime) => round > 1 && prime.pow(round.ilog(prime)) == round,
            #[cfg(feature = "protocols")]
            Self::Stride { first, stride } => round >= first && (round - first).is_multiple_of(stride),
        })
    }
}

/// One call of the paper's `propose`, in one instance.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Attempt {
    round: Round,
    /// The position being written, or 0 during the read.
    writing: u32,
    /// The highest position and value seen, or position 0 and the proposal.
    best: (u32, Value),
    /// Who has answered the current read or write.
    answered: IdSet,
}

/// One lane's acceptor and attempts, instance by instance. It is driven as
/// [`AlphaMachine`](super::AlphaMachine) says.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Printed {
    voter: Voter,
    rounds: Rounds,
    votes: BTreeMap<Instance, PrintedVote>,
    attempts: BTreeMap<Instance, Attempt>,
    closed: Closed,
}

impl Printed {
    pub(crate) fn new(config: &Config, lane: Lane, stored: &StoredSpace, rounds: Rounds) -> Self {
        let votes = in_lane(&stored.printed_votes, lane);
        Self {
            voter: Voter::new(config, lane),
            rounds,
            votes,
            attempts: BTreeMap::new(),
            closed: stored.ledger.closed(),
        }
    }

    pub(crate) fn begin(&mut self, proposals: &Batch, _: Time, out: &mut AlphaOutbox) {
        for (instance, value) in proposals.select(self.closed.open(proposals.instances()).mask).iter() {
            if self.attempts.contains_key(&instance) {
                continue;
            }
            let seen = self.votes.get(&instance).map_or(0, |vote| vote.round);
            let Some(round) = self.rounds.after(seen) else {
                self.voter.report(seen, Outcome::OutOfRounds(InstanceSet::of(instance)), out);
                continue;
            };
            self.voter.report(round, Outcome::Started(InstanceSet::of(instance)), out);
            let attempt =
                Attempt { round, writing: 0, best: (0, Value::new(value)), answered: IdSet::default() };
            self.attempts.insert(instance, attempt);
            self.request(instance, round, None, out);
            self.advance(instance, out);
        }
    }

    pub(crate) fn hear(&mut self, record: &Record, _: Time, out: &mut AlphaOutbox) {
        let from = record.author.id;
        match record.body {
            Body::PrintedRequest { instance, round, ref write } => {
                let Some(vote) = self.accept(instance, round, write.as_ref(), out) else { return };
                self.take_reply(instance, self.voter.me, &vote, out);
                self.voter.publish(Body::PrintedVote { instance, vote }, Audience::Node(from), out);
            }
            Body::PrintedVote { instance, ref vote } => {
                self.take_reply(instance, from, vote, out);
                self.advance(instance, out);
            }
            _ => {}
        }
    }

    pub(crate) fn see(&mut self, detection: &Detection, _: Time, out: &mut AlphaOutbox) {
        self.voter.detected.clone_from(&detection.output.quorum);
        for instance in self.attempts.keys().copied().collect::<Vec<_>>() {
            self.advance(instance, out);
        }
    }

    pub(crate) fn allow_for(&mut self, doubt: Doubt, out: &mut AlphaOutbox) {
        self.voter.allow_for(doubt);
        for (instance, attempt) in std::mem::take(&mut self.attempts) {
            self.voter.report(attempt.round, Outcome::Refused(InstanceSet::of(instance)), out);
        }
    }

    pub(crate) fn close(&mut self, instances: InstanceSet, out: &mut AlphaOutbox) {
        self.closed.insert(instances);
        for instance in instances.iter() {
            self.attempts.remove(&instance);
            if self.votes.remove(&instance).is_some() {
                out.updates.push(Update::In(
                    self.voter.space,
                    SpaceUpdate::PrintedVote(self.voter.lane, instance, None),
                ));
            }
        }
    }

    pub(crate) fn retire_below(&mut self, floor: Instance) {
        self.closed.retire_below(floor);
        drop_below(&mut self.votes, floor);
        drop_below(&mut self.attempts, floor);
    }

    pub(crate) fn is_attempting(&self) -> bool {
        !self.attempts.is_empty()
    }

    pub(crate) fn is_vacant(&self) -> bool {
        self.votes.is_empty() && self.closed.is_only_floor()
    }

    /// Lines 32 to 56.
    fn accept(
        &mut self,
        instance: Instance,
        round: Round,
        write: Option<&(u32, Value)>,
        out: &mut AlphaOutbox,
    ) -> Option<PrintedVote> {
        if self.voter.abstains || round > LAST_ROUND || self.closed.open(InstanceSet::of(instance)).is_empty()
        {
            return None;
        }
        let vote = self.votes.entry(instance).or_default();
        let before = vote.clone();
        if round > vote.round {
            if let Some((position, _)) = &mut vote.held {
                // The paper's g(ρ, δ) = 2^δ (ρ − 1) + 1.
                *position =
                    position.saturating_sub(1).saturating_mul(1 << (round - vote.round)).saturating_add(1);
            }
            vote.round = round;
            vote.answered = 0;
        }
        if let Some(write) = write.filter(|_| round == vote.round) {
            vote.answered = vote.answered.max(write.0);
            vote.held = vote.held.take().max(Some(write.clone()));
        }
        if *vote != before {
            let update = SpaceUpdate::PrintedVote(self.voter.lane, instance, Some(vote.clone()));
            out.updates.push(Update::In(self.voter.space, update));
        }
        Some(vote.clone())
    }

    /// This node's acceptor votes first, so a restart never reuses the round.
    fn request(
        &mut self,
        instance: Instance,
        round: Round,
        write: Option<(u32, Value)>,
        out: &mut AlphaOutbox,
    ) {
        let Some(vote) = self.accept(instance, round, write.as_ref(), out) else {
            return self.give_up(instance, round, out);
        };
        self.voter.publish(Body::PrintedRequest { instance, round, write }, Audience::Everyone, out);
        self.take_reply(instance, self.voter.me, &vote, out);
    }

    fn take_reply(&mut self, instance: Instance, from: NodeId, vote: &PrintedVote, out: &mut AlphaOutbox) {
        let Some(attempt) = self.attempts.get_mut(&instance) else { return };
        let round = attempt.round;
        if vote.round > round {
            // The request behind this refusal may not reach us, and the next attempt must outbid it.
            self.accept(instance, vote.round, None, out);
            self.give_up(instance, round, out);
        } else if vote.round == round && vote.answered >= attempt.writing {
            attempt.answered.insert(from);
            if let Some(held) = vote.held.as_ref().filter(|&held| *held > attempt.best) {
                attempt.best = held.clone();
            }
        }
    }

    fn give_up(&mut self, instance: Instance, round: Round, out: &mut AlphaOutbox) {
        self.attempts.remove(&instance);
        self.voter.report(round, Outcome::Refused(InstanceSet::of(instance)), out);
    }

    /// Lines 17 to 29.
    fn advance(&mut self, instance: Instance, out: &mut AlphaOutbox) {
        while let Some(attempt) =
            self.attempts.get_mut(&instance).filter(|a| self.voter.is_quorum(&a.answered))
        {
            let round = attempt.round;
            if attempt.best.0 >= 1 << round {
                let returned = Batch::single(instance, &attempt.best.1);
                self.attempts.remove(&instance);
                return self.voter.report(round, Outcome::Returned(returned), out);
            }
            attempt.best.0 += 1;
            attempt.writing = attempt.best.0;
            attempt.answered.clear();
            let write = attempt.best.clone();
            self.request(instance, round, Some(write), out);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::quorum::Quorum;
    use crate::machine::config::config;
    use crate::machine::data::batch::batch;
    use crate::machine::data::record::record;

    fn alone(prime: Round) -> Printed {
        Printed::new(&config(1, &Quorum::at_most(1)), 0, &StoredSpace::default(), Rounds::Powers(prime))
    }

    fn request(round: Round, write: Option<(u32, &str)>) -> std::sync::Arc<Record> {
        let write = write.map(|(position, text)| (position, Value::new(text.as_bytes())));
        record(9, 0, Body::PrintedRequest { instance: 0, round, write })
    }

    #[test]
    fn round_r_makes_two_to_the_r_writes() {
        let mut out = AlphaOutbox::default();
        alone(5).begin(&batch(0, "a"), Time(0), &mut out);
        assert_eq!(out.publications.len(), 1 + 32);
        assert_eq!(out.reports.last().unwrap().outcome, Outcome::Returned(batch(0, "a")));
    }

    #[test]
    fn a_new_round_scales_a_held_position_and_leaves_an_empty_one() {
        let (mut alpha, mut out) = (alone(2), AlphaOutbox::default());
        alpha.hear(&request(2, None), Time(0), &mut out);
        alpha.hear(&request(3, None), Time(0), &mut out);
        assert_eq!(alpha.votes[&0].held, None);
        alpha.hear(&request(3, Some((4, "old"))), Time(0), &mut out);
        alpha.hear(&request(5, None), Time(0), &mut out);
        assert_eq!(alpha.votes[&0].held, Some((13, Value::new(b"old"))));
        alpha.begin(&batch(0, "new"), Time(0), &mut out);
        let last = out.reports.last().unwrap();
        assert_eq!((last.round, &last.outcome), (8, &Outcome::Returned(batch(0, "old"))));
    }

    #[test]
    fn a_round_that_could_not_finish_is_reported() {
        let (mut alpha, mut out) = (alone(2), AlphaOutbox::default());
        alpha.hear(&request(17, None), Time(0), &mut out);
        alpha.begin(&batch(0, "a"), Time(0), &mut out);
        assert_eq!(out.reports.last().unwrap().outcome, Outcome::OutOfRounds(InstanceSet::of(0)));
    }
}
