//! Each protocol on real sockets and the system clock.

use std::time::SystemTime;

use futures::future::try_join_all;
use kset::protocols::cup::{Cup, ParticipantDetector};
use kset::protocols::homonymous::{Homonymous, HomonymousSigma};
use kset::protocols::quorum_only::QuorumOnly;
use kset::protocols::stable_roots::StableRoots;
use kset::protocols::vector_omega::VectorOmega;
use kset::protocols::{Participant, Protocol, Rounds};
use kset::transport::Udp;

use super::*;

/// Three processes propose 30, 20 and 10. Returns what they decide.
async fn agree(ids: [u64; 3], protocol: impl Into<Protocol>) -> Vec<u8> {
    let protocol = protocol.into();
    let (mut nodes, mut addresses) = (Vec::new(), Vec::new());
    for id in ids {
        let udp = addresses.iter().fold(Udp::builder("127.0.0.1:0"), |udp, &peer| udp.peer(peer));
        let udp = udp.insecure().bind().unwrap();
        addresses.push(udp.local_addr());
        nodes.push(Participant::builder(id, protocol.clone()).transport(udp).start().await.unwrap());
    }
    let proposals = try_join_all(nodes.iter().zip([30, 20, 10]).map(|(node, value)| node.propose(0, value)));
    let decisions = tokio::time::timeout(ms(60_000), proposals).await.unwrap().unwrap();
    decisions.into_iter().map(|decision| decision.value).collect()
}

fn assert_one_proposal(values: &[u8]) {
    assert!([[10; 3], [20; 3], [30; 3]].iter().any(|same| same == values), "{values:?}");
}

/// These two assume timing, so their rounds leave a busy machine much room.
fn rounds(millis: u64) -> Rounds {
    Rounds::every(ms(millis)).starting_at(SystemTime::now() + ms(2000))
}

#[tokio::test]
async fn stable_roots_decides() {
    assert_one_proposal(&agree([1, 2, 3], StableRoots::new(2, rounds(400))).await);
}

#[tokio::test]
async fn homonymous_decides() {
    assert_one_proposal(&agree([1, 1, 2], Homonymous::at_most(3)).await);
}

#[tokio::test]
async fn homonymous_sigma_decides() {
    assert_one_proposal(&agree([1, 1, 1], HomonymousSigma::new(rounds(2000))).await);
}

#[tokio::test]
async fn quorum_only_decides() {
    let values = agree([1, 2, 3], QuorumOnly::new(1..=3)).await;
    let distinct = std::collections::BTreeSet::from_iter(&values);
    assert!(distinct.len() <= 2 && values.iter().all(|value| [10, 20, 30].contains(value)), "{values:?}");
}

#[tokio::test]
async fn vector_omega_decides() {
    assert_one_proposal(&agree([1, 2, 3], VectorOmega::new(1..=3)).await);
}

#[actix::test]
async fn cup_decides_with_everyone_in_the_sink_and_with_a_newcomer() {
    assert_one_proposal(&agree([1, 2, 3], Cup::new(ParticipantDetector::fixed(1..=3), 1)).await);
    assert_one_proposal(&agree([1, 2, 3], Cup::new(ParticipantDetector::fixed([2, 3]), 0)).await);
}
