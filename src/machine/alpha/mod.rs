//! Alpha_x: however many attempts run, and in whatever order, at most x values return.

pub(crate) mod ladder;
pub(crate) mod printed;

use std::sync::Arc;

use self::ladder::Ladder;
use self::printed::{Printed, Rounds};
use super::config::{Config, Lane};
use super::data::batch::Batch;
use super::data::doubt::Doubt;
use super::data::record::{Audience, Body, Publication, Record};
use super::data::rung::Round;
use super::data::slots::Slots;
use super::data::stored::{Stored, Write};
use super::detector::Sight;
use crate::base::id::{IdSet, Instance, NodeId};
use crate::base::options::Alpha;
use crate::base::quorum::Rule;
use crate::base::time::Time;

#[derive(Debug, Default)]
pub(crate) struct AlphaOutput {
    pub(crate) writes: Vec<Write>,
    pub(crate) publications: Vec<Publication>,
    pub(crate) reports: Vec<Report>,
}

/// News of this process's own attempt in some instances.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Report {
    pub(crate) lane: Lane,
    pub(crate) round: Round,
    pub(crate) outcome: Outcome,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Outcome {
    Started(Slots),
    /// The paper's ⊥.
    Refused(Slots),
    Returned(Batch),
    /// No round is left that could finish.
    OutOfRounds(Slots),
}

/// What both kinds of Alpha know of their place in the system.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Seat {
    me: NodeId,
    lane: Lane,
    /// The lane's rule, as it was given.
    given_rule: Rule,
    /// That rule, with room for the voters that are known beyond N.
    rule: Rule,
    /// The N of "at most N", or 0 under any other rule.
    seats: usize,
    /// Whether any vote of this node could lead to a value beyond k. It then casts none.
    abstains: bool,
    detected: Option<Arc<[NodeId]>>,
}

impl Seat {
    fn new(config: &Config, lane: Lane) -> Self {
        let (rule, seats) = (config.rule(lane).clone(), config.rules.voter_limit().unwrap_or(0));
        Self { me: config.id, lane, given_rule: rule.clone(), rule, seats, abstains: false, detected: None }
    }

    fn allow_for(&mut self, doubt: Doubt) {
        self.rule = self.given_rule.with_voters(self.seats + doubt.surplus);
        // A leader that knows of fewer voters would take this node's vote for part of a quorum.
        let is_outnumbered = doubt.surplus > 0 && self.rule.needs_more_than(self.seats);
        self.abstains = doubt.namesake || is_outnumbered;
    }

    fn is_quorum(&self, nodes: &IdSet) -> bool {
        self.rule.is_quorum(nodes, self.detected.as_deref())
    }

    fn publish(&self, body: Body, audience: Audience, out: &mut AlphaOutput) {
        out.publications.push(Publication { lane: self.lane, body, audience });
    }

    fn report(&self, round: Round, outcome: Outcome, out: &mut AlphaOutput) {
        out.reports.push(Report { lane: self.lane, round, outcome });
    }
}

/// One lane's Alpha.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[expect(clippy::large_enum_variant, reason = "there is one for each lane, and nearly all are ladders")]
pub(crate) enum AlphaMachine {
    Ladder(Ladder),
    Printed(Printed),
    /// A node without a vote makes no attempts either, so its id and store matter to nobody.
    Bystander,
}

macro_rules! each_kind {
    ($machine:expr, $alpha:ident => $call:expr) => {
        match $machine {
            AlphaMachine::Ladder($alpha) => $call,
            AlphaMachine::Printed($alpha) => $call,
            AlphaMachine::Bystander => {}
        }
    };
}

impl AlphaMachine {
    pub(crate) fn new(config: &Config, lane: Lane, stored: &Stored) -> Self {
        match (config.alpha, config.prime()) {
            _ if !config.votes_in(lane) => Self::Bystander,
            (Alpha::Ladder, _) => Self::Ladder(Ladder::new(config, lane, stored)),
            (Alpha::Printed, Some(prime)) => {
                Self::Printed(Printed::new(config, lane, stored, Rounds::Powers(prime)))
            }
            (Alpha::Printed, None) => Self::Bystander,
        }
    }

    /// Begins an attempt in each instance of `batch` that is open and has none.
    pub(crate) fn begin(&mut self, batch: &Batch, now: Time, out: &mut AlphaOutput) {
        each_kind!(self, alpha => alpha.begin(batch, now, out));
    }

    pub(crate) fn hear(&mut self, record: &Record, now: Time, out: &mut AlphaOutput) {
        each_kind!(self, alpha => alpha.hear(record, now, out));
    }

    pub(crate) fn see(&mut self, sight: &Sight, now: Time, out: &mut AlphaOutput) {
        each_kind!(self, alpha => alpha.see(sight, now, out));
    }

    /// Takes what is now known against the rule. Attempts under way give up, since their quorums
    /// were counted without that knowledge.
    pub(crate) fn allow_for(&mut self, doubt: Doubt, out: &mut AlphaOutput) {
        each_kind!(self, alpha => alpha.allow_for(doubt, out));
    }

    /// Drops the votes of decided instances. The decision must have been written already.
    pub(crate) fn close(&mut self, slots: Slots, out: &mut AlphaOutput) {
        each_kind!(self, alpha => alpha.close(slots, out));
    }

    /// Drops the votes below `floor`. The floor must have been written already.
    pub(crate) fn retire_below(&mut self, floor: Instance) {
        each_kind!(self, alpha => alpha.retire_below(floor));
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        if let Self::Ladder(ladder) = self { ladder.deadline() } else { None }
    }

    pub(crate) fn tick(&mut self, now: Time, out: &mut AlphaOutput) {
        if let Self::Ladder(ladder) = self {
            ladder.tick(now, out);
        }
    }
}
