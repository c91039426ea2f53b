//! Hosts that are switched off. Linux holds the datagrams for them against the sender's buffer, which
//! loopback cannot show.

use std::thread;
use std::time::Duration;

use crate::support::{Cluster, Lan, Process};

/// The most that Linux before 6.18 grants by default.
const SMALL_BUFFERS: &str = "--socket-buffer 212992";

/// Decides large values, and shows that no send to a live host has failed.
fn decide_without_a_failed_send(nodes: &[Process], instances: std::ops::Range<u64>) {
    let value = "x".repeat(16_000);
    for instance in instances {
        nodes[instance as usize % nodes.len()].propose(instance, &value);
        assert!(nodes.iter().all(|node| node.decision(instance) == value));
    }
    assert_eq!(
        Vec::from_iter(nodes.iter().map(|node| node.counter("transport_errors"))),
        vec![0; nodes.len()]
    );
}

#[test]
#[ignore = "needs root"]
fn seeds_that_are_switched_off_take_nothing_from_the_live_ones() {
    for (name, prefix, end) in [("seeds4", "10.70.0.", ""), ("seeds6", "[fd70::", "]")] {
        let (lan, cluster) = (Lan::new(name, 5), Cluster::new("--max-nodes 30 --k 7"));
        let seeds: String = (1..=250).map(|host| format!(" --peer {prefix}{host}{end}:7000")).collect();
        let start = |host| lan.start(&cluster, host, &format!("--listen [::]:7000 {SMALL_BUFFERS}{seeds}"));
        let mut nodes = Vec::from_iter((1..=4).map(start));
        decide_without_a_failed_send(&nodes, 0..20);
        // This one knows of nobody, so the others must find it among those that are off.
        nodes.push(lan.start(&cluster, 5, "--listen [::]:7000"));
        decide_without_a_failed_send(&nodes, 20..25);
    }
}

#[test]
#[ignore = "needs root"]
fn peers_that_vanish_take_nothing_from_the_live_ones() {
    let (lan, cluster) = (Lan::new("vanish", 10), Cluster::new("--anchors 1,2"));
    let flags = format!("--listen 0.0.0.0:7000 --peer 10.70.0.1:7000 {SMALL_BUFFERS}");
    let mut nodes = Vec::from_iter((1..=10).map(|host| lan.start(&cluster, host, &flags)));
    decide_without_a_failed_send(&nodes, 0..1);
    nodes.truncate(2);
    (3..=10).for_each(|host| lan.ip(host, "link delete eth0"));
    // As after a radio has lost its link for a moment.
    (1..=2).for_each(|host| lan.ip(host, "neighbour flush all"));
    thread::sleep(Duration::from_millis(200));
    decide_without_a_failed_send(&nodes, 1..20);
}
