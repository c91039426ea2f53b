use std::collections::BTreeSet;

use super::machine::Message;
use super::*;
use crate::base::time::Time;
use crate::base::timing::Timing;
use crate::base::value::Value;
use crate::protocols::shared::machine::{Machine, Notice, Origin, Outbox};
use crate::protocols::shared::testnet::TestNet;

fn net(seed: u64, n: u64, z: usize) -> TestNet<Groups> {
    TestNet::new(seed, (1..=n).map(|id| (id, QuorumOnly::new(1..=n).z(z))))
}

fn machine(id: u64, protocol: &QuorumOnly) -> Groups {
    protocol.build(Setup { id: NodeId(id), timing: Timing::lan(), seed: 0 }).unwrap()
}

fn hear(machine: &mut Groups, from: u64, message: Message) -> Outbox<Message> {
    let mut out = Outbox::default();
    machine.receive(Time(0), Origin { id: NodeId(from), tag: [0; 8] }, message, &mut out);
    out
}

#[test]
fn groups_follow_the_ids_whatever_order_they_are_listed_in() {
    let shuffled = QuorumOnly::new([70, 10, 40, 20, 60, 50, 30]).z(2);
    assert_eq!(shuffled, QuorumOnly::new((1..=7).map(|id| id * 10)).z(2));
    let groups: Vec<_> = (1..=7).filter_map(|id| machine(10, &shuffled).group(NodeId(id * 10))).collect();
    assert_eq!(groups, [0, 0, 1, 1, 2, 2, 2]);
}

#[test]
fn a_process_announces_once_and_answers_queries_after_deciding() {
    let mut third = machine(3, &QuorumOnly::new(1..=4));
    let (first, second) = (Value::new(b"1"), Value::new(b"2"));
    let out = hear(&mut third, 1, Message::Proposal(0, first.clone()));
    assert_eq!(out.published, [Message::Decision(0, first)]);
    assert!(matches!(out.notices[..], [Notice::Decided(0, _)]));
    for late in [Message::Proposal(0, second.clone()), Message::Decision(0, second)] {
        let out = hear(&mut third, 2, late);
        assert!(out.published.is_empty() && out.notices.is_empty());
    }
    assert_eq!(
        hear(&mut third, 2, Message::Query(9)).published,
        [Message::Reply { to: NodeId(2), query: 9 }]
    );
}

#[test]
fn strangers_and_instances_out_of_range_are_ignored() {
    let mut third = machine(3, &QuorumOnly::new(1..=4));
    assert!(hear(&mut third, 9, Message::Decision(0, Value::new(b"9"))).notices.is_empty());
    assert!(hear(&mut third, 1, Message::Proposal(Groups::INSTANCES, Value::new(b"1"))).notices.is_empty());
}

#[test]
fn the_last_group_alone_decides_through_its_quorum() {
    let mut net = net(1, 5, 1);
    (0..2).for_each(|place| net.crash(place));
    net.propose_everywhere(0);
    assert!(net.decide(0));
    assert!(net.values(0).is_subset(&BTreeSet::from([3, 4, 5])));
}

#[test]
fn the_first_group_alone_holds_no_quorum_and_waits() {
    let mut net = net(1, 5, 1);
    (2..5).for_each(|place| net.crash(place));
    net.propose_everywhere(0);
    assert!(!net.decide(0) && net.values(0).is_empty());
    assert_eq!(net.machine(0).progress(), "2 of the 3 processes needed have replied");
}

#[test]
fn the_bound_is_reached_when_each_process_hears_another_lower_one() {
    let mut net = net(1, 6, 1);
    net.linked = Box::new(|from, to| from % 3 == to % 3);
    net.propose_everywhere(0);
    assert!(net.decide(0));
    assert_eq!(net.values(0), BTreeSet::from([1, 2, 3]));
    assert_eq!(QuorumOnly::new(1..=6).max_values(), Ok(3));
}

#[test]
fn one_proposal_in_any_group_is_enough() {
    let mut net = net(1, 7, 2);
    for place in 0..7 {
        net.propose(place, place as u64, 99);
        assert!(net.decide(place as u64));
        assert_eq!(net.values(place as u64), BTreeSet::from([99]));
    }
}
