//! ΠΣ⊥,x: a quorum that is eventually alive, and a leader for whoever shares quorums with it.

mod queries;
mod steps;
mod view;

use self::queries::QueryDetector;
use self::steps::StepDetector;
use self::view::View;
pub(crate) use self::view::{Detection, DetectorOutbox};
use super::config::Config;
use super::data::lane::Lane;
use super::data::record::Record;
use crate::base::observe::DetectorOutput;
use crate::base::options::Detector;
use crate::base::status::Progress;
use crate::base::time::Time;

/// A quorum that is this many steps late is reported as missing. Only `status` depends on it.
const OVERDUE_STEPS: u32 = 4;

#[derive(Clone, Debug)]
enum Algorithm {
    Steps(StepDetector),
    Queries(QueryDetector),
}

/// One lane's failure detector. It says who is in reach and who leads, as a series of [`Detection`]s.
///
/// Give it records with [`hear`](Self::hear), then call [`tick`](Self::tick), and call that again at the
/// [`deadline`](Self::deadline). It may be wrong for any length of time. That costs only time, except
/// under the assumed rule, where the Alpha takes its quorums from here.
#[derive(Clone, Debug)]
pub(crate) struct DetectorMachine {
    view: View,
    algorithm: Algorithm,
    /// When the driver last said whether it is needed.
    needed_since: Time,
    /// Whether it runs also while it is not needed.
    never_rests: bool,
}

impl DetectorMachine {
    pub(crate) fn new(config: &Config, lane: Lane, out: &mut DetectorOutbox) -> Self {
        let view = View::new(config, lane);
        let algorithm = match config.detector {
            Detector::Steps => Algorithm::Steps(StepDetector::new(&view, out)),
            Detector::QuorumQueries => Algorithm::Queries(QueryDetector::new(None)),
            Detector::LeaderQueries(order) => Algorithm::Queries(QueryDetector::new(Some(order))),
        };
        Self { view, algorithm, needed_since: Time(0), never_rests: config.keep_detectors_running }
    }

    /// Begins anew under the rule of `config`.
    pub(crate) fn begin_era(&mut self, config: &Config, now: Time, out: &mut DetectorOutbox) {
        let needed = self.view.needed;
        *self = Self::new(config, self.view.lane, out);
        self.set_needed(needed, now);
    }

    /// Call [`Self::tick`] after the records that came together, so that they count together.
    pub(crate) fn hear(&mut self, record: &Record, out: &mut DetectorOutbox) {
        match &mut self.algorithm {
            Algorithm::Steps(steps) => steps.hear(&mut self.view, record, out),
            Algorithm::Queries(queries) => queries.hear(&mut self.view, record, out),
        }
    }

    /// A detector that has a leader rests until it is needed.
    pub(crate) fn set_needed(&mut self, needed: bool, now: Time) {
        self.view.needed = needed || self.never_rests;
        self.needed_since = now;
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        match &self.algorithm {
            Algorithm::Steps(steps) => steps.deadline(&self.view),
            Algorithm::Queries(queries) => queries.deadline(&self.view),
        }
    }

    pub(crate) fn tick(&mut self, now: Time, out: &mut DetectorOutbox) {
        while self.deadline().is_some_and(|due| due <= now) {
            match &mut self.algorithm {
                Algorithm::Steps(steps) => steps.advance(&mut self.view, now, out),
                Algorithm::Queries(queries) => queries.advance(&mut self.view, now, out),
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
