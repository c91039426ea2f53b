//! Settings, elections and changes of the voters.

use std::time::Duration;

use futures::TryStreamExt;
use kset::transport::Zenoh;
use kset::{Error, NodeId, Quorum, Role};
use tokio::time::timeout;

use crate::sessions::{Node, builder, clients, decide, free_addresses, open, soon, until};

const LEASE_TIME: Duration = Duration::from_secs(3);

#[tokio::test(flavor = "multi_thread")]
async fn separated_groups_each_write_a_setting_and_only_the_majority_a_strict_one() {
    let (addresses, quorum) = (free_addresses::<2>(), Quorum::at_most(5).k(2));
    let (here, there) = addresses.split_at(1);
    let _routers = (open("router", here, &[]).await, open("router", there, &[]).await);
    let (few, many) = (clients(1..=2, &quorum, here).await, clients(3..=5, &quorum, there).await);
    let channel = |node: &Node| node.setting::<u8>("channel");
    let mode = |node: &Node| node.strict().setting::<u8>("mode");

    for (node, value, version) in [(&many[0], 11, 1), (&few[0], 1, 1), (&few[1], 6, 2)] {
        assert_eq!(soon(channel(node).set(value)).await.unwrap(), version);
    }
    soon(mode(&many[1]).set(7)).await.unwrap();
    timeout(Duration::from_secs(1), mode(&few[0]).get_fresh()).await.expect_err("two are no majority");

    let _bridge = open("router", &[], &addresses).await;
    for node in few.iter().chain(&many) {
        assert_eq!(soon(mode(node).get_fresh()).await.unwrap().value, Some(7));
        until(async || channel(node).get().await.unwrap().value == Some(6)).await;
    }
    let late = soon(mode(&few[0]).compare_and_set(0, 8)).await;
    assert!(matches!(late, Err(Error::VersionDiffers { found: 1, .. })), "{late:?}");
}

async fn await_leader(node: &Node, payload: u8) {
    let mut leaders = node.election::<u8>("job").observe();
    while soon(leaders.try_next()).await.unwrap().unwrap().is_none_or(|leader| leader.payload != payload) {}
}

#[tokio::test(flavor = "multi_thread")]
async fn a_leader_whose_session_closes_is_followed_only_when_its_lease_is_over() {
    let (address, quorum) = (free_addresses::<1>(), Quorum::at_most(3));
    let _router = open("router", &address, &[]).await;
    let session = open("client", &[], &address).await;
    let leader = builder(1, &quorum, Zenoh::new(session.clone())).start().await.unwrap();
    let others = clients(2..=3, &quorum, &address).await;
    let election = |node: &Node| node.election::<u8>("job").lease_time(LEASE_TIME);

    let first = soon(election(&leader).campaign(1)).await.unwrap();
    await_leader(&others[1], 1).await;
    session.close().await.unwrap();
    let second = soon(election(&others[0]).campaign(2)).await.unwrap();
    assert!(!first.is_held() && second.token() > first.token());
    await_leader(&others[1], 2).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_joiner_takes_a_seat_with_the_state_and_then_makes_a_quorum() {
    let (address, quorum) = (free_addresses::<1>(), Quorum::at_most(3));
    let _router = open("router", &address, &[]).await;
    let mut nodes = clients(1..=3, &quorum, &address).await;
    let before = decide(&nodes, 0).await;
    soon(nodes[0].setting::<u8>("channel").set(11)).await.unwrap();

    let transport = Zenoh::new(open("client", &[], &address).await);
    nodes.push(builder(4, &quorum, transport).join(true).start().await.unwrap());
    let change = nodes[2].members().replace(1, 4).patience(Duration::from_secs(30));
    let members = soon(change.into_future()).await.unwrap();
    assert_eq!((members.era, members.voters), (1, [2, 3, 4].map(NodeId::from).into()));

    // The two that are left can do nothing without the joiner's vote. It must have taken over before the others go.
    for node in &nodes[2..] {
        until(async || node.members().list().await.unwrap().role == Role::Voter).await;
    }
    for node in nodes.drain(..2) {
        node.shutdown().await;
    }
    assert_eq!(decide(&nodes, 1).await.len(), 1);
    assert!(before.contains(&soon(nodes[1].decision(0)).await.unwrap().value));
    let channel = nodes[1].setting::<u8>("channel");
    assert_eq!(soon(channel.get_fresh()).await.unwrap().value, Some(11));
    assert_eq!(soon(channel.compare_and_set(1, 6)).await.unwrap(), 2);
    let _lease = soon(nodes[1].election::<u8>("job").lease_time(LEASE_TIME).campaign(4)).await.unwrap();
    await_leader(&nodes[0], 4).await;
}
