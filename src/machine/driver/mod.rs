//! The agreement driver: Algorithm 4, for many instances and y lanes. It chooses when to attempt.
//! Nothing here affects safety, except that it passes on only values that were proposed.

mod retirements;
mod room;
mod turn;

use std::time::Duration;

use smallvec::SmallVec;

use self::retirements::Retirements;
use self::room::{LONGEST_STAY, Room};
use self::turn::{Role, Turn};
use super::alpha::{Outcome, Report};
use super::config::{Config, Lane};
use super::data::batch::{Batch, PageValues};
use super::data::pages::Pages;
use super::data::record::{Audience, Body, Publication, Record};
use super::data::rung::Round;
use super::data::slots::{Closed, Page, Slots, mask_from, page_of};
use super::data::stored::Stored;
use super::data::vote::{Held, Vote};
use super::detector::Sight;
use crate::base::id::{Instance, NodeId};
use crate::base::status::Progress;
use crate::base::time::{Time, earliest};

/// A value seen only in another node's write is spread as a proposal after this many step times.
const ORPHAN_STEPS: u32 = 8;

#[derive(Debug, Default)]
pub(crate) struct DriverOutput {
    pub(crate) attempts: Vec<(Lane, Batch)>,
    pub(crate) publications: Vec<Publication>,
    pub(crate) decisions: Vec<Batch>,
    /// Whether the detectors are needed, if that has changed.
    pub(crate) needed: Option<bool>,
    pub(crate) failures: Vec<Failure>,
    /// Whether the relay should hand over all open proposals again.
    pub(crate) wants_proposals: bool,
}

/// Why some instances cannot be decided from here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Failure {
    QuorumRetiredBelow(Instance),
    OutOfRounds(Slots),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct OpenPage {
    proposals: PageValues,
    /// Proposals of this node, or restored from its votes.
    own: u64,
    /// Proposals that this node has published.
    shared: u64,
    /// Proposals that came from the relay. It may drop those, so they are no substitute for own ones.
    heard: u64,
    /// Whether another node's proposal opened it, so that it takes up [`Room`].
    takes_room: bool,
    /// When the lowest open instance became so.
    since: Time,
    /// It has waited for a whole step, so the detectors must run.
    late: bool,
    turns: SmallVec<[Turn; 1]>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Driver {
    me: NodeId,
    step: Duration,
    roles: SmallVec<[Role; 1]>,
    open: Pages<OpenPage>,
    room: Room,
    closed: Closed,
    retirements: Retirements,
    late_pages: usize,
    check_at: Option<Time>,
}

impl Driver {
    pub(crate) fn new(config: &Config, stored: &Stored, out: &mut DriverOutput) -> Self {
        let mut driver = Self {
            me: config.id,
            step: config.timing.step,
            roles: config.lanes().map(|lane| Role::new(config, lane)).collect(),
            open: Pages::default(),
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

    /// Takes up an instance in which this node had voted before it restarted.
    fn recall(&mut self, lane: Lane, vote: &Vote, out: &mut DriverOutput) {
        let slots = self.closed.open(vote.slots());
        if let Some(turn) =
            self.add(slots, None, Time(0)).and_then(|page| page.turns.get_mut(usize::from(lane)))
        {
            turn.recall(slots.mask, vote.ballot.round);
        }
        // Whoever proposed a held value may be gone, and others may be waiting for it.
        if let Held::Values(_, batch) = &vote.held {
            self.propose(batch, Time(0), out);
        }
    }

    pub(crate) fn propose(&mut self, batch: &Batch, now: Time, out: &mut DriverOutput) {
        let slots = self.closed.open(batch.slots());
        let Some(page) = self.add(slots, Some(batch), now) else { return };
        page.own |= slots.mask;
        self.attempt(slots.page, out);
        let Some(page) = self.open.get_mut(slots.page) else { return };
        // A leader's write carries the value, so in a healthy network its proposal need not travel.
        let running = page.turns.iter().fold(0, |mask, turn| mask | turn.running());
        page.share(if page.late { slots.mask } else { slots.mask & !running & !page.heard }, out);
    }

    pub(crate) fn hear(&mut self, record: &Record, now: Time, out: &mut DriverOutput) {
        let lane = record.lane;
        match &record.body {
            Body::Proposal(batch) => {
                let slots = self.closed.open(batch.slots());
                if let Some(page) = self.add_foreign(slots, Some(batch), now) {
                    page.heard |= slots.mask;
                    self.attempt(slots.page, out);
                }
            }
            &Body::Read { slots, round } => self.watch(lane, slots, round, None, now),
            Body::Write { rung, batch } => self.watch(lane, batch.slots(), rung.round(), Some(batch), now),
            &Body::PrintedRequest { instance, round, ref write } => {
                let batch = write.as_ref().map(|(_, value)| Batch::single(instance, value));
                self.watch(lane, Slots::of(instance), round, batch.as_ref(), now);
            }
            &Body::OutOfRounds(slots) => {
                let (slots, me) = (self.closed.open(slots), self.me);
                let page = self.add_foreign(slots, None, now);
                if let Some(turn) = page.and_then(|page| page.turns.get_mut(usize::from(lane))) {
                    turn.note_spent(record.author.id, me, slots.mask);
                }
            }
            &Body::Retired(floor) => {
                if let Some(hopeless) = self.retirements.note(record.author.id, floor) {
                    self.retire_below(hopeless, out);
                    out.failures.push(Failure::QuorumRetiredBelow(hopeless));
                }
            }
            _ => {}
        }
    }

    pub(crate) fn see(&mut self, sight: &Sight, out: &mut DriverOutput) {
        let lane = usize::from(sight.lane);
        let Some(role) = self.roles.get_mut(lane) else { return };
        role.see(sight, self.me);
        for (number, page) in self.open.iter_mut() {
            if sight.stepped {
                page.turns[lane].step();
            }
            page.attempt(number, role, out);
        }
        if sight.stepped && self.room.step() {
            let is_stuck =
                |page: &OpenPage| page.takes_room && page.own == 0 && page.turns[lane].age() >= LONGEST_STAY;
            let stuck: Vec<_> =
                self.open.iter().filter(|(_, page)| is_stuck(page)).map(|(number, _)| number).collect();
            stuck.into_iter().for_each(|number| self.keep(number, 0, out));
            out.wants_proposals = true;
        }
    }

    pub(crate) fn take_report(&mut self, report: Report, out: &mut DriverOutput) {
        let lane = usize::from(report.lane);
        match report.outcome {
            Outcome::Started(_) => {}
            Outcome::Returned(batch) => out.decisions.push(batch),
            Outcome::Refused(slots) => {
                if let Some(page) = self.open.get_mut(slots.page) {
                    page.turns[lane].refused(slots.mask, report.round);
                    page.share(page.own & slots.mask & !page.heard, out);
                }
            }
            // The instances stay marked as running, so this lane does not try again.
            Outcome::OutOfRounds(slots) => {
                let Some(page) = self.open.get_mut(slots.page) else { return };
                page.turns[lane].note_spent(self.me, self.me, slots.mask);
                let body = Body::OutOfRounds(slots);
                out.publications.push(Publication { lane: report.lane, body, audience: Audience::Everyone });
                // Any other lane may still decide.
                let spent = page
                    .turns
                    .iter()
                    .fold(slots, |spent, turn| spent.select(turn.spent_by(self.me, self.me)));
                out.failures.extend((!spent.is_empty()).then_some(Failure::OutOfRounds(spent)));
            }
        }
    }

    pub(crate) fn close(&mut self, slots: Slots, now: Time, out: &mut DriverOutput) {
        self.closed.insert(slots);
        if let Some(page) = self.open.get_mut(slots.page)
            && lowest(page.proposals.mask()) & slots.mask != 0
        {
            page.since = now;
        }
        self.keep(slots.page, !slots.mask, out);
    }

    pub(crate) fn retire_below(&mut self, floor: Instance, out: &mut DriverOutput) {
        self.closed.retire_below(floor);
        for page in self.open.up_to(page_of(floor)) {
            self.keep(page, mask_from(page, floor), out);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.check_at
    }

    pub(crate) fn tick(&mut self, now: Time, out: &mut DriverOutput) {
        if self.check_at.take_if(|due| *due <= now).is_none() {
            return;
        }
        let was_needed = self.late_pages > 0;
        for (_, page) in self.open.iter_mut().filter(|(_, page)| page.proposals.mask() != 0) {
            let (late_at, orphaned_at) = (page.since + self.step, page.since + self.step * ORPHAN_STEPS);
            if now >= late_at {
                self.late_pages += usize::from(!std::mem::replace(&mut page.late, true));
                page.share(if now >= orphaned_at { page.own | !page.heard } else { page.own }, out);
            }
            self.check_at =
                earliest(self.check_at, [late_at, orphaned_at].into_iter().find(|&due| due > now));
        }
        if !was_needed && self.late_pages > 0 {
            out.needed = Some(true);
        }
    }

    /// How many instances have a proposal and no decision.
    pub(crate) fn undecided(&self) -> usize {
        self.open.iter().map(|(_, page)| page.proposals.mask().count_ones() as usize).sum()
    }

    /// The lowest waiting instance in which the leader of every lane has no round left.
    pub(crate) fn out_of_rounds(&self) -> Option<Progress> {
        let leader = self.roles.first()?.leader?;
        let instance = self.open.iter().find_map(|(number, page)| {
            let spent = |(turn, role): (&Turn, &Role)| role.leader.map_or(0, |id| turn.spent_by(id, self.me));
            let waiting = Slots { page: number, mask: page.proposals.mask() };
            page.turns.iter().zip(&self.roles).map(spent).fold(waiting, Slots::select).iter().next()
        })?;
        Some(Progress::OutOfRounds { leader, instance })
    }

    /// As [`Self::add`], for what another node has said. That is passed over if there is no room.
    fn add_foreign(&mut self, slots: Slots, proposals: Option<&Batch>, now: Time) -> Option<&mut OpenPage> {
        let known = self.open.get(slots.page);
        let takes_room = proposals.is_some() && known.is_none_or(|page| page.proposals.mask() == 0);
        let fits = !slots.is_empty()
            && if takes_room {
                self.room.take()
            } else {
                known.is_some() || self.room.allows_note(self.open.len())
            };
        let page = fits.then(|| self.add(slots, proposals, now))??;
        page.takes_room |= takes_room;
        Some(page)
    }

    fn add(&mut self, slots: Slots, proposals: Option<&Batch>, now: Time) -> Option<&mut OpenPage> {
        if slots.is_empty() {
            return None;
        }
        let page = self.open.get_or_insert_with(slots.page, || OpenPage {
            proposals: PageValues::default(),
            own: 0,
            shared: 0,
            heard: 0,
            takes_room: false,
            since: now,
            late: false,
            turns: SmallVec::from_elem(Turn::default(), self.roles.len()),
        });
        if let Some(batch) = proposals {
            if page.proposals.mask() == 0 {
                page.since = now;
                page.turns.iter_mut().for_each(Turn::start_waiting);
            }
            page.proposals.add(&batch.select(slots.mask));
            self.check_at = earliest(self.check_at, Some(now + self.step));
        }
        Some(page)
    }

    /// Notes another node's attempt. Its values were proposed, so they can be taken up if it dies.
    fn watch(&mut self, lane: Lane, slots: Slots, round: Round, values: Option<&Batch>, now: Time) {
        let slots = self.closed.open(slots);
        let Some(page) = self.add_foreign(slots, values, now) else { return };
        if let Some(turn) = page.turns.get_mut(usize::from(lane)) {
            turn.watch(page.proposals.mask(), slots.mask, round);
        }
    }

    fn attempt(&mut self, number: Page, out: &mut DriverOutput) {
        if let Some(page) = self.open.get_mut(number) {
            self.roles.iter().for_each(|role| page.attempt(number, role, out));
        }
    }

    fn keep(&mut self, number: Page, mask: u64, out: &mut DriverOutput) {
        let Some(page) = self.open.get_mut(number) else { return };
        let before = page.proposals.mask();
        page.proposals.keep(mask);
        page.turns.iter_mut().for_each(|turn| turn.keep(before, mask));
        if page.proposals.mask() != 0 {
            return;
        }
        if std::mem::take(&mut page.takes_room) {
            out.wants_proposals |= self.room.give_back();
        }
        if std::mem::take(&mut page.late) {
            self.late_pages -= 1;
            if self.late_pages == 0 {
                out.needed = Some(false);
            }
        }
        if page.turns.iter().all(Turn::is_idle) {
            self.open.remove(number);
        }
    }
}

impl OpenPage {
    fn attempt(&mut self, number: Page, role: &Role, out: &mut DriverOutput) {
        let due = self.turns[usize::from(role.lane)].take(self.proposals.mask(), role, number);
        if due != 0 {
            out.attempts.extend(self.proposals.select(due).map(|batch| (role.lane, batch)));
        }
    }

    fn share(&mut self, mask: u64, out: &mut DriverOutput) {
        let unshared = mask & self.proposals.mask() & !self.shared;
        self.shared |= unshared;
        let publish =
            |batch| Publication { lane: 0, body: Body::Proposal(batch), audience: Audience::Everyone };
        out.publications.extend(self.proposals.select(unshared).map(publish));
    }
}

/// The lowest bit of `mask`.
fn lowest(mask: u64) -> u64 {
    mask & mask.wrapping_neg()
}
