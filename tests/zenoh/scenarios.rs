//! Fleets of peers and of clients.

use std::collections::BTreeSet;
use std::time::Duration;

use kset::{MAX_VALUE_LEN, Quorum};
use tokio::time::timeout;

use crate::sessions::{clients, decide, free_addresses, open, soon, start, until};

/// Five peers, each connected to the `reach` peers before it, decide small values and the largest.
async fn peers_decide(reach: usize) {
    let (addresses, mut nodes) = (free_addresses::<5>(), Vec::new());
    for n in 0..5 {
        let session = open("peer", &addresses[n..=n], &addresses[n.saturating_sub(reach)..n]).await;
        nodes.push(start(n as u64, &Quorum::at_most(5), session).await);
    }
    for instance in 0..20 {
        assert_eq!(decide(&nodes, instance).await.len(), 1);
    }
    let largest = "x".repeat(MAX_VALUE_LEN - 3);
    soon(nodes[4].propose(20, largest.clone())).await.unwrap();
    for node in &nodes {
        assert_eq!(soon(node.decision(20)).await.unwrap().value, largest);
    }
    assert_eq!(nodes[0].status().await.unwrap().neighbours, reach);
}

#[tokio::test(flavor = "multi_thread")]
async fn five_peers_decide() {
    peers_decide(4).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn five_peers_in_a_chain_decide_though_zenoh_does_not_forward() {
    peers_decide(1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn five_clients_decide_through_a_router_and_carry_on_after_its_restart() {
    let address = free_addresses::<1>();
    let router = open("router", &address, &[]).await;
    let nodes = clients(1..=5, &Quorum::at_most(5), &address).await;
    let before = decide(&nodes, 0).await;
    assert_eq!(before.len(), 1);

    router.close().await.unwrap();
    timeout(Duration::from_secs(1), decide(&nodes, 1)).await.expect_err("there is no way but the router");
    let _router = open("router", &address, &[]).await;
    for node in &nodes {
        soon(node.decision(1)).await.unwrap();
    }
    for instance in [1, 2] {
        assert_eq!(decide(&nodes, instance).await.len(), 1);
    }
    assert_eq!(decide(&nodes, 0).await, before);
}

#[tokio::test(flavor = "multi_thread")]
async fn two_separated_groups_decide_and_later_learn_each_others_values() {
    let (addresses, quorum) = (free_addresses::<2>(), Quorum::at_most(5).k(2));
    let (here, there) = addresses.split_at(1);
    let _routers = (open("router", here, &[]).await, open("router", there, &[]).await);
    let groups = [clients(1..=2, &quorum, here).await, clients(3..=5, &quorum, there).await];
    let mut values = decide(&groups[0], 0).await;
    values.append(&mut decide(&groups[1], 0).await);
    assert_eq!(values.len(), 2);

    let _bridge = open("router", &[], &addresses).await;
    for node in groups.iter().flatten() {
        until(async || !node.rivals(0).await.unwrap().is_empty()).await;
        let mut known = BTreeSet::from_iter(node.rivals(0).await.unwrap());
        known.insert(node.decision(0).await.unwrap().value);
        assert_eq!(known, values);
    }
}
