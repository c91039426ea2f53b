//! One page in which the driver has work, and the driver's effects.

use smallvec::SmallVec;

use super::backoff::{Backoff, Role};
use crate::base::id::Instance;
use crate::base::time::Time;
use crate::machine::data::batch::{Batch, PageValues};
use crate::machine::data::carried::{CARRIED_ROUND, MAX_CARRIED_LEN};
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::mask::Mask;
use crate::machine::data::page::Page;
use crate::machine::data::record::{Body, Publication};
use crate::machine::data::space::Space;

/// The effects of the driver.
#[derive(Debug, Default)]
pub(crate) struct DriverOutbox {
    /// Proposals for each lane's Alpha to attempt.
    pub(crate) attempts: Vec<(Lane, Space, Batch)>,
    /// Proposals for the first lane's carried round.
    pub(crate) carried: Vec<(Space, Batch)>,
    pub(crate) publications: Vec<Publication>,
    /// Values that an own attempt has returned.
    pub(crate) decisions: Vec<(Space, Batch)>,
    /// Whether the detectors are needed, if that has changed.
    pub(crate) needed: Option<bool>,
    pub(crate) failures: Vec<(Space, Failure)>,
    /// Whether the relay should hand over all open proposals again.
    pub(crate) wants_proposals: bool,
}

/// Why some instances cannot be decided from here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Failure {
    QuorumRetiredBelow(Instance),
    OutOfRounds(InstanceSet),
}

/// The proposals that wait in one page, and each lane's attempts at them.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct OpenPage {
    space: Space,
    /// The first proposal that came for each open instance.
    pub(super) proposals: PageValues,
    /// Instances in which this node has proposed, or holds a value from before a restart.
    pub(super) own: Mask,
    /// Instances whose proposal came from the relay. It may drop those, so they are no substitute for
    /// publishing an own one.
    pub(super) heard: Mask,
    /// Instances whose proposal this node has published.
    published: Mask,
    /// Instances in which a running attempt has sent a long value. On a thin link that takes longer than a
    /// step, and a proposal beside it would double the time.
    pub(super) written: Mask,
    /// Whether another node's proposal opened it, so that it takes up [`Room`](super::room::Room).
    pub(super) takes_room: bool,
    /// When the lowest instance with a proposal began to wait.
    pub(super) since: Time,
    /// Whether it has waited for a whole step time, so that the detectors must run.
    pub(super) is_late: bool,
    /// One for each lane.
    pub(super) lanes: SmallVec<[Backoff; 1]>,
}

impl OpenPage {
    #[inline]
    pub(super) fn new(space: Space, lanes: usize, now: Time) -> Self {
        Self {
            space,
            proposals: PageValues::default(),
            own: Mask::NONE,
            heard: Mask::NONE,
            published: Mask::NONE,
            written: Mask::NONE,
            takes_room: false,
            since: now,
            is_late: false,
            lanes: SmallVec::from_elem(Backoff::default(), lanes),
        }
    }

    /// The instances that have a proposal and no decision.
    pub(super) fn waiting(&self) -> Mask {
        self.proposals.mask()
    }

    /// The instances that some lane of this node is attempting.
    pub(super) fn running(&self) -> Mask {
        self.lanes.iter().map(Backoff::running).collect()
    }

    /// Adds the values that `batch` has for `instances`.
    pub(super) fn add_proposals(&mut self, batch: &Batch, instances: Mask, now: Time) {
        if self.waiting().is_empty() {
            self.since = now;
            self.lanes.iter_mut().for_each(Backoff::start_waiting);
        }
        self.proposals.add_within(batch, instances);
    }

    /// Forgets the instances outside `kept`.
    pub(super) fn keep(&mut self, kept: Mask) {
        let waiting = self.waiting();
        self.proposals.keep(kept);
        self.lanes.iter_mut().for_each(|lane| lane.keep(waiting, kept));
    }

    /// Has the Alpha of `role`'s lane attempt whatever is due in this page, which is `page`.
    pub(super) fn attempt(&mut self, page: Page, role: &Role, out: &mut DriverOutbox) {
        let due = self.lanes[usize::from(role.lane)].take_due(self.proposals.mask(), role, page);
        if !due.is_empty() {
            out.attempts.extend(self.proposals.select(due).map(|batch| (role.lane, self.space, batch)));
        }
    }

    /// Enters the short ones of the proposals of `instances` in the carried round, unless there has been an
    /// attempt. A leader then waits for that round as for any rival.
    pub(super) fn carry(&mut self, instances: InstanceSet, out: &mut DriverOutbox) {
        let is_short = |&instance: &Instance| {
            self.proposals.get(instance).is_some_and(|value| value.len() <= MAX_CARRIED_LEN)
        };
        let untried = instances.select(!self.lanes[0].tried());
        let short: Mask =
            untried.iter().filter(is_short).map(|instance| InstanceSet::of(instance).mask).collect();
        if !short.is_empty() {
            self.lanes[0].watch(self.proposals.mask(), short, CARRIED_ROUND);
            out.carried.extend(self.proposals.select(short).map(|batch| (self.space, batch)));
        }
    }

    /// Publishes the proposals of `instances`, each once.
    pub(super) fn publish(&mut self, instances: Mask, out: &mut DriverOutbox) {
        let unpublished = instances & self.waiting() & !self.published & !self.written;
        self.published |= unpublished;
        let proposals = self.proposals.select(unpublished);
        out.publications.extend(
            proposals.map(|batch| Publication::to_everyone(0, Body::Proposal(batch)).in_space(self.space)),
        );
    }
}
