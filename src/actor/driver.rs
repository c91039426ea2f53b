//! The driver's actor. It sees every attempt and every detector output, so it also reports them.

use tracing::{Level, Span};

use super::sub_actor::{Hosted, SubActor};
use crate::base::observe::{Activity, AttemptPhase, Observer};
use crate::base::status::Progress;
use crate::base::time::Time;
use crate::machine::alpha::{Outcome, Report};
use crate::machine::data::rung::Round;
use crate::machine::data::space::Space;
use crate::machine::detector::Detection;
use crate::machine::driver::{DriverOutbox, Drivers};
use crate::machine::wiring::{Machine, ToDriver};

pub(super) type DriverActor = SubActor<ObservedDriver>;

/// The driver's share of a node's status.
#[derive(Clone, Debug, Default)]
pub(super) struct DriverStatus {
    pub(super) undecided: usize,
    pub(super) hindrance: Option<Progress>,
    pub(super) highest_round: Round,
    pub(super) attempts: u64,
    pub(super) attempts_refused: u64,
    pub(super) detector_steps: u64,
}

/// The driver, with the log, the counters and the user's observer listening to its inputs.
pub(super) struct ObservedDriver {
    driver: Drivers,
    span: Span,
    observer: Option<Observer>,
    /// Its counts so far. The rest of a status is read from the driver.
    counted: DriverStatus,
}

impl ObservedDriver {
    pub(super) fn new(driver: Drivers, span: Span, observer: Option<Observer>) -> Self {
        Self { driver, span, observer, counted: DriverStatus::default() }
    }

    pub(super) fn status(&self) -> DriverStatus {
        DriverStatus {
            undecided: self.driver.undecided(),
            hindrance: self.driver.hindrance(),
            ..self.counted
        }
    }

    fn observe_detection(&mut self, detection: &Detection) {
        let Detection { lane, output, stepped, .. } = detection;
        self.counted.detector_steps += u64::from(*stepped);
        tracing::trace!(parent: &self.span, lane, leader = ?output.leader, "detector output");
        if let Some(observer) = &mut self.observer {
            observer(Activity::Detector { lane: usize::from(*lane), output: output.clone() });
        }
    }

    fn observe_report(&mut self, report: &Report) {
        let (lane, round) = (usize::from(report.lane), report.round);
        let (instances, phase) = match &report.outcome {
            &Outcome::Started(instances) => {
                self.counted.attempts += instances.len() as u64;
                self.counted.highest_round = self.counted.highest_round.max(round);
                (instances, AttemptPhase::Started)
            }
            &Outcome::Refused(instances) => {
                self.counted.attempts_refused += instances.len() as u64;
                (instances, AttemptPhase::Refused)
            }
            Outcome::Returned(batch) => (batch.instances(), AttemptPhase::Returned),
            Outcome::WroteLong(_) | Outcome::Carried(_) | Outcome::OutOfRounds(_) => return,
        };
        if tracing::enabled!(Level::DEBUG) {
            for instance in instances.iter() {
                let span = tracing::debug_span!(parent: &self.span, "instance", instance);
                tracing::debug!(parent: &span, lane, round, ?phase, "attempt");
            }
        }
        // An activity names only an instance, so those of named topics would be taken for others.
        if let Some(observer) = self.observer.as_mut().filter(|_| report.space == Space::Default) {
            instances
                .iter()
                .for_each(|instance| observer(Activity::Attempt { lane, instance, round, phase }));
        }
    }
}

impl Machine for ObservedDriver {
    type Input = ToDriver;
    type Outbox = DriverOutbox;

    fn take(&mut self, input: ToDriver, now: Time, out: &mut DriverOutbox) {
        match &input {
            ToDriver::Detected(detection) => self.observe_detection(detection),
            ToDriver::Report(report) => self.observe_report(report),
            _ => {}
        }
        self.driver.take(input, now, out);
    }

    fn tick(&mut self, now: Time, out: &mut DriverOutbox) {
        self.driver.tick(now, out);
    }

    fn deadline(&self) -> Option<Time> {
        self.driver.deadline()
    }
}

impl Hosted for ObservedDriver {
    const NAME: &'static str = "driver";
}
