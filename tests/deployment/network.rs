//! Real processes among loss, strangers, replays and changing keys.

use std::fs;
use std::net::UdpSocket;
use std::time::Duration;

use crate::support::{Cluster, KEY, Process, Proxy};

const NEW_KEY: &str = "6e6577206b657920666f7220746865207465737473206f66206b7365742e2e2e";

/// Three nodes behind a proxy that records.
fn recorded_cluster() -> (Cluster, Proxy, Vec<Process>) {
    let cluster = Cluster::new("--max-nodes 3 --stdin");
    let proxy = Proxy::start(&cluster, 3);
    proxy.conditions().recording = Some(Vec::new());
    let nodes = (1..=3).map(|id| cluster.start(id, &format!("--init {}", proxy.peer(1)))).collect();
    (cluster, proxy, nodes)
}

#[track_caller]
fn decide_everywhere(nodes: &[Process], instance: u64, value: &str) {
    nodes[instance as usize % nodes.len()].propose(instance, value);
    assert!(nodes.iter().all(|node| node.decision(instance) == value));
}

#[test]
fn values_of_16_kib_get_through_20_percent_loss_in_small_sealed_datagrams() {
    let (_cluster, proxy, nodes) = recorded_cluster();
    proxy.conditions().loss = 0.2;
    for instance in 0..3 {
        decide_everywhere(&nodes, instance, &format!("secret {instance}").repeat(2048));
    }
    let recording = proxy.conditions().recording.take().unwrap();
    assert!(proxy.conditions().lost > recording.len() / 10);
    for (_, datagram) in recording {
        assert!(datagram.len() <= 1200 && !datagram.windows(6).any(|window| window == b"secret"));
    }
}

#[test]
fn keys_rotate_while_decisions_go_on_and_reach_no_log() {
    let cluster = Cluster::new("--max-nodes 3 --stdin");
    let start = |id| {
        let mut command = cluster.command(&[], id, &format!("--init --peer {}", cluster.address(1)));
        command.env("RUST_LOG", "trace");
        Process::listening(command)
    };
    let nodes = [1, 2, 3].map(start);
    let mut instances = 0..;
    for keys in [format!("{KEY}\n{NEW_KEY}"), format!("{NEW_KEY}\n{KEY}"), NEW_KEY.to_owned()] {
        for (id, node) in (1..).zip(&nodes) {
            fs::write(cluster.key_file(id), &keys).unwrap();
            node.ask("HUP", "keys_reloaded");
            decide_everywhere(&nodes, instances.next().unwrap(), "during");
        }
    }
    assert!(nodes.iter().all(|node| node.counter("dropped_unauthenticated") == 0));

    // A slip in the file changes nothing, and the old key is no longer good.
    fs::write(cluster.key_file(1), &KEY[1..]).unwrap();
    nodes[0].signal("HUP");
    nodes[0].until("the refusal", || nodes[0].log().contains("the keys stay").then_some(()));
    let outdated = cluster.join(4, "--non-voter");
    nodes[0].await_count("dropped_unauthenticated", 1);
    decide_everywhere(&nodes, instances.next().unwrap(), "after");
    assert_eq!(outdated.counter("frames_received"), 0);
    for log in nodes.iter().map(Process::log) {
        assert!(log.contains("found a peer") && !log.contains(&KEY[8..24]) && !log.contains(&NEW_KEY[8..24]));
    }
}

#[test]
fn nothing_crosses_to_or_from_another_cluster_or_key() {
    let cluster = Cluster::new("--max-nodes 2 --k 2 --stdin");
    let ours = cluster.start(1, "--init");
    ours.propose(1, "ours");
    fs::write(cluster.key_file(3), NEW_KEY).unwrap();
    let strangers = [cluster.join(2, "--cluster other"), cluster.join(3, ""), cluster.join(4, "--insecure")];
    for (id, stranger) in (2..).zip(&strangers) {
        assert_eq!(stranger.decision(0), format!("from-{id}"));
    }
    ours.await_count("dropped_foreign", 3);
    ours.await_count("dropped_unauthenticated", 6);
    assert_eq!(ours.decision(1), "ours");
    for node in strangers.iter().chain([&ours]) {
        assert_eq!(node.counter("frames_received"), 0);
        assert_eq!((node.events("decided").len(), node.events("rival").len()), (1, 0));
    }
}

#[test]
fn cut_padded_and_later_datagrams_are_dropped_and_counted() {
    let (cluster, proxy, nodes) = recorded_cluster();
    decide_everywhere(&nodes, 0, "before");
    let (_, real) = proxy.conditions().recording.take().unwrap().pop().unwrap();
    let cases = [
        (Vec::new(), "dropped_malformed"),
        (real[..20].to_vec(), "dropped_malformed"),
        ([&real[..], &[0; 9000]].concat(), "dropped_malformed"),
        (real[..real.len() - 1].to_vec(), "dropped_unauthenticated"),
        ([&real[..], &[0]].concat(), "dropped_unauthenticated"),
        ([&[real[0], 2], &real[2..]].concat(), "dropped_version"),
    ];
    let stranger = UdpSocket::bind(cluster.address(66)).unwrap();
    for (datagram, counter) in cases {
        let before = nodes[0].counter(counter);
        stranger.send_to(&datagram, cluster.address(1)).unwrap();
        nodes[0].await_count(counter, before + 1);
    }
    decide_everywhere(&nodes, 1, "after");
}

#[test]
fn a_replay_changes_nothing_and_draws_no_traffic_even_after_restarts() {
    let (cluster, proxy, mut nodes) = recorded_cluster();
    decide_everywhere(&nodes, 0, "before");
    let recording = proxy.conditions().recording.take().unwrap();
    let replayer = UdpSocket::bind(cluster.address(66)).unwrap();
    replayer.set_read_timeout(Some(Duration::from_millis(50))).unwrap();
    for (instance, restarted) in (1..).zip([&[][..], &[1], &[2], &[1, 2, 3]]) {
        restarted.iter().for_each(|&id| nodes[usize::from(id) - 1].kill());
        restarted.iter().for_each(|&id| nodes[usize::from(id) - 1] = cluster.start(id, &proxy.peer(1)));
        for (to, datagram) in recording.iter().chain(&recording) {
            replayer.send_to(datagram, cluster.address(*to)).unwrap();
        }
        nodes.iter().for_each(|node| node.await_count("dropped_replayed", 1));

        // The frames of this value fill their datagrams, and a ping is short.
        decide_everywhere(&nodes, instance, &"x".repeat(3000));
        while let Ok(len) = replayer.recv(&mut [0; 1200]) {
            assert!(len < 100, "{len} bytes went to the replayer after {restarted:?} restarted");
        }
        for node in &nodes {
            assert_eq!(node.decision(0), "before");
            assert!(node.events("alarm").is_empty() && node.events("rival").is_empty(), "{}", node.log());
        }
    }
}

#[test]
fn sends_that_fail_and_ports_that_are_closed_stop_nothing() {
    let cluster = Cluster::new("--max-nodes 2");
    // A socket may not send to loopback's broadcast address.
    let flags = format!("--peer 127.255.255.255:9 --peer {}", cluster.address(9));
    let nodes = [cluster.join(1, &flags), cluster.join(2, &flags)];
    assert_eq!(nodes[0].decision(0), nodes[1].decision(0));
    assert!(nodes.iter().all(|node| node.counter("transport_errors") > 0));
}

#[test]
fn nodes_that_have_met_meet_again_after_restarts_with_their_seed_dead() {
    let cluster = Cluster::new("--max-nodes 3 --stdin");
    let flags = format!("--peer {} --listen {}:0", cluster.address(1), cluster.address(1).ip());
    let peers_file = |id| cluster.data(id).join("peers");
    let seed = cluster.start(1, "--init");
    let nodes = [2, 3].map(|id| cluster.start(id, &format!("--init {flags}")));
    let knows = |id, other| {
        fs::read_to_string(peers_file(id)).is_ok_and(|text| text.contains(&format!("peer {other} ")))
    };
    seed.until("the files", || (knows(2, 3) && knows(3, 2)).then_some(()));
    drop((seed, nodes));
    decide_everywhere(&[2, 3].map(|id| cluster.start(id, &flags)), 0, "again");

    // One good file is enough, and a bad one stops nothing.
    fs::remove_file(peers_file(2)).unwrap();
    fs::create_dir(peers_file(2)).unwrap();
    let text = fs::read_to_string(peers_file(3)).unwrap();
    let address = text.lines().find_map(|line| line.strip_prefix("peer 2 ")).unwrap();
    let nodes = [cluster.start(2, &format!("--listen {address}")), cluster.start(3, &flags)];
    decide_everywhere(&nodes, 1, "once more");
    nodes[0].until("the warning", || nodes[0].log().contains("cannot remember the peers").then_some(()));
}
