//! Store, then send. Everything that leaves a process passes here, and waits until every write made
//! before it is durable. Writes that gather during one commit form the next.

use super::data::packet::Packet;
use super::data::stored::Write;

#[derive(Debug, Default)]
struct Group {
    writes: Vec<Write>,
    packets: Vec<Packet>,
}

#[derive(Debug)]
pub(crate) struct Gate {
    /// With this many writes and packets waiting, the process takes no more frames in. Timers go on
    /// making packets meanwhile, and beyond twice as many those are dropped.
    backlog: usize,
    /// It is not empty exactly while a commit is under way.
    committing: Group,
    next: Group,
    /// Removals of the votes of decided pages. Nothing rests on them, so they only join the next commit.
    /// Each follows a decision, which causes one, so they do not pile up.
    tidying: Vec<Write>,
    cleared: Vec<Packet>,
}

impl Gate {
    pub(crate) fn new(backlog: usize) -> Self {
        let (committing, next, tidying, cleared) = Default::default();
        Self { backlog, committing, next, tidying, cleared }
    }

    /// Takes all of `writes`.
    #[inline]
    pub(crate) fn write(&mut self, writes: &mut Vec<Write>) {
        if writes.is_empty() {
            return;
        }
        if writes.iter().all(|write| matches!(write, Write::Votes(_, _, votes) if votes.is_empty())) {
            self.tidying.append(writes);
        } else if self.next.writes.is_empty() {
            std::mem::swap(&mut self.next.writes, writes);
        } else {
            self.next.writes.append(writes);
        }
    }

    /// Returns whether there was room for the packet.
    pub(crate) fn send(&mut self, packet: Packet) -> bool {
        let waiting =
            [&mut self.next, &mut self.committing].into_iter().find(|group| !group.writes.is_empty());
        let packets = waiting.map_or(&mut self.cleared, |group| &mut group.packets);
        packets.len() < 2 * self.backlog && {
            packets.push(packet);
            true
        }
    }

    /// The writes to commit now, if there are any and no commit is under way.
    pub(crate) fn begin_commit(&mut self) -> Option<&[Write]> {
        if !self.committing.writes.is_empty() || self.next.writes.is_empty() {
            return None;
        }
        self.next.writes.append(&mut self.tidying);
        std::mem::swap(&mut self.committing, &mut self.next);
        Some(&self.committing.writes)
    }

    /// Clears the packets that waited for the commit, and returns its writes, now durable.
    pub(crate) fn end_commit(&mut self) -> std::vec::Drain<'_, Write> {
        self.cleared.append(&mut self.committing.packets);
        self.committing.writes.drain(..)
    }

    /// The packets that may leave.
    pub(crate) fn take_cleared(&mut self) -> impl Iterator<Item = Packet> {
        self.cleared.drain(..)
    }

    pub(crate) fn is_backed_up(&self) -> bool {
        self.next.writes.len() + self.next.packets.len() + self.committing.packets.len() >= self.backlog
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_waits_for_every_earlier_write_and_no_later_one() {
        let mut gate = Gate::new(4096);
        gate.send(Packet::default());
        gate.write(&mut vec![Write::Floor(1)]);
        gate.send(Packet::default());
        assert_eq!(gate.begin_commit(), Some(&[Write::Floor(1)][..]));
        gate.send(Packet::default());
        gate.write(&mut vec![Write::Floor(2), Write::Floor(3)]);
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
        let (mut gate, removal) = (Gate::new(4096), Write::Votes(0, 0, Default::default()));
        gate.write(&mut vec![removal.clone()]);
        gate.send(Packet::default());
        assert_eq!((gate.begin_commit().is_some(), gate.take_cleared().count()), (false, 1));
        gate.write(&mut vec![Write::Floor(1)]);
        assert_eq!(gate.begin_commit(), Some(&[Write::Floor(1), removal][..]));
    }

    #[test]
    fn a_stuck_disk_holds_a_bounded_number_of_packets() {
        let mut gate = Gate::new(4096);
        gate.write(&mut vec![Write::Floor(1)]);
        assert_eq!((0..100_000).filter(|_| gate.send(Packet::default())).count(), 8192);
        assert!(gate.is_backed_up());
    }
}
