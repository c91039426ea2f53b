//! Gives etcd and kset turns on one disk, and prints how they did.

use std::path::Path;
use std::time::Duration;

use anyhow::Result;

use crate::etcd::Etcd;
use crate::load::{NODES, Slice};
use crate::members::{Members, Target};
use crate::system::Process;

/// After each slice, so that followers catch up and etcd writes its database, which it does every 100 ms.
const PAUSE: Duration = Duration::from_millis(120);

#[derive(Clone, Copy)]
enum Contender {
    Etcd { connections: usize },
    Kset(Target),
}

/// All the slices of one contender.
struct Score {
    contender: Contender,
    total: Slice,
    /// By all nodes.
    bytes_written: u64,
}

impl Score {
    fn rate(&self) -> f64 {
        self.total.latencies.len() as f64 / self.total.elapsed.as_secs_f64()
    }

    /// The rate, the median and the 99th percentile in milliseconds, and a node's bytes for a write.
    fn figures(&mut self) -> [f64; 4] {
        self.total.latencies.sort_unstable();
        let latencies = &self.total.latencies;
        let millis = |percent: usize| latencies[latencies.len() * percent / 100].as_secs_f64() * 1e3;
        [self.rate(), millis(50), millis(99), self.bytes_written as f64 / (NODES * latencies.len()) as f64]
    }
}

struct Clusters {
    etcd: Etcd,
    kset: Members,
}

impl Clusters {
    async fn add_slice(&mut self, score: &mut Score, clients: usize) -> Result<()> {
        let written_before = self.bytes_written(score.contender)?;
        let slice = self.time(score.contender, clients).await?;
        score.bytes_written += self.bytes_written(score.contender)? - written_before;
        score.total.elapsed += slice.elapsed;
        score.total.latencies.extend(slice.latencies);
        Ok(())
    }

    async fn time(&mut self, contender: Contender, clients: usize) -> Result<Slice> {
        let slice = match contender {
            Contender::Etcd { connections } => self.etcd.time(clients, connections).await?,
            Contender::Kset(target) => self.kset.time(target, clients)?,
        };
        tokio::time::sleep(PAUSE).await;
        Ok(slice)
    }

    fn bytes_written(&self, contender: Contender) -> Result<u64> {
        let processes = match contender {
            Contender::Etcd { .. } => &self.etcd.processes,
            Contender::Kset(_) => &self.kset.processes,
        };
        processes.iter().map(Process::bytes_written).sum()
    }

    /// The scores of etcd, of instances and of settings. Of etcd's ways to connect, the fastest counts.
    async fn compare(&mut self, clients: usize, slices: u64) -> Result<[Score; 3]> {
        let etcd = [1, 16].into_iter().filter(|&count| count <= clients);
        let contenders = [Target::Instances, Target::StrictSetting]
            .map(Contender::Kset)
            .into_iter()
            .chain(etcd.map(|connections| Contender::Etcd { connections }));
        let mut scores = Vec::new();
        for contender in contenders {
            // This slice does not count: leaders are elected in it, and keys are made.
            self.time(contender, clients).await?;
            scores.push(Score { contender, total: Slice::default(), bytes_written: 0 });
        }
        for _ in 0..slices {
            for score in &mut scores {
                self.add_slice(score, clients).await?;
            }
        }
        let etcd = scores.drain(2..).max_by(|a, b| a.rate().total_cmp(&b.rate())).expect("etcd has run");
        Ok([etcd, scores.remove(0), scores.remove(0)])
    }
}

pub async fn run(directory: &Path, slices: u64) -> Result<()> {
    let mut clusters = Clusters { etcd: Etcd::start(directory)?, kset: Members::start(directory)? };
    println!(
        "| Outstanding | | Writes a second | Median, ms | 99th percentile, ms | Bytes a node and write |"
    );
    println!("|--:|---|--:|--:|--:|--:|");
    for clients in [1, 256] {
        let [etcd, instances, settings] = clusters.compare(clients, slices).await?.map(|mut s| s.figures());
        for (name, figures) in
            [("etcd", etcd), ("kset, instances", instances), ("kset, strict settings", settings)]
        {
            let cell = |(column, digits): (usize, usize)| match name {
                "etcd" => format!("{:.digits$}", figures[column]),
                _ => format!("{:.digits$} ({:.2})", figures[column], figures[column] / etcd[column]),
            };
            let cells = Vec::from_iter([0, 2, 1, 0].into_iter().enumerate().map(cell));
            println!("| {clients} | {name} | {} |", cells.join(" | "));
        }
    }
    Ok(())
}
