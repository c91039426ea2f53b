//! The driver of one space.

use smallvec::SmallVec;

use super::backoff::{Backoff, Role};
use super::open_page::{DriverOutbox, Failure, OpenPage};
use super::retirements::Retirements;
use super::room::{LONGEST_STAY, Room};
use crate::base::id::{Instance, NodeId};
use crate::base::status::Progress;
use crate::base::time::{Time, earliest};
use crate::base::timing::Timing;
use crate::machine::alpha::{Outcome, Report};
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::closed::Closed;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::mask::Mask;
use crate::machine::data::page::Page;
use crate::machine::data::page_map::PageMap;
use crate::machine::data::record::{Body, Publication, Record};
use crate::machine::data::rung::Round;
use crate::machine::data::space::Space;
use crate::machine::data::step::StepCount;
use crate::machine::data::stored::StoredSpace;
use crate::machine::data::vote::{Held, Vote};
use crate::machine::detector::Detection;

/// A value seen only in another node's write is published as a proposal after this many step times.
const ORPHAN_STEPS: u32 = 8;
/// How often a value travels: as a proposal, in a vote, in a write and as a decision.
const COPIES: u64 = 4;

/// Chooses when this node attempts in one space, and sees to it that every proposal reaches a leader.
///
/// It gets proposals from the application ([`propose`](Self::propose)) and from other nodes
/// ([`hear`](Self::hear)). It learns who leads from the detectors ([`see`](Self::see)), has the Alphas
/// attempt, and decides what they return ([`take_report`](Self::take_report)).
///
/// Safety rests on one thing here: it passes on only values that were proposed in their instance. All
/// the rest decides only how soon things happen.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Driver {
    me: NodeId,
    space: Space,
    timing: Timing,
    /// See [`Config::carries`].
    carries: bool,
    /// One for each lane.
    roles: SmallVec<[Role; 1]>,
    /// The pages with a proposal or an attempt in an instance that is not closed.
    open: PageMap<OpenPage>,
    room: Room,
    closed: Closed,
    retirements: Retirements,
    /// How many of `open` are late.
    late_pages: usize,
    /// When the next page may become late or orphaned.
    check_at: Option<Time>,
}

impl Driver {
    pub(crate) fn new(config: &Config, stored: &StoredSpace, out: &mut DriverOutbox) -> Self {
        let mut driver = Self {
            me: config.id,
            space: config.space,
            timing: config.timing,
            carries: config.carries(),
            roles: config.lanes().map(|lane| Role::new(config, lane)).collect(),
            open: PageMap::default(),
            room: Room::new(config.bounds.open_pages),
            closed: stored.ledger.closed(),
            retirements: Retirements::new(config),
            late_pages: 0,
            check_at: None,
        };
        for (&(_, lane), votes) in &stored.votes {
            votes.iter().for_each(|vote| driver.recall(lane, vote, out));
        }
        for (&(instance, _), vote) in &stored.printed_votes {
            if let Some((_, value)) = &vote.held {
                driver.propose(&Batch::single(instance, value), Time(0), out);
            }
        }
        driver
    }

    /// Forgets all attempts and leaders, and keeps the proposals.
    pub(crate) fn begin_era(&mut self, config: &Config, now: Time) {
        self.roles = config.lanes().map(|lane| Role::new(config, lane)).collect();
        self.retirements = Retirements::new(config);
        self.carries = config.carries();
        for (_, page) in self.open.iter_mut() {
            page.lanes.fill(Backoff::default());
            page.written = Mask::NONE;
        }
        self.check_at = earliest(self.check_at, self.is_busy().then_some(now));
    }

    /// Takes note that `voter` casts no vote below `floor`.
    pub(crate) fn note_floor(&mut self, voter: NodeId, floor: Instance, out: &mut DriverOutbox) {
        if let Some(hopeless) = self.retirements.note(voter, floor) {
            self.retire_below(hopeless, out);
            out.failures.push((self.space, Failure::QuorumRetiredBelow(hopeless)));
        }
    }

    /// Takes proposals of this node.
    pub(crate) fn propose(&mut self, batch: &Batch, now: Time, out: &mut DriverOutbox) {
        let instances = self.closed.open(batch.instances());
        let Some(page) = self.add(instances, Some(batch), now) else { return };
        page.own |= instances.mask;
        self.attempt(instances, out);
        let Some(page) = self.open.get_mut(instances.page) else { return };
        // A leader's write carries the value, so in a healthy network its proposal need not travel.
        let on_its_way = if page.is_late { Mask::NONE } else { page.running() | page.heard };
        page.publish(instances.mask & !on_its_way, out);
    }

    /// Takes another node's proposal, request or floor.
    pub(crate) fn hear(&mut self, record: &Record, now: Time, out: &mut DriverOutbox) {
        let (from, lane) = (record.author.id, record.lane);
        match &record.body {
            Body::Proposal(batch) => {
                let instances = self.closed.open(batch.instances());
                if let Some(page) = self.add_foreign(instances, Some(batch), now) {
                    page.heard |= instances.mask;
                    self.attempt(instances, out);
                }
            }
            &Body::Read { instances, round } => self.watch(lane, instances, round, None, now),
            Body::Write { rung, batch } => {
                self.watch(lane, batch.instances(), rung.round(), Some(batch), now)
            }
            &Body::PrintedRequest { instance, round, ref write } => {
                let batch = write.as_ref().map(|(_, value)| Batch::single(instance, value));
                self.watch(lane, InstanceSet::of(instance), round, batch.as_ref(), now);
            }
            &Body::OutOfRounds(instances) => {
                let (instances, me) = (self.closed.open(instances), self.me);
                if let Some(page) = self.add_foreign(instances, None, now) {
                    page.lanes[usize::from(lane)].note_spent(from, me, instances.mask);
                }
            }
            &Body::Retired(floor) => self.note_floor(from, floor, out),
            _ => {}
        }
    }

    /// Takes a new output of one lane's detector.
    pub(crate) fn see(&mut self, detection: &Detection, out: &mut DriverOutbox) {
        let lane = usize::from(detection.lane);
        let Some(role) = self.roles.get_mut(lane) else { return };
        role.see(detection);
        if self.timing.budget.is_some() {
            let waiting = self.open.iter().flat_map(|(_, page)| page.proposals.select(page.waiting()));
            let bytes = COPIES * waiting.map(|batch| batch.weight() as u64).sum::<u64>();
            role.transfer = StepCount(self.timing.time_for(bytes).div_duration_f64(self.timing.step) as u64);
        }
        for (number, page) in self.open.iter_mut() {
            if detection.stepped {
                page.lanes[lane].step();
            }
            page.attempt(number, role, out);
        }
        if detection.stepped && self.room.step() {
            self.drop_stuck_pages(lane, out);
            out.wants_proposals = true;
        }
    }

    /// Takes the news of an own attempt.
    pub(crate) fn take_report(&mut self, report: Report, now: Time, out: &mut DriverOutbox) {
        match report.outcome {
            Outcome::Started(_) => {}
            Outcome::Carried(batch) => {
                self.watch(report.lane, batch.instances(), report.round, Some(&batch), now)
            }
            Outcome::WroteLong(instances) => {
                if let Some(page) = self.open.get_mut(instances.page) {
                    page.written |= instances.mask;
                }
            }
            Outcome::Returned(batch) => out.decisions.push((self.space, batch)),
            Outcome::Refused(instances) => {
                if let Some(page) = self.open.get_mut(instances.page) {
                    page.lanes[usize::from(report.lane)].refused(instances.mask, report.round);
                    let held_back = page.written & instances.mask;
                    page.written &= !held_back;
                    page.publish(page.own & instances.mask & (held_back | !page.heard), out);
                }
            }
            Outcome::OutOfRounds(instances) => self.run_out_of_rounds(report.lane, instances, out),
        }
    }

    /// Forgets instances that have been decided.
    pub(crate) fn close(&mut self, decided: InstanceSet, now: Time, out: &mut DriverOutbox) {
        self.closed.insert(decided);
        if let Some(page) = self.open.get_mut(decided.page)
            && page.waiting().lowest().overlaps(decided.mask)
        {
            page.since = now;
        }
        self.keep(decided.page, !decided.mask, out);
    }

    pub(crate) fn retire_below(&mut self, floor: Instance, out: &mut DriverOutbox) {
        self.closed.retire_below(floor);
        for page in self.open.up_to(Page::of(floor)) {
            self.keep(page, page.at_or_above(floor), out);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.check_at
    }

    /// Publishes the proposals that have waited too long.
    pub(crate) fn tick(&mut self, now: Time, out: &mut DriverOutbox) {
        if self.check_at.take_if(|due| *due <= now).is_none() {
            return;
        }
        for (_, page) in self.open.iter_mut().filter(|(_, page)| !page.waiting().is_empty()) {
            let late_at = page.since + self.timing.step;
            let orphaned_at = page.since + self.timing.step * ORPHAN_STEPS;
            if now >= late_at {
                self.late_pages += usize::from(!page.is_late);
                page.is_late = true;
                let orphans = if now >= orphaned_at { !page.heard } else { Mask::NONE };
                page.publish(page.own | orphans, out);
            }
            let next = [late_at, orphaned_at].into_iter().find(|&due| due > now);
            self.check_at = earliest(self.check_at, next);
        }
    }

    /// Whether a proposal has waited for a whole step time, so that the detectors must run.
    pub(crate) fn is_late(&self) -> bool {
        self.late_pages > 0
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.open.len() > 0
    }

    /// Whether a new one with the same floor would do the same.
    pub(crate) fn is_vacant(&self) -> bool {
        !self.is_busy() && self.closed.is_only_floor()
    }

    /// How many instances have a proposal and no decision.
    pub(crate) fn undecided(&self) -> usize {
        self.open.iter().map(|(_, page)| page.waiting().len()).sum()
    }

    /// The lowest waiting instance in which the leader of every lane has no round left.
    pub(crate) fn out_of_rounds(&self) -> Option<Progress> {
        let leader = self.roles.first()?.leader?;
        let spent_by_leader =
            |(lane, role): (&Backoff, &Role)| role.leader.map_or(Mask::NONE, |id| lane.spent_by(id, self.me));
        let instance = self.open.iter().find_map(|(number, page)| {
            let waiting = InstanceSet { page: number, mask: page.waiting() };
            page.lanes
                .iter()
                .zip(&self.roles)
                .map(spent_by_leader)
                .fold(waiting, InstanceSet::select)
                .lowest()
        })?;
        Some(Progress::OutOfRounds { leader, instance })
    }

    /// Takes up instances in which this node had voted before it restarted.
    fn recall(&mut self, lane: Lane, vote: &Vote, out: &mut DriverOutbox) {
        let instances = self.closed.open(vote.instances());
        let page = self.add(instances, None, Time(0));
        if let Some(backoff) = page.and_then(|page| page.lanes.get_mut(usize::from(lane))) {
            backoff.recall(instances.mask, vote.ballot.round);
        }
        // Whoever proposed a held value may be gone, and others may be waiting for it.
        if let Held::Values(_, batch) = &vote.held {
            self.propose(batch, Time(0), out);
        }
    }

    /// The instances stay marked as running, so this lane does not try them again.
    fn run_out_of_rounds(&mut self, lane: Lane, instances: InstanceSet, out: &mut DriverOutbox) {
        let Some(page) = self.open.get_mut(instances.page) else { return };
        page.lanes[usize::from(lane)].note_spent(self.me, self.me, instances.mask);
        out.publications
            .push(Publication::to_everyone(lane, Body::OutOfRounds(instances)).in_space(self.space));
        // Any other lane may still decide.
        let spent = page.lanes.iter().map(|lane| lane.spent_by(self.me, self.me));
        let spent_in_all = spent.fold(instances, InstanceSet::select);
        if !spent_in_all.is_empty() {
            out.failures.push((self.space, Failure::OutOfRounds(spent_in_all)));
        }
    }

    /// Opens the page of `instances`, which must not be closed, and adds their `proposals`.
    fn add(&mut self, instances: InstanceSet, proposals: Option<&Batch>, now: Time) -> Option<&mut OpenPage> {
        if instances.is_empty() {
            return None;
        }
        let page =
            self.open.get_or_insert_with(instances.page, || OpenPage::new(self.space, self.roles.len(), now));
        if let Some(batch) = proposals {
            page.add_proposals(batch, instances.mask, now);
            self.check_at = earliest(self.check_at, Some(now + self.timing.step));
        }
        Some(page)
    }

    /// As [`Self::add`], for what another node has said. That is passed over if there is no room.
    fn add_foreign(
        &mut self,
        instances: InstanceSet,
        proposals: Option<&Batch>,
        now: Time,
    ) -> Option<&mut OpenPage> {
        if instances.is_empty() {
            return None;
        }
        let known = self.open.get(instances.page);
        let takes_room = proposals.is_some() && known.is_none_or(|page| page.waiting().is_empty());
        let fits = if takes_room {
            self.room.take()
        } else {
            known.is_some() || self.room.allows_note(self.open.len())
        };
        if !fits {
            return None;
        }
        let page = self.add(instances, proposals, now)?;
        page.takes_room |= takes_room;
        Some(page)
    }

    /// Notes another node's attempt. Its values were proposed, so they can be taken up if it dies.
    fn watch(&mut self, lane: Lane, instances: InstanceSet, round: Round, values: Option<&Batch>, now: Time) {
        let instances = self.closed.open(instances);
        let Some(page) = self.add_foreign(instances, values, now) else { return };
        page.lanes[usize::from(lane)].watch(page.proposals.mask(), instances.mask, round);
    }

    fn attempt(&mut self, proposed: InstanceSet, out: &mut DriverOutbox) {
        if let Some(page) = self.open.get_mut(proposed.page) {
            if self.carries {
                page.carry(proposed, out);
            }
            self.roles.iter().for_each(|role| page.attempt(proposed.page, role, out));
        }
    }

    /// Drops others' pages that have waited long in `lane`. They may never be decided from here, and
    /// the relay still has their proposals.
    fn drop_stuck_pages(&mut self, lane: usize, out: &mut DriverOutbox) {
        let is_stuck = |page: &OpenPage| {
            page.takes_room && page.own.is_empty() && page.lanes[lane].age() >= LONGEST_STAY
        };
        let stuck: Vec<_> =
            self.open.iter().filter(|(_, page)| is_stuck(page)).map(|(number, _)| number).collect();
        stuck.into_iter().for_each(|number| self.keep(number, Mask::NONE, out));
    }

    /// Forgets the instances of a page that are outside `kept`.
    fn keep(&mut self, number: Page, kept: Mask, out: &mut DriverOutbox) {
        let Some(page) = self.open.get_mut(number) else { return };
        page.keep(kept);
        if !page.waiting().is_empty() {
            return;
        }
        if std::mem::take(&mut page.takes_room) {
            out.wants_proposals |= self.room.give_back();
        }
        if std::mem::take(&mut page.is_late) {
            self.late_pages -= 1;
        }
        if page.lanes.iter().all(Backoff::is_idle) {
            self.open.remove(number);
        }
    }
}
