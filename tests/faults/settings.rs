//! Nodes whose settings differ, from each other or from their own store.

use kset::sim::{Network, in_virtual_time};
use kset::{Alarm, Alpha, Detector, Error, NodeId, Quorum};
use tokio::time::sleep;

use crate::fleet::{Builder, Fleet, SECOND, never, soon};

type Alteration = fn(Builder) -> Builder;

/// A fleet's rule, a change to one node, and the name of what it changes.
fn alterations() -> [(Quorum, Alteration, &'static str); 8] {
    [
        (Quorum::at_most(3), |node| node.quorum(Quorum::at_most(3).k(2)), "k"),
        (Quorum::at_most(3), |node| node.quorum(Quorum::at_most(4)), "N or quorum size"),
        (Quorum::at_most(3), |node| node.quorum(Quorum::any_of(3, 3)), "N or quorum size"),
        (Quorum::at_most(3).k(2), |node| node.quorum(Quorum::at_most(3).k(2).lanes(2)), "lanes"),
        (Quorum::at_most(3), |node| node.quorum(Quorum::anchors([1, 2, 3])), "quorum rule"),
        (Quorum::anchors([1, 2, 3]), |node| node.quorum(Quorum::anchors([1, 3, 4])), "anchors"),
        (Quorum::assumed(2), |node| node.quorum(Quorum::assumed(3)), "quorum size"),
        (Quorum::at_most(3), |node| node.alpha(Alpha::Printed), "alpha"),
    ]
}

#[test]
fn a_node_with_another_setting_is_ignored_and_both_sides_name_the_setting() {
    let detector: Alteration = |node| node.detector(Detector::QuorumQueries);
    for (quorum, alter, name) in alterations().into_iter().chain([(Quorum::at_most(3), detector, "detector")])
    {
        in_virtual_time(async {
            let fleet = Fleet::new(quorum);
            fleet.start([1]).await;
            let odd = fleet.launch(alter(fleet.builder(3))).await;
            never(fleet.propose(1, 0)).await;
            fleet.start([2]).await;
            fleet.agree(0, [1, 2]).await;
            never(odd.decision(0)).await;
            for (id, other) in [(1, 3), (3, 1)] {
                let status = fleet.status(id).await;
                let [Alarm::SettingDiffers { peer, setting, .. }, ..] = status.alarms[..] else {
                    panic!("{name}: {status}")
                };
                assert_eq!((peer.0, setting), (other, name));
                assert!(status.counters.dropped_refused > 0);
            }
        });
    }
}

#[test]
fn a_restart_with_a_changed_setting_is_refused_and_leaves_the_store_usable() {
    let cluster: Alteration = |node| node.cluster("other");
    for (quorum, alter, name) in alterations().into_iter().chain([(Quorum::at_most(3), cluster, "cluster")]) {
        in_virtual_time(async {
            let fleet = Fleet::running(3, quorum).await;
            fleet.crash(1..=3).await;
            let error = alter(fleet.builder(3)).start().await.unwrap_err();
            assert!(matches!(error, Error::SettingChanged { setting, .. } if setting == name), "{error}");
            let error = fleet.builder(4).storage(fleet.store(3)).start().await.unwrap_err();
            assert!(matches!(error, Error::SettingChanged { setting: "id", .. }), "{error}");
            fleet.start([3]).await;
            fleet.learn(0, [3]).await;
        });
    }
}

#[test]
fn a_crowd_of_misconfigured_nodes_does_not_hide_another_kind_of_alarm() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        for id in 100..150 {
            let _odd = fleet.stranger(id, 0).quorum(Quorum::at_most(4)).start().await.unwrap();
            sleep(SECOND).await;
        }
        soon(fleet.builder(4).start().await.unwrap().stopped()).await;
        sleep(SECOND).await;
        let alarms = fleet.alarms(1).await;
        assert_eq!(alarms.len(), 8 + 1);
        assert!(alarms.iter().any(|alarm| matches!(alarm, Alarm::TooManyVoters { peer: NodeId(4), .. })));
    });
}

#[test]
fn nothing_crosses_between_clusters_with_the_same_ids_on_one_network() {
    in_virtual_time(async {
        let fleet = Fleet::on(Network::builder(7).broadcast_only(), Quorum::at_most(3));
        let foreigner = |id| fleet.stranger(id, id as usize + 3).cluster("other").start();
        let others = [foreigner(2).await.unwrap(), foreigner(1).await.unwrap()];
        fleet.start([1]).await;
        soon(others[0].propose(0, "foreign".into())).await.unwrap();
        never(fleet.propose(1, 0)).await;
        fleet.start([2]).await;
        fleet.agree(0, [1, 2]).await;
        sleep(10 * SECOND).await;
        for node in others.into_iter().chain([fleet.node(1), fleet.node(2)]) {
            let status = node.status().await.unwrap();
            assert!(status.counters.dropped_foreign > 0);
            assert_eq!((status.alarms, status.neighbours, status.counters.rivals), (vec![], 1, 0));
        }
    });
}
