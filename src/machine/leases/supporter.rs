//! A voter's side of leases. The bound on leaders rests on it: **it never supports two bids of one election
//! at the same time,** also across a restart.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::field::{Contender, Contenders, Field};
#[cfg(test)]
use super::mutant::Mutant;
use super::outbox::LeasesOutbox;
use crate::base::lease::Reluctance;
use crate::base::time::Time;
use crate::machine::data::lease::{
    Answer, Answers, BidId, Bidder, CHANNEL_SUPPORTS, CHANNELS, RenewalNumber, Serial, Standing,
};
use crate::machine::data::record::Body;
use crate::machine::data::space::TopicId;
use crate::machine::data::stored::Update;

/// The support that is given in one election.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Support {
    to: BidId,
    /// The latest renewal that it answers.
    renewal: RenewalNumber,
    lease_time: Duration,
    until: Time,
}

/// How many supports each [channel](Bidder::channel) has to tell of.
struct Load {
    supports: [usize; CHANNELS],
    /// The bidders that have been refused one, because their channel is full.
    refused: BTreeSet<Bidder>,
}

impl Load {
    fn of<'a>(supports: impl Iterator<Item = &'a Support>) -> Self {
        let mut load = Self { supports: [0; CHANNELS], refused: BTreeSet::new() };
        supports.for_each(|support| load.supports[usize::from(support.to.bidder.channel())] += 1);
        load
    }

    /// Counts one more support for `bidder`, if there is room.
    fn admits(&mut self, bidder: Bidder) -> bool {
        let supports = &mut self.supports[usize::from(bidder.channel())];
        if *supports == CHANNEL_SUPPORTS {
            self.refused.insert(bidder);
            return false;
        }
        *supports += 1;
        true
    }
}

/// Gives, renews and ends a voter's support, in all elections.
///
/// Supports are not stored, so a renewal touches no disk. Only the longest lease time among them is. After a
/// restart the voter supports nobody for that long, by when all that it has forgotten has run out. On entering
/// an era it does the same, with the longest time among the voters that it covers.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Supporter {
    me: Bidder,
    longest_allowed: Duration,
    supports: BTreeMap<TopicId, Support>,
    /// The latest to each bidder that is heard.
    answers: BTreeMap<Bidder, Answer>,
    /// No support that may still count is longer.
    stored_time: Duration,
    /// When the last support that is that long runs out.
    stored_time_needed_until: Time,
    /// The end of the wait after this start, or after entering the era.
    silent_until: Time,
    /// See [`Answers::surplus`].
    pub(super) surplus: usize,
}

impl Supporter {
    pub(super) fn new(me: Bidder, longest_allowed: Duration, stored_time: Duration, now: Time) -> Self {
        let silent_until = now + stored_time;
        Self {
            me,
            longest_allowed,
            supports: BTreeMap::new(),
            answers: BTreeMap::new(),
            stored_time,
            stored_time_needed_until: silent_until,
            silent_until,
            surplus: 0,
        }
    }

    pub(super) fn stored_time(&self) -> Duration {
        self.stored_time
    }

    pub(super) fn silent_until(&self) -> Time {
        self.silent_until
    }

    /// The times at which [`Self::review`] may have something to do. Some may have passed.
    pub(super) fn deadlines(&self) -> impl Iterator<Item = Time> {
        let lapses = self.supports.values().map(|support| support.until);
        lapses.chain([self.silent_until, self.stored_time_needed_until])
    }

    /// Brings the supports up to date, and publishes the answers that have changed. Returns a new answer to this
    /// node's own bids.
    pub(super) fn review(
        &mut self,
        field: &Field,
        contenders: &Contenders,
        now: Time,
        out: &mut LeasesOutbox,
    ) -> Option<Answer> {
        self.supports.retain(|_, given| now < given.until && !field.has_released(given.to, given.renewal));
        let mut load = Load::of(self.supports.values());
        if now >= self.silent_until {
            contenders.iter().for_each(|(election, all)| self.support_one_of(election, all, &mut load));
        }
        self.store_longest_time(now, out);
        self.answer(field, contenders, &load, now, out)
    }

    fn support_one_of(&mut self, election: TopicId, contenders: &[Contender], load: &mut Load) {
        let is_allowed = |contender: &&Contender| contender.bid.terms.lease_time() <= self.longest_allowed;
        let given = self.supports.get(&election);
        #[cfg(test)]
        let given = given.filter(|_| !Mutant::Fickle.is_active());
        let chosen = match given {
            // Until it lapses or is released, the support stays where it is.
            Some(given) => contenders.iter().find(|contender| contender.id() == given.to),
            // A holder comes first, so no candidate gains support while one is heard.
            None => contenders.iter().find(|each| each.standing != Standing::Asking || is_allowed(each)),
        };
        let Some(chosen) = chosen.filter(|each| each.standing != Standing::Ending).filter(is_allowed) else {
            return;
        };
        if given.is_none() && !load.admits(chosen.bidder) {
            return;
        }
        let support = Support {
            to: chosen.id(),
            renewal: given.map_or(chosen.renewal, |given| given.renewal.max(chosen.renewal)),
            lease_time: chosen.bid.terms.lease_time(),
            // The bidder counts from before it sent the renewal, and so from before this node heard it.
            until: given.map_or(chosen.until(), |given| given.until.max(chosen.until())),
        };
        self.supports.insert(election, support);
    }

    /// Raises the stored time at once. Lowers it only when no support that long can count any more.
    fn store_longest_time(&mut self, now: Time, out: &mut LeasesOutbox) {
        #[cfg(test)]
        if Mutant::LowersEarly.is_active() {
            self.stored_time_needed_until = now;
        }
        let longest = self.supports.values().map(|support| (support.lease_time, support.until)).max();
        let (time, until) = longest.unwrap_or_default();
        if time == self.stored_time {
            self.stored_time_needed_until = self.stored_time_needed_until.max(until);
        } else if time > self.stored_time || now >= self.stored_time_needed_until {
            self.stored_time = time;
            self.stored_time_needed_until = until;
            out.updates.push(Update::LeaseTime(time));
        }
    }

    fn answer(
        &mut self,
        field: &Field,
        contenders: &Contenders,
        load: &Load,
        now: Time,
        out: &mut LeasesOutbox,
    ) -> Option<Answer> {
        let mut supported = BTreeMap::<(Bidder, RenewalNumber), Vec<Serial>>::new();
        for Support { to, renewal, .. } in self.supports.values() {
            supported.entry((to.bidder, *renewal)).or_default().push(to.serial);
        }
        let all = contenders.iter().flat_map(|(_, contenders)| contenders);
        let too_long = all.filter(|each| each.bid.terms.lease_time() > self.longest_allowed);
        let ask_too_long: BTreeSet<Bidder> = too_long.map(|each| each.bidder).collect();

        let before = std::mem::take(&mut self.answers);
        for renewal in field.renewals() {
            let bidder = renewal.bidder;
            let serials = supported.remove(&(bidder, renewal.number)).unwrap_or_default();
            if renewal.wants_answer || !serials.is_empty() {
                let reluctance = (now < self.silent_until)
                    .then_some(Reluctance::Restarted)
                    .or(ask_too_long.contains(&bidder).then_some(Reluctance::LeaseTooLong))
                    .or(load.refused.contains(&bidder).then_some(Reluctance::TooManyLeases));
                let supported = serials.into_iter().collect();
                self.answers
                    .insert(bidder, Answer { bidder, renewal: renewal.number, supported, reluctance });
            }
        }

        let is_new = |answer: &&Answer| before.get(&answer.bidder) != Some(answer);
        let to_others = self.answers.values().filter(|answer| answer.bidder != self.me);
        for channel in
            BTreeSet::from_iter(to_others.clone().filter(is_new).map(|answer| answer.bidder.channel()))
        {
            let answers =
                to_others.clone().filter(|answer| answer.bidder.channel() == channel).cloned().collect();
            out.records.push(Body::Answers(Box::new(Answers { channel, surplus: self.surplus, answers })));
        }
        self.answers.get(&self.me).filter(is_new).cloned()
    }
}
