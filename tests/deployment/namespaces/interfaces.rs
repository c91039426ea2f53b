//! Interfaces that come late, go away, and change their address.

use crate::support::{Cluster, Lan};

const GROUP_4: &str = "--multicast 239.255.70.1:7400";

/// Makes the interface of host 1 anew several times, through `plug_in`. No unicast passes, so each
/// decision shows that the group works in both directions.
fn survives_replugging(name: &str, flags: &str, plug_in: impl Fn(&Lan, u64)) {
    let (lan, cluster) = (Lan::new(name, 2), Cluster::new("--max-nodes 2"));
    lan.run(2, "nft add table inet wall");
    lan.run(2, "nft add chain inet wall input { type filter hook input priority 0 ; }");
    lan.run(2, "nft add rule inet wall input meta pkttype host meta l4proto udp drop");
    // A socket that kept its dead memberships would run out of them.
    lan.run(1, "sysctl -w net.ipv4.igmp_max_memberships=2");
    let group = flags.split(' ').skip_while(|&word| word != "--multicast").nth(1).unwrap();
    let other = match group.split_once(['%', ']']) {
        Some((ip, _)) => format!("--listen [::]:7000 --multicast {ip}%eth0]:7400"),
        None => format!("--listen 10.70.0.2:7000 {GROUP_4}"),
    };
    lan.ip(1, "link delete eth0");
    plug_in(&lan, 0);
    let nodes = [lan.start(&cluster, 1, flags), lan.start(&cluster, 2, &other)];
    for round in 0..4 {
        if round > 0 {
            lan.ip(1, "link delete eth0");
            plug_in(&lan, round);
        }
        nodes[0].propose(round, "heard");
        assert!(nodes.iter().all(|node| node.decision(round) == "heard"));
    }
}

fn with_a_new_index(lan: &Lan, round: u64) {
    lan.plug_in_with(1, &format!("index {}", 50 + round));
}

#[test]
#[ignore = "needs root"]
fn an_ipv4_group_survives_on_the_interface_of_the_listening_address() {
    survives_replugging("address", &format!("--listen 10.70.0.1:7000 {GROUP_4}"), with_a_new_index);
}

#[test]
#[ignore = "needs root"]
fn an_ipv4_group_survives_on_the_interface_of_its_route() {
    survives_replugging("route", &format!("--listen 0.0.0.0:7400 {GROUP_4}"), |lan, _| {
        lan.plug_in(1);
        lan.ip(1, "route add 224.0.0.0/4 dev eth0");
    });
}

#[test]
#[ignore = "needs root"]
fn a_group_survives_an_interface_that_comes_back_just_as_it_was() {
    survives_replugging("same", &format!("--listen 10.70.0.1:7000 {GROUP_4}"), |lan, _| {
        with_a_new_index(lan, 0)
    });
}

#[test]
#[ignore = "needs root"]
fn an_ipv6_group_survives_on_an_interface_that_was_given_by_index() {
    survives_replugging("index", "--listen [::]:7400 --multicast [ff02::7400%50]:7400", with_a_new_index);
}

#[test]
#[ignore = "needs root"]
fn an_ipv6_group_survives_with_a_link_local_listening_address() {
    survives_replugging(
        "scope",
        "--listen [fe80::1%50]:7000 --multicast [ff02::7400]:7400",
        with_a_new_index,
    );
}

#[test]
#[ignore = "needs root"]
fn a_named_interface_is_followed_from_address_to_address() {
    let (lan, cluster) = (Lan::new("dhcp", 2), Cluster::new("--max-nodes 2"));
    let flags = format!("--listen 0.0.0.0:7000 {GROUP_4} --interface eth0");
    let nodes = [1, 2].map(|host| lan.start(&cluster, host, &flags));
    for round in 0..3 {
        nodes[0].propose(round, "heard");
        assert!(nodes.iter().all(|node| node.decision(round) == "heard"));
        lan.ip(1, "-4 address flush dev eth0");
        lan.ip(1, &format!("address add 10.70.0.{}/24 dev eth0", 100 + round));
    }
}

#[test]
#[ignore = "needs root"]
fn a_node_that_starts_before_its_network_says_so_and_waits() {
    let cases = [
        (format!("--listen 0.0.0.0:7000 {GROUP_4}"), "add a route for the group"),
        (format!("--listen 0.0.0.0:7000 {GROUP_4} --interface eth0"), "interface \"eth0\" is missing"),
        (format!("--listen 10.70.0.3:7000 {GROUP_4}"), "does not have the listening address 10.70.0.3"),
        ("--listen [fd70::4]:7000 --peer [fd70::6]:7000".to_owned(), "does not have the listening address"),
        ("--listen 0.0.0.0:7000 --peer 10.70.0.6:7000".to_owned(), "sends to 10.70.0.6:7000 keep failing"),
    ];
    let (lan, cluster) = (Lan::new("early", 7), Cluster::new("--anchors 7"));
    (1..=5).for_each(|host| lan.ip(host, "link delete eth0"));
    let early = Vec::from_iter((1..).zip(&cases).map(|(host, (flags, _))| lan.start(&cluster, host, flags)));
    let _seed = lan.start(&cluster, 6, "--listen [::]:7000");
    let _voter = lan.start(
        &cluster,
        7,
        &format!("--listen 10.70.0.7:7000 --peer 10.70.0.6:7000 {GROUP_4} --propose up"),
    );
    early.iter().zip(&cases).for_each(|(node, (_, reason))| node.await_words("alarm", reason));

    (1..=5).for_each(|host| lan.plug_in(host));
    lan.ip(1, "route add 224.0.0.0/4 dev eth0");
    for (node, (_, reason)) in early.iter().zip(&cases) {
        assert_eq!(node.decision(0), "up");
        node.await_words("alarm_ended", reason);
    }
}
