//! A state directory and datagrams of each released format, which every later release must read.
//!
//! `docs/formats.md` says when and how to make new ones.

use std::collections::BTreeSet;
use std::fs;
use std::net::UdpSocket;
use std::path::{Path, PathBuf};

use futures::executor::block_on;
use kset::storage::{DiskStorage, Storage};

use crate::support::{Cluster, Process, Proxy, copy_state};

const RULE: &str = "--max-nodes 5 --k 2 --cluster samples --stdin";
const CURRENT: &str = "v1";
/// The first byte of the keys of votes.
const VOTES: u8 = 5;

fn samples(version: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/deployment/samples").join(version)
}

/// It takes several datagrams.
fn long_value() -> String {
    "long ".repeat(300) + "value"
}

fn holds_votes(state: &Path) -> bool {
    block_on(DiskStorage::open(state).unwrap().load()).unwrap().iter().any(|(key, _)| key[0] == VOTES)
}

#[track_caller]
fn assert_knows_the_story(node: &Process) {
    assert_eq!(node.decision(0), long_value());
    let rival = node.event("rival", |event| event["instance"] == 1);
    let mut values = [node.decision(1), rival["value"].as_str().unwrap().to_owned()];
    values.sort();
    assert_eq!(values, ["left", "right"]);
}

#[test]
fn the_state_of_format_1_is_read() {
    let cluster = Cluster::new(RULE);
    copy_state(&samples("v1").join("state"), &cluster.data(1));
    assert!(holds_votes(&cluster.data(1)));
    let node = cluster.start(1, "");
    assert_knows_the_story(&node);
    assert_eq!(node.decision(1), "left");
}

#[test]
fn the_datagrams_of_version_1_are_understood() {
    let cluster = Cluster::new(RULE);
    let listener = cluster.start(9, "--init --non-voter");
    let socket = UdpSocket::bind(cluster.address(8)).unwrap();
    for (index, line) in fs::read_to_string(samples("v1").join("datagrams.hex")).unwrap().lines().enumerate()
    {
        let byte = |at| u8::from_str_radix(&line[at..at + 2], 16).unwrap();
        socket.send_to(&Vec::from_iter((0..line.len()).step_by(2).map(byte)), cluster.address(9)).unwrap();
        if index % 32 == 0 {
            // The round trip keeps the socket's buffer from overflowing.
            listener.counter("frames_received");
        }
    }
    assert_knows_the_story(&listener);
    for reason in ["malformed", "version", "foreign", "unauthenticated", "refused"] {
        assert_eq!(listener.counter(&format!("dropped_{reason}")), 0, "{reason}");
    }
}

/// Four nodes decide together, then in pairs, and meet again. Node 1 is killed in mid-decision.
#[test]
#[ignore = "writes the samples of the current format"]
fn record() {
    let target = samples(CURRENT);
    assert!(!target.exists(), "released samples never change; raise CURRENT for a new format");
    let (cluster, copy) = (Cluster::new(RULE), Cluster::new(RULE));
    let proxy = Proxy::start(&cluster, 4);
    proxy.conditions().recording = Some(Vec::new());
    let mut nodes = [1, 2, 3, 4].map(|id| cluster.start(id, &format!("--init {}", proxy.peer(1))));
    nodes[0].propose(0, &long_value());
    nodes.iter().for_each(|node| drop(node.decision(0)));
    proxy.conditions().apart = vec![1, 2];
    for (node, value) in [(&nodes[0], "left"), (&nodes[2], "right")] {
        node.propose(1, value);
        assert_eq!(node.decision(1), value);
    }
    proxy.conditions().apart.clear();
    nodes.iter().for_each(assert_knows_the_story);
    let recording = proxy.conditions().recording.take().unwrap();

    for first in (2..).step_by(20) {
        (first..first + 20).for_each(|instance| nodes[1].propose(instance, "later"));
        std::thread::sleep(std::time::Duration::from_micros(first * 50));
        nodes[0].kill();
        copy_state(&cluster.data(1), &copy.data(1));
        if holds_votes(&copy.data(1)) {
            break;
        }
        nodes[0] = cluster.start(1, &proxy.peer(2));
        nodes[0].decision(first + 19);
    }
    copy_state(&cluster.data(1), &target.join("state"));

    // A broadcast is recorded once for each receiver.
    let mut seen = BTreeSet::new();
    let distinct = recording.iter().map(|(_, datagram)| datagram).filter(|&datagram| seen.insert(datagram));
    let hex =
        |datagram: &Vec<u8>| datagram.iter().map(|byte| format!("{byte:02x}")).collect::<String>() + "\n";
    fs::write(target.join("datagrams.hex"), distinct.map(hex).collect::<String>()).unwrap();
}
