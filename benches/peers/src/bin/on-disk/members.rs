//! Five kset processes on loopback, with UDP and a key. Each takes orders as lines of JSON.

use std::cell::Cell;
use std::io::{BufRead, BufReader, Write};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{ChildStdin, ChildStdout, Stdio};

use anyhow::{Context, Result, ensure};
use kset::storage::DiskStorage;
use kset::transport::{Key, Udp};
use kset::{Node, Quorum};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::load::{NODES, Slice, name_of, value_of};
use crate::system::{Process, own_command};

/// What a client writes to.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Target {
    /// The next instance, with one call of `propose`.
    Instances,
    /// A strict setting of its own, with `set`.
    StrictSetting,
}

#[derive(Serialize, Deserialize)]
enum Order {
    /// Answered with the member's address. It is the first order.
    Join { seeds: Vec<SocketAddr> },
    /// Answered with the leader's id, once this instance is decided here.
    Decide(u64),
    /// Answered with a [`Slice`]. Instances and values are numbered from `first`.
    Time { target: Target, clients: usize, first: u64 },
}

pub struct Members {
    pub processes: Vec<Process>,
    pipes: Vec<(ChildStdin, BufReader<ChildStdout>)>,
    /// The next instance.
    next: u64,
}

impl Members {
    pub fn start(directory: &Path) -> Result<Self> {
        let (mut members, mut seeds) =
            (Self { processes: Vec::new(), pipes: Vec::new(), next: 0 }, Vec::new());
        for id in 1..=NODES {
            let mut command = own_command("member", &directory.join(format!("kset-{id}")))?;
            command.arg(format!("--id={id}")).stdin(Stdio::piped()).stdout(Stdio::piped());
            let mut process = Process::spawn(&mut command)?;
            let pipes = process.0.stdin.take().zip(process.0.stdout.take().map(BufReader::new));
            members.pipes.extend(pipes);
            members.processes.push(process);
            seeds.push(members.ask(id, &Order::Join { seeds: seeds.clone() })?);
        }
        Ok(members)
    }

    /// The clients run in the leader's process. Before they do, every member must decide an instance.
    pub fn time(&mut self, target: Target, clients: usize) -> Result<Slice> {
        let mut leader = 1;
        for id in 1..=NODES {
            leader = self.ask::<Option<usize>>(id, &Order::Decide(self.next))?.unwrap_or(leader);
        }
        let slice: Slice = self.ask(leader, &Order::Time { target, clients, first: self.next + 1 })?;
        self.next += 1;
        if let Target::Instances = target {
            self.next += slice.latencies.len() as u64;
        }
        Ok(slice)
    }

    fn ask<T: DeserializeOwned>(&mut self, id: usize, order: &Order) -> Result<T> {
        let ((orders, answers), mut answer) = (&mut self.pipes[id - 1], String::new());
        writeln!(orders, "{}", serde_json::to_string(order)?)?;
        answers.read_line(&mut answer)?;
        serde_json::from_str(&answer).with_context(|| format!("member {id} has stopped"))
    }
}

/// Runs one member until its input ends.
pub async fn serve(directory: &Path, id: u64) -> Result<()> {
    let Some(Order::Join { seeds }) = next_order().await? else {
        anyhow::bail!("the first order is to join")
    };
    let udp = Udp::builder("127.0.0.1:0").peers(seeds).key(Key::from_bytes(&[7; 32])).bind()?;
    let address = udp.local_addr();
    let builder = Node::builder(id).quorum(Quorum::at_most(NODES)).transport(udp);
    let node = builder.storage(DiskStorage::create(directory)?).start().await?;
    answer(&address)?;
    while let Some(order) = next_order().await? {
        match order {
            Order::Join { .. } => anyhow::bail!("it has joined already"),
            Order::Decide(instance) => {
                decide(&node, instance).await?;
                answer(&node.detectors().await?[0].leader)?;
            }
            Order::Time { target, clients, first } => answer(&time(&node, target, clients, first).await?)?,
        }
    }
    Ok(())
}

async fn next_order() -> Result<Option<Order>> {
    let line = tokio::task::spawn_blocking(|| std::io::stdin().lines().next()).await?.transpose()?;
    Ok(line.as_deref().map(serde_json::from_str).transpose()?)
}

fn answer(answer: &impl Serialize) -> Result<()> {
    Ok(writeln!(std::io::stdout(), "{}", serde_json::to_string(answer)?)?)
}

async fn decide(node: &Node<String>, instance: u64) -> Result<()> {
    let decided = node.propose(instance, value_of(instance)).await?.value;
    ensure!(decided == value_of(instance), "instance {instance} has decided {decided:?}");
    Ok(())
}

async fn time(node: &Node<String>, target: Target, clients: usize, first: u64) -> Result<Slice> {
    let next = Cell::new(first);
    let take_number = || next.replace(next.get() + 1);
    let settings = Vec::from_iter((0..clients).map(|client| node.strict().setting(&name_of(client))));
    let write = async |client: usize| match target {
        Target::Instances => decide(node, take_number()).await,
        Target::StrictSetting => Ok(settings[client].set(value_of(take_number())).await.map(drop)?),
    };
    Slice::time(clients, write).await
}
