//! Changing the voters and k while the cluster runs.
//!
//! 1. **Choose.** A [`call`] finds out who is in reach, and proposes the next era in
//!    [`Space::Succession`](super::data::space::Space::Succession), where wide sets decide.
//! 2. **Seal.** A node that learns of the era stores it, and never votes in the one before again.
//! 3. **Cover.** Each new voter [walks](walk) the state of sealed voters, and merges it.
//! 4. **Enter.** It votes once it covers a wide set, or has the state of a voter that has entered.
//!
//! Safety rests on [`succession`] and [`walk`], and `docs/algorithms.md` has the argument. The rest decides who
//! asks whom and when. The relay hosts all of it, since it has the decisions that are handed over.

mod call;
mod company;
#[cfg(test)]
mod model;
#[cfg(test)]
pub(crate) mod mutant;
mod orders;
mod plan;
mod succession;
#[cfg(test)]
mod tests;
mod view;
mod walk;
mod walks;

use std::sync::Arc;

use self::call::{Call, Move, Situation};
pub(crate) use self::call::{CallId, Loss, Wish};
use self::company::Company;
use self::orders::Orders;
pub(crate) use self::plan::Edit;
pub(crate) use self::succession::{Heritage, Succession};
use self::walks::{Offer, Walks};
use super::config::Config;
use super::data::era::{Era, EraName, Seating};
use super::data::incarnation::{Incarnation, StoreId};
use super::data::presence::{Piece, Presence, Stage, Ticket};
use super::data::record::{Audience, Author, Body, Version};
use super::data::stored::{Stored, Update};
use super::relay::Ledgers;
use crate::base::id::NodeId;
use crate::base::members::{ChangeError, Membership};
use crate::base::time::{Time, earliest, mix};

/// What the relay is to do for [`Eras`].
#[derive(Debug)]
pub(crate) enum Effect {
    Publish(Body, Audience),
    /// Have the wide sets choose this era, or another.
    Propose(Era),
    /// Begin this era on an operator's word.
    Decree(Era),
    /// This node has entered the latest era.
    Enter,
    End(CallId, Result<Membership, ChangeError>),
}

/// Draws [`Ticket`]s.
#[derive(Debug)]
struct Tickets(u64);

impl Tickets {
    fn next(&mut self) -> Ticket {
        self.0 = mix(self.0, 1);
        Ticket(self.0)
    }
}

/// A node's part in changes of the voters: as the one that asks, as a source, and as a walker.
///
/// Give it the application's wishes and the records of its own era. Then, if it [is due](Self::is_due), call
/// [`tick`](Self::tick). In a cluster that never changes, it never speaks.
#[derive(Debug)]
pub(crate) struct Eras {
    succession: Succession,
    /// The voters of the first era that this node has met, itself included.
    founders: Seating,
    /// How many more it knows of than the first era's rule allows.
    surplus: usize,
    company: Company,
    /// At most a poll, a change, and one that is stuck.
    calls: Vec<Call>,
    walks: Walks,
    orders: Orders,
    tickets: Tickets,
    /// What this node has published last.
    said: Option<Presence>,
    /// When there may next be something to do.
    due: Option<Time>,
}

impl Eras {
    pub(crate) fn new(config: &Config, incarnation: Incarnation, stored: &Stored) -> Self {
        let succession = Succession::new(config, incarnation.store, stored);
        let me = config.is_voter().then_some((config.id, incarnation.store));
        let met = stored.voters.iter().map(|(&id, known)| (id, known.store)).chain(me);
        let boot = u32::from_le_bytes(incarnation.boot.0).into();
        Self {
            founders: Seating(met.map(|(id, store)| (id, Some(store))).collect()),
            surplus: 0,
            company: Company::default(),
            calls: Vec::new(),
            walks: Walks::new(&succession, Time(0)),
            orders: Orders::default(),
            tickets: Tickets(mix(mix(config.jitter().0, boot), incarnation.number.0)),
            said: None,
            due: stored.eras.latest().map(|_| Time(0)),
            succession,
        }
    }

    #[inline]
    pub(crate) fn succession(&self) -> &Succession {
        &self.succession
    }

    /// For what the machines hand in at a seal, and for tidying.
    #[inline]
    pub(crate) fn succession_mut(&mut self) -> &mut Succession {
        &mut self.succession
    }

    /// Whether this node may speak under its own id, which a roster then checks.
    pub(crate) fn is_seated(&self) -> bool {
        let config = self.succession.config();
        if config.era == EraName::FIRST {
            config.is_voter()
        } else {
            config.voter && self.succession.is_involved()
        }
    }

    /// Moves on to `era`, if that is the next. See [`Succession::learn`].
    pub(crate) fn learn(&mut self, era: &Arc<Era>, now: Time, updates: &mut Vec<Update>) -> bool {
        let is_next = self.succession.learn(era, updates);
        if is_next {
            self.walks = Walks::new(&self.succession, now);
            (self.company, self.orders, self.said, self.surplus) = Default::default();
            self.wake();
        }
        is_next
    }

    /// Takes a voter of the first era that the roster has admitted, or has forgotten.
    pub(crate) fn meet_founder(&mut self, id: NodeId, store: Option<StoreId>) {
        match store {
            Some(_) => self.founders.0.insert(id, store),
            None => self.founders.0.remove(&id),
        };
        self.wake();
    }

    pub(crate) fn allow_for(&mut self, surplus: usize) {
        self.surplus = surplus;
    }

    /// Begins a change or a poll. A change that assumes a loss may begin beside one that is stuck.
    pub(crate) fn wish(&mut self, wish: Wish, now: Time) -> Option<Effect> {
        let under_way = Vec::from_iter(self.calls.iter().filter(|call| call.is_change()));
        let may_begin = match under_way[..] {
            [] => true,
            [earlier] => wish.loss.is_some() && earlier.roll().is_none(),
            _ => false,
        };
        if wish.edit.is_some() && !may_begin {
            return Some(Effect::End(wish.call, Err(ChangeError::UnderWay)));
        }
        self.calls.push(Call::new(wish, self.tickets.next(), self.succession.config(), now));
        self.wake();
        None
    }

    pub(crate) fn hear(&mut self, author: &Author, presence: &Presence, now: Time) {
        if !self.company.is_latest(author, presence.node) {
            return;
        }
        self.note(author.incarnation.store, Some(author.version()), presence, now);
        let has_seat = |era: &&Arc<Era>| era.charter.voters.has(presence.node, author.incarnation.store);
        let seat = self.succession.chain().latest().filter(has_seat);
        let place = seat.and_then(|era| era.charter.voters.ids().position(|id| id == presence.node));
        self.orders.hear(self.succession.config().id, author, presence, place);
        self.wake();
    }

    /// Whether `piece` is the next of a walk. The relay must then store its decisions, and call [`Self::take_piece`].
    pub(crate) fn awaits(&self, author: &Author, piece: &Piece) -> bool {
        self.company.store_of(author.id) == Some(author.incarnation.store)
            && self.walks.awaits(author.id, piece)
    }

    /// Returns whether this node has entered by it.
    pub(crate) fn take_piece(
        &mut self,
        source: NodeId,
        piece: &Piece,
        ledgers: &Ledgers,
        now: Time,
        updates: &mut Vec<Update>,
    ) -> bool {
        self.wake();
        self.succession.merge(piece, ledgers, updates);
        let statement = self.walks.take(source, piece, ledgers, self.tickets.next(), now);
        statement.is_some_and(|statement| self.succession.advance(Some(&statement), updates))
    }

    /// Takes a neighbour's word that a wide set has entered this era.
    pub(crate) fn complete(&mut self, updates: &mut Vec<Update>) {
        if !self.succession.passage().is_complete {
            self.succession.complete(updates);
            self.wake();
        }
    }

    /// Whether this node or another is known to wait for a presence or a piece. Over a one-way link it cannot ask.
    pub(crate) fn is_anybody_waiting(&self) -> bool {
        let has_seat = |id| self.succession.chain().latest().is_some_and(|era| era.charter.voters.has_id(id));
        !self.succession.passage().is_complete
            || self.company.rolls().next().is_some()
            || self.company.at(Stage::Sealed).any(has_seat)
    }

    /// Has the next [`tick`](Self::tick) look at everything.
    pub(crate) fn wake(&mut self) {
        self.due = Some(Time(0));
    }

    #[inline]
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.due
    }

    #[inline]
    pub(crate) fn is_due(&self, now: Time) -> bool {
        self.due.is_some_and(|due| due <= now)
    }

    /// `is_heard` tells who is a neighbour.
    pub(crate) fn tick(
        &mut self,
        ledgers: &Ledgers,
        is_heard: impl Fn(NodeId) -> bool,
        now: Time,
        updates: &mut Vec<Update>,
    ) -> Vec<Effect> {
        let mut effects = Vec::from_iter(self.succession.advance(None, updates).then_some(Effect::Enter));
        let said_before = self.said.clone();
        // This node's own presence counts like any other, and takes no turn through the network.
        loop {
            if !self.succession.passage().is_complete && self.is_complete() {
                self.succession.complete(updates);
            }
            self.advance_calls(&is_heard, now, &mut effects);
            self.plan_walks(now);
            let Some(presence) = self.presence().filter(|new| Some(new) != self.said.as_ref()) else { break };
            self.note(self.succession.store(), None, &presence, now);
            self.said = Some(presence);
        }
        if let Some(presence) = self.said.clone().filter(|said| Some(said) != said_before.as_ref()) {
            effects.push(Effect::Publish(Body::Presence(Box::new(presence)), Audience::Everyone));
        }
        if self.is_seated() {
            self.orders.fill(|want| self.succession.show(want, ledgers), &mut effects);
        }
        self.due = self.calls.iter().map(Call::deadline).fold(self.walks.deadline(now), earliest);
        effects
    }

    /// The voters of the latest era, each with its store as far as that is known.
    fn voters(&self) -> Seating {
        let mut voters = match self.succession.chain().latest() {
            Some(era) => era.charter.voters.clone(),
            None => {
                let anchors = self.succession.config().rules.anchors().map(|id| (id, None));
                Seating(anchors.chain(self.founders.0.clone()).collect())
            }
        };
        voters.0.iter_mut().for_each(|(&id, store)| *store = store.or(self.company.store_of(id)));
        voters
    }

    /// An own presence has no `version`.
    fn note(&mut self, store: StoreId, version: Option<Version>, presence: &Presence, now: Time) {
        let era = self.succession.chain().latest();
        self.company.hear(
            store,
            version,
            presence,
            era.map_or(presence.is_founder, |era| era.involves(presence.node, store)),
        );
        self.calls.iter_mut().for_each(|call| call.hear(store, presence, now));
    }

    fn is_complete(&self) -> bool {
        let entered = self.company.at(Stage::Entered).collect();
        self.company.knows_completion() || self.succession.config().rules.wide().is_enough(&entered)
    }

    fn advance_calls(&mut self, is_heard: &impl Fn(NodeId) -> bool, now: Time, effects: &mut Vec<Effect>) {
        for mut call in std::mem::take(&mut self.calls) {
            let Self { succession, company, surplus, .. } = &*self;
            match call
                .advance(&Situation { succession, company, voters: self.voters(), surplus: *surplus }, now)
            {
                Move::Wait => {}
                Move::Begin(effect) => effects.push(effect),
                Move::End(result) => {
                    let is_in_reach = |id| call.has_reached(id, company).unwrap_or_else(|| is_heard(id));
                    effects.push(Effect::End(call.id(), result.map(|()| self.membership(is_in_reach))));
                    continue;
                }
            }
            self.calls.push(call);
        }
    }

    /// A voter walks until it can enter. A joiner walks once before it has a seat, so that little is left for then.
    fn plan_walks(&mut self, now: Time) {
        let me = self.succession.config().id;
        let is_wanted = self.company.rolls().any(|roll| roll.joiner == Some(me));
        let is_entering = self.succession.has_seat() && self.succession.stage() == Stage::Sealed;
        let is_copying = is_wanted && self.succession.config().voter && !self.walks.has_finished_one();
        if !is_entering && !is_copying {
            return self.walks.stop();
        }
        let covers = self.succession.covers();
        let offers = self.company.all().filter(|presence| presence.node != me).filter_map(|presence| {
            let offer = match presence.stage {
                Stage::Entered => Offer::All,
                // Once the hand-over has ended, a source may have retired more than any voter.
                Stage::Sealed if self.succession.passage().is_complete => return None,
                Stage::Sealed if !is_entering => Offer::All,
                Stage::Sealed if presence.covers.iter().any(|&id| !covers.contains(id)) => Offer::Some,
                Stage::Sealed | Stage::Sealing | Stage::Unwilling => return None,
            };
            Some((presence.node, offer))
        });
        self.walks.plan(offers.collect(), || self.tickets.next(), now);
    }

    /// What this node has to say, unless that is nothing and always has been.
    fn presence(&self) -> Option<Presence> {
        let (config, stage) = (self.succession.config(), self.succession.stage());
        let is_involved = self.succession.is_involved();
        let is_founder = config.era == EraName::FIRST && config.is_voter();
        let asked =
            self.company.rolls().filter(|roll| is_involved || is_founder || roll.joiner == Some(config.id));
        let presence = Presence {
            node: config.id,
            is_founder,
            stage,
            covers: if stage == Stage::Sealed {
                self.succession.covers().as_slice().to_vec()
            } else {
                Vec::new()
            },
            is_complete: self.succession.passage().is_complete,
            has_copied: self.walks.has_finished_one(),
            rolls: self.calls.iter().filter_map(Call::roll).collect(),
            answers: asked.map(|roll| roll.ticket).collect(),
            wants: self.walks.wants().collect(),
        };
        let has_business = is_involved || !presence.rolls.is_empty() || !presence.answers.is_empty();
        (has_business || self.said.is_some()).then_some(presence)
    }
}
