//! The bounds on the records that a node carries, and on the instances that it follows.

use futures::future::try_join_all;
use tokio::time::{sleep, timeout};

use super::fleet::{Fleet, MILLISECOND, SECOND, scattered};
use crate::base::bounds::Bounds;
use crate::base::options::{Alpha, Detector};
use crate::base::quorum::Quorum;
use crate::base::timing::Timing;
use crate::sim::{NetworkChange, Scenario, Topology, in_virtual_time};

/// The most records that outlive instances, for each lane and node.
const STANDING: usize = 13;

#[test]
fn a_relay_with_a_full_table_gets_all_through() {
    let by_count = Bounds { carried_records: 16, ..Bounds::default() };
    let by_bytes = Bounds { carried_bytes: 16 * 500, ..Bounds::default() };
    for (bounds, carried) in [(Bounds::default(), 200..=200), (by_count, 12..=16), (by_bytes, 12..=16)] {
        in_virtual_time(async {
            let mut fleet = Fleet::new(Quorum::anchors([1, 2]), bounds);
            fleet.apply(NetworkChange::Disconnect(1, 2));
            fleet.start([1, 3]).await;
            sleep(SECOND).await;
            let standing = fleet.status(3).await.records;
            fleet.propose(1, scattered(200), 500);
            sleep(5 * SECOND).await;
            let records = fleet.status(3).await.records - standing;
            assert!(carried.contains(&records), "{records} records");
            fleet.start([2]).await;
            fleet.assert_all_decided(100 * MILLISECOND).await;
        });
    }
}

#[test]
fn requests_that_a_full_table_hears_again_and_again_do_not_pass_for_a_living_attempt() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds { carried_records: 4, ..Bounds::default() });
        // Nodes 2 and 1 each come to lead, and then take round 1 where the other cannot hear it.
        fleet.start(2..=3).await;
        sleep(SECOND).await;
        fleet.apply(NetworkChange::Split(vec![vec![2]]));
        fleet.start([1]).await;
        sleep(SECOND).await;
        fleet.stop([3]).await;
        fleet.propose(1, scattered(20), 0);
        fleet.propose(2, scattered(20), 0);
        sleep(SECOND).await;
        fleet.apply(NetworkChange::Heal);
        fleet.assert_all_decided(100 * MILLISECOND).await;
    });
}

#[test]
fn the_replies_that_fill_a_table_do_not_keep_later_attempts_from_travelling() {
    // Each node would carry 252 records, and the assumed rule needs replies from afar.
    let ring = Scenario::new(13).topology(Topology::Ring).quorum(Quorum::assumed(3).k(6).lanes(2));
    for seed in 0..6 {
        let mut scenario = ring.clone().instances(9).loss(0.05).seed(seed).until(3 * SECOND);
        scenario.strain.bounds.carried_records = 65;
        scenario.strain.gap = 999;
        assert_eq!(scenario.run().unwrap().undecided, [], "seed {seed}");
    }
}

#[test]
fn records_that_outlive_instances_do_not_add_up() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds::default());
        fleet.start(1..=3).await;
        // Each instance is in a new block, which the leader then reads.
        for instance in (0..40).map(|block| block * 1024) {
            fleet.give_up_below(instance);
            fleet.propose(1, [instance], 0);
            fleet.assert_all_decided(MILLISECOND).await;
            for id in 1..=3 {
                fleet.node(id).retire_below(instance).await.unwrap();
            }
        }
        sleep(10 * SECOND).await;
        let records = fleet.status(2).await.records;
        assert!((2 * 3 + 1..=STANDING * 3).contains(&records), "{records} records");
    });
}

#[test]
fn no_request_or_vote_is_lost_when_there_are_too_many_to_park() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds::default());
        fleet.start(1..=2).await;
        sleep(SECOND).await;
        fleet.apply(NetworkChange::Cut(2, 1));
        fleet.propose(1, scattered(1000), 0);
        sleep(5 * MILLISECOND).await;
        // A request and a reply for each.
        assert!(fleet.status(2).await.records >= 2 * 1000);
        fleet.apply(NetworkChange::Heal);
        fleet.assert_all_decided(5 * MILLISECOND).await;
    });
}

#[test]
fn nodes_whose_records_are_not_carried_still_get_their_proposals_decided() {
    let records_at_rest = |bounds| {
        in_virtual_time(async {
            let mut fleet = Fleet::new(Quorum::at_most(3), bounds);
            // Under this detector, non-voters have records of their own.
            fleet.start_with(1..=3, |node| node.detector(Detector::QuorumQueries)).await;
            fleet.start_with(4..=12, |node| node.detector(Detector::QuorumQueries).voter(false)).await;
            (4..=12).for_each(|id| fleet.propose(id, [id as u64], 0));
            fleet.assert_all_decided(100 * MILLISECOND).await;
            sleep(5 * SECOND).await;
            fleet.status(1).await.records
        })
    };
    let (few, all) = (
        records_at_rest(Bounds { spare_origins: 1, ..Bounds::default() }),
        records_at_rest(Bounds::default()),
    );
    assert!(few < all && few <= STANDING * (3 + 1), "{few} and {all} records");
}

#[test]
fn readers_whose_probes_are_not_carried_still_get_their_answers() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds { spare_origins: 1, ..Bounds::default() });
        fleet.start(1..=3).await;
        fleet.start_with(4..=12, |node| node.voter(false)).await;
        sleep(SECOND).await;
        let fleet = &fleet;
        let read = |id| async move { fleet.node(id).setting::<u8>("channel").get_fresh().await };
        timeout(10 * SECOND, try_join_all((4..=12).map(read))).await.unwrap().unwrap();
        sleep(SECOND).await;
        let sent = fleet.status(1).await.counters.frames_sent;
        assert!(sent < 1000, "{sent} frames");
    });
}

#[test]
fn settings_beyond_one_probe_are_read_by_the_next() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds::default());
        fleet.start(1..=3).await;
        let settings: Vec<_> = (0..1000).map(|name| fleet.node(2).setting::<u8>(&name.to_string())).collect();
        let reads = try_join_all(settings.iter().map(|setting| setting.get_fresh()));
        timeout(SECOND, reads).await.unwrap().unwrap();
    });
}

#[test]
fn proposals_beyond_the_open_pages_are_taken_up_as_room_comes_free() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::anchors([1, 2]), Bounds { open_pages: 4, ..Bounds::default() });
        fleet.start([1, 3]).await;
        fleet.propose(3, scattered(200), 0);
        sleep(SECOND).await;
        assert_eq!(fleet.status(1).await.undecided, 4);
        fleet.start([2]).await;
        fleet.assert_all_decided(5 * MILLISECOND).await;
    });
}

#[test]
fn pages_that_cannot_be_decided_make_way() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds { open_pages: 4, ..Bounds::default() });
        // Under this Alpha only the leader attempts, so node 2 cannot step in.
        fleet.start_with(1..=2, |node| node.alpha(Alpha::Printed)).await;
        fleet.start_with([4], |node| node.alpha(Alpha::Printed).voter(false)).await;
        fleet.node(2).retire_below(10_000).await.unwrap();
        fleet.propose(4, scattered(4), 0);
        sleep(SECOND).await;
        fleet.give_up_below(10_000);
        fleet.propose(4, [10_000], 0);
        sleep(SECOND).await;
        assert_eq!(fleet.status(1).await.counters.decisions, 0);
        fleet.assert_all_decided(10 * SECOND).await;
    });
}

#[test]
fn attempts_in_more_pages_than_can_be_noted_are_answered_at_once() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds { open_pages: 2, ..Bounds::default() });
        fleet.start(1..=2).await;
        sleep(SECOND).await;
        fleet.propose(1, scattered(200), 0);
        // Nothing had to be sent twice.
        assert!(fleet.assert_all_decided(MILLISECOND).await < Timing::lan().retry);
    });
}
