//! One node of the model.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::base::time::Time;
use crate::machine::alpha::{AlphaOutbox, Alphas, Outcome};
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::era::{Era, EraName};
use crate::machine::data::incarnation::StoreId;
use crate::machine::data::lane::Lane;
use crate::machine::data::page::Block;
use crate::machine::data::presence::{Piece, Span, Stage, Statement, Ticket, Want};
use crate::machine::data::record::{Body, Kind, Record, record};
use crate::machine::data::rung::Round;
use crate::machine::data::space::Space;
use crate::machine::data::stored::{Stored, Update};
use crate::machine::eras::Succession;
use crate::machine::eras::mutant::Mutant;
use crate::machine::eras::walk::Walk;
use crate::machine::relay::{Ledgers, RelayOutbox};

const NOW: Time = Time(0);
/// A piece is taken as soon as it is made, so tickets have nothing to tell apart.
const TICKET: Ticket = Ticket(0);

/// What a node does by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Input {
    Attempt {
        lane: Lane,
        value: u8,
    },
    /// In the second round, so that it outbids a first attempt.
    ReadBlock,
    LearnEra,
    /// Its Alphas seal, and it takes their votes.
    HandIn,
    Decide(u8),
    Retire,
    Restart,
}

/// What one step did, besides changing the nodes.
#[derive(Clone, Debug, Default)]
pub(super) struct Effects {
    pub(super) highest_round: Round,
    pub(super) returned: Vec<(Lane, u8)>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Member {
    succession: Succession,
    ledgers: Ledgers,
    alphas: Vec<Alphas>,
    stored: Stored,
    walk: Option<Walk>,
    /// Its latest request in each lane, and its latest block read. They may arrive after their era has ended here.
    requests: BTreeMap<(Lane, bool), (EraName, Record)>,
}

impl Member {
    /// Node i has store [i; 4].
    pub(super) fn boot(config: &Config, mut stored: Stored, joins: bool) -> Self {
        Succession::prepare(&stored, joins).into_iter().for_each(|update| stored.apply(update));
        let config = config.after(&stored.eras, &stored.passage);
        let mut member = Self {
            succession: Succession::new(&config, StoreId([config.id.0 as u8; 4]), &stored),
            ledgers: Ledgers::new(&stored, usize::from(u8::MAX)),
            alphas: config.lanes().map(|lane| Alphas::new(&config, lane, &stored)).collect(),
            stored,
            walk: None,
            requests: BTreeMap::new(),
        };
        member.advance(None);
        member
    }

    pub(super) fn era(&self) -> EraName {
        self.succession.config().era
    }

    pub(super) fn has_entered(&self) -> bool {
        self.succession.stage() == Stage::Entered
    }

    pub(super) fn take(&mut self, input: Input, eras: &[Arc<Era>], effects: &mut Effects) {
        let (mut voted, mut relayed, mut updates) =
            (AlphaOutbox::default(), RelayOutbox::default(), Vec::new());
        match input {
            Input::Attempt { .. } | Input::ReadBlock if self.is_held_back() => {}
            Input::Attempt { lane, value } => {
                self.alphas[usize::from(lane)].begin(
                    Space::Default,
                    &Batch::single(0, &[value]),
                    NOW,
                    &mut voted,
                );
            }
            Input::ReadBlock => {
                self.alphas[0].hear(
                    &record(99, 0, Body::BlockRead { block: Block(0), round: 1 }),
                    NOW,
                    &mut voted,
                );
                self.alphas[0].read_first_block(&mut voted);
            }
            Input::LearnEra => {
                let next = eras.get(usize::from(self.era().number()));
                if next.is_some_and(|era| self.succession.learn(era, &mut updates)) {
                    self.walk = None;
                }
            }
            Input::HandIn if self.succession.stage() == Stage::Sealing => {
                self.alphas.iter_mut().for_each(|alpha| alpha.seal(&mut voted));
                for (lane, votes) in &voted.sealed {
                    self.succession.take_votes(*lane, votes, &self.ledgers, &mut updates);
                }
                self.succession.take_lease_time(Duration::ZERO);
            }
            Input::HandIn => {}
            Input::Decide(value) => {
                drop(self.ledgers.learn(Space::Default, &Batch::single(0, &[value]), &mut relayed))
            }
            Input::Retire => drop(self.ledgers.retire_below(Space::Default, 1, &mut relayed)),
            Input::Restart => {
                let requests = std::mem::take(&mut self.requests);
                *self = Self { requests, ..Self::boot(self.succession.config(), self.stored.clone(), false) };
            }
        }
        self.store(updates);
        self.close(relayed);
        self.settle(voted, effects);
        self.advance(None);
    }

    /// Has `other` hear this node's latest request in a `lane`, or its block read, and brings back the replies.
    pub(super) fn call(&mut self, other: &mut Self, key: (Lane, bool), effects: &mut Effects) {
        let Some((era, request)) = self.requests.get(&key).cloned() else { return };
        for reply in other.hear(era, &request, effects) {
            self.hear(era, &reply, effects);
        }
    }

    /// Takes the next piece of `source`, or begins to walk it. The spans of named topics are empty, and take no step.
    pub(super) fn walk(&mut self, source: &Self) {
        let id = source.succession.config().id;
        if self.era() != source.era()
            || self.succession.stage() != Stage::Sealed
            || !self.succession.has_seat()
        {
            return;
        }
        let is_of_source = |walk: &Walk| walk.want().is_some_and(|want| want.source == id);
        let mut walk = self.walk.clone().filter(is_of_source).unwrap_or(Walk::new(id, TICKET));
        while let Some(piece) = walk.want().and_then(|want| source.show(&want)) {
            self.merge(&piece);
            if let Some(statement) = walk.take(&piece, &self.ledgers, TICKET) {
                self.walk = None;
                return self.advance(Some(&statement));
            }
            if !walk.want().is_some_and(|want| matches!(want.span, Span::Claims | Span::Topics)) {
                self.walk = Some(walk);
                return;
            }
        }
    }

    fn show(&self, want: &Want) -> Option<Piece> {
        self.succession.show(want, &self.ledgers)
    }

    fn merge(&mut self, piece: &Piece) {
        let (mut relayed, mut updates) = (RelayOutbox::default(), Vec::new());
        for (space, batch) in &piece.content.decided {
            self.ledgers.learn(*space, batch, &mut relayed);
        }
        self.close(relayed);
        self.succession.merge(piece, &self.ledgers, &mut updates);
        self.store(updates);
    }

    fn advance(&mut self, statement: Option<&Statement>) {
        let mut updates = Vec::new();
        if self.succession.advance(statement, &mut updates) {
            let heritage = self.succession.heritage(&self.ledgers);
            self.alphas.iter_mut().for_each(|alpha| alpha.enter(&heritage, &mut AlphaOutbox::default()));
            self.walk = None;
        }
        self.store(updates);
    }

    /// Returns the replies. As in the relay, a record counts only in its own era.
    fn hear(&mut self, era: EraName, record: &Record, effects: &mut Effects) -> Vec<Record> {
        let mut voted = AlphaOutbox::default();
        if era == self.era() && self.succession.stage() != Stage::Sealing && !self.is_held_back() {
            self.alphas[usize::from(record.lane)].hear(record, NOW, &mut voted);
        }
        self.settle(voted, effects)
    }

    /// The mutant that keeps its block reads does not seal its Alpha. It must fail for the former reason alone.
    fn is_held_back(&self) -> bool {
        Mutant::KeepsBlockRead.is_active() && !self.has_entered()
    }

    /// Returns the replies. As in the relay, nothing is published between a seal and entering.
    fn settle(&mut self, voted: AlphaOutbox, effects: &mut Effects) -> Vec<Record> {
        self.store(voted.updates);
        for report in voted.reports {
            effects.highest_round = effects.highest_round.max(report.round);
            if let Outcome::Returned(batch) = report.outcome {
                effects.returned.extend(batch.iter().map(|(_, value)| (report.lane, value[0])));
            }
        }
        let (config, mut replies) = (self.succession.config(), Vec::new());
        for sent in voted.publications.into_iter().filter(|_| config.is_voter()) {
            let record = Record { lane: sent.lane, ..Record::clone(&record(config.id.0, 0, sent.body)) };
            match record.body.kind() {
                Kind::Reply | Kind::BlockReply => replies.push(record),
                kind => {
                    drop(self.requests.insert((sent.lane, kind == Kind::BlockRequest), (config.era, record)))
                }
            }
        }
        replies
    }

    /// Does what the wiring does with new decisions and floors.
    fn close(&mut self, mut relayed: RelayOutbox) {
        let mut voted = AlphaOutbox::default();
        self.succession.tidy(None, &self.ledgers, &mut relayed.updates);
        for alpha in &mut self.alphas {
            relayed.floors.iter().for_each(|&(space, floor)| alpha.retire_below(space, floor, &mut voted));
            relayed.closed.iter().for_each(|&(space, decided)| alpha.close(space, decided, &mut voted));
        }
        self.store(relayed.updates);
        self.store(voted.updates);
    }

    fn store(&mut self, updates: Vec<Update>) {
        updates.into_iter().for_each(|update| self.stored.apply(update));
    }
}
