//! What commits, checkpoints and a start cost on the disk under `target/`.

use std::fs;
use std::time::{Duration, Instant};

use futures::executor::block_on;
use kset::storage::{Change, DiskStorage, Storage};

/// The bytes that this process has given the disk to write.
fn bytes_written() -> u64 {
    let counters = fs::read_to_string("/proc/self/io").unwrap();
    counters.lines().find_map(|line| line.strip_prefix("write_bytes: ")).unwrap().parse().unwrap()
}

fn key(tag: u8, number: u64) -> Vec<u8> {
    [&[tag][..], &number.to_be_bytes()].concat()
}

/// Makes commits like a node's: each adds an entry, and replaces two.
fn report_small_commits(what: &str, store: &mut DiskStorage, commits: u64) {
    let before = bytes_written();
    let time = |number| {
        let changes = [key(0, 0), key(1, 0), key(2, number)].map(|key| Change::Put(key, vec![7; 24]));
        let start = Instant::now();
        block_on(store.commit(changes.into())).unwrap();
        start.elapsed()
    };
    let mut times: Vec<Duration> = (0..commits).map(time).collect();
    times.sort();
    let [median, p99, longest] = [50, 99, 100].map(|percent| times[(times.len() - 1) * percent / 100]);
    let bytes = (bytes_written() - before) / commits;
    println!("{what}: {bytes} bytes a commit, median {median:.2?}, 99% {p99:.2?}, longest {longest:.2?}");
}

#[test]
#[ignore = "a measurement: cargo test --release --test deployment -- --ignored --nocapture disk_cost::small"]
fn small_commits() {
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    report_small_commits("a new store", &mut DiskStorage::create(&directory).unwrap(), 10_000);
}

#[test]
#[ignore = "a measurement: cargo test --release --test deployment -- --ignored --nocapture disk_cost::large"]
fn large_store() {
    let directory = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let megabytes = || {
        let files = fs::read_dir(&directory).unwrap().filter_map(|file| file.unwrap().metadata().ok());
        files.map(|file| file.len()).sum::<u64>() / 1_000_000
    };
    let mut store = DiskStorage::create(&directory).unwrap();
    for first in (0..1_000_000).step_by(10_000) {
        let changes = (first..first + 10_000).map(|number| Change::Put(key(3, number), vec![7; 24]));
        block_on(store.commit(changes.collect())).unwrap();
    }
    drop(store);

    let start = Instant::now();
    let mut store = DiskStorage::open(&directory).unwrap();
    let entries = block_on(store.load()).unwrap().len();
    println!("{entries} entries take {} MB, and {:.2?} to open and load", megabytes(), start.elapsed());
    report_small_commits("with all of them", &mut store, 3_000);
    block_on(store.commit(vec![Change::DeleteRange(key(3, 0)..key(3, 600_000))])).unwrap();
    report_small_commits("just after 60% are deleted", &mut store, 3_000);
    drop(store);
    println!("then they take {} MB", megabytes());
}
