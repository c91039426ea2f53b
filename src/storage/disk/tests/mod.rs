//! The store on a simulated disk. `tests/deployment/disk.rs` tests it on a real one.

mod checkpoints;
mod disk;
mod migration;
mod power;
mod power_cuts;

use std::io;
use std::path::Path;

use futures::executor::block_on;

use self::disk::{Disk, Image};
use super::directory::{DATABASE, SEAL};
use super::log::Entries;
use super::sizes::Sizes;
use super::state::State;
use crate::storage::{Change, MemoryStorage, Storage};

/// A few short commits cross each of these.
const SMALL: Sizes = Sizes { growth: 256, least_garbage: 512, step: 128, sampling: 16 };

fn put(key: u8, len: usize) -> Change {
    Change::Put(vec![key], (0..len).map(|index| key ^ index as u8).collect())
}

fn delete_range(start: u8, end: u8) -> Change {
    Change::DeleteRange(vec![start]..vec![end])
}

/// What a store that holds `entries` must hold after `changes`.
fn after(entries: &Entries, changes: &[Change]) -> Entries {
    let puts = entries.iter().map(|(key, value)| Change::Put(key.clone(), value.clone()));
    let mut model = MemoryStorage::new();
    block_on(model.commit(puts.chain(changes.iter().cloned()).collect())).unwrap();
    block_on(model.load()).unwrap()
}

fn load(image: &Image) -> io::Result<Entries> {
    State::open(Disk::holding(image), SMALL)?.load()
}

/// The directory of a node of release 0.1 that was killed.
fn version_1() -> Image {
    let sample = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/deployment/samples/v1/state");
    [DATABASE, SEAL].map(|name| (name.to_owned(), std::fs::read(sample.join(name)).unwrap())).into()
}
