//! The Alpha of one lane in one space, of either kind.

use super::ladder::Ladder;
use super::printed::{Printed, Rounds};
use super::voter::AlphaOutbox;
use crate::base::id::Instance;
use crate::base::options::Alpha;
use crate::base::time::Time;
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::closed::Closed;
use crate::machine::data::doubt::Doubt;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::record::Record;
use crate::machine::data::stored::StoredSpace;
use crate::machine::data::vote::Vote;
use crate::machine::detector::Detection;

/// One lane's Alpha in one space: the only machine on which the k bound rests.
///
/// The driver calls [`begin`](Self::begin), and learns the outcome from a report. The relay brings
/// other nodes' requests and replies to [`hear`](Self::hear), and says which instances are over with
/// [`close`](Self::close) and [`retire_below`](Self::retire_below). No order or timing of these calls can
/// break the bound, as long as each outbox's updates are stored before its other effects are seen.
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
    pub(crate) fn new(config: &Config, lane: Lane, stored: &StoredSpace) -> Self {
        match (config.alpha, config.prime()) {
            _ if !config.votes_in(lane) => Self::Bystander,
            (Alpha::Ladder, _) => Self::Ladder(Ladder::new(config, lane, stored)),
            (Alpha::Printed, Some(prime)) => {
                Self::Printed(Printed::new(config, lane, stored, Rounds::Powers(prime)))
            }
            (Alpha::Printed, None) => Self::Bystander,
        }
    }

    /// The Alpha of a voter that has just entered an era.
    pub(crate) fn with_closed(config: &Config, lane: Lane, closed: &Closed) -> Self {
        if config.votes_in(lane) {
            Self::Ladder(Ladder::with_closed(config, lane, closed.clone()))
        } else {
            Self::Bystander
        }
    }

    /// Its votes in open instances. The printed Alpha never seals, and shows none.
    pub(crate) fn votes(&self) -> impl Iterator<Item = &Vote> {
        let ladder = if let Self::Ladder(ladder) = self { Some(ladder) } else { None };
        ladder.into_iter().flat_map(Ladder::votes)
    }

    /// Begins an attempt in each instance of `batch` that is open and has none.
    pub(crate) fn begin(&mut self, batch: &Batch, now: Time, out: &mut AlphaOutbox) {
        each_kind!(self, alpha => alpha.begin(batch, now, out));
    }

    /// Enters the proposals of `batch` in the carried round.
    pub(crate) fn carry(&mut self, batch: &Batch, out: &mut AlphaOutbox) {
        if let Self::Ladder(ladder) = self {
            ladder.carry(batch, out);
        }
    }

    /// Takes another node's request or reply.
    pub(crate) fn hear(&mut self, record: &Record, now: Time, out: &mut AlphaOutbox) {
        each_kind!(self, alpha => alpha.hear(record, now, out));
    }

    /// Takes a new output of this lane's detector.
    pub(crate) fn see(&mut self, detection: &Detection, now: Time, out: &mut AlphaOutbox) {
        each_kind!(self, alpha => alpha.see(detection, now, out));
    }

    /// Takes what is now known against the rule. Attempts under way give up, since their quorums
    /// were counted without that knowledge.
    pub(crate) fn allow_for(&mut self, doubt: Doubt, out: &mut AlphaOutbox) {
        each_kind!(self, alpha => alpha.allow_for(doubt, out));
    }

    /// Drops the votes of decided instances. The decision must be on its way to the store already.
    pub(crate) fn close(&mut self, instances: InstanceSet, out: &mut AlphaOutbox) {
        each_kind!(self, alpha => alpha.close(instances, out));
    }

    /// Drops the votes below `floor`. The floor must be on its way to the store already.
    pub(crate) fn retire_below(&mut self, floor: Instance) {
        each_kind!(self, alpha => alpha.retire_below(floor));
    }

    pub(crate) fn is_attempting(&self) -> bool {
        match self {
            Self::Ladder(ladder) => ladder.is_attempting(),
            Self::Printed(printed) => printed.is_attempting(),
            Self::Bystander => false,
        }
    }

    /// Whether a new one with the same floor would do the same.
    pub(crate) fn is_vacant(&self) -> bool {
        match self {
            Self::Ladder(ladder) => ladder.is_vacant(),
            Self::Printed(printed) => printed.is_vacant(),
            Self::Bystander => true,
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        if let Self::Ladder(ladder) = self { ladder.deadline() } else { None }
    }

    pub(crate) fn tick(&mut self, now: Time, out: &mut AlphaOutbox) {
        if let Self::Ladder(ladder) = self {
            ladder.tick(now, out);
        }
    }
}
