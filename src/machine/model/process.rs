//! One node of the model: a ladder, a driver and a store, wired as the engine wires them.

use crate::base::id::{Instance, NodeId};
use crate::base::observe::DetectorOutput;
use crate::base::time::Time;
use crate::machine::alpha::ladder::Ladder;
use crate::machine::alpha::{AlphaOutput, Outcome};
use crate::machine::config::Config;
use crate::machine::data::batch::{Batch, Batcher};
use crate::machine::data::record::{Body, Record, record};
use crate::machine::data::rung::Round;
use crate::machine::data::slots::Slots;
use crate::machine::data::stored::{Stored, Write};
use crate::machine::detector::Sight;
use crate::machine::driver::{Driver, DriverOutput};

/// The owner of attempts that are over, and of which only the round is left.
pub(super) const GHOST: NodeId = NodeId(99);
/// The clock stands still, except to end a reader's patience.
const NOW: Time = Time(0);
/// More steps than a leader ever waits in the rounds of a model.
const MOST_STEPS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Input {
    /// Proposes `value` in `instances`, a mask, and leads until the driver attempts. With `above`, it
    /// first hears of that round, as it would after attempts that nobody else heard.
    Lead {
        instances: u8,
        value: u8,
        above: Option<Round>,
    },
    /// Hears the record with this number.
    Hear(u32),
    EndPatience,
    /// With `above` as for `Lead`.
    ReadBlock {
        above: Option<Round>,
    },
    Decide {
        instance: u8,
        value: u8,
    },
    Retire,
    Restart,
}

/// What one input did, besides changing the process.
#[derive(Debug, Default)]
pub(super) struct Effects {
    pub(super) sent: Vec<Record>,
    pub(super) started: Vec<(Slots, Round)>,
    pub(super) decided: Vec<Batch>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Process {
    ladder: Ladder,
    driver: Driver,
    pub(super) stored: Stored,
}

/// A value names its instance, so that one that strays into another is seen.
fn proposal(instance: Instance, value: u8) -> [u8; 2] {
    [instance as u8, value]
}

fn sight(leader: Option<NodeId>, alive: usize) -> Sight {
    Sight { lane: 0, output: DetectorOutput { quorum: None, leader }, alive, stepped: leader.is_some() }
}

impl Process {
    pub(super) fn boot(config: &Config, stored: Stored) -> Self {
        let mut ladder = Ladder::new(config, 0, &stored);
        // With so many in reach, a reader waits for as long as its patience lasts.
        ladder.see(&sight(None, usize::MAX), NOW, &mut AlphaOutput::default());
        Self { ladder, driver: Driver::new(config, &stored, &mut DriverOutput::default()), stored }
    }

    /// All of an input's writes are stored before any of its records is sent, as the gate ensures.
    pub(super) fn take(&mut self, config: &Config, input: Input, heard: impl Fn(u32) -> Record) -> Effects {
        let (mut voted, mut driven) = (AlphaOutput::default(), DriverOutput::default());
        match input {
            Input::Lead { instances, value, above } => {
                let slots = Slots { page: 0, mask: instances.into() };
                if let Some(round) = above {
                    self.hear_ghost(Body::Read { slots, round }, &mut voted);
                }
                self.lead(config.id, slots, value, &mut driven);
            }
            Input::Hear(number) => {
                let record = heard(number);
                self.ladder.hear(&record, NOW, &mut voted);
                if record.body.topic().is_for_driver() {
                    self.driver.hear(&record, NOW, &mut driven);
                }
            }
            Input::EndPatience => self.ladder.tick(NOW + config.timing.patience, &mut voted),
            Input::ReadBlock { above } => {
                if let Some(round) = above {
                    self.hear_ghost(Body::BlockRead { block: 0, round }, &mut voted);
                }
                self.ladder.read_first_block(&mut voted);
            }
            Input::Decide { instance, value } => {
                let batch = Batch::single(instance.into(), &proposal(instance.into(), value));
                self.stored.apply(Write::Decided(batch.clone()));
                self.ladder.close(batch.slots(), &mut voted);
                self.driver.close(batch.slots(), NOW, &mut driven);
            }
            Input::Retire => {
                self.stored.apply(Write::Floor(1));
                self.ladder.retire_below(1);
                self.driver.retire_below(1, &mut driven);
            }
            Input::Restart => *self = Self::boot(config, self.stored.clone()),
        }
        self.settle(config, voted, driven)
    }

    fn hear_ghost(&mut self, request: Body, out: &mut AlphaOutput) {
        self.ladder.hear(&record(GHOST.0, 0, request), NOW, out);
        out.publications.clear();
    }

    fn lead(&mut self, me: NodeId, slots: Slots, value: u8, out: &mut DriverOutput) {
        let mut batcher = Batcher::default();
        slots.iter().for_each(|instance| batcher.push(instance, &proposal(instance, value)));
        batcher.drain().for_each(|batch| self.driver.propose(&batch, NOW, out));
        for _ in 0..MOST_STEPS {
            if out.attempts.is_empty() {
                self.driver.see(&sight(Some(me), 0), out);
            }
        }
        self.driver.see(&sight(None, 0), out);
    }

    fn settle(&mut self, config: &Config, mut voted: AlphaOutput, mut driven: DriverOutput) -> Effects {
        driven.attempts.drain(..).for_each(|(_, batch)| self.ladder.begin(&batch, NOW, &mut voted));
        if voted.publications.iter().any(|sent| matches!(sent.body, Body::Write { .. })) {
            // Otherwise a timer that has lost its purpose would double the states.
            self.ladder.tick(NOW + config.timing.patience, &mut voted);
        }
        voted.writes.into_iter().for_each(|write| self.stored.apply(write));
        let mut effects = Effects::default();
        for report in voted.reports {
            if let Outcome::Started(slots) = report.outcome {
                effects.started.push((slots, report.round));
            }
            self.driver.take_report(report, &mut driven);
        }
        let sent =
            voted.publications.into_iter().map(|sent| Record::clone(&record(config.id.0, 0, sent.body)));
        Effects { sent: sent.collect(), decided: driven.decisions, ..effects }
    }
}
