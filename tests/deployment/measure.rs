//! The speed of five real processes with UDP, a key and a disk.

use crate::support::Cluster;

/// The state goes under `target/`, so that is the disk that is measured.
#[test]
#[ignore = "a measurement: cargo test --release --test deployment -- --ignored --nocapture measure"]
fn five_processes() {
    println!("proposer  outstanding  decisions/s  median ms  99th percentile ms");
    for (outstanding, instances) in [(1, 1000), (256, 20_000)] {
        // The leader saves a hop, and any of them may lead.
        for proposer in 1..=5 {
            let cluster = Cluster::new("--max-nodes 5");
            let seeds: String = (1..=5).map(|id| format!(" --peer {}", cluster.address(id))).collect();
            let others = (1..=5).filter(|&id| id != proposer);
            let others: Vec<_> = others.map(|id| cluster.start(id, &format!("--init {seeds}"))).collect();
            let stream =
                format!("--propose measurement --instances {} --outstanding {outstanding}", instances + 1);
            let node = cluster.start(proposer, &format!("--init {seeds} {stream}"));
            let figures = node.event("finished", |_| true);
            assert!(others.iter().all(|node| node.decision(instances) == format!("measurement/{instances}")));
            let [rate, median, p99] =
                ["per_second", "median_ms", "p99_ms"].map(|name| figures[name].as_f64().unwrap());
            println!("{proposer:8}  {outstanding:11}  {rate:11.0}  {median:9.2}  {p99:18.2}");
        }
    }
}
