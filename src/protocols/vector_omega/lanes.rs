//! The x Alphas. They are the ones that a `Node` runs, with nothing stored and no reads of blocks.

use super::VectorOmega;
use crate::base::error::ConfigError;
use crate::base::id::{Instance, NodeId};
use crate::base::observe::DetectorOutput;
use crate::base::options::Alpha;
use crate::base::quorum::Quorum;
use crate::base::time::Time;
use crate::base::value::Value;
use crate::machine::alpha::printed::{Printed, Rounds};
use crate::machine::alpha::{AlphaMachine, AlphaOutbox, Report};
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::record::{Author, Body, Record};
use crate::machine::data::stored::StoredSpace;
use crate::machine::detector::Detection;
use crate::protocols::shared::machine::Setup;

#[derive(Debug)]
pub(super) struct Lanes {
    alphas: Vec<AlphaMachine>,
    output: AlphaOutbox,
}

impl Lanes {
    pub(super) fn new(setup: Setup, settings: &VectorOmega) -> Result<Self, ConfigError> {
        let VectorOmega { membership, x, alpha } = settings;
        let (n, place) = (membership.ids.len(), membership.own_place(setup.id)?);
        let quorum = Quorum::any_of(settings.quorum_size()?, n).lanes(*x).k(x * membership.z);
        let config = Config { timing: setup.timing, ..Config::new(setup.id, &quorum, setup.seed)? };
        let (stored, rounds) =
            (StoredSpace::default(), Rounds::Stride { first: place as u32 + 1, stride: n as u32 });
        let alphas = config.lanes().map(|lane| match alpha {
            Alpha::Ladder => AlphaMachine::new(&config, lane, &stored),
            Alpha::Printed => AlphaMachine::Printed(Printed::new(&config, lane, &stored, rounds)),
        });
        Ok(Self { alphas: alphas.collect(), output: AlphaOutbox::default() })
    }

    pub(super) fn len(&self) -> usize {
        self.alphas.len()
    }

    pub(super) fn begin(&mut self, now: Time, lane: Lane, instance: Instance, proposal: Value) {
        self.alphas[usize::from(lane)].begin(&Batch::single(instance, &proposal), now, &mut self.output);
    }

    pub(super) fn hear(&mut self, now: Time, from: NodeId, lane: Lane, body: Body) {
        let record = Record::new(Author { id: from, ..Author::ANYONE }, lane, body);
        self.alphas[usize::from(lane)].hear(&record, now, &mut self.output);
    }

    /// Tells the Alphas how many replies are worth waiting for. They are told of no leader, as a
    /// leader would read whole blocks ahead.
    pub(super) fn see(&mut self, now: Time, alive: usize) {
        for (lane, alpha) in (0..).zip(&mut self.alphas) {
            let detection = Detection { lane, output: DetectorOutput::default(), alive, stepped: false };
            alpha.see(&detection, now, &mut self.output);
        }
    }

    pub(super) fn close(&mut self, instance: Instance) {
        self.alphas.iter_mut().for_each(|alpha| alpha.close(InstanceSet::of(instance), &mut self.output));
    }

    pub(super) fn tick(&mut self, now: Time) {
        self.alphas.iter_mut().for_each(|alpha| alpha.tick(now, &mut self.output));
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.alphas.iter().filter_map(AlphaMachine::deadline).min()
    }

    /// Hands over what the Alphas have to send, and returns the news of their attempts.
    ///
    /// Every reply goes to everyone. It is its sender's whole state, so it may replace a reply to
    /// another proposer, who must then see this one.
    pub(super) fn drain(&mut self, mut publish: impl FnMut(Lane, Body)) -> Vec<Report> {
        self.output.updates.clear();
        self.output
            .publications
            .drain(..)
            .for_each(|publication| publish(publication.lane, publication.body));
        std::mem::take(&mut self.output.reports)
    }
}
