//! More voters than "at most N" allows. A node that knows of them has no part in a value beyond k.

use kset::sim::{NetworkChange, in_virtual_time};
use kset::{Alarm, Error, Progress, Quorum};
use tokio::time::sleep;

use crate::fleet::{Fleet, SECOND, never, soon};

/// The nodes `1..=size` and `size + 1..=2 * size`, apart, under "at most 3". The first group has decided
/// instance 0.
async fn two_groups(size: u64) -> Fleet {
    let fleet = Fleet::new(Quorum::at_most(3));
    fleet.isolate(&Vec::from_iter(1..=size as usize));
    fleet.start(1..=2 * size).await;
    fleet.agree(0, 1..=size).await;
    sleep(SECOND).await;
    fleet
}

#[test]
fn a_second_group_that_has_decided_nothing_stops_for_good_and_the_first_goes_on() {
    in_virtual_time(async {
        let fleet = two_groups(3).await;
        fleet.apply(NetworkChange::Heal);
        for id in 4..=6 {
            assert!(matches!(soon(fleet.node(id).stopped()).await, Error::TooManyVoters { limit: 3, .. }));
        }
        fleet.agree(1, 1..=3).await;
        fleet.crash(1..=3).await;
        for id in 4..=6 {
            assert!(matches!(fleet.builder(id).start().await, Err(Error::TooManyVoters { limit: 3, .. })));
        }
    });
}

#[test]
fn two_working_groups_that_have_met_decide_no_more_even_apart_and_after_a_restart() {
    in_virtual_time(async {
        let fleet = two_groups(3).await;
        fleet.agree(1, 4..=6).await;
        fleet.apply(NetworkChange::Heal);
        sleep(10 * SECOND).await;
        tokio::join!(never(fleet.propose(4, 0)), never(fleet.propose(1, 1)));

        fleet.isolate(&[1, 2, 3]);
        fleet.crash(1..=6).await;
        fleet.start(1..=6).await;
        tokio::join!(never(fleet.propose(4, 0)), never(fleet.propose(1, 1)));
        let progress = fleet.status(4).await.progress;
        assert!(matches!(progress, Progress::TooManyVoters { known: 6, limit: 3, .. }), "{progress}");
    });
}

#[test]
fn pairs_that_have_met_a_fourth_voter_no_longer_take_two_for_a_quorum() {
    in_virtual_time(async {
        let fleet = two_groups(2).await;
        fleet.apply(NetworkChange::Heal);
        sleep(10 * SECOND).await;
        fleet.isolate(&[1, 2]);
        sleep(60 * SECOND).await;
        // The fleet fails the test if both pairs decide.
        let propose = |id| tokio::time::timeout(60 * SECOND, fleet.propose(id, 1));
        let (first, second) = tokio::join!(propose(1), propose(3));
        assert!(!matches!((first, second), (Ok(Ok(_)), Ok(Ok(_)))));
    });
}

#[test]
fn a_stray_voter_that_cannot_be_told_leaves_a_whole_cluster_deciding_and_stops_a_bare_quorum() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        (1..=3).for_each(|id| fleet.apply(NetworkChange::Cut(id, 4)));
        fleet.start([4]).await;
        sleep(10 * SECOND).await;
        fleet.agree(1, 1..=3).await;

        // Nodes 1 and 2 cannot know whether 3 and 4 are a quorum elsewhere.
        fleet.isolate(&[3]);
        never(fleet.propose(1, 2)).await;
        assert!(matches!(fleet.status(1).await.progress, Progress::TooManyVoters { known: 4, .. }));
    });
}

#[test]
fn strays_that_stop_when_told_cost_the_cluster_nothing_afterwards() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.start(4..=5).await;
        for id in 4..=5 {
            soon(fleet.node(id).stopped()).await;
        }
        fleet.crash([3]).await;
        fleet.agree(1, 1..=2).await;
        sleep(60 * SECOND).await;
        assert_eq!(fleet.alarms(1).await, []);
    });
}

#[test]
fn a_non_voter_that_knows_n_voters_does_not_start_as_one_more() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        fleet.launch(fleet.builder(4).voter(false)).await;
        sleep(10 * SECOND).await;
        fleet.crash(1..=4).await;
        assert!(matches!(fleet.builder(4).start().await, Err(Error::TooManyVoters { limit: 3, .. })));
        fleet.launch(fleet.builder(4).voter(false)).await;
        fleet.learn(0, [4]).await;
    });
}

#[test]
fn a_voter_that_knows_of_a_fourth_makes_no_bare_quorum_with_a_leader_that_does_not() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        // Node 2 hears 3 and 4, which hear only each other. Node 1 hears only 2.
        for (from, to) in [(1, 3), (1, 4), (2, 3), (2, 4), (3, 1), (4, 1)] {
            fleet.apply(NetworkChange::Cut(from, to));
        }
        fleet.start(1..=3).await;
        sleep(SECOND).await;
        fleet.start([4]).await;
        sleep(10 * SECOND).await;
        fleet.isolate(&[1, 2]);
        sleep(60 * SECOND).await;
        assert!(matches!(fleet.alarms(2).await[..], [Alarm::TooManyVoters { .. }]));
        assert_eq!(fleet.alarms(1).await, []);

        fleet.agree(0, [3]).await;
        never(fleet.propose(1, 0)).await;
    });
}

#[test]
fn a_whole_cluster_decides_when_only_its_followers_know_of_a_stray_voter() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        (1..=3).for_each(|id| fleet.apply(NetworkChange::Cut(id, 4)));
        fleet.isolate(&[1]);
        fleet.start([4]).await;
        sleep(10 * SECOND).await;
        fleet.crash([4]).await;
        fleet.apply(NetworkChange::Heal);
        assert_eq!(fleet.alarms(1).await, []);
        for instance in 1..5 {
            fleet.agree(instance, [1]).await;
        }
    });
}
