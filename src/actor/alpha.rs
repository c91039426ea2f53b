//! The Alpha actor of one lane.

use actix::Recipient;

use super::clock::Clock;
use super::message::{Begin, Close, Detected, Doubted, Heard, Publish, Reports, Retire, Store};
use super::part::{Part, handlers, send_any, stoppable_actor};
use crate::base::time::Time;
use crate::machine::alpha::{AlphaMachine, AlphaOutput};

pub(super) struct AlphaActor {
    pub(super) machine: AlphaMachine,
    pub(super) out: AlphaOutput,
    pub(super) clock: Clock,
    pub(super) store: Recipient<Store>,
    pub(super) relay: Recipient<Publish>,
    pub(super) driver: Recipient<Reports>,
}

impl Part for AlphaActor {
    const NAME: &'static str = "Alpha";

    fn turn(&mut self, now: Time) -> Option<Time> {
        self.machine.tick(now, &mut self.out);
        // Votes are written before they are shown, and before anything is decided on them.
        send_any(&self.store, Store, &mut self.out.writes);
        send_any(&self.relay, Publish, &mut self.out.publications);
        send_any(&self.driver, Reports, &mut self.out.reports);
        self.machine.deadline()
    }
}

stoppable_actor!(AlphaActor);

handlers! {
    AlphaActor, self;
    Begin(batches) => {
        let now = self.clock.now();
        batches.iter().for_each(|batch| self.machine.begin(batch, now, &mut self.out));
    };
    Heard(records) => {
        let now = self.clock.now();
        records.iter().for_each(|record| self.machine.hear(record, now, &mut self.out));
    };
    Detected(sight) => self.machine.see(&sight, self.clock.now(), &mut self.out);
    Close(decided) => decided.into_iter().for_each(|slots| self.machine.close(slots, &mut self.out));
    Doubted(doubt) => self.machine.allow_for(doubt, &mut self.out);
    Retire(floor) => self.machine.retire_below(floor);
}
