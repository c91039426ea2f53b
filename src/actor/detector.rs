//! The detector actor of one lane.

use actix::{Handler, Message, MessageResult, Recipient};

use super::clock::Clock;
use super::message::{Detected, Heard, Needed, Publish};
use super::part::{Part, handlers, send_any, stoppable_actor};
use crate::base::observe::DetectorOutput;
use crate::base::status::Progress;
use crate::base::time::Time;
use crate::machine::detector::{DetectorEffects, DetectorMachine};

pub(super) struct DetectorActor {
    pub(super) machine: DetectorMachine,
    pub(super) out: DetectorEffects,
    pub(super) clock: Clock,
    pub(super) relay: Recipient<Publish>,
    pub(super) alpha: Recipient<Detected>,
    pub(super) driver: Recipient<Detected>,
}

impl Part for DetectorActor {
    const NAME: &'static str = "detector";

    fn turn(&mut self, now: Time) -> Option<Time> {
        self.machine.tick(now, &mut self.out);
        send_any(&self.relay, Publish, &mut self.out.publications);
        for sight in self.out.sights.drain(..) {
            self.alpha.do_send(Detected(sight.clone()));
            self.driver.do_send(Detected(sight));
        }
        self.machine.deadline()
    }
}

stoppable_actor!(DetectorActor);

handlers! {
    DetectorActor, self;
    Heard(records) => records.iter().for_each(|record| self.machine.hear(record, &mut self.out));
    Needed(needed) => self.machine.set_needed(needed, self.clock.now());
}

pub(super) struct InspectDetector;

impl Message for InspectDetector {
    type Result = (DetectorOutput, Progress);
}

impl Handler<InspectDetector> for DetectorActor {
    type Result = MessageResult<InspectDetector>;

    fn handle(&mut self, _: InspectDetector, _: &mut Self::Context) -> Self::Result {
        MessageResult((self.machine.output().clone(), self.machine.progress(self.clock.now())))
    }
}
