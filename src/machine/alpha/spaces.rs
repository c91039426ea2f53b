//! One lane's Alphas, for all spaces.

use std::collections::BTreeSet;

use super::each::AlphaMachine;
use super::inheritance::Inheritance;
use super::voter::AlphaOutbox;
use crate::base::id::Instance;
use crate::base::time::{Time, earliest};
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::by_space::BySpace;
use crate::machine::data::doubt::Doubt;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::record::Record;
use crate::machine::data::space::Space;
use crate::machine::data::stored::{SpaceUpdate, Stored, StoredSpace, Update};
use crate::machine::detector::Detection;
use crate::machine::eras::Heritage;
#[cfg(test)]
use crate::machine::eras::mutant::Mutant;

/// An [`AlphaMachine`] for each space, made when the space is first touched. So a voter votes in a
/// topic whether or not its application has opened it.
///
/// Only a space with an attempt under way is told of detections and of the time, so an idle one costs
/// nothing but its memory.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Alphas {
    config: Config,
    lane: Lane,
    spaces: BySpace<AlphaMachine>,
    inheritance: Inheritance,
    /// It includes every named space with an attempt under way.
    attempting: BTreeSet<Space>,
    /// No deadline of a named space is earlier.
    wake: Option<Time>,
    /// The latest, for spaces that begin to attempt.
    detection: Option<Detection>,
    /// The latest, for new spaces.
    doubt: Doubt,
}

impl Alphas {
    pub(crate) fn new(config: &Config, lane: Lane, stored: &Stored) -> Self {
        let mut spaces =
            stored.spaces.map(|space, stored| AlphaMachine::new(&config.in_space(space), lane, stored));
        spaces.default.retire_below(stored.passage.floor);
        Self {
            config: config.clone(),
            lane,
            spaces,
            inheritance: Inheritance::new(&stored.legacy, lane),
            attempting: BTreeSet::new(),
            wake: None,
            detection: None,
            doubt: Doubt::NONE,
        }
    }

    #[inline]
    pub(crate) fn begin(&mut self, space: Space, proposals: &Batch, now: Time, out: &mut AlphaOutbox) {
        if space != Space::Default
            && self.attempting.insert(space)
            && let Some(detection) = self.detection.clone()
        {
            self.open(space, out).see(&detection, now, out);
        }
        match self.inheritance.displace(space, proposals) {
            None => self.open(space, out).begin(proposals, now, out),
            Some(batches) => batches.iter().for_each(|batch| self.open(space, out).begin(batch, now, out)),
        }
        self.note_deadline(space);
    }

    pub(crate) fn carry(&mut self, space: Space, proposals: &Batch, out: &mut AlphaOutbox) {
        match self.inheritance.displace(space, proposals) {
            None => self.open(space, out).carry(proposals, out),
            Some(batches) => batches.iter().for_each(|batch| self.open(space, out).carry(batch, out)),
        }
    }

    /// Ends all attempts and block reads, hands in the votes, and casts none until it [enters](Self::enter).
    pub(crate) fn seal(&mut self, out: &mut AlphaOutbox) {
        let votes = self
            .spaces
            .iter()
            .flat_map(|(space, alpha)| alpha.votes().map(move |vote| (space, vote.clone())));
        out.sealed.push((self.lane, votes.collect()));
        #[cfg(test)]
        if Mutant::VotesOn.is_active() || Mutant::KeepsBlockRead.is_active() {
            return;
        }
        self.config.has_entered = false;
        self.spaces.iter_mut().for_each(|(_, alpha)| *alpha = AlphaMachine::Bystander);
    }

    /// Begins to vote in a new era, with nothing from the one before but the `heritage`.
    pub(crate) fn enter(&mut self, heritage: &Heritage, out: &mut AlphaOutbox) {
        let Heritage { config, closed, floor, legacy, .. } = heritage;
        #[cfg(test)]
        let before = self.spaces.default.clone();
        self.spaces =
            closed.map(|space, closed| AlphaMachine::with_closed(&config.in_space(space), self.lane, closed));
        // Below a merged floor, the votes of earlier eras are gone.
        self.spaces.default.retire_below(*floor);
        (self.config, self.inheritance) = (config.clone(), Inheritance::new(legacy, self.lane));
        (self.attempting, self.wake, self.detection) = Default::default();
        self.allow_for(self.doubt, out);
        #[cfg(test)]
        if let (AlphaMachine::Ladder(new), AlphaMachine::Ladder(old)) = (&mut self.spaces.default, &before)
            && Mutant::KeepsBlockRead.is_active()
        {
            new.keep_block_reads(old);
        }
    }

    /// Lets a model read a block at any moment.
    #[cfg(test)]
    pub(crate) fn read_first_block(&mut self, out: &mut AlphaOutbox) {
        if let AlphaMachine::Ladder(ladder) = &mut self.spaces.default {
            ladder.read_first_block(out);
        }
    }

    #[inline]
    pub(crate) fn hear(&mut self, record: &Record, now: Time, out: &mut AlphaOutbox) {
        self.open(record.space, out).hear(record, now, out);
        self.note_deadline(record.space);
    }

    pub(crate) fn see(&mut self, detection: Detection, now: Time, out: &mut AlphaOutbox) {
        self.spaces.default.see(&detection, now, out);
        self.each_attempting(|alpha| alpha.see(&detection, now, out));
        self.detection = Some(detection);
    }

    pub(crate) fn allow_for(&mut self, doubt: Doubt, out: &mut AlphaOutbox) {
        self.doubt = doubt;
        self.spaces.default.allow_for(doubt, out);
        self.spaces.retain_named(|alpha| {
            alpha.allow_for(doubt, out);
            true
        });
    }

    #[inline]
    pub(crate) fn close(&mut self, space: Space, decided: InstanceSet, out: &mut AlphaOutbox) {
        self.inheritance.close(space, decided);
        let alpha = self.open(space, out);
        alpha.close(decided, out);
        if space != Space::Default && !alpha.is_attempting() {
            self.attempting.remove(&space);
        }
    }

    pub(crate) fn retire_below(&mut self, space: Space, floor: Instance, out: &mut AlphaOutbox) {
        let Some(topic) = space.claims() else { return self.open(space, out).retire_below(floor) };
        let lane = self.lane;
        self.spaces.retire_claims(topic, floor, |claim, alpha| {
            alpha.retire_below(floor);
            let is_vacant = alpha.is_vacant();
            // The relay may know of no decision in this claim, and so leaves its votes to us.
            // A non-voter has not loaded the votes that its store may hold from its time as a voter.
            let has_no_votes = is_vacant && !matches!(alpha, AlphaMachine::Bystander);
            let update =
                if has_no_votes { SpaceUpdate::Vacate(lane, floor) } else { SpaceUpdate::Trim(floor) };
            out.updates.push(Update::In(claim, update));
            !is_vacant
        });
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        earliest(self.spaces.default.deadline(), self.wake)
    }

    #[inline]
    pub(crate) fn tick(&mut self, now: Time, out: &mut AlphaOutbox) {
        self.spaces.default.tick(now, out);
        if self.wake.is_some_and(|wake| wake <= now) {
            self.each_attempting(|alpha| alpha.tick(now, out));
        }
    }

    #[inline]
    fn open(&mut self, space: Space, out: &mut AlphaOutbox) -> &mut AlphaMachine {
        self.spaces.get_or_insert_with(space, |floor| {
            let mut alpha =
                AlphaMachine::new(&self.config.in_space(space), self.lane, &StoredSpace::default());
            // Below that floor this claim may have had votes, and they are gone.
            alpha.retire_below(floor);
            alpha.allow_for(self.doubt, out);
            alpha
        })
    }

    #[inline]
    fn note_deadline(&mut self, space: Space) {
        if space != Space::Default {
            self.wake = earliest(self.wake, self.spaces.get(space).and_then(AlphaMachine::deadline));
        }
    }

    fn each_attempting(&mut self, mut act: impl FnMut(&mut AlphaMachine)) {
        self.wake = None;
        self.attempting.retain(|&space| {
            let Some(alpha) = self.spaces.get_mut(space) else { return false };
            act(alpha);
            let is_attempting = alpha.is_attempting();
            self.wake = earliest(self.wake, alpha.deadline().filter(|_| is_attempting));
            is_attempting
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::quorum::Quorum;
    use crate::base::topic::TopicKind;
    use crate::machine::alpha::Outcome;
    use crate::machine::config::config;
    use crate::machine::data::batch::batch;
    use crate::machine::data::record::{Body, record};
    use crate::machine::data::space::{NameHash, topic};

    /// Node 0 attempts `value` in `lane`, and nodes 1 and 2 answer all that it asks.
    fn returns(space: Space, lane: Lane, value: &str) -> bool {
        let quorum = Quorum::at_most(3).lanes(2);
        let mut nodes = [0, 1, 2].map(|id| Alphas::new(&config(id, &quorum), lane, &Stored::default()));
        let mut own = AlphaOutbox::default();
        nodes[0].begin(space, &batch(0, value), Time(0), &mut own);
        while let Some(request) = own.publications.pop() {
            for id in [1, 2] {
                let mut theirs = AlphaOutbox::default();
                let said = |id, body| Record { space, lane, ..Record::clone(&record(id, 0, body)) };
                nodes[id].hear(&said(0, request.body.clone()), Time(0), &mut theirs);
                for reply in theirs.publications {
                    nodes[0].hear(&said(id as u64, reply.body), Time(0), &mut own);
                }
            }
        }
        own.reports.iter().any(|report| report.outcome == Outcome::Returned(batch(0, value)))
    }

    #[test]
    fn each_lane_returns_a_value_of_its_own_but_a_strict_topic_has_only_the_first() {
        for strict in [false, true] {
            let space = Space::Topic(topic("plan", TopicKind::Instances, strict));
            assert_eq!((returns(space, 0, "a"), returns(space, 1, "b")), (true, !strict));
        }
    }

    #[test]
    fn a_claim_that_was_dropped_whole_gets_no_vote_below_its_topics_floor() {
        let tasks = topic("tasks", TopicKind::Claims, false);
        let mut alphas = Alphas::new(&config(1, &Quorum::at_most(3)), 0, &Stored::default());
        let answers = |alphas: &mut Alphas, number| {
            let read = record(2, 0, Body::Read { instances: InstanceSet::of(number), round: 1 });
            let (space, mut out) = (Space::Claim(tasks, NameHash::of(b"pallet")), AlphaOutbox::default());
            alphas.hear(&Record { space, ..Record::clone(&read) }, Time(0), &mut out);
            !out.publications.is_empty()
        };
        assert!(answers(&mut alphas, 4));
        alphas.retire_below(Space::Topic(tasks), 5, &mut AlphaOutbox::default());
        assert_eq!(alphas.spaces.named_len(), 0);
        assert_eq!((answers(&mut alphas, 4), answers(&mut alphas, 5)), (false, true));
    }
}
