//! The bounds on what a node keeps about other nodes.

use tokio::time::sleep;

use super::fleet::{Fleet, MILLISECOND, SECOND};
use crate::base::bounds::Bounds;
use crate::base::quorum::Quorum;
use crate::base::status::{Alarm, Progress};
use crate::sim::{NetworkChange, in_virtual_time};
use crate::storage::MemoryStorage;

#[test]
fn neighbours_that_are_not_listed_are_heard_and_vote() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(9), Bounds { neighbours: 2, ..Bounds::default() });
        fleet.start(1..=7).await;
        (1..=7).for_each(|id| fleet.propose(id, [id as u64], 0));
        fleet.assert_all_decided(10 * MILLISECOND).await;
        assert_eq!(fleet.status(1).await.neighbours, 2);
    });
}

#[test]
fn voters_that_pass_by_under_the_assumed_rule_are_forgotten() {
    let stored_after = |visitors: usize| {
        in_virtual_time(async {
            let bounds = Bounds { assumed_voters: 4, ..Bounds::default() };
            let (mut fleet, store) = (Fleet::new(Quorum::assumed(2), bounds), MemoryStorage::new());
            fleet.start_with([1], |node| node.storage(store.clone())).await;
            for id in 2..2 + visitors {
                fleet.start([id]).await;
                fleet.propose(id, [id as u64], 0);
                fleet.assert_all_decided(10 * MILLISECOND).await;
                sleep(SECOND).await;
                fleet.stop([id]).await;
            }
            fleet.node(1).retire_below(u64::MAX).await.unwrap();
            store.size()
        })
    };
    let (early, late) = (stored_after(8), stored_after(40));
    assert!(late <= early + early / 10, "{early} bytes, and then {late}");
}

#[test]
fn a_crowd_of_surplus_voters_counts_up_to_the_bound_and_only_until_it_has_gone() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds::default());
        fleet.start(1..=3).await;
        sleep(SECOND).await;
        // They hear nothing, so they cannot be told to stop.
        fleet.keep_only(|_, to| to <= 3);
        fleet.start(4..=13).await;
        sleep(100 * MILLISECOND).await;
        fleet.propose(1, 0..10, 0);
        sleep(500 * MILLISECOND).await;
        let status = fleet.status(1).await;
        assert_eq!((status.progress, status.undecided), (Progress::TooManyVoters { known: 7, limit: 3 }, 10));

        fleet.stop(4..=13).await;
        // They count for four heartbeats more.
        sleep(8 * SECOND).await;
        fleet.assert_all_decided(10 * MILLISECOND).await;
    });
}

#[test]
fn rivals_beyond_the_bound_are_ignored_after_an_alarm() {
    in_virtual_time(async {
        // Each node is a quorum by itself, which the rule assumes not to happen.
        let mut fleet = Fleet::new(Quorum::assumed(1), Bounds::default());
        fleet.apply(NetworkChange::Split((1..=70).map(|id| vec![id]).collect()));
        fleet.start(1..=70).await;
        for id in 1..=70 {
            fleet.node(id).propose(0, id.to_string()).await.unwrap();
        }
        fleet.apply(NetworkChange::Heal);
        fleet.keep_only(|_, to| to == 1);
        sleep(5 * SECOND).await;
        assert_eq!(fleet.node(1).rivals(0).await.unwrap().len(), 1 + 64);
        assert_eq!(fleet.status(1).await.alarms, [Alarm::BoundExceeded { instance: 0 }]);

        fleet.stop(2..=70).await;
        fleet.propose(1, 1..10, 0);
        fleet.assert_all_decided(100 * MILLISECOND).await;
    });
}

#[test]
fn an_alarm_that_found_no_room_is_listed_once_others_have_ended() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds::default());
        let last_is_listed = |alarms: &[Alarm]| {
            alarms.iter().any(|alarm| matches!(alarm, Alarm::SettingDiffers { peer, .. } if peer.0 == 12))
        };
        fleet.start(1..=2).await;
        fleet.start_with(4..=11, |node| node.quorum(Quorum::at_most(30))).await;
        sleep(SECOND).await;
        fleet.start_with([12], |node| node.quorum(Quorum::at_most(30))).await;
        sleep(SECOND).await;
        let alarms = fleet.status(1).await.alarms;
        assert!(alarms.len() == 8 && !last_is_listed(&alarms), "{alarms:?}");

        fleet.stop(4..=11).await;
        sleep(40 * SECOND).await;
        let alarms = fleet.status(1).await.alarms;
        assert!(alarms.len() == 1 && last_is_listed(&alarms), "{alarms:?}");
        fleet.stop([12]).await;
        fleet.propose(2, 0..10, 0);
        fleet.assert_all_decided(MILLISECOND).await;
    });
}
