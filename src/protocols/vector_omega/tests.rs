use std::collections::BTreeSet;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::base::error::Error;
use crate::protocols::shared::machine::Machine;
use crate::protocols::shared::stack::Process;
use crate::protocols::shared::testnet::TestNet;

fn start(seed: u64, protocol: &VectorOmega) -> TestNet<Agreement> {
    TestNet::new(seed, protocol.membership.ids.as_slice().iter().map(|id| (id.0, protocol.clone())))
}

#[test]
fn the_first_live_member_leads_and_figure_3_gives_it_its_place_as_round() {
    for (alpha, round) in [(Alpha::Ladder, 1), (Alpha::Printed, 3)] {
        let mut net = start(1, &VectorOmega::new([50, 40, 30, 20, 10]).alpha(alpha));
        (0..2).for_each(|place| net.crash(place));
        net.propose_everywhere(0);
        assert!(net.decide(0));
        assert_eq!((net.values(0), net.machine(2).highest_round()), (BTreeSet::from([3]), round));
    }
}

/// Its own acceptor has entered the rival's round by then, which line 5 must not take for its own.
#[test]
fn an_overtaken_leader_gives_up_and_comes_back_n_rounds_later() {
    let mut net = start(1, &VectorOmega::new(1..=3).alpha(Alpha::Printed));
    net.linked = Box::new(|from, to| (from, to) == (1, 0));
    net.propose_everywhere(0);
    net.run(1_000);
    assert_eq!([0, 1, 2].map(|place| net.machine(place).highest_round()), [4, 2, 3]);
    assert!(net.values(0).is_empty());
    net.linked = Box::new(|_, _| true);
    assert!(net.decide(0));
    assert_eq!(net.values(0).len(), 1);
}

#[test]
fn islands_with_a_quorum_each_reach_z_values_and_smaller_ones_wait() {
    for alpha in [Alpha::Ladder, Alpha::Printed] {
        let mut net = start(1, &VectorOmega::new(1..=7).z(2).alpha(alpha));
        net.linked = Box::new(|from, to| from / 3 == to / 3);
        net.propose_everywhere(0);
        net.run(5_000);
        assert_eq!(net.values(0), BTreeSet::from([1, 4]));
        assert_eq!(net.machine(6).progress(), "1 of the 3 processes needed are in reach");
        net.linked = Box::new(|_, _| true);
        assert!(net.decide(0) && net.values(0).len() == 2);
    }
}

#[test]
fn one_live_leader_of_the_x_decides_before_the_dead_ones_are_suspected() {
    let mut net = start(1, &VectorOmega::new(1..=7).x(3));
    (0..2).for_each(|place| net.crash(place));
    net.propose_everywhere(0);
    net.run(100);
    assert_eq!(net.values(0), BTreeSet::from([3]));
}

#[test]
fn a_leader_with_no_proposal_takes_anothers_and_decided_instances_leave_one_message_each() {
    let mut net = start(1, &VectorOmega::new(1..=3).x(2));
    (0..100).for_each(|instance| net.propose(2, instance, instance + 500));
    assert!((0..100).all(|instance| net.decide(instance) && net.values(instance) == [instance + 500].into()));
    net.run(1_000);
    assert!((300..=303).contains(&net.members[0].stack.status().records));
    assert_eq!(net.machine(0).deadline(), None);
}

#[test]
fn when_the_printed_alpha_has_no_round_left_every_proposer_is_told() {
    let mut net = start(1, &VectorOmega::new(1..=10).alpha(Alpha::Printed));
    // Nodes 1 and 10 outbid each other in turn, and never find a quorum.
    net.propose_everywhere(0);
    for _ in 0..2 {
        net.linked = Box::new(|_, _| false);
        net.run(3_000);
        net.linked = Box::new(|from, to| from.abs_diff(to) == 9);
        net.run(3_000);
    }
    net.linked = Box::new(|_, _| true);
    net.run(10_000);
    assert!(net.values(0).is_empty());
    assert!(
        net.members.iter().all(|member| matches!(member.errors[..], [Error::RoundLimit { instance: 0 }, ..]))
    );
}

#[test]
fn shifting_partitions_never_give_more_than_xz_values() {
    let mut at_the_bound = 0;
    for seed in 0..60 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let protocol = VectorOmega::new(1..=6).x(random.random_range(1..=2)).z(random.random_range(1..=3));
        let mut net = start(seed, &protocol);
        net.loss = 0.2;
        net.most_delay_ms = 60;
        for turn in 0..6 {
            let sides: [u8; 6] = std::array::from_fn(|_| random.random_range(0..3));
            net.linked = Box::new(move |from, to| sides[from] == sides[to]);
            if turn == 0 {
                net.propose_everywhere(0);
            }
            net.run(random.random_range(50..900));
        }
        net.linked = Box::new(|_, _| true);
        let k = protocol.max_values().unwrap();
        assert!(net.decide(0) && net.values(0).len() <= k, "seed {seed}");
        at_the_bound += usize::from(k > 1 && net.values(0).len() == k);
    }
    assert!(at_the_bound > 0);
}
