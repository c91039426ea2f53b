//! The agreement driver's actor. It sees every attempt and every detector output, so it also logs
//! and counts them.

use actix::{Handler, Message, MessageResult, Recipient};
use tracing::{Level, Span};

use super::clock::Clock;
use super::message::{
    Begin, Close, Decide, Detected, Failed, Heard, Needed, Proposals, Publish, Redeliver, Reports, Retire,
};
use super::part::{Part, handlers, send_all, send_any, stoppable_actor};
use crate::base::observe::{Activity, AttemptPhase};
use crate::base::status::Progress;
use crate::base::time::Time;
use crate::machine::alpha::{Outcome, Report};
use crate::machine::data::record::Topic;
use crate::machine::detector::Sight;
use crate::machine::driver::{Driver, DriverOutput};

pub(crate) type Observer = Box<dyn FnMut(Activity) + Send>;

#[derive(Clone, Debug, Default)]
pub(super) struct DriverStatus {
    pub(super) undecided: usize,
    pub(super) out_of_rounds: Option<Progress>,
    pub(super) highest_round: u32,
    pub(super) attempts: u64,
    pub(super) attempts_refused: u64,
    pub(super) detector_steps: u64,
}

pub(super) struct DriverActor {
    pub(super) machine: Driver,
    pub(super) out: DriverOutput,
    pub(super) clock: Clock,
    pub(super) span: Span,
    pub(super) status: DriverStatus,
    pub(super) observer: Option<Observer>,
    pub(super) publish: Recipient<Publish>,
    pub(super) decide: Recipient<Decide>,
    pub(super) redeliver: Recipient<Redeliver>,
    pub(super) failed: Recipient<Failed>,
    pub(super) detectors: Vec<Recipient<Needed>>,
    pub(super) alphas: Vec<Recipient<Begin>>,
}

impl DriverActor {
    fn see(&mut self, sight: Sight) {
        self.machine.see(&sight, &mut self.out);
        self.status.detector_steps += u64::from(sight.stepped);
        tracing::trace!(parent: &self.span, lane = sight.lane, leader = ?sight.output.leader, "detector output");
        if let Some(observer) = &mut self.observer {
            observer(Activity::Detector { lane: sight.lane.into(), output: sight.output });
        }
    }

    fn take_report(&mut self, report: Report) {
        let (lane, round) = (usize::from(report.lane), report.round);
        let (slots, phase) = match &report.outcome {
            &Outcome::Started(slots) => {
                self.status.attempts += slots.len() as u64;
                self.status.highest_round = self.status.highest_round.max(round);
                (slots, AttemptPhase::Started)
            }
            &Outcome::Refused(slots) => {
                self.status.attempts_refused += slots.len() as u64;
                (slots, AttemptPhase::Refused)
            }
            Outcome::Returned(batch) => (batch.slots(), AttemptPhase::Returned),
            Outcome::OutOfRounds(_) => return self.machine.take_report(report, &mut self.out),
        };
        if tracing::enabled!(Level::DEBUG) {
            for instance in slots.iter() {
                let span = tracing::debug_span!(parent: &self.span, "instance", instance);
                tracing::debug!(parent: &span, lane, round, ?phase, "attempt");
            }
        }
        if let Some(observer) = &mut self.observer {
            slots.iter().for_each(|instance| observer(Activity::Attempt { lane, instance, round, phase }));
        }
        self.machine.take_report(report, &mut self.out);
    }
}

impl Part for DriverActor {
    const NAME: &'static str = "driver";

    fn turn(&mut self, now: Time) -> Option<Time> {
        self.machine.tick(now, &mut self.out);
        for (lane, alpha) in (0..).zip(&self.alphas) {
            let attempts = self.out.attempts.extract_if(.., |(of, _)| *of == lane);
            send_all(alpha, Begin, attempts.map(|(_, batch)| batch).collect());
        }
        send_any(&self.decide, Decide, &mut self.out.decisions);
        send_any(&self.publish, Publish, &mut self.out.publications);
        send_any(&self.failed, Failed, &mut self.out.failures);
        if std::mem::take(&mut self.out.wants_proposals) {
            self.redeliver.do_send(Redeliver(Topic::Proposal));
        }
        if let Some(needed) = self.out.needed.take() {
            self.detectors.iter().for_each(|detector| detector.do_send(Needed(needed)));
        }
        self.machine.deadline()
    }
}

stoppable_actor!(DriverActor);

handlers! {
    DriverActor, self;
    Proposals(batches) => {
        let now = self.clock.now();
        batches.iter().for_each(|batch| self.machine.propose(batch, now, &mut self.out));
    };
    Heard(records) => {
        let now = self.clock.now();
        records.iter().for_each(|record| self.machine.hear(record, now, &mut self.out));
    };
    Close(decided) => {
        let now = self.clock.now();
        decided.into_iter().for_each(|slots| self.machine.close(slots, now, &mut self.out));
    };
    Detected(sight) => self.see(sight);
    Reports(reports) => reports.into_iter().for_each(|report| self.take_report(report));
    Retire(floor) => self.machine.retire_below(floor, &mut self.out);
}

pub(super) struct InspectDriver;

impl Message for InspectDriver {
    type Result = DriverStatus;
}

impl Handler<InspectDriver> for DriverActor {
    type Result = MessageResult<InspectDriver>;

    fn handle(&mut self, _: InspectDriver, _: &mut Self::Context) -> Self::Result {
        MessageResult(DriverStatus {
            undecided: self.machine.undecided(),
            out_of_rounds: self.machine.out_of_rounds(),
            ..self.status
        })
    }
}
