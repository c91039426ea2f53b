//! What stays behind. `benches/memory.rs` measures the whole process over millions of instances.

use futures::future::try_join_all;
use kset::sim::in_virtual_time;
use kset::storage::MemoryStorage;

use crate::cluster::Cluster;

#[test]
fn tables_and_stores_do_not_grow_with_retired_instances() {
    const BLOCK: u64 = 1024;
    in_virtual_time(async {
        let cluster = Cluster::of_five().await;
        let mut sizes = Vec::new();
        // From this block on, the instances all take the same number of bytes.
        for first in (20..80).map(|block| block * BLOCK) {
            cluster.nodes[0].propose_all((first..first + BLOCK).map(|i| (i, i % 100))).await.unwrap();
            try_join_all(cluster.nodes.iter().map(|node| node.decision(first + BLOCK - 1))).await.unwrap();
            try_join_all(cluster.nodes.iter().map(|node| node.retire_below(first))).await.unwrap();
            let statuses = try_join_all(cluster.nodes.iter().map(|node| node.status())).await.unwrap();
            let records: usize = statuses.iter().map(|status| status.records).sum();
            sizes.push((records, cluster.stores.iter().map(MemoryStorage::size).sum::<usize>()));
        }
        let (early, late) = (sizes[5], sizes[59]);
        println!("records and stored bytes of five nodes: {early:?} after 6 blocks, {late:?} after 60");
        assert_eq!(late.0, early.0);
        // Each store has five counts of commits, which may each have gained a byte.
        assert!((early.1..=early.1 + 25).contains(&late.1));
    });
}
