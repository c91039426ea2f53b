//! What each call promises.

use std::time::Duration;

use futures::future::try_join_all;
use futures::{StreamExt, TryStreamExt};
use kset::sim::{Network, NetworkChange, in_virtual_time};
use kset::storage::MemoryStorage;
use kset::{Alpha, Detector, Error, Event, Node, Progress, Quorum, QuorumOrder};
use tokio::time::{sleep, timeout};
use tokio_test::{assert_pending, assert_ready_ok, task};

use crate::cluster::{builder, start};

const SECOND: Duration = Duration::from_secs(1);

async fn three_agree() {
    let (_network, nodes) = start::<u64>(3, &Quorum::at_most(3)).await;
    let proposals = try_join_all(nodes.iter().map(|node| node.propose(u64::MAX, node.id().0)));
    let decisions = timeout(60 * SECOND, proposals).await.unwrap().unwrap();
    assert!(decisions.iter().all(|decision| *decision == decisions[0] && (1..=3).contains(&decision.value)));
}

#[actix::test]
async fn nodes_agree_on_an_actix_system() {
    three_agree().await;
}

#[tokio::test(flavor = "multi_thread")]
async fn nodes_agree_under_plain_tokio() {
    three_agree().await;
}

#[test]
fn handles_and_their_futures_cross_threads() {
    fn is_send<T: Send>(_: &T) {}
    fn is_sync<T: Sync + Clone>(_: &T) {}
    in_virtual_time(async {
        let network = Network::builder(1).start().unwrap();
        let starting = builder::<String>(&network, 1, &Quorum::at_most(1)).start();
        is_send(&starting);
        let node = starting.await.unwrap();
        let proposing = node.propose(0, "alone".into());
        is_sync(&node);
        is_send(&(node.events(), node.status(), node.shutdown()));
        is_send(&proposing);
        assert_eq!(proposing.await.unwrap().value, "alone");
    });
}

#[test]
fn every_detector_decides_with_every_rule() {
    let order = Detector::LeaderQueries;
    for detector in
        [Detector::Steps, Detector::QuorumQueries, order(QuorumOrder::ById), order(QuorumOrder::ByArrival)]
    {
        for quorum in [
            Quorum::at_most(5),
            Quorum::anchors([1, 2, 3, 4]),
            Quorum::assumed(3),
            Quorum::at_most(5).lanes(2),
        ] {
            in_virtual_time(async {
                let network = Network::builder(5).start().unwrap();
                let starts = (1..=5).map(|id| builder(&network, id, &quorum).detector(detector).start());
                let nodes: Vec<Node<u64>> = try_join_all(starts).await.unwrap();
                let proposals = try_join_all(nodes.iter().map(|node| node.propose(0, node.id().0)));
                let decided = timeout(60 * SECOND, proposals).await;
                let mut values: Vec<_> =
                    decided.expect("no decision").unwrap().iter().map(|d| d.value).collect();
                values.sort_unstable();
                values.dedup();
                assert!(
                    values.len() <= quorum.max_values().unwrap(),
                    "{detector:?} under {quorum:?}: {values:?}"
                );
            });
        }
    }
}

#[test]
fn a_call_waits_for_a_quorum_and_the_status_says_so() {
    in_virtual_time(async {
        let (network, quorum) = (Network::builder(5).start().unwrap(), Quorum::at_most(5));
        let first = builder::<u8>(&network, 1, &quorum).start().await.unwrap();
        let second = builder::<u8>(&network, 2, &quorum).start().await.unwrap();
        let (mut proposing, mut watching) =
            (task::spawn(first.propose(3, 7)), task::spawn(second.decision(3)));
        assert_pending!(proposing.poll());
        assert_pending!(watching.poll());
        sleep(60 * SECOND).await;
        assert_pending!(proposing.poll());
        assert_eq!(
            second.status().await.unwrap().to_string(),
            "node 2: 1 undecided; 2 of the 3 processes needed are in reach"
        );
        assert_eq!(first.detectors().await.unwrap()[0].quorum, None);

        let _third = builder::<u8>(&network, 3, &quorum).start().await.unwrap();
        sleep(SECOND).await;
        assert_eq!(assert_ready_ok!(proposing.poll()).value, 7);
        assert_eq!(assert_ready_ok!(watching.poll()).value, 7);
        assert_eq!(first.status().await.unwrap().progress, Progress::Idle);
        assert_eq!(second.detectors().await.unwrap()[0].leader, Some(first.id()));
    });
}

#[test]
fn parts_that_meet_keep_their_decisions_and_hear_of_rivals() {
    in_virtual_time(async {
        let (network, nodes) = start::<u64>(4, &Quorum::at_most(4).k(2)).await;
        network.apply(NetworkChange::Split(vec![vec![0, 1], vec![2, 3]])).unwrap();
        try_join_all([1, 3].map(|index| nodes[index].propose(0, index as u64))).await.unwrap();
        network.apply(NetworkChange::Heal).unwrap();
        let events: Vec<_> = nodes[0].events().take(2).try_collect().await.unwrap();
        assert!(
            matches!(&events[..], [Event::Decided(own), Event::Rival(rival)] if (own.value, rival.value) == (1, 3))
        );
        sleep(5 * SECOND).await;
        assert_eq!(
            (nodes[2].decision(0).await.unwrap().value, nodes[2].rivals(0).await.unwrap()),
            (3, vec![1])
        );
    });
}

#[test]
fn ten_thousand_open_calls_all_decide_and_a_restart_replays_them() {
    in_virtual_time(async {
        let (network, quorum, store) =
            (Network::builder(3).start().unwrap(), Quorum::at_most(3), MemoryStorage::new());
        let _leader = builder::<u64>(&network, 1, &quorum).start().await.unwrap();
        let node = builder::<u64>(&network, 2, &quorum).storage(store.clone()).start().await.unwrap();
        let decisions =
            try_join_all((0..10_000).map(|instance| node.propose(instance, instance * 3))).await.unwrap();
        assert!(decisions.iter().all(|decision| decision.value == decision.instance * 3));
        node.retire_below(4_000).await.unwrap();
        node.shutdown().await;

        let node = builder::<u64>(&network, 2, &quorum).storage(store).seed(9).start().await.unwrap();
        let replayed: Vec<_> = node.events().take(6_000).try_collect().await.unwrap();
        assert!(replayed.into_iter().eq(decisions.into_iter().skip(4_000).map(Event::Decided)));
        assert!(matches!(node.propose(3_999, 0).await, Err(Error::Retired { floor: 4_000, .. })));
    });
}

#[test]
fn retiring_ends_the_calls_that_can_no_longer_succeed() {
    in_virtual_time(async {
        let (_network, nodes) = start::<u8>(3, &Quorum::at_most(3)).await;
        let (waiting, retired) = futures::join!(nodes[0].decision(5), nodes[0].retire_below(10));
        assert!(matches!((waiting, retired), (Err(Error::Retired { instance: 5, .. }), Ok(()))));
        assert_eq!(nodes[2].propose(5, 1).await.unwrap().value, 1);
        nodes[1].retire_below(10).await.unwrap();
        assert!(matches!(nodes[2].propose(6, 1).await, Err(Error::QuorumRetired { instance: 6, .. })));
        assert_eq!(nodes[2].propose(10, 2).await.unwrap().value, 2);
    });
}

#[test]
fn shutdown_ends_calls_and_streams() {
    in_virtual_time(async {
        let (_network, nodes) = start::<u8>(1, &Quorum::at_most(3)).await;
        let (node, mut events) = (&nodes[0], nodes[0].events());
        let (proposed, event, ()) = futures::join!(node.propose(0, 1), events.next(), node.shutdown());
        assert!(matches!((proposed, event), (Err(Error::Stopped), None)));
        assert!(matches!(node.status().await, Err(Error::Stopped)));
        assert!(matches!(node.propose(1, 1).await, Err(Error::Stopped)));
    });
}

#[test]
fn impossible_settings_say_what_to_change() {
    in_virtual_time(async {
        let network = Network::builder(9).start().unwrap();
        let node = |id, quorum| builder::<u8>(&network, id, &quorum);
        let cases = [
            (node(1, Quorum::at_most(5).k(0)), "choose 1 for consensus"),
            (node(1, Quorum::any_of(6, 5)), "choose 3 to 5"),
            (node(1, Quorum::weighted_anchors([([1, 2], 2)]).k(1)), "lower them or raise k"),
            (
                node(1, Quorum::assumed(2)).detector(Detector::LeaderQueries(QuorumOrder::ById)),
                "quorums of 3 or more",
            ),
            (node(9, Quorum::at_most(9)).alpha(Alpha::Printed), "number the voters 1 to 8"),
            (
                node(1, Quorum::at_most(3)).alpha(Alpha::Printed).detector(Detector::QuorumQueries),
                "another detector",
            ),
            (node(1, Quorum::at_most(3)).cluster(""), "give it a name"),
            (Node::builder(1).quorum(Quorum::at_most(3)), "`transport`: it is missing"),
        ];
        for (builder, advice) in cases {
            let error = builder.start().await.unwrap_err();
            assert!(matches!(error, Error::Config(_)) && error.to_string().contains(advice), "{error}");
        }
    });
}
