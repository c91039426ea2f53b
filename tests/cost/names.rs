//! What settings and claims cost.

use futures::future::try_join_all;
use kset::sim::{NetworkChange, in_virtual_time};
use kset::{Error, Setting};
use tokio::time::{Instant, sleep};

use crate::cluster::{Cluster, SECOND};

/// The message delays that `call` takes.
async fn delays<T>(call: impl Future<Output = Result<T, Error>>) -> u128 {
    let start = Instant::now();
    call.await.unwrap();
    let taken = start.elapsed().as_millis();
    sleep(SECOND / 10).await;
    taken
}

#[test]
fn a_set_takes_the_delays_of_a_propose_and_a_first_one_or_a_claim_a_round_trip_more() {
    for (index, propose) in [(0, 2), (3, 4)] {
        in_virtual_time(async {
            let cluster = Cluster::of_five().await;
            let node = &cluster.nodes[index];
            assert_eq!(delays(node.propose(1, 1)).await, propose);
            for setting in [node.setting::<u8>("channel"), node.strict().setting("gate")] {
                assert_eq!(delays(setting.set(0)).await, propose + 2);
                assert_eq!(delays(setting.set(1)).await, propose);
                assert_eq!(delays(setting.get_fresh()).await, 2);
                sleep(60 * SECOND).await;
                assert_eq!(delays(setting.set(2)).await, propose);
            }
            assert_eq!(delays(node.claims::<u8>("tasks").claim(0, "pallet", 0)).await, propose + 2);
        });
    }
}

/// The bytes a second that all nodes receive once they have come to rest.
async fn idle_bytes(cluster: &Cluster) -> u64 {
    sleep(60 * SECOND).await;
    let before = cluster.network.traffic().await.unwrap().bytes;
    sleep(600 * SECOND).await;
    (cluster.network.traffic().await.unwrap().bytes - before) / 600
}

#[test]
fn ten_thousand_settings_cost_little_at_rest_and_a_returning_node_fetches_only_what_has_changed() {
    in_virtual_time(async {
        let cluster = Cluster::of_five().await;
        let without = idle_bytes(&cluster).await;
        let settings: Vec<Setting<String>> =
            (0..10_000).map(|name| cluster.nodes[0].setting(&name.to_string())).collect();
        for some in settings.chunks(100) {
            try_join_all(some.iter().map(|setting| setting.set("first".into()))).await.unwrap();
        }
        let with = idle_bytes(&cluster).await;
        println!("idle, five nodes: {without} B/s without settings, {with} B/s with 10,000");
        assert!(with * 10 <= without * 12);

        // These values are so long that they make up most of what the node then receives.
        const LEN: u64 = 10_000;
        cluster.network.apply(NetworkChange::Leave(4)).unwrap();
        for setting in settings.iter().step_by(1000) {
            setting.set("x".repeat(LEN as usize)).await.unwrap();
        }
        sleep(60 * SECOND).await;
        let counters = async || cluster.nodes[4].status().await.unwrap().counters;
        let before = counters().await;
        cluster.network.apply(NetworkChange::Join(4)).unwrap();
        sleep(20 * SECOND).await;
        let after = counters().await;
        let bytes = after.bytes_received - before.bytes_received;
        println!("the returning node received {bytes} bytes for 10 values of {LEN}");
        assert_eq!(after.decisions - before.decisions, 10);
        assert!(bytes < 20 * LEN);
    });
}

/// `KSET_WRITES` sets the number of writes.
#[test]
fn many_writes_to_one_setting_leave_the_stores_and_tables_level() {
    let writes: u64 = std::env::var("KSET_WRITES").map_or(20_000, |count| count.parse().unwrap());
    in_virtual_time(async {
        let cluster = Cluster::of_five().await;
        let setting = cluster.nodes[0].setting::<u64>("counter");
        let mut footprints = Vec::new();
        for _ in 0..10 {
            for value in 0..writes / 10 {
                setting.set(value).await.unwrap();
            }
            let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
            let resident = status.lines().find(|line| line.starts_with("VmRSS")).unwrap_or_default();
            let footprint = (cluster.stores[4].size(), cluster.nodes[4].status().await.unwrap().records);
            println!("stored bytes and records: {footprint:?}; {resident}");
            footprints.push(footprint);
        }
        assert!(footprints.iter().all(|&(stored, records)| stored < 1500 && records < 40), "{footprints:?}");
    });
}

#[test]
fn a_thousand_leases_are_renewed_with_about_the_traffic_of_one() {
    in_virtual_time(async {
        let cluster = Cluster::of_five().await;
        let campaign = async |name: usize| cluster.nodes[1].election(&name.to_string()).campaign(()).await;
        let traffic = async || {
            sleep(20 * SECOND).await;
            let before = cluster.network.traffic().await.unwrap();
            sleep(60 * SECOND).await;
            let after = cluster.network.traffic().await.unwrap();
            (after.messages - before.messages, after.bytes - before.bytes)
        };
        let mut leases = vec![campaign(0).await.unwrap()];
        let of_one = traffic().await;
        leases.extend(try_join_all((1..1000).map(campaign)).await.unwrap());
        let of_all = traffic().await;
        println!("messages and bytes in a minute: {of_one:?} for one lease, {of_all:?} for 1,000");
        assert!(leases.iter().all(|lease| lease.is_held()));
        assert!(of_all.0 <= 2 * of_one.0 && of_all.1 <= 2 * of_one.1);
    });
}
