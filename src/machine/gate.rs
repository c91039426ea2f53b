//! Store, then send.

#[cfg(test)]
mod crashes;
mod overtaking;

use super::data::packet::Packet;
use super::data::space::Space;
use super::data::stored::{SpaceUpdate, Update};
use crate::base::landmark::{Bound, Landmark};

/// No write overtakes more updates than this. Each is compared with it, and a disk that is so far
/// behind sets the pace anyway.
const MOST_OVERTAKEN: usize = 64;
/// More updates than this are worth a commit of their own.
const MOST_PUT_OFF: usize = 64;

/// The updates of one commit, and the packets that wait for it.
#[derive(Debug, Default)]
struct Group {
    updates: Vec<Update>,
    packets: Vec<Packet>,
}

/// Holds back each packet until every update that came before it is durable. So no node ever learns
/// of a vote, a ballot or a decision that a crash could take back. The one exception is a request to
/// write, which need not wait for the sender's own vote for it: see [`overtaking`].
///
/// Give it updates and packets in the order that they were made. Take a commit with
/// [`begin_commit`](Self::begin_commit), have the store make it durable, and call
/// [`end_commit`](Self::end_commit). Then send what [`take_cleared`](Self::take_cleared) gives. The updates
/// that gather during one commit form the next.
#[derive(Debug)]
pub(crate) struct Gate {
    /// With this many updates and packets waiting, the process takes no more frames in. Timers go on
    /// making packets meanwhile, and beyond twice as many those are dropped.
    backlog: usize,
    /// It is not empty exactly while a commit is under way.
    committing: Group,
    /// What has gathered since the last commit began.
    next: Group,
    /// Removals of the votes of decided pages. Nothing rests on them, so they only join the next commit.
    /// Each follows a decision, which causes one, so they do not pile up.
    tidying: Vec<Update>,
    /// Packets that may leave.
    cleared: Vec<Packet>,
}

impl Gate {
    pub(crate) fn new(backlog: usize) -> Self {
        let (committing, next, tidying, cleared) = Default::default();
        Self { backlog, committing, next, tidying, cleared }
    }

    /// Takes all of `updates`. Every later packet waits for them.
    #[inline]
    pub(crate) fn hold_for(&mut self, updates: &mut Vec<Update>) {
        if updates.is_empty() {
            return;
        }
        if updates.iter().all(
            |update| matches!(update, Update::In(_, SpaceUpdate::Votes(_, _, votes)) if votes.is_empty()),
        ) {
            self.tidying.append(updates);
        } else if self.next.updates.is_empty() {
            std::mem::swap(&mut self.next.updates, updates);
        } else {
            self.next.updates.append(updates);
        }
    }

    /// Returns whether there was room for the packet.
    pub(crate) fn send(&mut self, packet: Packet) -> bool {
        let pending = [&self.committing.updates, &self.next.updates];
        let may_overtake = pending[0].len() + pending[1].len() <= MOST_OVERTAKEN
            && pending.iter().all(|updates| overtaking::is_safe(&packet, updates));
        let waiting =
            [&mut self.next, &mut self.committing].into_iter().find(|group| !group.updates.is_empty());
        let packets = match waiting {
            Some(group) if !may_overtake => &mut group.packets,
            _ => &mut self.cleared,
        };
        let has_room = packets.len() < 2 * self.backlog;
        if has_room {
            packets.push(packet);
        }
        has_room
    }

    /// Whether the next commit would store only decisions that `is_awaited` by nobody, and so could be put off.
    pub(crate) fn can_wait(&self, is_awaited: impl Fn(Space) -> bool) -> bool {
        // The floor of a setting rises with each of its versions.
        let can_wait = |update: &Update| match *update {
            Update::In(space, SpaceUpdate::Decided(_) | SpaceUpdate::Floor(_)) => !is_awaited(space),
            _ => false,
        };
        let Group { updates, packets } = &self.next;
        packets.is_empty() && (1..=MOST_PUT_OFF).contains(&updates.len()) && updates.iter().all(can_wait)
    }

    /// The updates to commit now, if there are any and no commit is under way.
    pub(crate) fn begin_commit(&mut self) -> Option<&[Update]> {
        if !self.committing.updates.is_empty() || self.next.updates.is_empty() {
            return None;
        }
        if !self.tidying.is_empty() {
            self.next.updates.append(&mut self.tidying);
        }
        std::mem::swap(&mut self.committing, &mut self.next);
        Some(&self.committing.updates)
    }

    /// Clears the packets that waited for the commit, and returns its updates, now durable.
    pub(crate) fn end_commit(&mut self) -> std::vec::Drain<'_, Update> {
        if self.cleared.is_empty() {
            std::mem::swap(&mut self.cleared, &mut self.committing.packets);
        } else {
            self.cleared.append(&mut self.committing.packets);
        }
        self.committing.updates.drain(..)
    }

    /// How many commits must end before all updates so far are durable.
    pub(crate) fn commits_due(&self) -> u64 {
        [&self.committing, &self.next].into_iter().map(|group| u64::from(!group.updates.is_empty())).sum()
    }

    /// The packets that may leave.
    pub(crate) fn take_cleared(&mut self) -> impl Iterator<Item = Packet> {
        self.cleared.drain(..)
    }

    /// Whether so much waits that the process should take no more frames in.
    pub(crate) fn is_backed_up(&self) -> bool {
        let waiting = self.next.updates.len() + self.next.packets.len() + self.committing.packets.len();
        if waiting < self.backlog {
            return false;
        }
        Landmark::Full(Bound::GateBacklog).pass();
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::data::batch::batch;

    fn floor(floor: u64) -> Update {
        Update::In(Space::Default, SpaceUpdate::Floor(floor))
    }

    #[test]
    fn a_packet_waits_for_every_earlier_update_and_no_later_one() {
        let mut gate = Gate::new(4096);
        gate.send(Packet::default());
        gate.hold_for(&mut vec![floor(1)]);
        gate.send(Packet::default());
        assert_eq!(gate.begin_commit(), Some(&[floor(1)][..]));
        gate.send(Packet::default());
        gate.hold_for(&mut vec![floor(2), floor(3)]);
        gate.send(Packet::default());
        assert_eq!(gate.begin_commit(), None);
        assert_eq!(gate.take_cleared().count(), 1);

        assert_eq!(gate.end_commit().count(), 1);
        assert_eq!(gate.take_cleared().count(), 2);
        assert_eq!(gate.begin_commit().map(<[_]>::len), Some(2));
        assert_eq!(gate.take_cleared().count(), 0);
        assert_eq!(gate.end_commit().count(), 2);
        assert_eq!(gate.take_cleared().count(), 1);
    }

    #[test]
    fn removing_votes_holds_no_packet_and_causes_no_commit() {
        let (mut gate, removal) = (
            Gate::new(4096),
            Update::In(Space::Default, SpaceUpdate::Votes(0, Default::default(), Default::default())),
        );
        gate.hold_for(&mut vec![removal.clone()]);
        gate.send(Packet::default());
        assert_eq!((gate.begin_commit().is_some(), gate.take_cleared().count()), (false, 1));
        gate.hold_for(&mut vec![floor(1)]);
        assert_eq!(gate.begin_commit(), Some(&[floor(1), removal][..]));
    }

    #[test]
    fn only_decisions_that_hold_up_nothing_can_wait() {
        let with_decision = || {
            let mut gate = Gate::new(4096);
            gate.hold_for(&mut vec![Update::In(Space::Default, SpaceUpdate::Decided(batch(0, "a")))]);
            gate
        };
        assert!(with_decision().can_wait(|_| false));
        assert!(!with_decision().can_wait(|_| true));
        let (mut with_packet, mut with_other) = (with_decision(), with_decision());
        with_packet.send(Packet::default());
        with_other.hold_for(&mut vec![Update::LeaseTime(Default::default())]);
        assert!([with_packet, with_other, Gate::new(4096)].iter().all(|gate| !gate.can_wait(|_| false)));
    }

    #[test]
    fn a_stuck_disk_holds_a_bounded_number_of_packets() {
        let mut gate = Gate::new(4096);
        gate.hold_for(&mut vec![floor(1)]);
        assert_eq!((0..100_000).filter(|_| gate.send(Packet::default())).count(), 8192);
        assert!(gate.is_backed_up());
    }
}
