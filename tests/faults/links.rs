//! Links that favour the wrong node, and paths that carry only short frames.

use futures::future::join;
use kset::sim::{Link, Network, NetworkChange, in_virtual_time};
use kset::{MAX_VALUE_LEN, NodeId, Quorum};
use tokio::time::sleep;

use crate::fleet::{Fleet, MILLISECOND, SECOND, soon};

/// Five voters that node 1 leads lose the links for which `cut(from, to)` holds. That comes before
/// a decision, and then at each millisecond of one. All of `connected` must decide, in few rounds.
fn decide_despite(cut: fn(usize, usize) -> bool, connected: &[u64]) {
    for (delay, k) in (0..12_u32).flat_map(|delay| [(delay, 1), (delay, 2)]) {
        println!("k = {k}, cut after {delay} ms, which is also the seed");
        in_virtual_time(async {
            let fleet = Fleet::on(Network::builder(6).seed(delay.into()), Quorum::at_most(5).k(k));
            fleet.start(1..=5).await;
            fleet.agree(0, 1..=5).await;
            sleep(SECOND).await;
            assert_eq!(fleet.node(5).detectors().await.unwrap()[0].leader, Some(NodeId(1)));
            let cutting = async {
                if delay > 0 {
                    sleep(delay * MILLISECOND).await;
                }
                let pairs = (1..=5).flat_map(|from| (1..=5).map(move |to| (from, to)));
                for (from, to) in pairs.filter(|&(from, to)| from != to && cut(from, to)) {
                    fleet.apply(NetworkChange::Cut(from, to));
                }
            };
            let deciding = async {
                for instance in 1..=5 {
                    tokio::select! {
                        biased;
                        () = async { drop(fleet.propose(1, instance).await); std::future::pending().await } => {}
                        () = fleet.agree(instance, connected.iter().copied()) => {}
                    }
                }
            };
            join(cutting, deciding).await;
            sleep(10 * SECOND).await;
            for id in 1..=5 {
                let round = fleet.status(id).await.highest_round;
                assert!(round <= 4, "node {id} came to round {round}");
            }
            fleet.apply(NetworkChange::Heal);
            for instance in 1..=5 {
                fleet.learn(instance, 1..=5).await;
            }
        });
    }
}

#[test]
fn the_others_decide_when_the_leader_can_send_but_not_hear() {
    decide_despite(|_, to| to == 1, &[2, 3, 4, 5]);
}

#[test]
fn all_decide_when_the_leader_can_hear_but_not_send() {
    decide_despite(|from, _| from == 1, &[1, 2, 3, 4, 5]);
}

#[test]
fn the_others_decide_when_the_leader_is_cut_off() {
    decide_despite(|from, to| from == 1 || to == 1, &[2, 3, 4, 5]);
}

#[test]
fn all_decide_when_the_leader_reaches_only_one_node() {
    decide_despite(|from, to| from.min(to) == 1 && from.max(to) != 5, &[1, 2, 3, 4, 5]);
}

#[test]
fn all_decide_when_only_a_hub_reaches_a_majority() {
    decide_despite(|from, to| from != 5 && to != 5, &[1, 2, 3, 4, 5]);
}

#[test]
fn the_others_decide_through_a_hub_when_the_leader_is_cut_off() {
    decide_despite(|from, to| from.min(to) == 1 || from.max(to) != 5, &[2, 3, 4, 5]);
}

#[test]
fn all_decide_along_a_chain() {
    decide_despite(|from, to| from.abs_diff(to) != 1, &[1, 2, 3, 4, 5]);
}

#[test]
fn all_decide_around_a_one_way_ring() {
    decide_despite(|from, to| to != from % 5 + 1, &[1, 2, 3, 4, 5]);
}

#[test]
fn two_hundred_nodes_decide_the_largest_value_in_frames_of_1200_bytes() {
    in_virtual_time(async {
        let network = Network::builder(201).max_frame_len(1200).link(Link::default().loss(0.01));
        let fleet = Fleet::on(network, Quorum::at_most(200));
        fleet.start(1..=200).await;
        // MessagePack puts three bytes before a text of this length.
        let propose = |id, letter: &str| fleet.propose_value(id, 0, letter.repeat(MAX_VALUE_LEN - 3));
        soon(futures::future::try_join(propose(77, "a"), propose(200, "b"))).await.unwrap();
        fleet.learn(0, 1..=200).await;
        assert_eq!(fleet.network.traffic().await.unwrap().oversized, 0);
    });
}
