//! Sessions that are shared, stalled, closed or misused.

use std::sync::{Mutex, mpsc};
use std::time::Duration;

use kset::transport::Zenoh;
use kset::{Error, Quorum};
use tokio::time::timeout;

use crate::sessions::{builder, decide, open, soon, start, until};

#[tokio::test(flavor = "multi_thread")]
async fn other_clusters_and_prefixes_on_a_shared_session_are_not_even_received() {
    let (session, quorum) = (open("peer", &[], &[]).await, Quorum::at_most(3));
    let transport = || Zenoh::new(session.clone());
    let outsiders = [
        builder(3, &quorum, transport()).cluster("other").start().await.unwrap(),
        builder(3, &quorum, transport().prefix("kset/other")).start().await.unwrap(),
    ];
    let nodes = [start(1, &quorum, session.clone()).await, start(2, &quorum, session.clone()).await];
    assert_eq!(decide(&nodes, 0).await.len(), 1);
    for outsider in outsiders {
        timeout(Duration::from_millis(200), outsider.decision(0)).await.unwrap_err();
        let status = outsider.status().await.unwrap();
        assert_eq!((status.neighbours, status.counters.dropped_foreign), (0, 0));
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn samples_that_are_not_frames_are_counted_and_a_stopped_node_leaves_the_session_open() {
    let session = open("peer", &[], &[]).await;
    let watcher = session.declare_subscriber("kset/*/all").await.unwrap();
    let node = start(1, &Quorum::at_most(1), session.clone()).await;
    let key = soon(watcher.recv_async()).await.unwrap().key_expr().clone();
    drop(watcher);
    for len in [0, 3, 1 << 20] {
        session.put(&key, vec![1; len]).await.unwrap();
    }
    until(async || node.status().await.unwrap().counters.dropped_malformed == 3).await;
    assert!(node.status().await.unwrap().counters.bytes_received < 1 << 20);

    let publisher = session.declare_publisher(key).await.unwrap();
    assert!(publisher.matching_status().await.unwrap().matching());
    node.shutdown().await;
    until(async || !publisher.matching_status().await.unwrap().matching()).await;
    assert!(!session.is_closed());
}

#[tokio::test(flavor = "multi_thread")]
async fn a_put_that_hangs_does_not_hold_up_the_node() {
    let session = open("peer", &[], &[]).await;
    // A put calls the subscribers of its own session, so this one stalls it until `release` drops.
    let stall =
        |released: Mutex<mpsc::Receiver<()>>| move |_| assert!(released.lock().unwrap().recv().is_err());
    let (_stalling, release) = {
        let (release, released) = mpsc::channel();
        (session.declare_subscriber("kset/**").callback(stall(Mutex::new(released))).await.unwrap(), release)
    };

    let transport = Zenoh::new(session.clone()).frame_len(256);
    let node = builder(1, &Quorum::at_most(1), transport).start().await.unwrap();
    for instance in 0..50 {
        soon(node.propose(instance, "x".repeat(16_000))).await.unwrap();
    }
    assert!(node.status().await.unwrap().counters.dropped_overload > 0);
    soon(node.shutdown()).await;
    drop(release);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_closed_session_is_counted_by_a_running_node_and_refused_by_a_new_one() {
    let (session, quorum) = (open("peer", &[], &[]).await, Quorum::at_most(3));
    let node = start(1, &quorum, session.clone()).await;
    session.close().await.unwrap();
    until(async || node.status().await.unwrap().counters.transport_errors > 0).await;
    let error = builder(2, &quorum, Zenoh::new(session)).start().await.unwrap_err();
    assert!(
        matches!(error, Error::Transport(_)) && error.to_string().contains("session is closed"),
        "{error}"
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn a_bad_prefix_is_named_even_if_the_transport_holds_the_last_handle_of_its_session() {
    for prefix in ["", "/fleet", "fleet/", "fleet/*", "**", "fleet/a$*", "fleet?"] {
        let transport = Zenoh::new(open("peer", &[], &[]).await).prefix(prefix);
        let error = builder(1, &Quorum::at_most(1), transport).start().await.unwrap_err();
        assert!(error.to_string().contains(&format!("{prefix:?} is not a Zenoh key")), "{error}");
    }
}
