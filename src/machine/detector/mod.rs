//! ΠΣ⊥,x: a quorum that is eventually alive, and a leader for whoever shares quorums with it.

mod queries;
mod steps;

use std::time::Duration;

use self::queries::Queries;
use self::steps::Steps;
use super::config::{Config, Lane};
use super::data::record::{Publication, Record};
use crate::base::id::{IdSet, NodeId};
use crate::base::observe::DetectorOutput;
use crate::base::options::Detector;
use crate::base::quorum::Rule;
use crate::base::status::Progress;
use crate::base::time::{Time, mix};
use crate::base::timing::Timing;

/// A quorum that is this many steps late is reported as missing. Only `status` depends on it.
const OVERDUE_STEPS: u32 = 4;
const VOTERS_AT_FULL_PACE: usize = 50;

#[derive(Debug, Default)]
pub(crate) struct DetectorEffects {
    pub(crate) publications: Vec<Publication>,
    pub(crate) sights: Vec<Sight>,
}

/// A new output of one lane's detector.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Sight {
    pub(crate) lane: Lane,
    pub(crate) output: DetectorOutput,
    /// About how many voters are in reach.
    pub(crate) alive: usize,
    /// Whether a new quorum formed. Such steps are the clock of the driver's waits.
    pub(crate) stepped: bool,
}

/// What every kind of detector keeps.
#[derive(Clone, Debug)]
struct View {
    me: NodeId,
    lane: Lane,
    rule: Rule,
    votes: bool,
    timing: Timing,
    /// Whether an instance has been waiting for a while.
    needed: bool,
    output: DetectorOutput,
    /// The voters that have answered for the next quorum.
    answered: IdSet,
    last_quorum_at: Option<Time>,
    /// How many the step detector has heard from.
    voters_heard: usize,
}

impl View {
    /// Lower is better. Lanes share one network, so each needs its own order to get its own leader.
    fn rank(&self, id: NodeId) -> u64 {
        if self.lane == 0 { id.0 } else { mix(u64::from(self.lane), id.0) }
    }

    fn only_me(&self) -> IdSet {
        self.votes.then_some(self.me).into_iter().collect()
    }

    /// A step costs every node a record of each voter, so among many the pace slows in proportion.
    fn pace(&self) -> Duration {
        self.timing.step * (self.voters_heard / VOTERS_AT_FULL_PACE).max(1) as u32
    }

    fn paced(&self) -> Time {
        self.last_quorum_at.map_or(Time(0), |at| at + self.pace())
    }

    fn set_quorum(&mut self, mut quorum: IdSet, now: Time) {
        quorum.insert(self.me);
        self.output.quorum = Some(quorum.as_slice().into());
        self.last_quorum_at = Some(now);
    }

    fn sight(&self, alive: usize, stepped: bool) -> Sight {
        Sight { lane: self.lane, output: self.output.clone(), alive, stepped }
    }
}

#[derive(Clone, Debug)]
enum Kind {
    Steps(Steps),
    Queries(Queries),
}

/// One lane's detector.
#[derive(Clone, Debug)]
pub(crate) struct DetectorMachine {
    view: View,
    kind: Kind,
    needed_since: Time,
    never_rests: bool,
}

impl DetectorMachine {
    pub(crate) fn new(config: &Config, lane: Lane, out: &mut DetectorEffects) -> Self {
        let mut view = View {
            me: config.id,
            lane,
            rule: config.rule(lane).clone(),
            votes: config.votes_in(lane),
            timing: config.timing,
            needed: config.keep_detectors_running,
            output: DetectorOutput::default(),
            answered: IdSet::default(),
            last_quorum_at: None,
            voters_heard: 0,
        };
        view.answered = view.only_me();
        let kind = match config.detector {
            Detector::Steps => Kind::Steps(Steps::new(&view, out)),
            Detector::QuorumQueries => Kind::Queries(Queries::new(None)),
            Detector::LeaderQueries(order) => Kind::Queries(Queries::new(Some(order))),
        };
        Self { view, kind, needed_since: Time(0), never_rests: config.keep_detectors_running }
    }

    /// Call [`Self::tick`] after the records that came together, so that they count together.
    pub(crate) fn hear(&mut self, record: &Record, out: &mut DetectorEffects) {
        match &mut self.kind {
            Kind::Steps(steps) => steps.hear(&mut self.view, record, out),
            Kind::Queries(queries) => queries.hear(&mut self.view, record, out),
        }
    }

    /// A detector that has a leader rests until it is needed.
    pub(crate) fn set_needed(&mut self, needed: bool, now: Time) {
        self.view.needed = needed || self.never_rests;
        self.needed_since = now;
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        match &self.kind {
            Kind::Steps(steps) => steps.deadline(&self.view),
            Kind::Queries(queries) => queries.deadline(&self.view),
        }
    }

    pub(crate) fn tick(&mut self, now: Time, out: &mut DetectorEffects) {
        while self.deadline().is_some_and(|due| due <= now) {
            match &mut self.kind {
                Kind::Steps(steps) => steps.advance(&mut self.view, now, out),
                Kind::Queries(queries) => queries.advance(&mut self.view, now, out),
            }
        }
    }

    pub(crate) fn output(&self) -> &DetectorOutput {
        &self.view.output
    }

    /// What an open instance is waiting for in this lane.
    pub(crate) fn progress(&self, now: Time) -> Progress {
        let view = &self.view;
        let overdue = |at: Time| view.needed && now > at.max(self.needed_since) + view.pace() * OVERDUE_STEPS;
        let (in_reach, needed) = view.rule.reach(&view.answered);
        match view.output.leader {
            _ if in_reach < needed && view.last_quorum_at.is_none_or(overdue) => {
                Progress::NoQuorum { in_reach, needed, obstacles: Vec::new() }
            }
            Some(leader) => Progress::Deciding { leader },
            None => Progress::Electing,
        }
    }
}
