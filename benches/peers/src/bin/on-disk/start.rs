//! The time and memory that a node needs to start on a store with many decisions.

use std::io;
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};
use kset::storage::DiskStorage;
use kset::transport::{Bytes, Inbox, Transport};
use kset::{Node, NodeId, Quorum};

use crate::load::value_of;
use crate::system::{counter, own_command};

const WINDOW: u64 = 4096;

/// The transport of a node that is a cluster by itself.
struct Alone;

impl Transport for Alone {
    fn start(&mut self, _: NodeId, _: Inbox) -> io::Result<()> {
        Ok(())
    }

    fn broadcast(&mut self, _: Bytes) {}
}

async fn start(storage: DiskStorage) -> Result<Node<String>> {
    Ok(Node::builder(1).quorum(Quorum::at_most(1)).transport(Alone).storage(storage).start().await?)
}

/// Decisions that are made together share an entry of the store, so it measures both kinds of store.
pub async fn run(directory: &Path, decisions: u64) -> Result<()> {
    println!("| Decisions | Made | Directory, MB | Start, s | Peak memory, MB | Memory then, MB |");
    println!("|--:|---|--:|--:|--:|--:|");
    for (made, is_singly) in [("together", false), ("one by one", true)] {
        let directory = directory.join(made);
        fill(&directory, decisions, is_singly).await?;
        let sizes = std::fs::read_dir(&directory)?.map(|file| Ok(file?.metadata()?.len()));
        let megabytes = sizes.sum::<Result<u64>>()? / 1_000_000;
        let child = own_command("restart", &directory)?.arg(format!("--decisions={decisions}")).output()?;
        ensure!(child.status.success(), "the start failed: {}", String::from_utf8_lossy(&child.stderr));
        print!("| {decisions} | {made} | {megabytes} | {}", String::from_utf8_lossy(&child.stdout));
    }
    Ok(())
}

async fn fill(directory: &Path, decisions: u64, is_singly: bool) -> Result<()> {
    let node = start(DiskStorage::create(directory)?).await?;
    for first in (0..decisions).step_by(WINDOW as usize) {
        let mut instances = Vec::from_iter(first..decisions.min(first + WINDOW));
        if is_singly {
            // Only rising instances share an entry. To wait for each decision would take hours.
            instances.reverse();
        }
        node.propose_all(instances.into_iter().map(|instance| (instance, value_of(instance)))).await?;
    }
    node.shutdown().await;
    Ok(())
}

/// Runs in a process of its own, so that the memory is that of the start alone.
pub async fn restart(directory: &Path, decisions: u64) -> Result<()> {
    let began = Instant::now();
    let node = start(DiskStorage::open(directory)?).await?;
    for instance in [0, decisions / 2, decisions - 1] {
        ensure!(
            node.decision(instance).await?.value == value_of(instance),
            "decision {instance} has changed"
        );
    }
    let megabytes = |name| counter(std::process::id(), "status", name).map(|kib| kib * 1024 / 1_000_000);
    println!("{:.2} | {} | {} |", began.elapsed().as_secs_f64(), megabytes("VmHWM")?, megabytes("VmRSS")?);
    Ok(())
}
