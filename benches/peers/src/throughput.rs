//! Decisions a second in a healthy cluster.

use std::time::Duration;

use kset::{Quorum, Timing};
use serde_json::{Value, json};

use crate::lockstep::Cluster;
use crate::omnipaxos_replica::Omni;
use crate::raft_replica::Raft;
use crate::ticker::Tuning;
use crate::work::NODES;
use crate::{machines, rates};

const TUNING: Tuning = Tuning { tick: Duration::from_millis(20), election_ticks: 10, careful: false };

fn compare(outstanding: u64, slices: usize) -> Value {
    let mut kset = Cluster::new(|node| machines::start(node, &Quorum::at_most(NODES), Timing::lan(), 0));
    let mut raft = Cluster::new(|node| Raft::new(node, NODES, TUNING));
    let omnipaxos = |batch_size| Cluster::new(|node| Omni::new(node, NODES, TUNING, batch_size));
    let (mut unbatched, mut batched) = (omnipaxos(1), omnipaxos(outstanding as usize));
    let [kset, raft, unbatched, batched] = rates::measure(
        [
            &mut || kset.decide(outstanding),
            &mut || raft.decide(outstanding),
            &mut || unbatched.decide(outstanding),
            &mut || batched.decide(outstanding),
        ],
        slices,
    );
    json!({"kset": kset as u64, "raft": raft as u64, "omnipaxos": unbatched.max(batched) as u64})
}

pub fn measure(slices: usize) -> Value {
    json!({"one_outstanding": compare(1, slices), "pipelined": compare(256, slices)})
}

pub fn print(figures: &Value) {
    println!("| decisions/s | kset | raft | omnipaxos | kset ÷ raft | kset ÷ omnipaxos |");
    println!("|---|--:|--:|--:|--:|--:|");
    for (key, name) in [("one_outstanding", "1 outstanding"), ("pipelined", "256 outstanding")] {
        let [kset, raft, omnipaxos] =
            ["kset", "raft", "omnipaxos"].map(|name| figures[key][name].as_f64().unwrap_or(f64::NAN));
        println!("| {name} | {kset} | {raft} | {omnipaxos} | {:.2} | {:.2} |", kset / raft, kset / omnipaxos);
    }
}
