//! The drivers of all spaces.

use std::collections::BTreeSet;

use super::each::Driver;
use super::open_page::DriverOutbox;
use crate::base::id::Instance;
use crate::base::options::Detector;
use crate::base::status::Progress;
use crate::base::time::{Time, earliest};
use crate::machine::alpha::Report;
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::by_space::BySpace;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::passage::Legacy;
use crate::machine::data::record::Record;
use crate::machine::data::space::Space;
use crate::machine::data::stored::{Stored, StoredSpace};
use crate::machine::detector::Detection;

/// A [`Driver`] for each space, made when the space is first touched. It keeps the detectors running
/// while any of them has waited long.
///
/// Only a space with an open page is told of detections and of the time.
#[derive(Debug)]
pub(crate) struct Drivers {
    config: Config,
    spaces: BySpace<Driver>,
    /// It includes every named space with an open page.
    busy: BTreeSet<Space>,
    /// No deadline of a named space is earlier.
    check_at: Option<Time>,
    /// How many spaces are late. A proposal that is expected counts as one more.
    late: usize,
    /// The latest of each lane, for spaces that become busy.
    detections: Vec<Option<Detection>>,
    /// How many voters a strict topic needs, if the detector's count of them tells whether it has those.
    strict_quorum: Option<usize>,
}

impl Drivers {
    pub(crate) fn new(config: &Config, stored: &Stored, out: &mut DriverOutbox) -> Self {
        let spaces = stored.spaces.map(|space, stored| Driver::new(&config.in_space(space), stored, out));
        let busy = spaces.named().filter(|(_, driver)| driver.is_busy());
        let mut drivers = Self {
            config: config.clone(),
            busy: busy.map(|(space, _)| space).collect(),
            check_at: spaces.named().filter_map(|(_, driver)| driver.deadline()).min(),
            spaces,
            late: 0,
            detections: config.lanes().map(|_| None).collect(),
            strict_quorum: strict_quorum(config),
        };
        if config.is_voter() {
            drivers.inherit(&stored.legacy, stored.passage.floor, Time(0), out);
        }
        drivers
    }

    /// Goes on under the rule of a new era, or with a seat in it.
    pub(crate) fn begin_era(&mut self, config: &Config, now: Time) {
        self.spaces.iter_mut().for_each(|(space, driver)| driver.begin_era(&config.in_space(space), now));
        self.check_at = earliest(self.check_at, Some(now));
        self.detections.fill(None);
        (self.config, self.strict_quorum) = (config.clone(), strict_quorum(config));
    }

    /// Takes up the values that this voter has inherited, and the `floor` that it has merged. Whoever proposed
    /// those values may be gone, and others may be waiting for them.
    pub(crate) fn inherit(&mut self, legacy: &Legacy, floor: Instance, now: Time, out: &mut DriverOutbox) {
        let me = self.config.id;
        self.with(Space::Default, out, |driver, out| driver.note_floor(me, floor, out));
        for (slot, inherited) in
            legacy.iter().filter(|(slot, _)| slot.space != Space::Default || slot.instance >= floor)
        {
            self.propose(slot.space, &Batch::single(slot.instance, &inherited.value), now, out);
        }
    }

    #[inline]
    pub(crate) fn propose(&mut self, space: Space, batch: &Batch, now: Time, out: &mut DriverOutbox) {
        self.with(space, out, |driver, out| driver.propose(batch, now, out));
    }

    #[inline]
    pub(crate) fn hear(&mut self, record: &Record, now: Time, out: &mut DriverOutbox) {
        self.with(record.space, out, |driver, out| driver.hear(record, now, out));
    }

    #[inline]
    pub(crate) fn take_report(&mut self, report: Report, now: Time, out: &mut DriverOutbox) {
        self.with(report.space, out, |driver, out| driver.take_report(report, now, out));
    }

    #[inline]
    pub(crate) fn close(&mut self, space: Space, decided: InstanceSet, now: Time, out: &mut DriverOutbox) {
        self.with(space, out, |driver, out| driver.close(decided, now, out));
    }

    pub(crate) fn see(&mut self, detection: Detection, out: &mut DriverOutbox) {
        self.with(Space::Default, out, |driver, out| driver.see(&detection, out));
        // In a minority no attempt in a strict topic can move, and a rival one would only raise the round.
        let is_minority = self.strict_quorum.is_some_and(|needed| detection.alive < needed);
        let strict = Detection { stepped: detection.stepped && !is_minority, ..detection.clone() };
        for space in Vec::from_iter(self.busy.iter().copied()) {
            self.with(space, out, |driver, out| {
                driver.see(if space.is_strict() { &strict } else { &detection }, out)
            });
        }
        let lane = usize::from(detection.lane);
        self.detections[lane] = Some(Detection { stepped: false, ..detection });
    }

    pub(crate) fn retire_below(&mut self, space: Space, floor: Instance, out: &mut DriverOutbox) {
        let Some(topic) = space.claims() else {
            return self.with(space, out, |driver, out| driver.retire_below(floor, out));
        };
        let mut no_longer_late = 0;
        self.spaces.retire_claims(topic, floor, |claim, driver| {
            let was_late = driver.is_late();
            driver.retire_below(floor, out);
            no_longer_late += usize::from(was_late && !driver.is_late());
            if !driver.is_busy() {
                self.busy.remove(&claim);
            }
            !driver.is_vacant()
        });
        self.set_late(self.late - no_longer_late, out);
    }

    /// Keeps the detectors running for a proposal that has yet to come. Calls must alternate, from `true`.
    pub(crate) fn expect_proposal(&mut self, is_expected: bool, out: &mut DriverOutbox) {
        self.set_late(if is_expected { self.late + 1 } else { self.late - 1 }, out);
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        earliest(self.spaces.default.deadline(), self.check_at)
    }

    #[inline]
    pub(crate) fn tick(&mut self, now: Time, out: &mut DriverOutbox) {
        self.with(Space::Default, out, |driver, out| driver.tick(now, out));
        if self.check_at.take_if(|due| *due <= now).is_some() {
            for space in Vec::from_iter(self.busy.iter().copied()) {
                self.with(space, out, |driver, out| driver.tick(now, out));
            }
        }
    }

    /// How many instances have a proposal and no decision.
    pub(crate) fn undecided(&self) -> usize {
        self.at_work().map(|(_, driver)| driver.undecided()).sum()
    }

    /// Why some instance waits, though the detectors have a quorum.
    pub(crate) fn hindrance(&self) -> Option<Progress> {
        self.at_work().find_map(|(space, driver)| {
            let is_strict_and_late = space.is_strict() && driver.is_late();
            driver.out_of_rounds().or_else(|| self.lack_of_majority().filter(|_| is_strict_and_late))
        })
    }

    fn lack_of_majority(&self) -> Option<Progress> {
        let (in_reach, needed) = (self.detections[0].as_ref()?.alive, self.strict_quorum?);
        (in_reach < needed).then_some(Progress::NoMajority { in_reach, needed })
    }

    fn at_work(&self) -> impl Iterator<Item = (Space, &Driver)> {
        let spaces = [Space::Default].into_iter().chain(self.busy.iter().copied());
        spaces.filter_map(|space| Some((space, self.spaces.get(space)?)))
    }

    /// Lets the driver of `space` act, and takes note of what that has changed.
    #[inline(always)]
    fn with(
        &mut self,
        space: Space,
        out: &mut DriverOutbox,
        act: impl FnOnce(&mut Driver, &mut DriverOutbox),
    ) {
        if space != Space::Default {
            self.wake(space, out);
        }
        let Some(driver) = self.spaces.get_mut(space) else { return };
        let was_late = driver.is_late();
        act(driver, out);
        let is_late = driver.is_late();
        if space != Space::Default {
            if driver.is_busy() {
                self.check_at = earliest(self.check_at, driver.deadline());
            } else {
                self.busy.remove(&space);
            }
        }
        if is_late != was_late {
            self.set_late(self.late + usize::from(is_late) - usize::from(was_late), out);
        }
    }

    /// Sees to it that a named `space` has a driver, which knows who leads.
    fn wake(&mut self, space: Space, out: &mut DriverOutbox) {
        let driver = self.spaces.get_or_insert_with(space, |floor| {
            let mut driver = Driver::new(&self.config.in_space(space), &StoredSpace::default(), out);
            driver.retire_below(floor, out);
            driver
        });
        if self.busy.insert(space) {
            self.detections.iter().flatten().for_each(|detection| driver.see(detection, out));
        }
    }

    fn set_late(&mut self, late: usize, out: &mut DriverOutbox) {
        if (late > 0) != (self.late > 0) {
            out.needed = Some(late > 0);
        }
        self.late = late;
    }
}

fn strict_quorum(config: &Config) -> Option<usize> {
    config.rules.majority().filter(|_| config.detector == Detector::Steps)
}
