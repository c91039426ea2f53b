//! Too many voters, members that do not vote, and the move to a new quorum rule.

use kset::sim::{NetworkChange, in_virtual_time};
use kset::{Alarm, Detector, Error, Instance, NodeId, Quorum, QuorumOrder};
use tokio::time::sleep;

use crate::fleet::{Fleet, SECOND, never, soon};

#[test]
fn a_voter_beyond_n_stops_and_the_others_go_on() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        for id in 4..=8 {
            fleet.start([id]).await;
            let error = soon(fleet.node(id).stopped()).await;
            assert!(matches!(error, Error::TooManyVoters { limit: 3, .. }), "{error}");
        }
        fleet.agree(1, 1..=3).await;
        assert!(matches!(fleet.alarms(1).await[0], Alarm::TooManyVoters { limit: 3, .. }));
    });
}

#[test]
fn a_dead_voter_keeps_its_seat_across_restarts_and_its_replacement_may_join_without_a_vote() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.crash(1..=3).await;
        fleet.start([1, 4]).await;
        assert!(matches!(soon(fleet.propose(4, 1)).await, Err(Error::TooManyVoters { .. })));
        assert!(matches!(fleet.alarms(1).await[..], [Alarm::TooManyVoters { peer: NodeId(4), .. }]));
        fleet.launch(fleet.builder(4).voter(false)).await;
        fleet.start([2]).await;
        fleet.agree(1, [4]).await;
    });
}

#[test]
fn groups_that_are_too_many_together_all_say_so_when_they_meet() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        fleet.isolate(&[1, 2]);
        fleet.start(1..=4).await;
        tokio::join!(fleet.agree(0, [1, 2]), fleet.agree(1, [3, 4]));
        fleet.apply(NetworkChange::Heal);
        sleep(10 * SECOND).await;
        for id in 1..=4 {
            match fleet.node(id).status().await {
                Ok(status) => assert!(matches!(status.alarms[..], [Alarm::TooManyVoters { .. }]), "{status}"),
                Err(error) => assert!(matches!(error, Error::TooManyVoters { .. }), "{error}"),
            }
        }
    });
}

#[test]
fn non_voters_propose_and_learn_but_make_no_quorum_and_take_no_seat() {
    for detector in [Detector::Steps, Detector::QuorumQueries, Detector::LeaderQueries(QuorumOrder::ById)] {
        println!("{detector:?}");
        in_virtual_time(async {
            let fleet = Fleet::new(Quorum::any_of(3, 3));
            let member = |id| fleet.launch(fleet.builder(id).detector(detector).voter(id > 6));
            for id in 1..=8 {
                member(id).await;
            }
            never(fleet.propose(1, 0)).await;
            member(9).await;
            fleet.learn(0, 1..=9).await;
            for id in 1..=9 {
                let status = fleet.status(id).await;
                assert_eq!(status.alarms, []);
                assert!(id > 6 || status.counters.attempts == 0);
            }
        });
    }
}

#[test]
fn a_non_voter_may_come_back_with_an_empty_store() {
    for detector in [Detector::Steps, Detector::QuorumQueries] {
        in_virtual_time(async {
            let fleet = Fleet::new(Quorum::at_most(2));
            for id in [1, 2] {
                fleet.launch(fleet.builder(id).detector(detector)).await;
            }
            for instance in 0..5 {
                fleet.launch(fleet.stranger(3, 3).detector(detector).voter(false)).await;
                fleet.agree(instance, [3]).await;
                fleet.learn(0, [3]).await;
                assert_eq!((fleet.alarms(1).await, fleet.alarms(3).await), (vec![], vec![]));
                fleet.crash([3]).await;
            }
        });
    }
}

#[test]
fn a_non_voter_carries_votes_between_voters() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        fleet.apply(NetworkChange::Disconnect(1, 2));
        fleet.start([1, 2]).await;
        never(fleet.propose(1, 0)).await;
        fleet.launch(fleet.builder(3).voter(false)).await;
        fleet.learn(0, 1..=3).await;
    });
}

#[test]
fn a_member_may_take_up_a_free_seat_and_lay_down_its_vote_again() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        fleet.start([1]).await;
        for (instance, voter) in (0..).zip([false, true, false, true]) {
            fleet.launch(fleet.builder(2).voter(voter)).await;
            if voter {
                fleet.agree(instance, [1, 2]).await;
            } else {
                never(fleet.propose(2, instance)).await;
            }
            fleet.crash([2]).await;
        }
        assert_eq!(fleet.alarms(1).await, []);
    });
}

/// The first instance of the new rule.
const BOUNDARY: Instance = 100;

/// Machines 1 to 3 begin a new cluster beside the old one, in which any 2 of 5 decide. Machines 4
/// and 5 are out of reach, and know nothing of it.
async fn begin_move() -> (Fleet, Fleet) {
    let old = Fleet::running(5, Quorum::at_most(5).k(2)).await;
    old.isolate(&[4, 5]);
    let new = Fleet::new(Quorum::anchors([1, 2, 3])).named("fleet-2");
    for id in 1..=3 {
        new.launch(new.builder(id)).await.retire_below(BOUNDARY).await.unwrap();
    }
    (old, new)
}

#[test]
fn after_a_move_each_instance_belongs_to_one_rule() {
    in_virtual_time(async {
        let (old, new) = begin_move().await;
        tokio::join!(old.agree(BOUNDARY - 1, 1..=3), new.agree(BOUNDARY, 1..=3));
        assert!(matches!(new.propose(1, BOUNDARY - 1).await, Err(Error::Retired { .. })));
        // A member that skips its own retirement finds no quorum below the boundary.
        new.start([4]).await;
        assert!(matches!(soon(new.propose(4, BOUNDARY - 1)).await, Err(Error::QuorumRetired { .. })));

        // Closing N − q + 1 = 4 voters leaves no quorum, wherever the last one is.
        for id in 1..=4 {
            old.node(id).retire_below(Instance::MAX).await.unwrap();
        }
        old.crash(1..=5).await;
        old.isolate(&[5]);
        old.start(1..=5).await;
        never(old.propose(5, BOUNDARY)).await;
        old.apply(NetworkChange::Heal);
        assert!(matches!(soon(old.propose(5, BOUNDARY)).await, Err(Error::QuorumRetired { .. })));

        new.launch(new.builder(5)).await.retire_below(BOUNDARY).await.unwrap();
        new.agree(BOUNDARY, 1..=5).await;
    });
}

#[test]
fn closing_only_a_majority_of_the_old_voters_lets_stragglers_cross_the_boundary() {
    in_virtual_time(async {
        let (old, new) = begin_move().await;
        for id in 1..=3 {
            old.node(id).retire_below(Instance::MAX).await.unwrap();
        }
        let values =
            soon(futures::future::try_join(old.propose(5, BOUNDARY), new.propose(1, BOUNDARY))).await;
        assert_eq!(values.unwrap(), ("100 by 5".into(), "100 by 1".into()));
    });
}
