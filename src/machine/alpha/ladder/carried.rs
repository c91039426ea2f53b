//! The carried round: a round 1 that needs no leader, for nodes that meet rarely.
//!
//! A leader's requests must travel out, and the replies back. Here nothing travels back. Each voter says how
//! far it has come with one value, and moves on as soon as it has heard that from a quorum.
//!
//! # Why it is safe
//!
//! To the ladder, each value is one more owner of round 1. Four rules make that true, and each is marked
//! where it is kept. `docs/algorithms.md` has the proof.
//!
//! 1. A voter grants a value only if it has no vote and no promise. Its acceptor then stores round 1 as its
//!    own, so it never grants another value or owner in that round, also after a restart.
//! 2. It holds a rung only through its acceptor, which refuses that once a later round has been granted.
//! 3. It climbs from the highest rung that it has seen a quorum hold, never from one that fewer hold.
//! 4. A value returns once a quorum holds it on the top rung.

use std::collections::BTreeMap;

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::Ladder;
use super::acceptor::Request;
#[cfg(test)]
use super::mutant::Mutant;
use crate::base::id::{IdSet, Instance, NodeId};
use crate::base::landmark::Landmark;
use crate::machine::alpha::voter::{AlphaOutbox, Outcome, Voter};
use crate::machine::data::batch::Batch;
use crate::machine::data::carried::{CARRIED_ROUND, Carried, Stage};
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::record::{Audience, Body};
use crate::machine::data::rung::Rung;
use crate::machine::data::vote::Ballot;

/// What this voter has heard of the carried round in one instance. It is kept in memory only. A voter that
/// restarts takes no further part, and its stored vote stands.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Tally {
    /// The voters that know of the instance.
    aware: IdSet,
    /// The best-ranked value that any of them has named.
    favourite: Batch,
    candidates: Vec<Candidate>,
}

/// A value that somebody has granted.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Candidate {
    value: Batch,
    /// Its granters, with the highest rung that each is known to hold.
    granters: BTreeMap<NodeId, Option<Rung>>,
}

impl Candidate {
    /// The granters that hold `rung` or a higher one. For `None` that is all: the set S of the proof.
    fn holders(&self, rung: Option<Rung>) -> IdSet {
        self.granters.iter().filter(|&(_, &held)| held >= rung).map(|(&id, _)| id).collect()
    }

    /// How far a quorum has come, if one has granted it.
    fn climbed(&self, voter: &Voter) -> Option<Option<Rung>> {
        let mut rungs = Vec::from_iter(self.granters.values().copied());
        rungs.sort_unstable();
        rungs.dedup();
        #[cfg(test)]
        if Mutant::ClimbsFromHeld.is_active() && !rungs.iter().flatten().any(Rung::is_top) {
            return rungs.pop().filter(|_| voter.is_quorum(&self.holders(None)));
        }
        // Rule 3.
        rungs.into_iter().rfind(|&rung| voter.is_quorum(&self.holders(rung)))
    }
}

/// Lower is better. It is a hash, so that no proposer always wins.
fn rank(value: &Batch) -> Option<u64> {
    value.iter().next().map(|(instance, bytes)| xxh3_64_with_seed(bytes, instance))
}

impl Tally {
    /// Returns whether that is news.
    fn note(&mut self, voter: NodeId, Carried { value, stage }: &Carried) -> bool {
        let is_newcomer = self.aware.insert(voter);
        if rank(value) < rank(&self.favourite) {
            self.favourite = value.clone();
        }
        let rung = match *stage {
            Stage::Aware => return is_newcomer,
            Stage::Granted => None,
            Stage::Holds(rung) => Some(rung),
        };
        let place = self.candidates.iter().position(|known| known.value == *value).unwrap_or_else(|| {
            self.candidates.push(Candidate { value: value.clone(), granters: BTreeMap::new() });
            self.candidates.len() - 1
        });
        let granters = &mut self.candidates[place].granters;
        let is_news = granters.get(&voter).is_none_or(|&known| known < rung);
        if is_news {
            granters.insert(voter, rung);
        }
        is_news
    }

    /// The value to grant. Votes that split may leave every value short of a quorum.
    fn choice(&self) -> &Batch {
        let by_grants = |known: &&Candidate| (usize::MAX - known.granters.len(), rank(&known.value));
        self.candidates.iter().min_by_key(by_grants).map_or(&self.favourite, |known| &known.value)
    }
}

impl Ladder {
    /// Enters `proposals` in the carried round of those instances in which this node has heard of none.
    pub(crate) fn carry(&mut self, proposals: &Batch, out: &mut AlphaOutbox) {
        for (instance, value) in proposals.iter() {
            if self.may_carry(instance) && !self.tallies.contains_key(&instance) {
                self.say(Batch::single(instance, value), Stage::Aware, out);
                self.advance_carried(instance, out);
            }
        }
    }

    pub(super) fn hear_carried(&mut self, from: NodeId, carried: &Carried, out: &mut AlphaOutbox) {
        let Some(instance) = carried.instance().filter(|&instance| self.may_carry(instance)) else { return };
        let is_first = !self.tallies.contains_key(&instance);
        if !self.tally(instance, &carried.value).note(from, carried) {
            return;
        }
        self.voter.report(CARRIED_ROUND, Outcome::Carried(carried.value.clone()), out);
        self.advance_carried(instance, out);
        if is_first && self.tallies.get(&instance).is_some_and(|tally| !tally.aware.contains(self.voter.me)) {
            self.say(carried.value.clone(), Stage::Aware, out);
            self.advance_carried(instance, out);
        }
    }

    /// A carried vote does not say whom its author allows for, so it is cast and counted only where there
    /// is nobody to allow for.
    fn may_carry(&self, instance: Instance) -> bool {
        self.voter.has_given_rule() && !self.acceptor.open(InstanceSet::of(instance)).is_empty()
    }

    /// Makes every move that this voter's tally allows.
    pub(crate) fn advance_carried(&mut self, instance: Instance, out: &mut AlphaOutbox) {
        let Some(tally) = self.tallies.get(&instance) else { return };
        let mut aware = tally.aware.clone();
        aware.insert(self.voter.me);
        if self.voter.is_quorum(&aware) {
            self.grant(tally.choice().clone(), out);
        }
        while let Some((value, rung)) = self.next_carried_rung(instance)
            && self.hold(&value, rung, out)
        {
            self.say(value, Stage::Holds(rung), out);
        }
        // Rule 4.
        let has_returned = |known: &&Candidate| {
            let top = Rung::new(&[CARRIED_ROUND]);
            self.voter.is_quorum(&known.holders(top))
        };
        if let Some(known) = self.tallies[&instance].candidates.iter().find(has_returned) {
            Landmark::CarriedReturn.pass();
            self.voter.report(CARRIED_ROUND, Outcome::Returned(known.value.clone()), out);
        }
    }

    /// Grants `value`, if this voter is still free to.
    pub(crate) fn grant(&mut self, value: Batch, out: &mut AlphaOutbox) {
        let instances = value.instances();
        // Rule 1.
        let has_vote = self.acceptor.voted(instances.page).overlaps(instances.mask);
        let has_promise = self.acceptor.promise(instances.page.block()) != Ballot::NONE;
        #[cfg(test)]
        let has_vote = has_vote && !(Mutant::GrantsAgain.is_active() && self.tallies.is_empty());
        #[cfg(test)]
        let has_promise = has_promise && !Mutant::GrantsPastPromise.is_active();
        if has_vote || has_promise || self.acceptor.open(instances).is_empty() {
            return;
        }
        self.acceptor.accept(Request::read(instances, self.carried_ballot()), &mut out.updates);
        self.voter.report(CARRIED_ROUND, Outcome::Started(instances), out);
        Landmark::CarriedGrant.pass();
        self.say(value, Stage::Granted, out);
    }

    /// The rung that this voter may hold next with the value that it has granted.
    fn next_carried_rung(&self, instance: Instance) -> Option<(Batch, Rung)> {
        let mut candidates = self.tallies.get(&instance)?.candidates.iter();
        let (own, &held) = candidates.find_map(|known| Some((known, known.granters.get(&self.voter.me)?)))?;
        let room = self.voter.rule.room(&own.holders(None));
        let rung = Rung::next(own.climbed(&self.voter)?.as_ref(), CARRIED_ROUND, 1 + room)?;
        (Some(rung) > held).then(|| (own.value.clone(), rung))
    }

    /// Returns whether the acceptor has taken the write.
    fn hold(&mut self, value: &Batch, rung: Rung, out: &mut AlphaOutbox) -> bool {
        let ballot = self.carried_ballot();
        let votes = self.acceptor.accept(Request::write(ballot, &rung, value), &mut out.updates);
        #[cfg(test)]
        if Mutant::HoldsRegardless.is_active() || Mutant::GrantsPastPromise.is_active() {
            return votes.iter().all(|vote| Mutant::HoldsRegardless.is_active() || vote.ballot.round == 1);
        }
        // Rule 2.
        votes.iter().any(|vote| vote.ballot == ballot && vote.rung() == Some(&rung))
    }

    /// No attempt of this node has this ballot, since each takes a round above its acceptor's.
    fn carried_ballot(&self) -> Ballot {
        Ballot { round: CARRIED_ROUND, owner: self.voter.me }
    }

    fn say(&mut self, value: Batch, stage: Stage, out: &mut AlphaOutbox) {
        let (me, carried) = (self.voter.me, Carried { value, stage });
        let Some(instance) = carried.instance() else { return };
        self.tally(instance, &carried.value).note(me, &carried);
        self.voter.publish(Body::Carried(Box::new(carried)), Audience::Everyone, out);
    }

    fn tally(&mut self, instance: Instance, first: &Batch) -> &mut Tally {
        let new = || Tally { aware: IdSet::default(), favourite: first.clone(), candidates: Vec::new() };
        self.tallies.entry(instance).or_insert_with(new)
    }

    /// Lets a model have a voter act on any part of what the others have said.
    #[cfg(test)]
    pub(crate) fn forget_others(&mut self) {
        let me = self.voter.me;
        self.tallies.retain(|_, tally| {
            tally.candidates.retain(|known| known.granters.contains_key(&me));
            let Some(own) = tally.candidates.first_mut() else { return false };
            own.granters.retain(|&id, _| id == me);
            tally.favourite = own.value.clone();
            tally.aware = own.holders(None);
            true
        });
    }
}
