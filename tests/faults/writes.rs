//! Stores that fail or are slow.

use std::io::ErrorKind;

use futures::future::try_join_all;
use kset::sim::in_virtual_time;
use kset::{Error, Quorum};
use tokio::time::{sleep, timeout};

use crate::fleet::{Fleet, MILLISECOND, SECOND, soon};
use crate::probes::{Failure, disk, tap};

const INSTANCES: u64 = 4;

fn assert_disk_full(error: &Error) {
    assert!(matches!(error, Error::Storage(cause) if cause.kind() == ErrorKind::StorageFull), "{error}");
}

/// Nodes 1 and 2 of three decide until commit number `commit` of `victim` fails. Then the other one
/// goes away, so all that it has decided must follow from the victim's store. Returns whether the
/// victim came to that commit.
async fn fail_commit(victim: u64, proposer: u64, commit: usize, failure: Failure) -> bool {
    let (fleet, witness) = (Fleet::new(Quorum::at_most(3)), 3 - victim);
    let ((store, disk), (transport, tap)) =
        (disk(fleet.store(victim)), tap(fleet.network.endpoint(victim as _)));
    disk.get().fails = Some((commit, failure));
    fleet.start([witness]).await;
    match fleet.builder(victim).storage(store).transport(transport).start().await {
        Err(error) => assert_disk_full(&error),
        Ok(node) => {
            fleet.adopt(node.clone());
            let work = async {
                for instance in 0..INSTANCES {
                    fleet.propose(proposer, instance).await?;
                    fleet.decision(victim, instance).await?;
                }
                node.retire_below(1).await
            };
            let (pending, _) =
                tokio::join!(timeout(10 * SECOND, node.decision(99)), timeout(10 * SECOND, work));
            let Ok(pending) = pending else {
                assert_eq!(disk.get().failing_since, None, "the node went on after a failed commit");
                return false;
            };
            assert_disk_full(&pending.unwrap_err());
        }
    }
    let failing_since = disk.get().failing_since.unwrap();
    assert!(tap.get().sent.iter().all(|&(at, _)| at <= failing_since), "a frame overtook the commit");
    assert!(disk.is_dropped() && tap.is_dropped());
    assert_eq!(disk.get().commits, commit + 1);

    for instance in 0..INSTANCES {
        let _ = timeout(MILLISECOND, fleet.decision(witness, instance)).await;
    }
    fleet.crash([witness]).await;
    fleet.start([victim, 3]).await;
    let floor = fleet.status(victim).await.retired_below;
    for instance in floor..=INSTANCES {
        fleet.agree(instance, [3, victim]).await;
    }
    fleet.start([witness]).await;
    fleet.agree(INSTANCES + 1, 1..=3).await;
    for id in 1..=3 {
        assert_eq!(fleet.alarms(id).await, []);
    }
    true
}

#[test]
fn whichever_commit_fails_nothing_unstored_is_sent_and_a_restart_works() {
    for (victim, proposer) in [(1, 1), (1, 2), (2, 1), (2, 2)] {
        for failure in [Failure::Lost, Failure::Written] {
            let reached = |&commit: &usize| {
                println!("node {victim} fails at commit {commit}: {failure:?}; node {proposer} proposes");
                in_virtual_time(fail_commit(victim, proposer, commit, failure))
            };
            assert!((0..).take_while(reached).count() > 2 * INSTANCES as usize);
        }
    }
}

#[test]
fn callers_wait_for_a_slow_disk_and_their_writes_are_grouped() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        let (store, disk) = disk(fleet.store(1));
        disk.get().delay = 200 * MILLISECOND;
        fleet.launch(fleet.builder(1).storage(store)).await;
        fleet.start([2]).await;
        let mut most_open = 0;
        let watch = async {
            loop {
                most_open = most_open.max(fleet.status(1).await.undecided);
                sleep(50 * MILLISECOND).await;
            }
        };
        tokio::select! {
            () = fleet.decide_all(1, 0..20_000) => {}
            () = watch => {}
        }
        assert_eq!(most_open, 4096);
        assert!(disk.get().commits < 200, "{} commits", disk.get().commits);
    });
}

#[test]
fn a_flood_behind_a_stalled_disk_is_dropped_and_counted_and_the_node_recovers() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        let (store, disk) = disk(fleet.store(3));
        fleet.start([1, 2]).await;
        fleet.launch(fleet.builder(3).storage(store)).await;
        fleet.agree(0, 1..=3).await;
        disk.get().delay = 600 * SECOND;
        // Instances that are far apart cannot share a write.
        let instances = || (1..=12_000).map(|n| n * 64);
        for chunk in instances().collect::<Vec<_>>().chunks(4) {
            fleet.decide_all(1, chunk.iter().copied()).await;
        }
        let stalled = fleet.status(3).await.counters;
        assert!(stalled.dropped_overload > 0, "{stalled:?}");
        assert_eq!(stalled.decisions, 1);

        disk.get().delay = 5 * MILLISECOND;
        sleep(600 * SECOND).await;
        soon(try_join_all(instances().map(|instance| fleet.decision(3, instance)))).await.unwrap();
        assert!(disk.get().most_changes < 2 * 4096, "{} changes", disk.get().most_changes);
        fleet.crash([1]).await;
        fleet.agree(1, [2, 3]).await;
    });
}
