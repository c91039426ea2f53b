//! A node that waits says the true reason, and an alarm ends with its cause.

use kset::sim::{Link, Network, NetworkChange, in_virtual_time};
use kset::transport::DropReason;
use kset::{Alarm, Alpha, Error, Obstacle, Progress, Quorum};
use tokio::time::{sleep, timeout};

use crate::fleet::{Fleet, MILLISECOND, SECOND, never, soon};
use crate::probes::{disk, tap};

async fn obstacles(fleet: &Fleet, id: u64) -> Vec<Obstacle> {
    match fleet.status(id).await.progress {
        Progress::NoQuorum { obstacles, .. } => obstacles,
        other => panic!("{other}"),
    }
}

#[test]
fn what_the_transport_drops_or_reports_is_named_until_it_ends() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        let (transport, remote) = tap(fleet.network.endpoint(1));
        fleet.launch(fleet.builder(1).transport(transport)).await;
        never(fleet.propose(1, 0)).await;
        assert_eq!(obstacles(&fleet, 1).await, []);

        let inbox = remote.get().inbox.clone().unwrap();
        inbox.count_dropped(DropReason::Unauthenticated);
        inbox.report_trouble("cable", "the cable is out; plug it in");
        assert_eq!(
            fleet.status(1).await.to_string(),
            "node 1: 1 undecided; 1 of the 2 processes needed are in reach; the cable is out; plug it in; \
             datagrams arrive under another key, or without one; give every node the same key"
        );
        inbox.end_trouble("cable");
        assert_eq!(obstacles(&fleet, 1).await, [Obstacle::OtherKey]);
        sleep(60 * SECOND).await;
        assert_eq!(obstacles(&fleet, 1).await, []);
    });
}

#[test]
fn a_peer_with_another_cluster_name_or_rule_is_named_until_it_is_mended() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        fleet.start([1]).await;
        fleet.launch(fleet.stranger(2, 2).quorum(Quorum::at_most(4))).await;
        fleet.launch(fleet.stranger(3, 3).cluster("other")).await;
        never(fleet.propose(1, 0)).await;
        let named = obstacles(&fleet, 1).await;
        assert!(matches!(named[..], [Obstacle::Alarm(Alarm::SettingDiffers { .. }), Obstacle::OtherCluster]));

        fleet.crash([2]).await;
        fleet.start([2]).await;
        fleet.learn(0, [1, 2]).await;
        sleep(SECOND).await;
        assert_eq!(fleet.alarms(1).await, []);
    });
}

#[test]
fn a_hung_store_is_named_rather_than_the_peers() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        let (storage, remote) = disk(fleet.store(1));
        fleet.launch(fleet.builder(1).storage(storage)).await;
        fleet.start([2, 3]).await;
        fleet.agree(0, 1..=3).await;
        remote.get().delay = 70 * SECOND;
        never(fleet.propose(1, 1)).await;
        assert_eq!(fleet.status(1).await.progress, Progress::Storing);
        remote.get().delay = MILLISECOND;
        fleet.learn(1, [1]).await;
    });
}

#[test]
fn a_node_that_is_behind_says_so_until_it_has_caught_up() {
    in_virtual_time(async {
        let network = Network::builder(4).link(Link::default().latency(10 * MILLISECOND));
        let fleet = Fleet::on(network, Quorum::at_most(3));
        fleet.start([1, 2]).await;
        let values = (0..1000).map(|instance| (instance, "x".repeat(500)));
        soon(fleet.node(1).propose_all(values)).await.unwrap();
        fleet.start([3]).await;
        soon(fleet.node(3).decision(300)).await.unwrap();
        let progress = fleet.status(3).await.progress;
        assert!(matches!(progress, Progress::CatchingUp { missing: 1..700, .. }), "{progress}");
        sleep(20 * SECOND).await;
        let status = fleet.status(3).await;
        assert_eq!((status.progress, status.counters.decisions), (Progress::Idle, 1000));
    });
}

#[test]
fn an_instance_without_a_quorum_left_may_still_be_learned() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.isolate(&[3]);
        for id in [1, 2] {
            fleet.node(id).retire_below(1).await.unwrap();
        }
        fleet.launch(fleet.builder(4).voter(false)).await;
        let error = soon(fleet.decision(4, 0)).await.unwrap_err();
        assert!(matches!(error, Error::QuorumRetired { instance: 0, .. }));
        assert!(error.to_string().contains("an earlier decision may still arrive"));
        fleet.apply(NetworkChange::Heal);
        sleep(10 * SECOND).await;
        fleet.learn(0, [4]).await;
    });
}

#[test]
fn a_printed_leader_without_rounds_is_named_at_every_node_that_waits() {
    in_virtual_time(async {
        let network = Network::builder(6).link(Link::default().latency(10 * MILLISECOND));
        let fleet = Fleet::on(network, Quorum::at_most(3));
        let start = |id| fleet.launch(fleet.builder(id).alpha(Alpha::Printed));
        tokio::join!(start(3), start(4));
        // Node 3 has only round 5, whose 32 writes the restart cuts short.
        timeout(400 * MILLISECOND, fleet.propose(4, 0)).await.unwrap_err();
        fleet.crash([3]).await;
        start(3).await;
        never(fleet.propose(4, 0)).await;
        for id in [3, 4] {
            let progress = fleet.status(id).await.progress;
            assert!(matches!(progress, Progress::OutOfRounds { leader, instance: 0, .. } if leader.0 == 3));
        }
    });
}

#[test]
fn detectors_that_are_kept_running_drop_a_dead_leader_with_nothing_to_decide() {
    for (keep, leader) in [(false, 1), (true, 2)] {
        in_virtual_time(async {
            let fleet = Fleet::new(Quorum::at_most(3));
            for id in 1..=3 {
                fleet.launch(fleet.builder(id).keep_detectors_running(keep)).await;
            }
            sleep(SECOND).await;
            fleet.crash([1]).await;
            sleep(SECOND).await;
            assert_eq!(fleet.node(3).detectors().await.unwrap()[0].leader, Some(leader.into()));
        });
    }
}
