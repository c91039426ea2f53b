//! One node of the model: a ladder, a driver and a store. The model stands in for the rest.

use crate::base::id::{Instance, NodeId};
use crate::base::observe::DetectorOutput;
use crate::base::time::Time;
use crate::machine::alpha::ladder::Ladder;
use crate::machine::alpha::{AlphaOutbox, Outcome};
use crate::machine::config::Config;
use crate::machine::data::batch::{Batch, Batcher};
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::mask::Mask;
use crate::machine::data::page::{Block, Page};
use crate::machine::data::record::{Body, Record, record};
use crate::machine::data::rung::Round;
use crate::machine::data::space::Space;
use crate::machine::data::stored::{SpaceUpdate, Stored, Update};
use crate::machine::detector::Detection;
use crate::machine::driver::{Driver, DriverOutbox};
use crate::machine::wiring::is_for_driver;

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
    /// Grants `value` in the carried round of instance 0, whatever it has heard.
    Grant {
        value: u8,
    },
    /// Acts on what it has heard in that round. A voter that is a quorum by itself hears nothing.
    Recount,
    /// Forgets what others have said in that round.
    Forget,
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
    pub(super) started: Vec<(InstanceSet, Round)>,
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

fn detection(leader: Option<NodeId>, alive: usize) -> Detection {
    Detection { lane: 0, output: DetectorOutput { quorum: None, leader }, alive, stepped: leader.is_some() }
}

impl Process {
    pub(super) fn boot(config: &Config, stored: Stored) -> Self {
        let mut ladder = Ladder::new(config, 0, &stored.spaces.default);
        // With so many in reach, a reader waits for as long as its patience lasts.
        ladder.see(&detection(None, usize::MAX), NOW, &mut AlphaOutbox::default());
        Self {
            ladder,
            driver: Driver::new(config, &stored.spaces.default, &mut DriverOutbox::default()),
            stored,
        }
    }

    /// All of an input's updates are stored before any of its records is sent, as the gate ensures.
    pub(super) fn take(&mut self, config: &Config, input: Input, heard: impl Fn(u32) -> Record) -> Effects {
        let (mut voted, mut driven) = (AlphaOutbox::default(), DriverOutbox::default());
        match input {
            Input::Lead { instances, value, above } => {
                let instances = InstanceSet { page: Page::FIRST, mask: Mask::from_bits(instances.into()) };
                if let Some(round) = above {
                    self.hear_ghost(Body::Read { instances, round }, &mut voted);
                }
                self.lead(config.id, instances, value, &mut driven);
            }
            Input::Hear(number) => {
                let record = heard(number);
                self.ladder.hear(&record, NOW, &mut voted);
                if is_for_driver(record.body.kind()) {
                    self.driver.hear(&record, NOW, &mut driven);
                }
            }
            Input::Grant { value } => self.ladder.grant(Batch::single(0, &proposal(0, value)), &mut voted),
            Input::Recount => self.ladder.advance_carried(0, &mut voted),
            Input::Forget => self.ladder.forget_others(),
            Input::EndPatience => self.ladder.tick(NOW + config.timing.patience, &mut voted),
            Input::ReadBlock { above } => {
                if let Some(round) = above {
                    self.hear_ghost(Body::BlockRead { block: Block(0), round }, &mut voted);
                }
                self.ladder.read_first_block(&mut voted);
            }
            Input::Decide { instance, value } => {
                let batch = Batch::single(instance.into(), &proposal(instance.into(), value));
                self.stored.apply(Update::In(Space::Default, SpaceUpdate::Decided(batch.clone())));
                self.ladder.close(batch.instances(), &mut voted);
                self.driver.close(batch.instances(), NOW, &mut driven);
            }
            Input::Retire => {
                self.stored.apply(Update::In(Space::Default, SpaceUpdate::Floor(1)));
                self.ladder.retire_below(1);
                self.driver.retire_below(1, &mut driven);
            }
            Input::Restart => *self = Self::boot(config, self.stored.clone()),
        }
        self.settle(config, voted, driven)
    }

    fn hear_ghost(&mut self, request: Body, out: &mut AlphaOutbox) {
        self.ladder.hear(&record(GHOST.0, 0, request), NOW, out);
        out.publications.clear();
    }

    fn lead(&mut self, me: NodeId, instances: InstanceSet, value: u8, out: &mut DriverOutbox) {
        let mut batcher = Batcher::default();
        instances.iter().for_each(|instance| batcher.push(instance, &proposal(instance, value)));
        batcher.drain().for_each(|batch| self.driver.propose(&batch, NOW, out));
        for _ in 0..MOST_STEPS {
            if out.attempts.is_empty() {
                self.driver.see(&detection(Some(me), 0), out);
            }
        }
        self.driver.see(&detection(None, 0), out);
    }

    fn settle(&mut self, config: &Config, mut voted: AlphaOutbox, mut driven: DriverOutbox) -> Effects {
        let leads = !driven.attempts.is_empty();
        driven.attempts.drain(..).for_each(|(.., batch)| self.ladder.begin(&batch, NOW, &mut voted));
        if voted.publications.iter().any(|sent| matches!(sent.body, Body::Write { .. })) {
            // Otherwise a timer that has lost its purpose would double the states.
            self.ladder.tick(NOW + config.timing.patience, &mut voted);
        }
        voted.updates.into_iter().for_each(|update| self.stored.apply(update));
        let mut effects = Effects::default();
        for report in voted.reports {
            match report.outcome {
                Outcome::Started(instances) if leads => effects.started.push((instances, report.round)),
                // It would only make the driver wait, and any node may lead at any moment.
                Outcome::Carried(_) => {}
                _ => self.driver.take_report(report, NOW, &mut driven),
            }
        }
        let sent =
            voted.publications.into_iter().map(|sent| Record::clone(&record(config.id.0, 0, sent.body)));
        Effects {
            sent: sent.collect(),
            decided: driven.decisions.into_iter().map(|(_, batch)| batch).collect(),
            ..effects
        }
    }
}
