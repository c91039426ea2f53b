//! Each bound of the API is reached, and the node goes on voting.

use std::fs;
use std::io::Read;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::fleet::Fleet;
use crate::http::{Connection, JSON, get, metric, request};
use crate::support::{Process, eventually};

const WATCH: &str = "/v1/settings/channel/watch";

/// Both nodes are needed to decide. The first has so few descriptors that it takes 32 connections, 20 watchers and
/// 8 waiting calls.
fn cramped() -> Fleet {
    let mut fleet = Fleet::empty("--max-nodes 2", 2);
    let command = fleet.node_command(&["sh", "-c", "ulimit -n 128 && exec \"$@\"", "sh"], 1, "--init");
    fleet.nodes.insert(1, Process::listening(command));
    fleet.start_node(2, "--init");
    fleet
}

#[test]
fn watchers_and_waiting_calls_leave_room_for_the_rest() {
    let fleet = cramped();
    let address = fleet.http(1);
    let watchers: Vec<_> = (0..20).map(|_| Connection::watch(address, WATCH, &[])).collect();
    assert!(get(address, WATCH).body.contains("20 watchers, which is its limit"));
    fleet.ask(1, "set channel 1");

    fleet.split(&[1]);
    let mut waiting: Vec<_> = (0..8).map(|_| Connection::open(address)).collect();
    waiting.iter_mut().for_each(|call| call.send("GET /v1/settings/channel?fresh", &[], ""));
    let has =
        |name, count| eventually(|| (metric(address, name) == Some(count)).then_some(()), || name.into());
    has("kset_http_waiting_calls", 8);
    fleet.run(1, "set channel 2").fails(1, "8 waiting calls, which is its limit");
    assert_eq!(fleet.ask(1, "get channel")["value"], 1);

    drop((watchers, waiting));
    has("kset_http_waiting_calls", 0);
    has("kset_http_watchers", 0);
    fleet.split(&[]);
    fleet.ask(1, "set channel 2");
}

#[test]
fn silent_and_slow_clients_are_cut_off_while_the_node_votes() {
    let fleet = cramped();
    let address = fleet.http(1);
    let [mut slow_head, mut slow_body] = [(); 2].map(|()| Connection::open(address));
    slow_head.write("GET /livez HTTP/1.1\r\nHo");
    slow_body.write(&format!(
        "PUT /v1/settings/a HTTP/1.1\r\nHost: localhost\r\n{JSON}\r\nContent-Length: 9\r\n\r\n1"
    ));
    let mut silent: Vec<_> = (0..200).map(|_| Connection::open(address)).collect();
    assert!(silent[199].response().body.contains("32 connections, which is its limit"));
    fleet.ask(2, "set channel 1");

    assert_eq!(slow_body.response().status, 408);
    for connection in silent.iter_mut().chain([&mut slow_head]) {
        connection.stream.read_to_end(&mut Vec::new()).unwrap();
    }
    assert_eq!(fleet.ask(1, "get channel --fresh")["value"], 1);
    assert!(!fleet.nodes[&1].log().contains("open files"));
}

#[test]
#[ignore = "it waits for half a minute, and .ci/steps/45-command runs it"]
fn a_watcher_that_never_reads_is_cut_off() {
    let fleet = Fleet::single();
    let _watcher = Connection::watch(fleet.http(1), WATCH, &[]);
    for round in 0..100 {
        fleet.ask(1, &format!("set channel {round}{}", "x".repeat(16_000)));
    }
    let watchers = || metric(fleet.http(1), "kset_http_watchers");
    assert_eq!(watchers(), Some(1));
    std::thread::sleep(std::time::Duration::from_secs(30));
    eventually(|| (watchers() == Some(0)).then_some(()), || "the watcher to be cut off".into());
}

#[test]
fn long_heads_and_bodies_are_refused() {
    let fleet = Fleet::single();
    let padded = |len| format!("1{}", " ".repeat(len));
    assert_eq!(request(fleet.http(1), "PUT /v1/settings/a", &[JSON], &padded(128 * 1024)).status, 413);
    assert_eq!(request(fleet.http(1), "PUT /v1/settings/a", &[JSON], &padded(128 * 1024 - 1)).status, 200);
    assert_eq!(
        request(fleet.http(1), "GET /livez", &[&format!("Cookie: {}", "x".repeat(40_000))], "").status,
        431
    );
}

/// Opens a watch on each of `names`, and returns them with the node that serves them.
fn watch_all(names: impl Iterator<Item = String>) -> (Fleet, Vec<Connection>) {
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }).unwrap();
    let fleet = Fleet::single();
    let watchers = names
        .map(|name| Connection::watch(fleet.http(1), &format!("/v1/settings/{name}/watch"), &[]))
        .collect();
    (fleet, watchers)
}

fn assert_under_50_mb(fleet: &Fleet, what: &str) {
    let status = fs::read_to_string(format!("/proc/{}/status", fleet.nodes[&1].id())).unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    let megabytes = peak.trim_end_matches("kB").trim().parse::<f64>().unwrap() * 1024.0 / 1e6;
    println!("{what}: the node's peak is {megabytes:.1} MB");
    assert!(megabytes < 50.0);
}

#[test]
fn a_thousand_watchers_that_do_not_read_keep_a_node_under_50_mb() {
    let (fleet, mut watchers) = watch_all((0..1000).map(|_| "channel".into()));
    // That is more than the sockets' buffers take.
    for round in 0..40 {
        fleet.ask(1, &format!("set channel {round}{}", "x".repeat(16_000)));
    }
    fleet.ask(1, "set channel last");
    for watcher in watchers.iter_mut().step_by(50) {
        while watcher.event().1["value"] != "last" {}
    }
    assert_under_50_mb(&fleet, "one setting");
}

#[test]
fn a_thousand_watchers_of_a_setting_each_keep_a_node_under_50_mb() {
    let (fleet, mut watchers) = watch_all((0..1000).map(|index| index.to_string()));
    for (index, watcher) in watchers.iter_mut().enumerate() {
        request(fleet.http(1), &format!("PUT /v1/settings/{index}"), &[JSON], &index.to_string());
        assert_eq!(watcher.event().1["value"], index);
    }
    assert_under_50_mb(&fleet, "a setting each");
}
