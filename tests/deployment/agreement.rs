//! Real processes on loopback decide.

use std::collections::BTreeSet;

use crate::support::{Cluster, Process};

/// The one value that all of `nodes` decide, which one of the first five proposed.
fn agreed(nodes: &[Process]) -> String {
    let mut values: BTreeSet<_> = nodes.iter().map(|node| node.decision(0)).collect();
    assert!(values.len() == 1 && (1..=5).any(|id| values.contains(&format!("from-{id}"))), "{values:?}");
    values.pop_first().unwrap()
}

#[test]
fn five_agree_from_one_seed_and_remember_it_alone() {
    let cluster = Cluster::new("--max-nodes 5");
    // The seed starts last.
    let mut nodes: Vec<_> = (1..=5).rev().map(|id| cluster.join(id, "")).collect();
    let value = agreed(&nodes);
    for (node, signal) in nodes.iter_mut().zip(["INT", "TERM"].iter().cycle()) {
        node.signal(signal);
        assert_eq!(node.exit_status(), Some(0));
    }
    assert_eq!(cluster.start(3, "--propose another").decision(0), value);
}

#[test]
fn two_of_five_decide_when_k_is_two() {
    let cluster = Cluster::new("--max-nodes 5 --k 2");
    for node in &[cluster.join(1, ""), cluster.join(2, "")] {
        assert!(["from-1", "from-2"].contains(&&*node.decision(0)));
    }
}

#[test]
fn two_of_five_wait_and_say_why_until_a_third_starts() {
    let cluster = Cluster::new("--max-nodes 5 --k 1");
    let mut nodes = vec![cluster.join(1, ""), cluster.join(2, ""), cluster.join(4, "--non-voter")];
    for node in &nodes[..2] {
        node.event("waiting", |event| event["reason"] == "2 of the 3 processes needed are in reach");
    }
    assert!(nodes.iter().all(|node| node.events("decided").is_empty()));
    nodes.push(cluster.join(3, ""));
    agreed(&nodes);
}

#[test]
fn a_visitor_gets_its_value_decided_by_anchors_found_by_name() {
    let cluster = Cluster::new("--anchors 1,2,3");
    let first = cluster.start(1, "--init --insecure --listen 127.0.0.1:0");
    let address =
        first.event("listening", |_| true)["addr"].as_str().unwrap().replace("127.0.0.1", "localhost");
    let flags = format!("--init --insecure --listen 127.0.0.1:0 --peer {address}");
    let second = cluster.start(2, &flags);
    let visitor = cluster.start(77, &format!("{flags} --instance 9 --propose visiting"));
    assert_eq!([first, second, visitor].each_ref().map(|node| node.decision(9)), ["visiting"; 3]);
}

#[test]
#[cfg(feature = "sim")]
fn the_fleet_has_a_coordinator_in_each_large_group_and_one_when_they_meet() {
    let output = std::process::Command::new(crate::support::example("fleet")).output().unwrap();
    let story = String::from_utf8(output.stdout).unwrap();
    let count =
        |phrase| story.split("epoch").skip(1).map(|part| part.matches(phrase).count()).collect::<Vec<_>>();
    assert!(output.status.success());
    assert_eq!(count("follow drone"), [1, 3, 1, 2, 1], "{story}");
    assert_eq!(count("no coordinator"), [0, 0, 0, 1, 0], "{story}");
}
