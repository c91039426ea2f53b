//! One node's way from era to era: seal, cover, enter. The k bound across a change rests on this file, on
//! [`walk`](super::walk), and on an Alpha starting from what its lane has inherited.

use std::sync::Arc;
use std::time::Duration;

#[cfg(test)]
use super::mutant::Mutant;
use crate::base::id::{IdSet, Instance};
use crate::base::quorum::{Rule, Rules};
use crate::base::value::Value;
use crate::machine::config::Config;
use crate::machine::data::by_space::BySpace;
use crate::machine::data::closed::Closed;
use crate::machine::data::era::{Chain, Cover, Era, EraNumber, Seating};
use crate::machine::data::incarnation::StoreId;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::passage::{Inherited, Legacy, Passage, Slot};
use crate::machine::data::presence::{Content, Piece, Span, Stage, Statement, Want};
use crate::machine::data::space::Space;
use crate::machine::data::stored::{SpaceUpdate, Stored, Update};
use crate::machine::data::vote::{Held, PageVotes, Vote};
use crate::machine::relay::Ledgers;

/// All that a voter's machines start from when it enters an era.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Heritage {
    pub(crate) config: Config,
    pub(crate) closed: BySpace<Closed>,
    /// See [`Passage::floor`].
    pub(crate) floor: Instance,
    pub(crate) legacy: Legacy,
    /// For so long, a leader of an earlier era may still count on its support.
    pub(crate) lease_time: Duration,
}

/// The eras that a node knows, and the state of earlier voters that it has merged.
///
/// The node lives in the latest era that it knows, and votes only once it has entered that. So storing an era is
/// the seal. All that it can show another node only grows: an inherited value gives way to a higher one or to a
/// decision, and a decision to a floor.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Succession {
    config: Config,
    store: StoreId,
    chain: Chain,
    passage: Passage,
    legacy: Legacy,
    /// No lease that this node, or one that it covers, may still support is longer.
    lease_time: Duration,
    /// How many of this node's machines have yet to hand in what they had at the seal.
    unsealed: usize,
}

impl Succession {
    /// What a start must store before anything else. A new store is marked if the node `joins`, and a seal that a
    /// crash has cut short is finished.
    pub(crate) fn prepare(stored: &Stored, joins: bool) -> Vec<Update> {
        #[cfg(test)]
        let joins = joins && !Mutant::JoinerFounds.is_active();
        if joins {
            return vec![Update::Passage(Passage { entered: None, ..Passage::default() })];
        }
        let Some(era) = stored.eras.latest() else { return Vec::new() };
        let unseated = stored.voters.iter().filter(|&(&id, known)| !era.involves(id, known.store));
        let mut updates = Vec::from_iter(unseated.map(|(&id, _)| Update::Voter(id, None)));
        let Some(entered) = stored.passage.entered.filter(|&entered| entered < era.number()) else {
            return updates;
        };
        let mut legacy = stored.legacy.clone();
        for (space, of_space) in stored.spaces.iter() {
            for (&(_, lane), votes) in &of_space.votes {
                let open = votes.iter().map(|vote| vote.select(of_space.ledger.open(vote.instances()).mask));
                for vote in open.filter(|vote| !vote.instances().is_empty()) {
                    bequeath(&mut legacy, entered, space, lane, &vote, &mut updates);
                }
            }
        }
        #[cfg(test)]
        updates.retain(|update| !(Mutant::ForgetsVotes.is_active() && matches!(update, Update::Legacy(..))));
        updates
    }

    /// `stored` must have the updates of [`Self::prepare`].
    pub(crate) fn new(config: &Config, store: StoreId, stored: &Stored) -> Self {
        Self {
            config: config.after(&stored.eras, &stored.passage),
            store,
            chain: stored.eras.clone(),
            passage: stored.passage.clone(),
            legacy: stored.legacy.clone(),
            lease_time: stored.lease_time,
            unsealed: 0,
        }
    }

    /// This node's settings in the latest era.
    #[inline]
    pub(crate) fn config(&self) -> &Config {
        &self.config
    }

    pub(crate) fn chain(&self) -> &Chain {
        &self.chain
    }

    pub(crate) fn passage(&self) -> &Passage {
        &self.passage
    }

    pub(crate) fn store(&self) -> StoreId {
        self.store
    }

    pub(crate) fn stage(&self) -> Stage {
        match self.config {
            // Its Alphas have not read the votes that its store may hold, so it must show no state.
            Config { voter: false, .. } => Stage::Unwilling,
            Config { has_entered: true, .. } => Stage::Entered,
            _ if self.unsealed > 0 => Stage::Sealing,
            _ => Stage::Sealed,
        }
    }

    /// Whether the latest era has a seat for this very store.
    pub(crate) fn has_seat(&self) -> bool {
        self.chain.latest().is_some_and(|era| self.is_in(&era.charter.voters))
    }

    /// Whether this store is a voter or a source of the latest era.
    pub(crate) fn is_involved(&self) -> bool {
        self.has_seat() || self.chain.latest().is_some_and(|era| self.is_in(&era.charter.sources))
    }

    /// A seat that names no store is an anchor's, and so a founder's. Joiners are started on new stores at will, and
    /// each of them would take it.
    fn is_in(&self, seating: &Seating) -> bool {
        let is_own = |store: &Option<StoreId>| {
            store.map_or(self.passage.entered.is_some(), |store| store == self.store)
        };
        seating.0.get(&self.config.id).is_some_and(is_own)
    }

    /// Moves on to `era`, if that is the next. If the stage turns to [`Stage::Sealing`], each Alpha and the lease
    /// machine must be told to seal, and their answers be brought here.
    pub(crate) fn learn(&mut self, era: &Arc<Era>, updates: &mut Vec<Update>) -> bool {
        let lanes = self.config.lanes().count();
        if !self.chain.leads_to(era, lanes) || !self.config.has_wide_sets() {
            return false;
        }
        if self.stage() == Stage::Entered {
            self.unsealed = lanes + 1;
        }
        self.chain.push(Arc::clone(era));
        updates.push(Update::Era(Arc::clone(era)));
        self.set_passage(Passage { covers: Vec::new(), is_complete: false, ..self.passage.clone() }, updates);
        true
    }

    /// Takes the votes that the Alpha of `lane` had when it sealed.
    pub(crate) fn take_votes(
        &mut self,
        lane: Lane,
        votes: &[(Space, Vote)],
        ledgers: &Ledgers,
        updates: &mut Vec<Update>,
    ) {
        let era = self.passage.entered.unwrap_or_default();
        for (space, vote) in votes {
            let open = vote.select(ledgers.open(*space, vote.instances()).mask);
            bequeath(&mut self.legacy, era, *space, lane, &open, updates);
        }
        // The gate would let removals alone wait, and then store them after the next era's votes.
        updates.push(Update::Passage(self.passage.clone()));
        self.unsealed = self.unsealed.saturating_sub(1);
    }

    /// Takes the longest lease that this voter may still have supported when it sealed.
    pub(crate) fn take_lease_time(&mut self, lease_time: Duration) {
        self.lease_time = lease_time;
        self.unsealed = self.unsealed.saturating_sub(1);
    }

    /// Answers a walker. There is no answer before all of this node's votes can be shown.
    pub(crate) fn show(&self, want: &Want, ledgers: &Ledgers) -> Option<Piece> {
        let has_entered = match self.stage() {
            Stage::Unwilling | Stage::Sealing => return None,
            stage => stage == Stage::Entered,
        };
        let covers = if has_entered { Vec::new() } else { self.covers().as_slice().to_vec() };
        let statement = Statement { has_entered, covers, lease_millis: self.lease_time.as_millis() as u32 };
        let content = match want.span {
            Span::Legacy(first) => self.show_legacy(first),
            span => ledgers.show(span),
        };
        let floor = ledgers.floor(Space::Default).max(self.passage.floor);
        Some(Piece { ticket: want.ticket, statement, floor, content })
    }

    /// Merges a voter's inherited values and floor. `ledgers` must have the piece's decisions already. A node without
    /// a seat takes neither, since its source may be a removed voter whose floor is its own affair.
    pub(crate) fn merge(&mut self, piece: &Piece, ledgers: &Ledgers, updates: &mut Vec<Update>) {
        if !self.has_seat() {
            return;
        }
        for (slot, inherited) in piece.content.legacy.iter().filter(|(slot, _)| is_open(slot, ledgers)) {
            inherit(&mut self.legacy, *slot, inherited.clone(), updates);
        }
        let floor = piece.floor;
        #[cfg(test)]
        let floor = if Mutant::DropsFloor.is_active() { 0 } else { floor };
        if floor > self.passage.floor {
            self.set_passage(Passage { floor, ..self.passage.clone() }, updates);
        }
    }

    /// Takes the `statement` with which a walk began, now that all of its pieces are merged. Without one, it only
    /// looks whether this node's own state is enough. Returns whether the node has just entered.
    pub(crate) fn advance(&mut self, statement: Option<&Statement>, updates: &mut Vec<Update>) -> bool {
        let Some(era) = self.chain.latest().cloned() else { return false };
        if self.stage() != Stage::Sealed || !self.has_seat() {
            return false;
        }
        if let Some(Statement { covers, lease_millis, .. }) = statement {
            let lease_time = Duration::from_millis((*lease_millis).into());
            #[cfg(test)]
            let lease_time = if Mutant::OwnLeaseTime.is_active() { self.lease_time } else { lease_time };
            if lease_time > self.lease_time {
                self.lease_time = lease_time;
                updates.push(Update::LeaseTime(lease_time));
            }
            let all = covers.iter().chain(&self.passage.covers).copied();
            let covers =
                IdSet::from_iter(all.filter(|&id| era.charter.sources.has_id(id))).as_slice().to_vec();
            self.set_passage(Passage { covers, ..self.passage.clone() }, updates);
        }
        let (covered, needed) = self.reach_of_cover(&self.covers());
        let may_enter = covered >= needed || statement.is_some_and(|statement| statement.has_entered);
        if may_enter {
            let passage = Passage { entered: Some(era.number()), covers: Vec::new(), ..self.passage.clone() };
            self.set_passage(passage, updates);
        }
        may_enter
    }

    /// The sources whose state this node has.
    pub(crate) fn covers(&self) -> IdSet {
        let me = self.config.id;
        let counts_itself = |era: &Arc<Era>| {
            // A voter that never entered the era before may lack what that era had inherited.
            let had_entered = self.passage.entered == Some(era.charter.after.number());
            #[cfg(test)]
            let had_entered = had_entered || Mutant::CountsAbsentee.is_active();
            self.is_in(&era.charter.sources)
                && (had_entered || matches!(era.charter.cover, Cover::All { .. }))
        };
        let own = self.chain.latest().is_some_and(counts_itself).then_some(me);
        self.passage.covers.iter().copied().chain(own).collect()
    }

    /// How many of `sources` count towards entering the latest era, and how many that takes.
    pub(crate) fn reach_of_cover(&self, sources: &IdSet) -> (usize, usize) {
        let Some(era) = self.chain.latest() else { return (0, 0) };
        let Cover::Wide { surplus } = era.charter.cover else {
            let all = era.charter.sources.ids();
            return (all.clone().filter(|&id| sources.contains(id)).count(), all.count());
        };
        let before =
            self.chain.get(era.charter.after.number()).map_or(&self.config.first_rules, |era| &era.rules);
        #[cfg(test)]
        if Mutant::NarrowCover.is_active() {
            return before.lanes()[0].reach(sources);
        }
        wide_sets(before, surplus.into()).reach(sources)
    }

    /// Takes note that a wide set has entered the latest era.
    pub(crate) fn complete(&mut self, updates: &mut Vec<Update>) {
        self.set_passage(Passage { is_complete: true, ..self.passage.clone() }, updates);
    }

    /// Drops the inherited values of closed instances, in one `space` or in all. What has closed them must be
    /// among the updates already.
    #[inline]
    pub(crate) fn tidy(&mut self, space: Option<Space>, ledgers: &Ledgers, updates: &mut Vec<Update>) {
        if self.legacy.is_empty() {
            return;
        }
        let first = Slot { space: space.unwrap_or_default(), ..Slot::default() };
        let last =
            Slot { space: space.unwrap_or(Space::Succession), instance: Instance::MAX, lane: Lane::MAX };
        let closed = self.legacy.extract_if(first..=last, |slot, _| !is_open(slot, ledgers));
        updates.extend(closed.map(|(slot, _)| Update::Legacy(slot, None)));
    }

    pub(crate) fn heritage(&self, ledgers: &Ledgers) -> Heritage {
        Heritage {
            config: self.config.clone(),
            closed: ledgers.closed(),
            floor: self.passage.floor,
            legacy: self.legacy.clone(),
            lease_time: self.lease_time,
        }
    }

    fn show_legacy(&self, first: Slot) -> Content {
        let (mut content, mut bytes) = (Content::default(), 0);
        for (&slot, inherited) in self.legacy.range(first..) {
            if bytes >= Content::FULL {
                content.parts.push((Span::Legacy(slot), None));
                break;
            }
            bytes += Content::ENTRY_BYTES + inherited.value.len();
            content.legacy.push((slot, inherited.clone()));
        }
        content
    }

    fn set_passage(&mut self, passage: Passage, updates: &mut Vec<Update>) {
        self.config = self.config.after(&self.chain, &passage);
        updates.push(Update::Passage(passage.clone()));
        self.passage = passage;
    }
}

/// The sets that meet every quorum of `rules`, if `surplus` voters exist beyond those that they allow.
pub(super) fn wide_sets(rules: &Rules, surplus: usize) -> Rule {
    rules.wide().with_voters(rules.voter_limit().unwrap_or(0) + surplus)
}

fn is_open(slot: &Slot, ledgers: &Ledgers) -> bool {
    !ledgers.open(slot.space, InstanceSet::of(slot.instance)).is_empty()
}

/// Turns an own `vote` of `era` into inherited values, and removes the stored votes of its page.
fn bequeath(
    legacy: &mut Legacy,
    era: EraNumber,
    space: Space,
    lane: Lane,
    vote: &Vote,
    updates: &mut Vec<Update>,
) {
    if let Held::Values(rung, batch) = &vote.held {
        for (instance, value) in batch.iter() {
            let inherited = Inherited { era, rung: *rung, value: Value::new(value) };
            inherit(legacy, Slot { space, instance, lane }, inherited, updates);
        }
    }
    updates.push(Update::In(space, SpaceUpdate::Votes(lane, vote.instances().page, PageVotes::new())));
}

/// Keeps the higher of `new` and what `slot` has.
fn inherit(legacy: &mut Legacy, slot: Slot, new: Inherited, updates: &mut Vec<Update>) {
    let is_higher = |known: &Inherited| {
        #[cfg(test)]
        if Mutant::Demotes.is_active() || Mutant::IgnoresEra.is_active() {
            return Mutant::Demotes.is_active() || new.rung > known.rung;
        }
        (new.era, new.rung) > (known.era, known.rung)
    };
    if legacy.get(&slot).is_none_or(is_higher) {
        updates.push(Update::Legacy(slot, Some(new.clone())));
        legacy.insert(slot, new);
    }
}
