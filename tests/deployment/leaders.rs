//! Elections among real processes.

use std::time::SystemTime;

use kset::Token;
use serde_json::Value;

use crate::support::Cluster;

fn token(check: &Value) -> Token {
    check["token"].as_str().unwrap().parse().unwrap()
}

#[test]
fn a_leader_that_was_stopped_says_not_held_first_thing_and_its_successor_has_a_higher_token() {
    let (cluster, flags) = (Cluster::new("--max-nodes 3"), "--campaign dispatcher --lease-time 3s");
    let (old, _voter) = (cluster.join(1, flags), cluster.join(2, ""));
    old.event("lease", |check| check["held"] == true);
    let new = cluster.join(3, flags);
    new.decision(0);

    old.signal("STOP");
    let successor = new.event("lease", |check| check["held"] == true);
    let stopped_at = SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as u64;
    old.signal("CONT");
    // A check that began before the stop may be printed after it, so a check carries its time.
    let first_awake =
        old.event("lease", |check| check["held"] == false || check["unix_ms"].as_u64() >= Some(stopped_at));
    assert_eq!(first_awake["held"], false);
    assert!(token(&successor) > token(&first_awake));
}
