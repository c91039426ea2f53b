//! What commits and checkpoints cost, and how they share the store.

use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, mpsc};
use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::{SMALL, after, delete_range, load, put};
use crate::storage::Change;
use crate::storage::Entries;
use crate::storage::disk::directory::{Directory, LOG, NEW_LOG};
use crate::storage::disk::simulated::{DIRECTORY, Disk, Image, Operation};
use crate::storage::disk::sizes::Sizes;
use crate::storage::disk::state::State;
use crate::storage::disk::store::Store;

/// Only a failing test waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

fn create(sizes: Sizes) -> (Arc<Disk>, Store) {
    let disk = Disk::holding(&Image::new());
    (disk.clone(), Store::new(State::create(disk, sizes).unwrap()))
}

fn log_len(disk: &Disk) -> u64 {
    disk.open_or_create(LOG).unwrap().len().unwrap()
}

#[track_caller]
fn wait_until(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + PATIENCE;
    while !holds() {
        assert!(Instant::now() < deadline, "waited in vain");
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// Makes a checkpoint due, which has to keep `put(1, 200)` and `put(2, 200)`.
fn make_garbage(store: &mut Store) {
    store.commit(&[put(1, 200), put(2, 200), put(3, 4000), Change::Delete(vec![3])]).unwrap();
}

#[test]
fn a_commit_takes_one_flush() {
    let (disk, mut store) = create(Sizes::DEFAULT);
    let created = disk.operations();
    (0..1000).for_each(|_| store.commit(&[put(1, 100)]).unwrap());
    let is_flush =
        |operation: &&Operation| matches!(operation, Operation::FlushFile(..) | Operation::FlushDirectory);
    assert_eq!(disk.history()[created..].iter().filter(is_flush).count(), 1000);
}

#[test]
fn commits_go_on_while_a_checkpoint_waits_for_the_disk() {
    let (disk, mut store) = create(SMALL);
    let (report, is_waiting) = mpsc::channel();
    let (release, released) = mpsc::channel::<()>();
    let released = Mutex::new(released);
    disk.before_flush(move |name| {
        if name == NEW_LOG {
            let _ = report.send(());
            let outcome = released.lock().unwrap().recv_timeout(PATIENCE);
            assert_eq!(outcome, Err(mpsc::RecvTimeoutError::Disconnected), "commits were held up");
        }
        Ok(())
    });
    make_garbage(&mut store);
    is_waiting.recv_timeout(PATIENCE).unwrap();
    (10..30).for_each(|key| store.commit(&[put(key, 20)]).unwrap());
    assert!(log_len(&disk) > 4000);

    drop(release);
    wait_until(|| log_len(&disk) < 4000);
    let expected: Vec<_> =
        [put(1, 200), put(2, 200)].into_iter().chain((10..30).map(|key| put(key, 20))).collect();
    assert_eq!(store.load().unwrap(), after(&Entries::new(), &expected));
}

#[test]
fn a_checkpoint_that_fails_leaves_nothing_and_is_tried_again() {
    let (disk, mut store) = create(SMALL);
    let (has_failed, is_full) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicBool::new(true)));
    let (failure, full) = (has_failed.clone(), is_full.clone());
    disk.before_flush(move |name| {
        if name != NEW_LOG || !full.load(Relaxed) {
            return Ok(());
        }
        failure.store(true, Relaxed);
        Err(ErrorKind::StorageFull.into())
    });
    make_garbage(&mut store);
    wait_until(|| has_failed.load(Relaxed) && !disk.contains(NEW_LOG).unwrap());

    is_full.store(false, Relaxed);
    make_garbage(&mut store);
    wait_until(|| log_len(&disk) < 1000);
    assert_eq!(store.load().unwrap(), after(&Entries::new(), &[put(1, 200), put(2, 200)]));
}

#[test]
fn no_commit_follows_a_rename_that_may_not_last() {
    let (disk, mut store) = create(SMALL);
    disk.before_flush(|name| if name == DIRECTORY { Err(io::Error::other("bad")) } else { Ok(()) });
    make_garbage(&mut store);
    wait_until(|| log_len(&disk) < 1000);
    assert_eq!(store.commit(&[]).unwrap_err().to_string(), "bad");
}

#[test]
fn a_checkpoint_does_not_copy_damage_under_a_new_checksum() {
    let (disk, mut store) = create(SMALL);
    store.commit(&[put(9, 100)]).unwrap();
    disk.open_or_create(LOG).unwrap().write(100, b"rot").unwrap();
    make_garbage(&mut store);
    wait_until(|| store.commit(&[]).is_err_and(|error| error.kind() == ErrorKind::InvalidData));
    drop(store);
    assert_eq!(load(&disk.image()).unwrap_err().kind(), ErrorKind::InvalidData);
}

#[test]
fn random_commits_race_with_checkpoints_and_restarts() {
    let seed = 1;
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let (disk, mut store) = create(SMALL);
    let mut expected = Entries::new();
    for round in 0..30 {
        for _ in 0..50 {
            let key = random.random_range(0..40);
            let changes = match random.random_range(0..10) {
                0 => [put(key, 10), delete_range(key, random.random_range(0..40))],
                1 => [Change::Delete(vec![key]), put(key + 1, 0)],
                _ => [put(key, random.random_range(0..200)), put(50, 8)],
            };
            store.commit(&changes).unwrap();
            expected = after(&expected, &changes);
        }
        drop(store);
        store = Store::new(State::open(disk.clone(), SMALL).unwrap());
        assert!(store.load().unwrap() == expected, "seed {seed}, round {round}");
    }
    // The commits wrote over 200,000 bytes, and under 9,000 can be live.
    wait_until(|| log_len(&disk) < 20_000);
}
