//! What the `node` example refuses, and how it says so.

use std::fs;

use crate::support::{Cluster, KEY, Process};

#[track_caller]
fn assert_refused(cluster: &Cluster, id: u16, flags: &str, cause: &str) {
    let mut node = Process::spawn(cluster.command(&[], id, flags));
    assert_eq!(node.exit_status(), Some(2), "{}", node.log());
    assert!(node.log().contains(cause) && !node.log().contains(&KEY[..20]), "{}", node.log());
}

#[test]
fn a_wrong_flag_is_named_and_leaves_no_state() {
    let cluster = Cluster::new("--max-nodes 3");
    assert_refused(&cluster, 1, "", "--init creates it");
    assert_refused(&cluster, 1, "--init --k 0", "`k`");
    assert_refused(&cluster, 1, "--init --budget 0", "--budget");
    assert_refused(&cluster, 1, "--init --peer nowhere", "\"nowhere\" is not HOST:PORT");
    assert_refused(&cluster, 1, "--init --anchors 1,2", "cannot be used with");
    fs::write(cluster.key_file(1), format!("# ours\n{}\n", &KEY[..63])).unwrap();
    assert_refused(&cluster, 1, "--init", "node-1.key: line 2: it has 63 digits");
    assert!(!cluster.data(1).exists());
}

#[test]
fn going_without_a_key_is_never_the_default() {
    let mut command = std::process::Command::new(crate::support::example("node"));
    command.args("--id 1 --listen 127.0.0.1:0 --max-nodes 1 --data unused".split(' '));
    let mut node = Process::spawn(command);
    assert_eq!(node.exit_status(), Some(2));
    assert!(node.log().contains("--key-file <FILE>|--insecure"), "{}", node.log());
}

#[test]
fn state_that_is_in_use_used_changed_or_cut_short_is_refused() {
    let cluster = Cluster::new("--max-nodes 1");
    let mut first = cluster.join(1, "");
    first.decision(0);
    assert_refused(&cluster, 1, "", "cannot listen on");
    assert_refused(&cluster, 1, "--listen 127.0.0.1:0", "in use by another node");
    first.kill();
    assert_refused(&cluster, 1, "--init", "Leave out --init");
    assert_refused(&cluster, 1, "--cluster other", "cluster");
    assert_eq!(cluster.start(1, "").decision(0), "from-1");

    fs::File::options().write(true).open(cluster.data(1).join("state.log")).unwrap().set_len(100).unwrap();
    assert_refused(&cluster, 1, "", "damaged");
    assert_refused(&cluster, 1, "--init", "damaged");
}

#[test]
fn a_value_over_16_kib_is_refused() {
    let cluster = Cluster::new("--max-nodes 1");
    assert_refused(
        &cluster,
        1,
        &format!("--init --propose {}", "x".repeat(16 * 1024 + 1)),
        "limit of 16 KiB",
    );

    let node = cluster.start(1, "--stdin");
    node.propose(0, &"x".repeat(100_000));
    node.propose(0, "fits \u{1b}[31m\"");
    assert_eq!(node.decision(0), "fits \u{1b}[31m\"");
    node.until("the refusal", || node.log().contains("line 1: the value takes").then_some(()));
}
