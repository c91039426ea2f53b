//! A state directory and datagrams of each released format, which every later release must read.
//!
//! `docs/formats.md` says when and how to make new ones.

#[cfg(feature = "sim")]
mod names;

use std::collections::BTreeSet;
use std::fs;
use std::net::UdpSocket;
use std::path::{Path, PathBuf};

use futures::executor::block_on;
use kset::storage::{DiskStorage, Storage};

use crate::support::{Cluster, Process, Proxy, copy_state};

const RULE: &str = "--max-nodes 5 --k 2 --cluster samples --stdin";
const VERSIONS: [&str; 2] = ["v1", "v2"];
const CURRENT: &str = VERSIONS[VERSIONS.len() - 1];
/// The first byte of the keys of votes.
const VOTES: u8 = 5;

fn samples(version: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/deployment/samples").join(version)
}

/// The path of a sample that is about to be recorded.
fn new_file(name: &str) -> PathBuf {
    let path = samples(CURRENT).join(name);
    assert!(!path.exists(), "released samples never change; add to VERSIONS for a new format");
    path
}

fn read_hex(file: &Path) -> Vec<Vec<u8>> {
    let bytes = |line: &str| {
        (0..line.len()).step_by(2).map(|at| u8::from_str_radix(&line[at..at + 2], 16).unwrap()).collect()
    };
    fs::read_to_string(file).unwrap().lines().map(bytes).collect()
}

fn write_hex(file: &Path, lines: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    let hex = |line: &[u8]| line.iter().map(|byte| format!("{byte:02x}")).collect::<String>() + "\n";
    fs::write(file, lines.into_iter().map(|line| hex(line.as_ref())).collect::<String>()).unwrap();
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
fn the_state_of_each_format_is_read() {
    for version in VERSIONS {
        let cluster = Cluster::new(RULE);
        copy_state(&samples(version).join("state"), &cluster.data(1));
        assert!(holds_votes(&cluster.data(1)));
        let node = cluster.start(1, "");
        assert_knows_the_story(&node);
        assert_eq!(node.decision(1), "left", "{version}");
    }
}

#[test]
fn the_datagrams_of_each_version_are_understood() {
    for version in VERSIONS {
        let cluster = Cluster::new(RULE);
        let listener = cluster.start(9, "--init --non-voter");
        let socket = UdpSocket::bind(cluster.address(8)).unwrap();
        for (index, datagram) in read_hex(&samples(version).join("datagrams.hex")).iter().enumerate() {
            socket.send_to(datagram, cluster.address(9)).unwrap();
            if index % 32 == 0 {
                // The round trip keeps the socket's buffer from overflowing.
                listener.counter("frames_received");
            }
        }
        assert_knows_the_story(&listener);
        for reason in ["malformed", "version", "foreign", "unauthenticated", "refused"] {
            assert_eq!(listener.counter(&format!("dropped_{reason}")), 0, "{version}: {reason}");
        }
    }
}

/// Four nodes decide together, then in pairs, and meet again. Node 1 is killed in mid-decision.
#[test]
#[ignore = "writes the samples of the current format"]
fn record() {
    let (state, datagrams) = (new_file("state"), new_file("datagrams.hex"));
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
    copy_state(&cluster.data(1), &state);
    // A node that starts from the sample must not call on the addresses of this run.
    fs::remove_file(state.join("peers")).unwrap();

    // A broadcast is recorded once for each receiver.
    let mut seen = BTreeSet::new();
    let distinct = recording.iter().map(|(_, datagram)| datagram).filter(|&datagram| seen.insert(datagram));
    write_hex(&datagrams, distinct);
}
