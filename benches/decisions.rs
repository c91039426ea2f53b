//! Decisions a second, bare and through `Node`: `cargo bench --features internals --bench decisions`.

#[path = "support/lockstep.rs"]
mod lockstep;
#[path = "support/machines.rs"]
mod machines;
#[path = "support/nodes.rs"]
mod nodes;
#[path = "support/rates.rs"]
mod rates;
#[path = "support/work.rs"]
mod work;

use criterion::{BenchmarkId, Criterion, Throughput};
use kset::{Quorum, Timing};

use self::lockstep::Cluster;
use self::nodes::{Calls, Nodes};
use self::work::NODES;

const WINDOW: u64 = 256;

fn main() {
    let mut bare = Cluster::new(|node| machines::start(node, &Quorum::at_most(NODES), Timing::lan(), 0));
    let (mut each, mut all) = (Nodes::start(), Nodes::start());

    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group("decisions");
    for outstanding in [1, WINDOW] {
        let id = |name| BenchmarkId::new(name, outstanding);
        group.throughput(Throughput::Elements(outstanding));
        group.bench_function(id("bare"), |b| b.iter(|| bare.decide(outstanding)));
        group.bench_function(id("propose"), |b| b.iter(|| each.decide(outstanding, Calls::Each)));
        group.bench_function(id("propose_all"), |b| b.iter(|| all.decide(outstanding, Calls::One)));
    }
    group.finish();
    criterion.final_summary();

    // Criterion runs one bench after another, so a change of load would spoil a ratio of its figures.
    let rates = rates::measure(
        [&mut || bare.decide(WINDOW), &mut || each.decide(WINDOW, Calls::Each), &mut || {
            all.decide(WINDOW, Calls::One)
        }],
        100,
    );
    println!("{:<22} {:>12} {:>8}", "256 outstanding", "decisions/s", "of bare");
    for (name, rate) in ["bare state machines", "Node::propose", "Node::propose_all"].into_iter().zip(rates) {
        println!("{name:<22} {rate:>12.0} {:>8.2}", rate / rates[0]);
    }
}
