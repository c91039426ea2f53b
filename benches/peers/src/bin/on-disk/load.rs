//! The work that etcd and kset both get: clients that each write again as soon as they are answered.

use std::time::{Duration, Instant};

use anyhow::Result;
use futures::TryStreamExt;
use futures::stream::FuturesUnordered;
use serde::{Deserialize, Serialize};

pub const NODES: usize = 5;
const SLICE: Duration = Duration::from_millis(400);

/// The 16 bytes that are written as number `number`.
pub fn value_of(number: u64) -> String {
    format!("{number:016x}")
}

/// The key or the setting that a client writes to.
pub fn name_of(client: usize) -> String {
    format!("key {client}")
}

/// The writes of some time.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Slice {
    pub elapsed: Duration,
    /// One for each write.
    pub latencies: Vec<Duration>,
}

impl Slice {
    /// Has so many `clients` call `write`, with their index, for one slice of time.
    pub async fn time(clients: usize, write: impl AsyncFn(usize) -> Result<()>) -> Result<Self> {
        let start = Instant::now();
        let client = async |index| {
            let (mut latencies, mut began) = (Vec::new(), Instant::now());
            while began < start + SLICE {
                write(index).await?;
                let ended = Instant::now();
                latencies.push(ended - std::mem::replace(&mut began, ended));
            }
            anyhow::Ok(latencies)
        };
        let latencies = (0..clients).map(client).collect::<FuturesUnordered<_>>().try_concat().await?;
        Ok(Self { elapsed: start.elapsed(), latencies })
    }
}
