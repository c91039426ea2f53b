//! How long decisions pause when a voter is replaced, with few and with many stored.
//!
//! Five voters and a joiner run in this process, over UDP on loopback and on disks. One client proposes without
//! a break, while the leader is replaced. `cargo bench --bench change -- 100000 1000000` sets the sizes.

use std::error::Error;
use std::time::{Duration, Instant};

use kset::storage::DiskStorage;
use kset::transport::{Key, Udp};
use kset::{Node, Quorum};
use tempfile::TempDir;

const VOTERS: u64 = 5;
/// The client's node stays, so the others are replaced.
const CHANGES: u64 = VOTERS - 1;

type Outcome<T> = Result<T, Box<dyn Error>>;

struct Cluster {
    directory: TempDir,
    /// The address of the client's node, once that runs.
    seed: Option<String>,
}

impl Cluster {
    async fn start(&mut self, id: u64) -> Outcome<Node<u64>> {
        let udp = Udp::builder("127.0.0.1:0").key(Key::from_bytes(&[7; 32]));
        let udp = self.seed.iter().fold(udp, |udp, seed| udp.peer(seed.as_str())).bind()?;
        self.seed.get_or_insert(udp.local_addr().to_string());
        let storage = DiskStorage::create(self.directory.path().join(id.to_string()))?;
        let builder = Node::builder(id).quorum(Quorum::at_most(VOTERS as usize)).join(id > VOTERS);
        Ok(builder.transport(udp).storage(storage).start().await?)
    }
}

/// The longest wait for a decision in each change.
async fn pauses(stored: u64) -> Outcome<Vec<Duration>> {
    let mut cluster = Cluster { directory: TempDir::new()?, seed: None };
    let client = cluster.start(VOTERS).await?;
    let mut others = Vec::new();
    for id in 1..VOTERS {
        others.push(cluster.start(id).await?);
    }
    for first in (0..stored).step_by(1024) {
        client.propose_all((first..stored.min(first + 1024)).map(|instance| (instance, instance))).await?;
    }
    let (mut instances, mut pauses) = (stored.., Vec::new());
    for old in 1..=CHANGES {
        let joiner = cluster.start(VOTERS + old).await?;
        let mut change = tokio::spawn(client.members().replace(old, joiner.id()).into_future());
        let (mut longest, mut after_change) = (Duration::ZERO, 0..100);
        while !change.is_finished() || after_change.next().is_some() {
            let began = Instant::now();
            client.propose(instances.next().ok_or("no instance is left")?, 0).await?;
            longest = longest.max(began.elapsed());
        }
        (&mut change).await??;
        std::mem::replace(&mut others[old as usize - 1], joiner).shutdown().await;
        pauses.push(longest);
    }
    for node in others.iter().chain([&client]) {
        node.shutdown().await;
    }
    Ok(pauses)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Outcome<()> {
    let given = Vec::from_iter(std::env::args().filter_map(|argument| argument.parse().ok()));
    println!("| Stored decisions | Longest wait in each change |\n|--:|---|");
    for stored in if given.is_empty() { vec![100_000, 1_000_000] } else { given } {
        println!("| {stored} | {:.0?} |", pauses(stored).await?);
    }
    Ok(())
}
