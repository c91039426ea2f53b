//! What every kind of detector keeps, and what it hands out.

use std::time::Duration;

use crate::base::id::{IdSet, NodeId};
use crate::base::observe::DetectorOutput;
use crate::base::quorum::Rule;
use crate::base::time::{Time, mix};
use crate::machine::config::Config;
use crate::machine::data::lane::Lane;
use crate::machine::data::record::Publication;

const VOTERS_AT_FULL_PACE: usize = 50;

/// The effects of a detector.
#[derive(Debug, Default)]
pub(crate) struct DetectorOutbox {
    pub(crate) publications: Vec<Publication>,
    pub(crate) detections: Vec<Detection>,
}

/// A new output of one lane's detector.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Detection {
    pub(crate) lane: Lane,
    pub(crate) output: DetectorOutput,
    /// About how many voters are in reach.
    pub(crate) alive: usize,
    /// Whether a new quorum formed. Such steps are the clock of the driver's waits.
    pub(crate) stepped: bool,
}

/// A detector's output so far, and its progress towards the next quorum.
#[derive(Clone, Debug)]
pub(super) struct View {
    pub(super) me: NodeId,
    pub(super) lane: Lane,
    pub(super) rule: Rule,
    /// Whether this node votes in the lane.
    pub(super) votes: bool,
    /// See [`Timing::step`](crate::Timing::step).
    step: Duration,
    /// Whether an instance has been waiting for a while.
    pub(super) needed: bool,
    pub(super) output: DetectorOutput,
    /// The voters that have answered for the next quorum.
    pub(super) answered: IdSet,
    pub(super) last_quorum_at: Option<Time>,
    /// How many voters the step detector has heard from.
    pub(super) voters_heard: usize,
}

impl View {
    pub(super) fn new(config: &Config, lane: Lane) -> Self {
        let mut view = Self {
            me: config.id,
            lane,
            rule: config.rule(lane).clone(),
            votes: config.votes_in(lane),
            step: config.timing.step,
            needed: config.keep_detectors_running,
            output: DetectorOutput::default(),
            answered: IdSet::default(),
            last_quorum_at: None,
            voters_heard: 0,
        };
        view.answered = view.only_me();
        view
    }

    /// Lower is better. Lanes share one network, so each needs its own order to get its own leader.
    pub(super) fn rank(&self, id: NodeId) -> u64 {
        if self.lane == 0 { id.0 } else { mix(u64::from(self.lane), id.0) }
    }

    /// Those who have answered before anyone is heard.
    pub(super) fn only_me(&self) -> IdSet {
        self.votes.then_some(self.me).into_iter().collect()
    }

    /// The least time between two quorums. Each costs every node a record of each voter, so among many
    /// voters the pace slows in proportion.
    pub(super) fn pace(&self) -> Duration {
        self.step * (self.voters_heard / VOTERS_AT_FULL_PACE).max(1) as u32
    }

    /// The earliest time for the next quorum.
    pub(super) fn paced(&self) -> Time {
        self.last_quorum_at.map_or(Time(0), |at| at + self.pace())
    }

    pub(super) fn set_quorum(&mut self, mut quorum: IdSet, now: Time) {
        quorum.insert(self.me);
        self.output.quorum = Some(quorum.as_slice().into());
        self.last_quorum_at = Some(now);
    }

    pub(super) fn detection(&self, alive: usize, stepped: bool) -> Detection {
        Detection { lane: self.lane, output: self.output.clone(), alive, stepped }
    }
}
