//! The store on a simulated disk. `tests/deployment/disk.rs` tests it on a real one.

mod checkpoints;
mod migration;
mod power;
mod power_cuts;

use std::io;
use std::path::Path;

use super::directory::{DATABASE, SEAL};
use super::simulated::{Disk, Image, SMALL, after};
use super::state::State;
use crate::storage::{Change, Entries};

fn put(key: u8, len: usize) -> Change {
    Change::Put(vec![key], (0..len).map(|index| key ^ index as u8).collect())
}

fn delete_range(start: u8, end: u8) -> Change {
    Change::DeleteRange(vec![start]..vec![end])
}

fn load(image: &Image) -> io::Result<Entries> {
    State::open(Disk::holding(image), SMALL)?.load()
}

/// The directory of a node of release 0.1 that was killed.
fn version_1() -> Image {
    let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/deployment/samples/v1/state");
    [DATABASE, SEAL].map(|name| (name.to_owned(), std::fs::read(sample.join(name)).unwrap())).into()
}
