//! The conformance suite passes the crate's stores, and catches broken ones.

use std::io;

use futures::executor::block_on;
use kset::storage::conformance::check;
use kset::storage::{Change, DiskStorage, MemoryStorage, Storage};

type Entries = Vec<(Vec<u8>, Vec<u8>)>;

#[test]
fn the_disk_store_conforms() {
    let directory = tempfile::tempdir().unwrap();
    drop(DiskStorage::create(&directory).unwrap());
    block_on(check(async || DiskStorage::open(&directory))).unwrap();
}

#[derive(Clone)]
struct Broken {
    store: MemoryStorage,
    on_commit: fn(&mut Vec<Change>),
    on_load: fn(&mut Entries),
    /// Whether it takes no lock.
    shared: bool,
    /// Whether it commits one change at a time.
    piecemeal: bool,
}

impl Broken {
    fn not_yet() -> Self {
        Self {
            store: MemoryStorage::new(),
            on_commit: |_| {},
            on_load: |_| {},
            shared: false,
            piecemeal: false,
        }
    }

    fn verdict(self) -> String {
        block_on(check(async || Ok(self.clone())))
            .map_or_else(|broken| broken.rule().into(), |()| "passes".into())
    }
}

impl Storage for Broken {
    async fn load(&mut self) -> io::Result<Entries> {
        let mut entries =
            if self.shared { self.store.snapshot().load().await } else { self.store.load().await }?;
        (self.on_load)(&mut entries);
        Ok(entries)
    }

    async fn commit(&mut self, mut changes: Vec<Change>) -> io::Result<()> {
        (self.on_commit)(&mut changes);
        if self.piecemeal {
            self.store.commit(changes.drain(..changes.len() / 2).collect()).await?;
            tokio::task::yield_now().await;
        }
        self.store.commit(changes).await
    }
}

fn each_range(changes: &mut [Change], alter: fn(&mut Vec<u8>, &mut Vec<u8>)) {
    for change in changes {
        if let Change::DeleteRange(keys) = change {
            alter(&mut keys.start, &mut keys.end);
        }
    }
}

#[test]
fn each_broken_store_is_caught_by_the_rule_that_it_breaks() {
    let commits = |on_commit| Broken { on_commit, ..Broken::not_yet() };
    let loads = |on_load| Broken { on_load, ..Broken::not_yet() };
    let cases = [
        (Broken::not_yet(), "passes"),
        (loads(|entries| entries.push((vec![1], vec![]))), "a new store is empty"),
        (commits(Vec::clear), "outlives its handle"),
        (loads(|entries| entries.reverse()), "bytewise"),
        (loads(|entries| entries.sort_by_key(|(key, _)| key.first().map(|&byte| byte as i8))), "bytewise"),
        (loads(|entries| entries.retain(|(_, value)| !value.is_empty())), "an empty value"),
        (
            commits(|changes| changes.retain(|change| !matches!(change, Change::Delete(_)))),
            "a delete removes",
        ),
        (commits(|changes| each_range(changes, |_, end| end.push(0))), "not its end"),
        (commits(|changes| each_range(changes, |start, _| start.push(0))), "holds its start"),
        (
            commits(|changes| each_range(changes, |start, end| *end = end.clone().max(start.repeat(2)))),
            "backward",
        ),
        (commits(|changes| changes.sort_by_key(|change| matches!(change, Change::Put(..)))), "in order"),
        (loads(|entries| entries.iter_mut().for_each(|(_, value)| value.truncate(65_535))), "2 MiB"),
        (commits(|changes| changes.truncate(1000)), "many changes"),
        (Broken { shared: true, ..Broken::not_yet() }, "one node at a time"),
        (Broken { piecemeal: true, ..Broken::not_yet() }, "in full or not at all"),
    ];
    for (store, expected) in cases {
        let verdict = store.verdict();
        assert!(verdict.contains(expected), "{verdict:?} should name {expected:?}");
    }
}
