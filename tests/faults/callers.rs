//! Callers that are slow or gone, and parts of a node that die.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures::{FutureExt, StreamExt, TryStreamExt};
use kset::sim::{NetworkChange, in_virtual_time};
use kset::{Error, Event, Quorum};
use tokio::time::{sleep, timeout};

use crate::fleet::{Fleet, MILLISECOND, Node, SECOND, never, soon};
use crate::probes::{Failure, disk, tap};

#[test]
fn a_subscriber_that_stalls_or_leaves_holds_nothing_up_and_misses_nothing() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        let (mut stalled, mut leaving) = (fleet.node(2).events(), fleet.node(2).events());
        for events in [&mut stalled, &mut leaving] {
            events.next().await.unwrap().unwrap();
            timeout(SECOND, events.next()).await.unwrap_err();
        }
        drop(leaving);
        for instance in 1..=1000 {
            fleet.agree(instance, [2]).await;
        }
        let events: Vec<_> = soon(stalled.by_ref().take(1000).try_collect()).await.unwrap();
        for (instance, event) in (1..).zip(events) {
            assert!(matches!(event, Event::Decided(decision) if decision.instance == instance));
        }
        never(stalled.next()).await;
    });
}

#[test]
fn dropped_calls_leak_nothing_and_their_proposals_stand() {
    in_virtual_time(async {
        let fleet = Fleet::running(3, Quorum::at_most(3)).await;
        let node = fleet.node(2);
        // A leak of one place for each call would use up all 4,096 several times over.
        for round in 0..4 {
            fleet.isolate(&[2]);
            let instances = round * 3000 + 1..=round * 3000 + 3000;
            for instance in instances.clone() {
                for repeated in [instance, instance, 0] {
                    let mut call = Box::pin(tokio::task::unconstrained(fleet.propose(2, repeated)));
                    assert!(call.as_mut().now_or_never().is_none());
                }
                assert!(node.decision(u64::MAX - instance).now_or_never().is_none());
                assert!(node.rivals(instance).now_or_never().is_none());
                assert!(node.retire_below(0).now_or_never().is_none());
                if instance % 100 == 0 {
                    assert!(node.status().now_or_never().is_none());
                    sleep(MILLISECOND).await;
                }
            }
            assert_eq!(fleet.status(2).await.undecided, 3000);
            fleet.apply(NetworkChange::Heal);
            for instance in instances {
                fleet.learn(instance, [2]).await;
            }
        }
    });
}

#[test]
fn dropping_the_last_handle_stops_everything() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(3));
        let ((store, disk), (transport, tap)) = (disk(fleet.store(1)), tap(fleet.network.endpoint(1)));
        let observer = Arc::new(());
        let held = Arc::clone(&observer);
        let builder = fleet.builder(1).storage(store).transport(transport);
        let node = builder.on_activity(move |_| drop(Arc::clone(&held))).start().await.unwrap();
        let (clone, mut events) = (node.clone(), node.events());
        drop(node);
        never(clone.propose(0, "waiting".into())).await;

        drop(clone);
        assert!(soon(events.next()).await.is_none());
        assert!(disk.is_dropped() && tap.is_dropped());
        sleep(MILLISECOND).await;
        assert_eq!(Arc::strong_count(&observer), 1);
    });
}

#[test]
fn a_start_that_is_given_up_leaves_no_node_behind() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(1));
        let (store, disk) = disk(fleet.store(1));
        disk.get().delay = SECOND;
        timeout(MILLISECOND, fleet.builder(1).storage(store).start()).await.unwrap_err();
        sleep(2 * SECOND).await;
        assert!(disk.is_dropped());
        fleet.start([1]).await;
        fleet.agree(0, [1]).await;
    });
}

/// Node 1 dies in its next decision. Calls made before and after must name the part.
async fn assert_crashes(node: &Node, name: &str) {
    let events = node.events().try_for_each(|_| async { Ok(()) });
    let calls = async { tokio::join!(node.decision(9), events, node.propose(1, "fatal".into())) };
    let (waiting, stream, proposing) = soon(calls).await;
    let errors = [
        waiting.unwrap_err(),
        stream.unwrap_err(),
        proposing.unwrap_err(),
        node.status().await.unwrap_err(),
        node.rivals(0).await.unwrap_err(),
        node.retire_below(1).await.unwrap_err(),
        node.stopped().await,
    ];
    for error in errors {
        assert!(matches!(error, Error::Crashed { part, .. } if part == name), "{error}");
    }
}

#[test]
fn a_panic_in_the_observer_transport_or_store_stops_the_whole_node_and_no_other() {
    for (culprit, part) in [("observer", "driver"), ("transport", "process"), ("store", "process")] {
        in_virtual_time(async {
            let fleet = Fleet::new(Quorum::at_most(3));
            let ((store, disk), (transport, tap)) = (disk(fleet.store(1)), tap(fleet.network.endpoint(1)));
            let armed = Arc::new(AtomicBool::new(false));
            let trap = Arc::clone(&armed);
            let observer = move |_| assert!(!trap.load(Relaxed), "the observer panics, as the test asked");
            let builder = fleet.builder(1).storage(store).transport(transport).on_activity(observer);
            let node = fleet.launch(builder).await;
            fleet.start([2, 3]).await;
            fleet.agree(0, 1..=3).await;
            sleep(SECOND).await;

            let next_commit = disk.get().commits;
            match culprit {
                "observer" => armed.store(true, Relaxed),
                "transport" => tap.get().panics = true,
                _ => disk.get().fails = Some((next_commit, Failure::Panic)),
            }
            assert_crashes(&node, part).await;
            sleep(MILLISECOND).await;
            assert!(disk.is_dropped() && tap.is_dropped() && Arc::strong_count(&armed) == 1);
            fleet.agree(2, [2, 3]).await;
            fleet.start([1]).await;
            fleet.agree(2, [1]).await;
        });
    }
}

#[test]
fn a_panic_during_the_start_is_an_error() {
    in_virtual_time(async {
        let fleet = Fleet::new(Quorum::at_most(1));
        let (store, disk) = disk(fleet.store(1));
        disk.get().fails = Some((0, Failure::Panic));
        let started = fleet.builder(1).storage(store).start().await;
        assert!(matches!(started, Err(Error::Crashed { part: "start", .. })));
    });
}

#[tokio::test(flavor = "multi_thread")]
async fn a_node_on_its_own_thread_reports_a_dead_part_too() {
    let fleet = Fleet::new(Quorum::at_most(1));
    let (store, disk) = disk(fleet.store(1));
    disk.get().fails = Some((1, Failure::Panic));
    assert_crashes(&fleet.launch(fleet.builder(1).storage(store)).await, "process").await;
}
