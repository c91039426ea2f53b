//! State directories that are missing, shared, cut short or damaged.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, ErrorKind};
use std::path::Path;

use futures::executor::block_on;
use kset::storage::{Change, DiskStorage, Storage};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

type Entries = Vec<(Vec<u8>, Vec<u8>)>;
/// The content of a directory, by file name.
type Image = BTreeMap<&'static str, Vec<u8>>;

const DATABASE: &str = "state.redb";
const SEAL: &str = "state.seal";

fn entry(n: u8) -> (Vec<u8>, Vec<u8>) {
    (vec![n], vec![n; 700])
}

fn put(store: &mut DiskStorage, n: u8) {
    let (key, value) = entry(n);
    block_on(store.commit(vec![Change::Put(key, value)])).unwrap();
}

fn image(directory: &Path) -> Image {
    [DATABASE, SEAL].map(|name| (name, fs::read(directory.join(name)).unwrap())).into()
}

/// A directory after 11 commits and after 12, as a crash leaves it, and then closed in good order.
fn images() -> [Image; 3] {
    let directory = tempfile::tempdir().unwrap();
    let mut store = DiskStorage::create(&directory).unwrap();
    (0..11).for_each(|n| put(&mut store, n));
    let earlier = image(directory.path());
    put(&mut store, 11);
    let crashed = image(directory.path());
    drop(store);
    [earlier, crashed, image(directory.path())]
}

fn load(image: &Image, start: fn(&Path) -> io::Result<DiskStorage>) -> io::Result<Entries> {
    let directory = tempfile::tempdir()?;
    image.iter().try_for_each(|(name, bytes)| fs::write(directory.path().join(name), bytes))?;
    block_on(start(directory.path())?.load())
}

/// Returns whether it was refused. Otherwise every commit must be there.
fn is_refused(image: &Image, what: &str) -> bool {
    match load(image, |path| DiskStorage::open(path)) {
        Ok(entries) => {
            assert!(entries == (0..12).map(entry).collect::<Entries>(), "{what}: {} entries", entries.len());
            false
        }
        Err(error) => {
            assert!(error.kind() == ErrorKind::InvalidData, "{what}: {error}");
            assert!(error.to_string().contains("damaged"), "{what}: {error}");
            true
        }
    }
}

fn altered(image: &Image, name: &'static str, alter: impl FnOnce(&mut Vec<u8>)) -> Image {
    let mut image = image.clone();
    alter(image.get_mut(name).unwrap());
    image
}

#[test]
fn missing_state_is_not_created_and_used_state_is_not_replaced() {
    let parent = tempfile::tempdir().unwrap();
    let directory = parent.path().join("a/b");
    let error = DiskStorage::open(&directory).unwrap_err();
    assert!(error.kind() == ErrorKind::NotFound && error.to_string().contains("a/b"), "{error}");
    assert!(!directory.exists());

    drop(DiskStorage::create(&directory).unwrap());
    put(&mut DiskStorage::create(&directory).expect("nothing was stored yet"), 1);
    assert_eq!(DiskStorage::create(&directory).unwrap_err().kind(), ErrorKind::AlreadyExists);
    assert_eq!(block_on(DiskStorage::open(&directory).unwrap().load()).unwrap(), [entry(1)]);
}

#[test]
fn a_directory_serves_one_store_at_a_time() {
    let directory = tempfile::tempdir().unwrap();
    let first = DiskStorage::create(&directory).unwrap();
    for second in [DiskStorage::open(&directory), DiskStorage::create(&directory)] {
        assert_eq!(second.unwrap_err().kind(), ErrorKind::ResourceBusy);
    }
    drop(first);
    DiskStorage::open(&directory).unwrap();
}

#[test]
fn half_a_directory_can_be_neither_opened_nor_created() {
    let [.., closed] = images();
    for name in [DATABASE, SEAL] {
        let mut lost = closed.clone();
        lost.remove(name);
        for image in [lost, altered(&closed, name, Vec::clear)] {
            assert!(load(&image, |path| DiskStorage::open(path)).is_err(), "{name}");
            assert!(load(&image, |path| DiskStorage::create(path)).is_err(), "{name}");
        }
    }
}

#[test]
fn a_creation_that_was_interrupted_can_be_repeated() {
    let image = [(SEAL, vec![]), ("state.redb.new", b"redb, cut short".into())].into();
    assert_eq!(load(&image, |path| DiskStorage::open(path)).unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(load(&image, |path| DiskStorage::create(path)).unwrap(), []);
}

#[test]
fn a_database_may_be_ahead_of_its_seal_and_never_behind() {
    let [earlier, crashed, _] = images();
    assert!(!is_refused(&altered(&crashed, SEAL, |seal| seal.clone_from(&earlier[SEAL])), "older seal"));
    assert!(!is_refused(&altered(&crashed, SEAL, |seal| seal[..12].fill(0)), "torn seal"));
    assert!(is_refused(
        &altered(&crashed, DATABASE, |file| file.clone_from(&earlier[DATABASE])),
        "older file"
    ));
}

#[test]
fn damage_to_the_last_commit_is_not_taken_for_a_crash() {
    let [_, crashed, _] = images();
    let image = altered(&crashed, DATABASE, |file| {
        let place = file.windows(700).position(|window| window == entry(11).1).unwrap();
        file[place] ^= 1;
    });
    let error = load(&image, |path| DiskStorage::open(path)).unwrap_err();
    assert!(error.to_string().contains("holds 11 of the 12 commits"), "{error}");
}

#[test]
fn a_file_that_is_cut_or_damaged_is_whole_or_refused() {
    let seed = 1;
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let [_, crashed, closed] = images();
    let mut outcomes = [0, 0];
    for round in 0..400 {
        let name = if round % 7 == 0 { SEAL } else { DATABASE };
        let image = altered([&crashed, &closed][round % 2], name, |file| {
            let place = random.random_range(0..file.len());
            match random.random_range(0..5) {
                0 => file.truncate(place),
                1 => file.truncate(place / 4096 * 4096),
                2 => file.iter_mut().skip(place / 4096 * 4096).take(4096).for_each(|byte| *byte = 0),
                3 => file[place % 320] ^= 1 << random.random_range(0..8),
                _ => file.iter_mut().skip(place).take(64).for_each(|byte| *byte = random.random()),
            }
        });
        outcomes[usize::from(is_refused(&image, &format!("seed {seed}, round {round}")))] += 1;
    }
    assert!(outcomes.iter().all(|&count| count > 50), "whole and refused: {outcomes:?}");
}
