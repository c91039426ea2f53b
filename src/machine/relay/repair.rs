//! The relay's beacons, and its anti-entropy: what it does about a neighbour's beacon that differs.

use std::time::Duration;

use super::pace::{RepairBudget, Throttle};
use super::{Relay, RelayOutbox, survey};
use crate::base::id::{Instance, NodeId};
use crate::base::time::Time;
use crate::machine::data::packet::{Digest, Item, RangeSum, Survey, Timestamps};
use crate::machine::data::space::Space;

/// The limits on answering others' beacons.
#[derive(Debug)]
pub(super) struct Repair {
    digests: Throttle,
    sums: Throttle,
    /// Surveys of all spaces that this node sends.
    surveys_offered: Throttle,
    /// Those of others that it takes up. All its neighbours offer one at once, and one exchange will do.
    surveys_taken: Throttle,
    /// The eras that a neighbour lacks.
    pub(super) eras: Throttle,
    budget: RepairBudget,
}

impl Repair {
    pub(super) fn new(retry: Duration) -> Self {
        Self {
            digests: Throttle::new(retry),
            sums: Throttle::new(retry),
            surveys_offered: Throttle::new(retry),
            surveys_taken: Throttle::new(retry),
            eras: Throttle::new(retry),
            budget: RepairBudget::new(retry),
        }
    }

    fn set_retry(&mut self, retry: Duration) {
        let Self { digests, sums, surveys_offered, surveys_taken, eras, budget } = self;
        for throttle in [digests, sums, surveys_offered, surveys_taken, eras, &mut budget.renewal] {
            throttle.retry = retry;
        }
    }
}

impl Relay {
    pub(super) fn beacon(&mut self, now: Time) {
        self.neighbours.expire(now);
        let is_stirred = self.beacons.trickle.fire(now, self.neighbours.crowd());
        let is_detailed = is_stirred && self.neighbours.len() > 0;
        let decisions = self.ledgers.of_default();
        let mut send = |item| self.outgoing.push(None, item);
        self.beacons.era_rotation.repeat(self.eras.succession(), is_stirred, &mut send);
        self.table.send_echoes(self.neighbours.may_be_on_a_ring(), now, |record| send(Item::Record(record)));
        let is_awaited = self.table.has_open() || self.eras.is_anybody_waiting();
        self.beacons.rotation.repeat(&mut self.table, decisions, is_stirred, is_awaited, now, &mut send);
        self.beacons.topic_rotation.repeat(&self.ledgers, is_stirred, &mut send);
        self.round_trips.stamp(is_detailed, now).map(Item::Timestamps).into_iter().for_each(&mut send);
        // The summaries go last, so that they are compared with what the rest has brought.
        send(Item::Digest(self.table.digest(is_detailed)));
        if self.ledgers.root() != 0 {
            send(Item::Topics(self.ledgers.root()));
        }
        send(Item::RangeSum(decisions.range_sum(decisions.ledger().floor(), Instance::MAX)));
        if is_detailed {
            self.repair.digests.close(now);
        }
    }

    pub(super) fn take_timestamps(
        &mut self,
        from: NodeId,
        stamps: &Timestamps,
        now: Time,
        out: &mut RelayOutbox,
    ) {
        self.round_trips.hear(from, stamps, now);
        let retry = self.round_trips.retry();
        if std::mem::replace(&mut self.retry, retry) != retry {
            self.table.retry = retry;
            self.beacons.trickle.set_retry(retry);
            self.repair.set_retry(retry);
            out.retry = Some(retry);
        }
    }

    pub(super) fn compare_records(&mut self, from: NodeId, theirs: &Digest, now: Time) {
        if self.table.agrees_with(theirs) {
            return;
        }
        if self.table.queue_differences(theirs, self.neighbours.is_alike(from), now) {
            self.forwarding.schedule(self.neighbours.crowd(), now);
        }
        if !theirs.last_word && self.repair.digests.is_open(now) && self.is_drawn_to_answer(from, now) {
            self.repair.digests.close(now);
            let digest = Digest { last_word: !theirs.buckets.is_empty(), ..self.table.digest(true) };
            self.outgoing.push(Some(from), Item::Digest(digest));
        }
    }

    /// Takes the end of a beacon: the sum of the default space, and the `root` of the named ones.
    pub(super) fn compare_beacon(&mut self, from: NodeId, theirs: &RangeSum, root: u32, now: Time) {
        let is_level = root == self.ledgers.root();
        self.neighbours.note_beacon(from, *theirs, is_level);
        // A node that is behind always answers, since nobody else can ask in its place.
        let is_behind = theirs.sum.count > self.ledgers.of_default().total().count;
        if self.repair.sums.is_open(now) && (is_behind || self.is_drawn_to_answer(from, now)) {
            self.compare_decisions(from, theirs, now);
        }
        if !is_level && self.repair.surveys_offered.is_open(now) && self.is_drawn_to_answer(from, now) {
            self.repair.surveys_offered.close(now);
            self.outgoing.push(Some(from), Item::Survey(Box::new(survey::of_all(&self.ledgers))));
        }
    }

    pub(super) fn compare_decisions(&mut self, from: NodeId, theirs: &RangeSum, now: Time) {
        self.ledgers.answer(theirs, self.repair.budget.credit(now), |item| {
            self.repair.sums.close(now);
            self.outgoing.push(Some(from), item);
        });
    }

    pub(super) fn compare_spaces(&mut self, from: NodeId, theirs: &Survey, now: Time) {
        let is_opening = theirs.from == Space::Default && theirs.until.is_none() && !theirs.last_word;
        if is_opening && !self.repair.surveys_taken.is_open(now) {
            return;
        }
        // While an exchange runs, the beacons differ by what it is about to bring.
        self.repair.surveys_taken.close(now);
        self.repair.surveys_offered.close(now);
        let credit = self.repair.budget.credit(now);
        survey::answer(&self.ledgers, theirs, credit, |item| self.outgoing.push(Some(from), item));
    }
}
