//! Messages and bytes. Both count once for each receiver.

use kset::sim::{Network, NetworkChange, Scenario, in_virtual_time};
use kset::{Alpha, Quorum};
use tokio::time::{Instant, sleep, sleep_until};

use crate::cluster::{Cluster, SECOND};

/// The messages that a decision adds to the heartbeats. Whatever it sets off later counts too.
fn messages_for_a_lone_decision(proposer: usize) -> f64 {
    const DECISIONS: u32 = 200;
    in_virtual_time(async {
        let cluster = Cluster::of_five().await;
        let messages = async || cluster.network.traffic().await.unwrap().messages as f64;
        let at_start = messages().await;
        sleep(DECISIONS * SECOND).await;
        let (after_idling, start) = (messages().await, Instant::now());
        for instance in 1..=DECISIONS {
            cluster.decide(proposer, instance.into()).await;
            sleep_until(start + instance * SECOND).await;
        }
        (messages().await - after_idling - (after_idling - at_start)) / f64::from(DECISIONS)
    })
}

#[test]
fn a_lone_decision_takes_12_messages_at_the_leader_and_16_at_a_follower() {
    let (leader, follower) = (messages_for_a_lone_decision(0), messages_for_a_lone_decision(3));
    println!("messages for a lone decision: {leader:.2} at the leader, {follower:.2} at a follower");
    assert_eq!((leader.round(), follower.round()), (12.0, 16.0));
}

#[test]
fn a_first_decision_costs_a_node_under_350_bytes_for_each_other() {
    for nodes in [20, 50] {
        let run = |seed| Scenario::new(nodes).k(2).seed(seed).run().unwrap().traffic.bytes / nodes as u64;
        let bytes = (0..5).map(run).sum::<u64>() / 5;
        println!("a first decision among {nodes}: {bytes} bytes a node");
        assert!(bytes < 350 * nodes as u64);
    }
}

/// The bytes a second that each of 100 nodes receives, after a decision and with nothing left to decide.
async fn idle_bytes(network: Network) -> u64 {
    let cluster = Cluster::on(network, 1..=100, &Quorum::at_most(100), Alpha::Ladder).await;
    cluster.decide(0, 0).await;
    sleep(120 * SECOND).await;
    let before = cluster.network.traffic().await.unwrap().bytes;
    sleep(200 * SECOND).await;
    (cluster.network.traffic().await.unwrap().bytes - before) / 200 / 100
}

#[test]
fn a_hundred_idle_nodes_in_range_of_each_other_receive_under_a_kilobyte_a_second() {
    let bytes = in_virtual_time(async { idle_bytes(Network::builder(100).start().unwrap()).await });
    println!("idle, complete: {bytes} B/s a node");
    assert!((1..=1000).contains(&bytes));
}

#[test]
fn a_hundred_idle_nodes_in_a_grid_receive_under_a_kilobyte_a_second() {
    let bytes = in_virtual_time(async {
        let network = Network::builder(100).disconnected().start().unwrap();
        let across = (0..100).filter(|node| node % 10 < 9).map(|node| (node, node + 1));
        for (a, b) in across.chain((0..90).map(|node| (node, node + 10))) {
            network.apply(NetworkChange::Connect(a, b)).unwrap();
        }
        idle_bytes(network).await
    });
    println!("idle, grid: {bytes} B/s a node");
    assert!((1..=1000).contains(&bytes));
}
