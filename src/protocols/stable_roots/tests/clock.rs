//! Rounds on a clock: messages that are early, late or repeated, and processes that stall.

use super::*;
use crate::base::error::Error;
use crate::base::observe::Activity;
use crate::base::time::Time;
use crate::protocols::rounds::Schedule;
use crate::protocols::shared::machine::{Machine, Notice, Origin, Outbox};
use crate::protocols::stable_roots::lockstep::Envelope;

/// Round r lasts from time 10r to 10r + 9, and D is 1.
struct Peer {
    origin: Origin,
    machine: Lockstep,
    out: Outbox<Envelope>,
}

impl Peer {
    fn idle(id: u64) -> Self {
        let machine =
            Lockstep::new(NodeId(id), Diameter::new(1).unwrap(), Schedule { length: 10, start: 10 });
        Self { origin: Origin { id: NodeId(id), tag: [0; 8] }, machine, out: Outbox::default() }
    }

    fn proposing(id: u64, now: u64, value: &[u8]) -> Self {
        let mut peer = Self::idle(id);
        peer.machine.propose(Time(now), 0, Value::new(value), &mut peer.out);
        peer
    }

    fn tick(&mut self, now: u64) {
        self.machine.tick(Time(now), &mut self.out);
    }

    fn hear(&mut self, now: u64, sender: &Self) {
        let message = sender.out.broadcasts.last().unwrap().clone();
        self.machine.receive(Time(now), sender.origin, message, &mut self.out);
    }

    /// Each round that it ended, with how many it heard.
    fn rounds(&self) -> Vec<(Round, usize)> {
        let ended = |notice: &Notice| match notice {
            Notice::Activity(Activity::Round { round, heard, .. }) => Some((*round, heard.len())),
            _ => None,
        };
        self.out.notices.iter().filter_map(ended).collect()
    }

    fn decision(&self) -> Option<u8> {
        self.out
            .notices
            .iter()
            .find_map(|n| if let Notice::Decided(_, value) = n { Some(value[0]) } else { None })
    }

    fn failure(&self) -> Option<&Error> {
        self.out.notices.iter().find_map(|n| if let Notice::Failed(error) = n { Some(error) } else { None })
    }
}

#[test]
fn a_late_message_is_a_missing_edge_and_an_early_one_waits_for_its_round() {
    let (mut one, mut two) = (Peer::proposing(1, 0, &[1]), Peer::proposing(2, 0, &[2]));
    one.tick(10);
    two.tick(10);
    one.tick(20);
    one.hear(21, &two);
    two.tick(30);
    one.hear(28, &two);
    one.hear(29, &two);
    one.tick(30);
    one.tick(40);
    assert_eq!(one.rounds(), [(1, 0), (2, 0), (3, 1)]);
    assert!(one.machine.progress().contains("1 messages missed their round"));
}

#[test]
fn rounds_slept_through_are_not_silence() {
    let mut one = Peer::proposing(1, 0, &[1]);
    [10, 10_000_000_000, 10_000_000_010, 10_000_000_020, 10_000_000_030]
        .into_iter()
        .for_each(|t| one.tick(t));
    assert_eq!((one.rounds().len(), one.decision()), (4, None));
    one.tick(10_000_000_040);
    assert_eq!(one.decision(), Some(1));
}

#[test]
fn a_process_with_nothing_to_propose_joins_and_passes_the_decision_on() {
    let (mut one, mut two, mut three) = (Peer::proposing(1, 0, &[7]), Peer::idle(2), Peer::idle(3));
    assert_eq!(two.machine.deadline(), None);
    for now in (10..=70).step_by(10) {
        [&mut one, &mut two, &mut three].into_iter().for_each(|peer| peer.tick(now));
        two.hear(now + 1, &one);
        if now > 10 {
            three.hear(now + 1, &two);
        }
    }
    assert_eq!((two.decision(), three.decision()), (Some(7), Some(7)));
}

#[test]
fn a_restart_under_the_old_id_is_stopped_while_peers_remember_it() {
    let (mut one, mut two) = (Peer::proposing(1, 0, &[1]), Peer::proposing(2, 0, &[2]));
    one.tick(10);
    two.hear(11, &one);
    two.tick(20);
    let mut again = Peer::proposing(1, 20, &[1]);
    again.hear(21, &two);
    assert!(matches!(again.failure(), Some(Error::IdInUse { .. })));
    one.hear(21, &two);
    assert!(one.failure().is_none());
}

#[test]
fn a_history_too_long_to_send_stops_the_process_with_the_reason() {
    let mut hub = Peer::proposing(0, 0, &[0]);
    for id in 1..=130 {
        let mut spoke = Peer::proposing(id, 0, &[id as u8; 1024]);
        spoke.tick(10);
        hub.hear(11, &spoke);
    }
    hub.tick(20);
    assert!(hub.failure().unwrap().to_string().contains("the history of 131 processes has grown"));
    assert_eq!(hub.out.broadcasts.len(), 1);
}
