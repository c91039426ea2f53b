//! What a write costs through HTTP, beside the library.

use std::time::{Duration, Instant};

use kset::storage::DiskStorage;
use kset::transport::{Keyring, Udp};
use kset::{Node, Quorum};
use serde_json::{Value, json};

use crate::fleet::Fleet;
use crate::http::{Connection, JSON, request};

const WRITES: usize = 1000;

/// Two like non-voters of one cluster write in turn: one is this process, and the other is asked through HTTP.
#[tokio::test]
#[ignore = "a measurement"]
async fn a_write_through_http_and_through_the_library() {
    let fleet = Fleet::empty("--max-nodes 3", 0);
    let cluster = &fleet.cluster;
    let flags = format!("--init --peer {}", cluster.address(1));
    let _voters = [1, 2, 3].map(|id| cluster.start(id, &flags));
    let _served = cluster.start(4, &format!("{flags} --non-voter --http {}", fleet.http(4)));
    let udp = Udp::builder(cluster.address(5))
        .peer(cluster.address(1))
        .key(Keyring::from_file(cluster.key_file(1)).unwrap());
    let node =
        Node::<String>::builder(5).quorum(Quorum::at_most(3)).voter(false).transport(udp.bind().unwrap());
    let node = node.storage(DiskStorage::create(cluster.data(5)).unwrap()).start().await.unwrap();
    let setting = node.setting::<Value>("library");
    setting.set(json!(0)).await.unwrap();

    let mut kept = Connection::open(fleet.http(4));
    let mut times: [Vec<Duration>; 3] = Default::default();
    for write in 0..3 * WRITES {
        let began = Instant::now();
        match write % 3 {
            0 => drop(setting.set(json!(write)).await.unwrap()),
            1 => assert_eq!(kept.request("PUT /v1/settings/kept", &[JSON], &write.to_string()).status, 200),
            _ => assert_eq!(
                request(fleet.http(4), "PUT /v1/settings/new", &[JSON], &write.to_string()).status,
                200
            ),
        }
        times[write % 3].push(began.elapsed());
        // Each write finds the cluster at rest.
        std::thread::sleep(Duration::from_millis(5));
    }
    for (way, mut times) in
        ["library", "HTTP, one connection", "HTTP, a connection each"].into_iter().zip(times)
    {
        times.sort();
        println!(
            "{way:<24} median {:.2?}, 90th percentile {:.2?}",
            times[WRITES / 2],
            times[WRITES * 9 / 10]
        );
    }
}
