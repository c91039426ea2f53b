//! Hosts in network namespaces, with no route to anywhere else. These tests need root.

mod absent_hosts;
mod interfaces;

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use crate::support::{Cluster, Lan, Process, example};

fn split_and_heal(name: &str, flags: fn(u16) -> String) {
    let (lan, cluster) = (Lan::new(name, 6), Cluster::new("--max-nodes 6 --k 2"));
    let nodes: Vec<_> = (1..=6).map(|host| lan.start(&cluster, host, &flags(host))).collect();
    nodes[0].propose(0, "found");
    assert!(nodes.iter().all(|node| node.decision(0) == "found"));

    (4..=6).for_each(|host| lan.ip(0, &format!("link set port{host} master right")));
    let side = |index: usize| ["left", "right"][index / 3];
    nodes.iter().enumerate().for_each(|(index, node)| node.propose(1, side(index)));
    assert!(nodes.iter().enumerate().all(|(index, node)| node.decision(1) == side(index)));
    assert!(nodes.iter().all(|node| node.events("rival").is_empty()));

    (4..=6).for_each(|host| lan.ip(0, &format!("link set port{host} master left")));
    for node in &nodes {
        let rival = node.event("rival", |event| event["instance"] == 1);
        let known = BTreeSet::from([node.decision(1), rival["value"].as_str().unwrap().to_owned()]);
        assert_eq!(known, ["left".to_owned(), "right".to_owned()].into());
        assert_eq!(node.events("decided").len(), 2);
    }
}

#[test]
#[ignore = "needs root"]
fn six_meet_by_ipv4_multicast_split_and_heal() {
    split_and_heal("v4", |host| format!("--listen 10.70.0.{host}:7000 --multicast 239.255.70.1:7400"));
}

#[test]
#[ignore = "needs root"]
fn six_meet_by_ipv6_multicast_split_and_heal() {
    split_and_heal("v6", |host| format!("--listen [::]:{} --multicast [ff02::7400]:7400", 7400 + host % 2));
}

#[test]
#[ignore = "needs root"]
fn a_group_may_have_the_port_of_the_listening_address() {
    split_and_heal("port", |host| format!("--listen [fd70::{host}]:7400 --multicast [ff05::7400]:7400"));
}

#[test]
#[ignore = "needs root"]
fn decisions_go_on_when_the_switch_stops_passing_multicast() {
    let (lan, cluster) = (Lan::new("switch", 2), Cluster::new("--max-nodes 2"));
    let nodes = [1, 2].map(|host| {
        lan.start(&cluster, host, "--listen 0.0.0.0:7000 --multicast 239.255.70.1:7400 --interface eth0")
    });
    let flood = |setting| {
        (1..=2).for_each(|host| {
            lan.ip(0, &format!("link set port{host} type bridge_slave mcast_flood {setting}"))
        });
    };
    nodes[0].propose(0, "before");
    assert_eq!(nodes[1].decision(0), "before");
    flood("off");
    nodes[0].propose(1, "after");
    assert_eq!(nodes[1].decision(1), "after");
    let blamed = |kind| nodes.iter().position(|node| node.has_said(kind, "multicast has stopped passing"));
    let witness = nodes[0].until("the alarm", || blamed("alarm"));
    flood("on");
    nodes[witness].await_words("alarm_ended", "multicast has stopped passing");
}

#[test]
#[ignore = "needs root"]
fn a_node_on_both_families_joins_an_ipv4_node_and_an_ipv6_node() {
    let (lan, cluster) = (Lan::new("dual", 3), Cluster::new("--max-nodes 3"));
    let nodes = [
        lan.start(&cluster, 1, "--listen [::]:7000"),
        lan.start(&cluster, 2, "--listen 0.0.0.0:7000 --peer 10.70.0.1:7000 --propose across"),
        lan.start(&cluster, 3, "--listen [fd70::3]:7000 --peer [fd70::1]:7000"),
    ];
    assert!(nodes.iter().all(|node| node.decision(0) == "across"));
}

#[test]
#[ignore = "needs root"]
fn datagrams_cross_a_link_whose_mtu_is_smaller() {
    let (lan, cluster) = (Lan::new("mtu", 2), Cluster::new("--max-nodes 2"));
    (1..=2).for_each(|host| lan.ip(host, "link set eth0 mtu 576"));
    let nodes = [(1, "[::]"), (2, "0.0.0.0")]
        .map(|(host, ip)| lan.start(&cluster, host, &format!("--listen {ip}:7000 --peer 10.70.0.1:7000")));
    let value = "x".repeat(5000);
    for (instance, node) in (0..).zip(&nodes) {
        node.propose(instance, &value);
        assert!(nodes.iter().all(|node| node.decision(instance) == value));
    }
}

#[test]
#[ignore = "needs root"]
fn the_broadcast_address_of_a_subnet_is_refused_as_a_seed() {
    let (lan, cluster) = (Lan::new("broadcast", 1), Cluster::new("--max-nodes 2"));
    let mut node = Process::spawn(lan.command(&cluster, 1, "--listen 0.0.0.0:7000 --peer 10.70.0.255:7000"));
    assert_eq!(node.exit_status(), Some(2));
    assert!(node.log().contains("10.70.0.255:7000 is a broadcast address"), "{}", node.log());
}

#[test]
#[ignore = "needs root"]
fn a_name_with_only_an_ipv6_address_is_reached_or_named() {
    let (lan, cluster) = (Lan::new("name", 3), Cluster::new("--max-nodes 3"));
    let hosts = cluster.data(0).with_extension("hosts");
    fs::write(&hosts, "fd70::1 seed.invalid\n").unwrap();
    let start_with_hosts = |host: u16, flags: &[&str]| {
        let mut command = Command::new("ip");
        // The mount is private, as `ip netns exec` makes a mount namespace.
        command.args([
            "netns",
            "exec",
            &lan.namespace(host),
            "sh",
            "-c",
            "mount --bind \"$0\" /etc/hosts && exec \"$@\"",
        ]);
        command.arg(&hosts).arg(example("node")).args(["--id", &host.to_string()]).args(flags);
        command.args("--max-nodes 3 --init --json --insecure --peer seed.invalid:7000 --data".split(' '));
        command.arg(cluster.data(host));
        Process::listening(command)
    };
    let _seed = lan.start(&cluster, 1, "--listen [fd70::1]:7000 --insecure --propose found");
    assert_eq!(start_with_hosts(2, &[]).decision(0), "found");
    start_with_hosts(3, &["--listen", "0.0.0.0:0"]).await_words("alarm", "seed.invalid:7000 has only IPv6");
}
