//! Hosts in network namespaces, with no route to anywhere else. These tests need root.

use std::collections::BTreeSet;
use std::process::Command;

use crate::support::{Cluster, Process};

/// Hosts 1 to n, each with one interface on the bridge `left` of the switch, which is host 0.
struct Lan {
    name: String,
    hosts: u16,
}

impl Lan {
    fn new(name: &str, hosts: u16) -> Self {
        let lan = Self { name: format!("kset-{}-{name}", std::process::id()), hosts };
        (0..=hosts).for_each(|host| ip(&format!("netns add {}", lan.namespace(host))));
        for bridge in ["left", "right"] {
            lan.ip(0, &format!("link add {bridge} up type bridge mcast_snooping 0"));
        }
        (1..=hosts).for_each(|host| lan.plug_in(host));
        lan
    }

    fn plug_in(&self, host: u16) {
        self.ip(0, &format!("link add port{host} type veth peer name eth0 netns {}", self.namespace(host)));
        self.ip(0, &format!("link set port{host} master left up"));
        self.ip(host, &format!("address add 10.70.0.{host}/24 dev eth0"));
        self.ip(host, &format!("address add fd70::{host}/64 dev eth0 nodad"));
        self.ip(host, "link set eth0 up");
    }

    fn namespace(&self, host: u16) -> String {
        format!("{}-{host}", self.name)
    }

    fn ip(&self, host: u16, arguments: &str) {
        ip(&format!("-n {} {arguments}", self.namespace(host)));
    }

    fn command(&self, cluster: &Cluster, host: u16, flags: &str) -> Command {
        cluster.command(
            &["ip", "netns", "exec", &self.namespace(host)],
            host,
            &format!("--init --stdin {flags}"),
        )
    }

    fn start(&self, cluster: &Cluster, host: u16, flags: &str) -> Process {
        Process::listening(self.command(cluster, host, flags))
    }
}

impl Drop for Lan {
    fn drop(&mut self) {
        for host in 0..=self.hosts {
            let _ = Command::new("ip").args(["netns", "delete", &self.namespace(host)]).status();
        }
    }
}

fn ip(arguments: &str) {
    let output = Command::new("ip").args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "ip {arguments}: {}", String::from_utf8_lossy(&output.stderr));
}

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
fn a_group_needs_a_route_and_is_joined_again_when_its_interface_returns() {
    let (lan, cluster) = (Lan::new("replug", 2), Cluster::new("--max-nodes 2"));
    let flags = "--listen 0.0.0.0:7400 --multicast 239.255.70.1:7400";
    let mut unrouted = Process::spawn(lan.command(&cluster, 1, flags));
    assert_eq!(unrouted.exit_status(), Some(2));
    assert!(unrouted.log().contains("add a route for the group"), "{}", unrouted.log());

    let route = |host| lan.ip(host, "route add 224.0.0.0/4 dev eth0");
    let replug = |host| {
        lan.plug_in(host);
        route(host);
    };
    // Each loses its interface before it has met the other, so only the group can bring them together.
    let nodes = [1, 2].map(|host| {
        route(host);
        let node = lan.start(&cluster, host, flags);
        lan.ip(host, "link delete eth0");
        node.propose(0, "back");
        node.await_count("transport_errors", 1);
        node
    });
    [1, 2].into_iter().for_each(replug);
    assert!(nodes.iter().all(|node| node.decision(0) == "back"));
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
