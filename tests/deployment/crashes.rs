//! `kill -9` and full disks.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;
use std::{env, thread};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{Cluster, Ledger, Process, Proxy, copy_state};

const RULE: &str = "--max-nodes 5 --k 2";

fn enter(ledger: &mut Ledger, id: u16, node: &Process) {
    assert!(node.events("alarm").is_empty(), "{}", node.log());
    ledger.enter(id, node);
}

/// Peers would teach a node what it had lost, so a copy of its state must tell it all alone.
fn assert_stored(cluster: &Cluster, id: u16, reported: &BTreeMap<u64, String>, island: &Cluster) {
    copy_state(&cluster.data(id), &island.data(id));
    island.start(id, "").await_decisions(reported);
}

#[test]
fn two_hundred_kills_lose_and_change_nothing() {
    let seed = env::var("KSET_SEED").map_or(1, |seed| seed.parse().unwrap());
    println!("KSET_SEED={seed}");
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let (cluster, island) = (Cluster::new(RULE), Cluster::new(RULE));
    let proxy = Proxy::start(&cluster, 5);
    let seeds: String = (1..=5).map(|id| proxy.peer(id)).collect();
    let flags = |id, first| {
        format!("{seeds} --propose from-{id} --instance {first} --instances 1000000 --pause 25ms")
    };
    let mut nodes: BTreeMap<_, _> =
        (1..=5).map(|id| (id, cluster.start(id, &(flags(id, 0) + " --init")))).collect();
    let mut ledger = Ledger::default();

    for cycle in 0..200 {
        if cycle % 20 == 0 {
            // Deciding must go on between the kills, however slow this machine is.
            proxy.conditions().apart.clear();
            let newest = ledger.values.last_key_value().map_or(0, |(instance, _)| *instance);
            nodes.values().for_each(|node| drop(node.decision(newest + 5)));
            nodes.iter().for_each(|(&id, node)| enter(&mut ledger, id, node));
            // Partitions make second values, so that the bound is under strain.
            proxy.conditions().apart = (1..=5).filter(|_| random.random()).collect();
        }
        // Now and then it takes several at once, or one that is still starting.
        let victims: BTreeSet<u16> =
            (0..if cycle % 10 == 9 { 4 } else { 1 }).map(|_| random.random_range(1..=5)).collect();
        thread::sleep(Duration::from_micros(random.random_range(0..60_000)));
        victims.iter().for_each(|id| nodes.get_mut(id).unwrap().kill());
        for id in victims {
            enter(&mut ledger, id, &nodes[&id]);
            assert_stored(&cluster, id, ledger.decisions.entry(id).or_default(), &island);
            nodes.insert(id, Process::spawn(cluster.command(&[], id, &flags(id, ledger.next(id)))));
        }
    }

    proxy.conditions().apart.clear();
    let newest = *ledger.values.last_key_value().unwrap().0;
    for (&id, node) in &nodes {
        (0..=newest + 1).for_each(|instance| drop(node.decision(instance)));
        enter(&mut ledger, id, node);
    }
    let split = ledger.values.values().filter(|values| values.len() == 2).count();
    println!("{} instances were decided, {split} of them with two values", ledger.values.len());
}

#[test]
fn a_full_disk_stops_the_node_and_a_restart_has_all_that_was_reported() {
    let cluster = Cluster::new("--max-nodes 1");
    let flags = format!("--propose {} --instances 100000", "x".repeat(4000));
    // No file may grow beyond 1 MiB, and a write that would fails as on a full disk.
    let limited = ["sh", "-c", "trap '' XFSZ; ulimit -f 2048; exec \"$@\"", "sh"];
    let mut node = Process::listening(cluster.command(&limited, 1, &format!("--init {flags}")));
    assert_eq!(node.exit_status(), Some(1));
    assert!(node.log().contains("storage failed") && node.log().contains("File too large"), "{}", node.log());

    let reported = BTreeMap::from_iter(node.values("decided"));
    assert!(reported.len() > 10);
    assert_stored(&cluster, 1, &reported, &Cluster::new("--max-nodes 1"));
    assert_eq!(cluster.start(1, "--instance 100000 --propose more").decision(100_000), "more");
}
