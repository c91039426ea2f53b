//! Figures 4 and 5: consensus among homonyms. They differ only in what makes a quorum.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::MAX_PROCESSES;
use super::classes::{Leader, Multiset, Quorums};
use crate::base::id::NodeId;
use crate::base::value::Value;

/// A process that is further behind than this skips ahead, which bounds the rounds that it stores.
const MAX_LAG: u64 = 16;
/// Votes that are kept for one phase of one round.
const MAX_VOTES: usize = 64 * MAX_PROCESSES;

/// Every message must be broadcast, to its sender too, and arrive exactly once. Equal messages from
/// different processes count separately.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Message {
    /// COORD. If the sender `skipped` rounds, nobody may wait for its votes in them.
    Coordinate {
        round: u64,
        id: NodeId,
        estimate: Value,
        skipped: bool,
    },
    /// PH0.
    Lead {
        round: u64,
        estimate: Value,
    },
    /// PH1 and PH2.
    Vote {
        round: u64,
        phase: Phase,
        vote: Vote,
    },
    Decide(Value),
}

/// Messages in the same slot are so many rounds apart that whoever gets the later one skips the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Slot {
    Coordinate(u64),
    Lead(u64),
    Vote(u64, Phase, u32),
    Decide,
}

impl Message {
    pub(super) fn slot(&self) -> Slot {
        let cycle = 2 * MAX_LAG;
        match self {
            Self::Coordinate { round, .. } => Slot::Coordinate(round % cycle),
            Self::Lead { round, .. } => Slot::Lead(round % cycle),
            Self::Vote { round, phase, vote } => {
                Slot::Vote(round % cycle, *phase, vote.seat.as_ref().map_or(0, |seat| seat.sub_round))
            }
            Self::Decide(_) => Slot::Decide,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum Phase {
    One,
    Two,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Vote {
    /// `None` is the paper's ⊥.
    estimate: Option<Value>,
    /// Figure 4 has none.
    seat: Option<Seat>,
}

/// What says which quorums of HΣ a vote can be part of.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Seat {
    id: NodeId,
    sub_round: u32,
    labels: Arc<[Multiset]>,
}

/// What makes a quorum.
#[derive(Clone, Copy, Debug)]
pub(super) enum Rule<'a> {
    /// Figure 4: more than half of this many processes.
    Majority(usize),
    /// Figure 5.
    Sigma(&'a Quorums),
}

#[derive(Clone, Debug, Default)]
struct Inbox {
    /// How many homonyms have sent COORD, and their least estimate.
    homonyms: Option<(u32, Value)>,
    /// The estimate in anybody's COORD.
    opening: Option<Value>,
    lead: Option<Value>,
    votes: [Vec<Vote>; 2],
}

#[derive(Clone, Debug)]
enum Stage {
    /// It has no estimate yet.
    Idle,
    Coordinating(Value),
    AwaitingLeader(Value),
    /// With its estimate, and the vote that it last sent.
    Voting(Value, Phase, Vote),
    Decided(Value),
}

/// One process in one agreement.
#[derive(Clone, Debug)]
pub(super) struct Consensus {
    id: NodeId,
    round: u64,
    stage: Stage,
    /// For the current round and later ones.
    inboxes: BTreeMap<u64, Inbox>,
    outgoing: Vec<Message>,
}

impl Consensus {
    pub(super) fn new(id: NodeId) -> Self {
        Self { id, round: 0, stage: Stage::Idle, inboxes: BTreeMap::new(), outgoing: Vec::new() }
    }

    pub(super) fn round(&self) -> u64 {
        self.round
    }

    pub(super) fn decision(&self) -> Option<&Value> {
        if let Stage::Decided(value) = &self.stage { Some(value) } else { None }
    }

    /// What it waits for, if it has an estimate and no decision.
    pub(super) fn awaited(&self) -> Option<String> {
        match &self.stage {
            Stage::Idle | Stage::Decided(_) => None,
            Stage::Coordinating(_) => Some("the leaders to be known and to share their estimates".to_owned()),
            Stage::AwaitingLeader(_) => Some("a leader's estimate".to_owned()),
            Stage::Voting(_, phase, _) => {
                let votes =
                    self.inboxes.get(&self.round).map_or(0, |inbox| inbox.votes[*phase as usize].len());
                Some(format!("a quorum in phase {} (votes so far: {votes})", *phase as usize + 1))
            }
        }
    }

    /// Has no effect on a process that already has an estimate.
    pub(super) fn propose(&mut self, value: Value) {
        if matches!(self.stage, Stage::Idle) {
            self.begin_round(1, value);
        }
    }

    pub(super) fn handle_message(&mut self, message: Message) {
        let (round, estimate) = match &message {
            _ if self.decision().is_some() => return,
            Message::Decide(value) => return self.decide(value.clone()),
            Message::Coordinate { round, estimate, .. } | Message::Lead { round, estimate } => {
                (*round, Some(estimate))
            }
            Message::Vote { round, vote, .. } => (*round, vote.estimate.as_ref()),
        };
        let lead = round.saturating_sub(self.round);
        let must_follow = lead > 0 && matches!(message, Message::Coordinate { skipped: true, .. });
        match estimate {
            // After a decision, every estimate in a later round is the decided value. So a round
            // may be entered with any estimate that was sent in it.
            Some(estimate) if lead > MAX_LAG || must_follow => self.begin_round(round, estimate.clone()),
            // One that has nothing to propose is needed all the same, as a voter or a leader.
            Some(estimate) => self.propose(estimate.clone()),
            None => {}
        }
        if round < self.round || round - self.round > 2 * MAX_LAG {
            return;
        }
        let inbox = self.inboxes.entry(round).or_default();
        match message {
            Message::Coordinate { id, estimate, .. } => {
                inbox.opening.get_or_insert_with(|| estimate.clone());
                if id == self.id {
                    inbox.homonyms = Some(match inbox.homonyms.take() {
                        Some((count, least)) => (count.saturating_add(1), least.min(estimate)),
                        None => (1, estimate),
                    });
                }
            }
            Message::Lead { estimate, .. } => drop(inbox.lead.get_or_insert(estimate)),
            Message::Vote { phase, vote, .. } if inbox.votes[phase as usize].len() < MAX_VOTES => {
                inbox.votes[phase as usize].push(vote);
            }
            Message::Vote { .. } | Message::Decide(_) => {}
        }
    }

    /// Goes as far as it can, and returns what to broadcast. Call it after every input, and whenever
    /// a detector's output changes.
    pub(super) fn advance(&mut self, leader: Option<Leader>, rule: Rule<'_>) -> Vec<Message> {
        while self.step(leader, rule).is_some() {}
        std::mem::take(&mut self.outgoing)
    }

    /// `None` if it has to wait.
    fn step(&mut self, leader: Option<Leader>, rule: Rule<'_>) -> Option<()> {
        let round = self.round;
        let inbox = self.inboxes.get(&round)?;
        let leading = leader.filter(|leader| leader.id == self.id);
        match &self.stage {
            Stage::Idle | Stage::Decided(_) => return None,
            Stage::Coordinating(estimate) => {
                let heard = inbox.homonyms.as_ref().map_or(0, |(count, _)| *count);
                // With no leader yet, going on would waste the round if this one turns out to lead.
                let undetermined = leader.is_none() && inbox.lead.is_none();
                if undetermined || leading.is_some_and(|leader| heard < leader.multiplicity) {
                    return None;
                }
                let least = inbox.homonyms.as_ref().map_or(estimate, |(_, least)| least);
                self.stage = Stage::AwaitingLeader(least.clone());
            }
            Stage::AwaitingLeader(estimate) => {
                let estimate = inbox.lead.as_ref().or(leading.map(|_| estimate))?.clone();
                self.outgoing.push(Message::Lead { round, estimate: estimate.clone() });
                self.vote(estimate.clone(), Phase::One, Some(estimate), 1, rule);
            }
            Stage::Voting(estimate, phase, sent) => {
                let (estimate, phase, sent) = (estimate.clone(), *phase, sent.clone());
                return self.end_phase(estimate.clone(), phase, rule).or_else(|| {
                    let sub_round = self.next_sub_round(phase, sent.seat.as_ref()?, rule)?;
                    self.vote(estimate, phase, sent.estimate, sub_round, rule);
                    Some(())
                });
            }
        }
        Some(())
    }

    fn end_phase(&mut self, estimate: Value, phase: Phase, rule: Rule<'_>) -> Option<()> {
        let inbox = self.inboxes.get(&self.round)?;
        let next_round = self.round.checked_add(1)?;
        // Under HΣ, those that have left a phase join no further sub-round of it, so the rest follow.
        if matches!(rule, Rule::Sigma(_)) {
            let next_opening = self.inboxes.get(&next_round).and_then(|inbox| inbox.opening.clone());
            match (phase, inbox.votes[Phase::Two as usize].first(), next_opening) {
                (Phase::One, Some(ahead), _) => {
                    self.vote(estimate, Phase::Two, ahead.estimate.clone(), 1, rule);
                    return Some(());
                }
                // Line 43 as printed keeps the own estimate. Somebody may have decided another
                // value in this round, and only those that saw a quorum are sure to hold that one.
                (Phase::Two, _, Some(adopted)) => {
                    self.begin_round(next_round, adopted);
                    return Some(());
                }
                _ => {}
            }
        }
        let quorum = rule.find_quorum(&inbox.votes[phase as usize])?;
        let some_value = quorum.iter().find_map(|vote| vote.estimate.clone());
        let unanimous = some_value.clone().filter(|_| quorum.iter().all(|vote| vote.estimate == some_value));
        // Quorums intersect. So Phase 1 lets one value through at most, and if a quorum of Phase 2
        // is unanimous, every other has that value in it.
        match (phase, unanimous) {
            (Phase::One, unanimous) => self.vote(estimate, Phase::Two, unanimous, 1, rule),
            (Phase::Two, Some(value)) => self.decide(value),
            (Phase::Two, None) => self.begin_round(next_round, some_value.unwrap_or(estimate)),
        }
        Some(())
    }

    /// The sub-round to vote again in, if the labels have changed or somebody is ahead.
    fn next_sub_round(&self, phase: Phase, sent: &Seat, rule: Rule<'_>) -> Option<u32> {
        let Rule::Sigma(quorums) = rule else { return None };
        let mut seats =
            self.inboxes.get(&self.round)?.votes[phase as usize].iter().flat_map(|vote| &vote.seat);
        // Each sub-round after the first began with a new label at some process.
        let plausible = sent.sub_round < MAX_VOTES as u32;
        let outdated =
            !quorums.labels().eq(sent.labels.iter()) || seats.any(|s| s.sub_round > sent.sub_round);
        (plausible && outdated).then_some(sent.sub_round + 1)
    }

    fn vote(&mut self, held: Value, phase: Phase, estimate: Option<Value>, sub_round: u32, rule: Rule<'_>) {
        let seat = match rule {
            Rule::Majority(_) => None,
            Rule::Sigma(sigma) => {
                Some(Seat { id: self.id, sub_round, labels: sigma.labels().cloned().collect() })
            }
        };
        let vote = Vote { estimate, seat };
        self.outgoing.push(Message::Vote { round: self.round, phase, vote: vote.clone() });
        self.stage = Stage::Voting(held, phase, vote);
    }

    fn begin_round(&mut self, round: u64, estimate: Value) {
        let skipped = round - std::mem::replace(&mut self.round, round) > 1;
        self.inboxes = self.inboxes.split_off(&round);
        self.inboxes.entry(round).or_default();
        self.outgoing.push(Message::Coordinate { round, id: self.id, estimate: estimate.clone(), skipped });
        self.stage = Stage::Coordinating(estimate);
    }

    fn decide(&mut self, value: Value) {
        self.inboxes.clear();
        self.outgoing.push(Message::Decide(value.clone()));
        self.stage = Stage::Decided(value);
    }
}

impl Rule<'_> {
    fn find_quorum(self, votes: &[Vote]) -> Option<Vec<&Vote>> {
        match self {
            Self::Majority(processes) => {
                let size = processes / 2 + 1;
                if votes.len() < size {
                    return None;
                }
                // Among more votes than needed, a majority for one value is the best quorum to take.
                let agreeing = |with: &Vote| -> Vec<&Vote> {
                    votes.iter().filter(|vote| vote.estimate == with.estimate).collect()
                };
                let mut groups = votes[size - 1..].iter().filter(|v| v.estimate.is_some()).map(agreeing);
                Some(groups.find(|group| group.len() >= size).unwrap_or_else(|| votes.iter().collect()))
            }
            Self::Sigma(quorums) => {
                let mut sub_rounds = BTreeMap::<u32, Vec<(&Seat, &Vote)>>::new();
                for (seat, vote) in votes.iter().filter_map(|vote| Some((vote.seat.as_ref()?, vote))) {
                    sub_rounds.entry(seat.sub_round).or_default().push((seat, vote));
                }
                let mut candidates = sub_rounds.values().flat_map(|v| quorums.iter().map(move |q| (v, q)));
                candidates.find_map(|(votes, (label, ids))| realise(votes, label, ids))
            }
        }
    }
}

/// Votes with `label` whose senders' ids are exactly `ids`.
fn realise<'a>(votes: &[(&Seat, &'a Vote)], label: &Multiset, ids: &Multiset) -> Option<Vec<&'a Vote>> {
    if votes.len() < ids.len() {
        return None;
    }
    let mut taken = Multiset::default();
    let mut quorum = Vec::new();
    for &(seat, vote) in votes {
        if taken.multiplicity(seat.id) < ids.multiplicity(seat.id) && seat.labels.contains(label) {
            taken.insert(seat.id);
            quorum.push(vote);
        }
    }
    (quorum.len() == ids.len()).then_some(quorum)
}
