//! Message delays and round trips.

use kset::sim::in_virtual_time;
use kset::{Alpha, Quorum};
use tokio::time::sleep;

use crate::cluster::{Cluster, SECOND};

#[test]
fn a_stable_leader_decides_in_two_delays_and_all_know_in_three_for_any_k() {
    for (nodes, k, lanes) in [(5, 1, 1), (5, 2, 1), (5, 4, 1), (5, 2, 2), (9, 3, 1), (9, 8, 1)] {
        in_virtual_time(async {
            let quorum = Quorum::at_most(nodes as usize).k(k).lanes(lanes);
            let cluster = Cluster::complete(1..=nodes, &quorum, Alpha::Ladder).await;
            cluster.decide(0, 900).await;
            sleep(SECOND).await;
            // These cross from one block of 1,024 into the next.
            for instance in 901..1100 {
                let delays = cluster.decide(0, instance).await;
                assert_eq!(delays, (2, 3), "instance {instance}, {nodes} nodes, k = {k}, {lanes} lanes");
            }
        });
    }
}

#[test]
fn a_follower_waits_four_delays() {
    in_virtual_time(async { assert_eq!(Cluster::of_five().await.decide(3, 1).await, (4, 4)) });
}

/// The round trips of the first decision and of the second, in three nodes led by `leader`.
fn round_trips(leader: u64, alpha: Alpha) -> [u128; 2] {
    in_virtual_time(async {
        let cluster = Cluster::complete(leader..=leader + 2, &Quorum::at_most(3), alpha).await;
        let first = cluster.decide(0, 0).await.0;
        sleep(SECOND).await;
        [first / 2, cluster.decide(0, 1).await.0 / 2]
    })
}

#[test]
fn the_ladder_takes_the_same_round_trips_whoever_leads_and_the_printed_alpha_does_not() {
    for (leader, prime) in [(1, 2), (2, 3), (3, 5), (4, 7), (5, 11)] {
        let (ladder, printed) = (round_trips(leader, Alpha::Ladder), round_trips(leader, Alpha::Printed));
        println!("leader {leader}: round trips of two decisions: ladder {ladder:?}, printed {printed:?}");
        assert_eq!(ladder, [2, 1]);
        assert_eq!(printed, [1 + (1 << prime); 2]);
    }
}
