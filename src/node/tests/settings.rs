//! The bounds on settings and calls.

use tokio::time::{sleep, timeout};

use super::fleet::{Fleet, MILLISECOND, SECOND};
use crate::base::bounds::Bounds;
use crate::base::error::Error;
use crate::base::options::Alpha;
use crate::base::quorum::Quorum;
use crate::sim::{Link, NetworkChange, in_virtual_time};
use crate::storage::MemoryStorage;

#[test]
fn a_rule_at_each_bound_decides_and_one_beyond_it_is_refused() {
    let few_of_many = |anchors: u64| Quorum::anchors(1..=anchors).or(Quorum::anchors([1, 2]));
    let cases = [
        (Quorum::at_most(17).k(8), Quorum::at_most(17).k(9), "k"),
        (Quorum::at_most(3).lanes(32), Quorum::at_most(3).lanes(33), "lanes"),
        (few_of_many(4096), few_of_many(4097), "anchors"),
        (Quorum::at_most(4096).or(Quorum::anchors([1, 2])), Quorum::at_most(4097), "N"),
    ];
    for (largest, too_large, setting) in cases {
        in_virtual_time(async {
            let mut fleet = Fleet::new(largest, Bounds::default());
            let error = fleet.builder(1).quorum(too_large).start().await.unwrap_err();
            assert!(matches!(&error, Error::Config(cause) if cause.setting() == setting), "{error}");
            fleet.start(1..=2).await;
            fleet.propose(2, 0..3, 0);
            fleet.assert_all_decided(SECOND).await;
        });
    }
}

#[test]
fn an_instance_that_runs_out_of_printed_rounds_leaves_the_others_alone() {
    in_virtual_time(async {
        let (mut fleet, store) = (Fleet::new(Quorum::at_most(3), Bounds::default()), MemoryStorage::new());
        fleet.apply(NetworkChange::AllLinks(Link::default().latency(10 * MILLISECOND)));
        fleet.start_with([3], |node| node.alpha(Alpha::Printed).storage(store.clone())).await;
        fleet.start_with([4], |node| node.alpha(Alpha::Printed)).await;
        // Node 3 has only round 5, whose 32 writes the restart cuts short.
        timeout(400 * MILLISECOND, fleet.node(3).propose(0, "lost".into())).await.unwrap_err();
        fleet.stop([3]).await;
        fleet.start_with([3], |node| node.alpha(Alpha::Printed).storage(store.clone())).await;
        let answer = timeout(10 * SECOND, fleet.node(3).propose(0, "lost".into())).await;
        assert!(matches!(answer, Ok(Err(Error::RoundLimit { instance: 0 }))), "{answer:?}");
        fleet.propose(4, 1..10, 0);
        fleet.assert_all_decided(100 * MILLISECOND).await;
    });
}

#[test]
fn proposals_beyond_the_open_ones_wait_until_those_are_retired_or_decided() {
    in_virtual_time(async {
        let mut fleet = Fleet::new(Quorum::at_most(3), Bounds { open_proposals: 64, ..Bounds::default() });
        fleet.start([2]).await;
        fleet.propose(2, 0..1000, 0);
        sleep(SECOND).await;
        assert_eq!(fleet.status(2).await.undecided, 64);

        fleet.node(2).retire_below(100).await.unwrap();
        fleet.give_up_below(100);
        sleep(SECOND).await;
        assert_eq!(fleet.status(2).await.undecided, 64);
        fleet.start([1]).await;
        fleet.assert_all_decided(MILLISECOND).await;
    });
}
