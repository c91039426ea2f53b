//! Sessions that reach only the addresses they are given, and nodes on them.

use std::collections::BTreeSet;
use std::net::TcpListener;
use std::time::Duration;

use futures::future::try_join_all;
use kset::storage::MemoryStorage;
use kset::transport::Zenoh;
use kset::{Instance, NodeBuilder, Quorum};
use serde_json::json;
use tokio::time::{sleep, timeout};
use zenoh::{Config, Session};

pub type Node = kset::Node<String>;

pub fn free_addresses<const N: usize>() -> [String; N] {
    let held: [_; N] = std::array::from_fn(|_| TcpListener::bind("127.0.0.1:0").unwrap());
    held.map(|listener| format!("tcp/{}", listener.local_addr().unwrap()))
}

pub async fn open(mode: &str, listen: &[String], connect: &[String]) -> Session {
    let retry = json!({ "period_init_ms": 50, "period_max_ms": 200 });
    let scouting = json!({ "multicast": { "enabled": false }, "gossip": { "enabled": false } });
    let config = json!({
        "mode": mode,
        "scouting": scouting,
        "connect": { "endpoints": connect, "retry": retry },
        "listen": { "endpoints": listen },
    });
    zenoh::open(Config::from_json5(&config.to_string()).unwrap()).await.unwrap()
}

pub fn builder(id: u64, quorum: &Quorum, transport: Zenoh) -> NodeBuilder<String> {
    Node::builder(id).quorum(quorum.clone()).transport(transport).storage(MemoryStorage::new())
}

pub async fn start(id: u64, quorum: &Quorum, session: Session) -> Node {
    builder(id, quorum, Zenoh::new(session)).start().await.unwrap()
}

/// One node for each of `ids`, each with a client session of its own.
pub async fn clients(ids: impl IntoIterator<Item = u64>, quorum: &Quorum, router: &[String]) -> Vec<Node> {
    let mut nodes = Vec::new();
    for id in ids {
        nodes.push(start(id, quorum, open("client", &[], router).await).await);
    }
    nodes
}

/// Every node proposes its id. Returns the values that they decide.
pub async fn decide(nodes: &[Node], instance: Instance) -> BTreeSet<String> {
    let proposals = nodes.iter().map(|node| node.propose(instance, node.id().to_string()));
    let values: BTreeSet<_> =
        soon(try_join_all(proposals)).await.unwrap().into_iter().map(|d| d.value).collect();
    assert!(
        values.iter().all(|value| nodes.iter().any(|node| node.id().to_string() == *value)),
        "{values:?}"
    );
    values
}

pub async fn soon<F: Future>(future: F) -> F::Output {
    timeout(Duration::from_secs(60), future).await.expect("it did not end within a minute")
}

pub async fn until(mut holds: impl AsyncFnMut() -> bool) {
    soon(async {
        while !holds().await {
            sleep(Duration::from_millis(20)).await;
        }
    })
    .await;
}
