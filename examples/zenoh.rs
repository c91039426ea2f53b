//! Three robots agree, through a Zenoh router, on which of them takes the charging dock.
//!
//! `cargo run --features zenoh --example zenoh`
//!
//! The router and the robots all run in this process, on loopback. A real robot passes the session
//! that it has already, and keeps its votes in a `DiskStorage`.

use std::net::TcpListener;

use futures::future::try_join_all;
use kset::storage::MemoryStorage;
use kset::transport::Zenoh;
use kset::{Node, Quorum};
use serde_json::json;
use zenoh::{Config, Session};

const SHIFT: u64 = 1;

async fn open(mode: &str, listen: &[&str], connect: &[&str]) -> zenoh::Result<Session> {
    let config = json!({
        "mode": mode,
        "listen": { "endpoints": listen },
        "connect": { "endpoints": connect },
        "scouting": { "multicast": { "enabled": false }, "gossip": { "enabled": false } },
    });
    zenoh::open(Config::from_json5(&config.to_string())?).await
}

async fn robot(id: u64, router: &str) -> zenoh::Result<Node<String>> {
    let session = open("client", &[], &[router]).await?;
    let node = Node::builder(id)
        .cluster("dock")
        .quorum(Quorum::at_most(3))
        .transport(Zenoh::new(session).prefix("depot/kset"))
        .storage(MemoryStorage::new())
        .start()
        .await?;
    let decision = node.propose(SHIFT, format!("robot {id}")).await?;
    println!("robot {id}: the dock goes to {}", decision.value);
    // The others may still need its vote, so the node must outlive its own decision.
    Ok(node)
}

#[tokio::main]
async fn main() -> zenoh::Result<()> {
    let address = format!("tcp/{}", TcpListener::bind("127.0.0.1:0")?.local_addr()?);
    let _router = open("router", &[&address], &[]).await?;
    for node in try_join_all((1..=3).map(|id| robot(id, &address))).await? {
        node.shutdown().await;
    }
    Ok(())
}
