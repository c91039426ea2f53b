//! State directories that are missing, shared, cut short, damaged, or taken away while in use.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::Command;

use futures::executor::block_on;
use kset::storage::{Change, DiskStorage, Storage};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{Cluster, Process, copy_state, eventually, example};

type Entries = Vec<(Vec<u8>, Vec<u8>)>;
/// The content of a directory, by file name.
type Image = BTreeMap<&'static str, Vec<u8>>;

const LOG: &str = "state.log";
const SEAL: &str = "state.seal";

fn entry(n: u8) -> (Vec<u8>, Vec<u8>) {
    (vec![n], vec![n; 700])
}

fn put(store: &mut DiskStorage, n: u8) {
    let (key, value) = entry(n);
    block_on(store.commit(vec![Change::Put(key, value)])).unwrap();
}

fn image(directory: &Path) -> Image {
    [LOG, SEAL].map(|name| (name, fs::read(directory.join(name)).unwrap())).into()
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
    for name in [LOG, SEAL] {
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
    let image = [(SEAL, vec![]), ("state.log.new", b"a log, cut short".into())].into();
    assert_eq!(load(&image, |path| DiskStorage::open(path)).unwrap_err().kind(), ErrorKind::NotFound);
    assert_eq!(load(&image, |path| DiskStorage::create(path)).unwrap(), []);
}

#[test]
fn a_log_may_be_ahead_of_its_seal_and_never_behind() {
    let [earlier, crashed, _] = images();
    assert!(!is_refused(&altered(&crashed, SEAL, |seal| seal.clone_from(&earlier[SEAL])), "older seal"));
    assert!(!is_refused(&altered(&crashed, SEAL, |seal| seal[4096..4108].fill(0)), "torn seal"));
    assert!(is_refused(&altered(&crashed, LOG, |file| file.clone_from(&earlier[LOG])), "older log"));
}

fn with_damage_to_commit(image: &Image, n: u8) -> Image {
    altered(image, LOG, |file| {
        let place = file.windows(700).position(|window| window == entry(n).1).unwrap();
        file[place] ^= 1;
    })
}

#[test]
fn damage_to_the_last_commit_is_not_taken_for_a_crash() {
    let [_, crashed, _] = images();
    let error = load(&with_damage_to_commit(&crashed, 11), |path| DiskStorage::open(path)).unwrap_err();
    assert!(error.to_string().contains("holds 11 of the 12 commits"), "{error}");
}

#[test]
fn damage_to_an_earlier_commit_shows_even_if_a_power_cut_took_the_count() {
    let [_, crashed, _] = images();
    let uncounted = altered(&crashed, SEAL, |seal| seal[4096..].fill(0));
    for n in 0..11 {
        assert!(is_refused(&with_damage_to_commit(&uncounted, n), &format!("commit {n}")));
    }
    assert!(is_refused(&altered(&uncounted, LOG, |file| file[100..5000].fill(0)), "several commits"));
}

#[test]
fn a_file_that_is_cut_or_damaged_is_whole_or_refused() {
    let seed = 1;
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let [_, crashed, closed] = images();
    let mut outcomes = [0, 0];
    for round in 0..400 {
        let name = if round % 7 == 0 { SEAL } else { LOG };
        let image = altered([&crashed, &closed][round % 2], name, |file| {
            // Most of the log is zeros that wait for commits.
            let place = random.random_range(0..file.len().min(16_000));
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

#[test]
fn no_commit_is_acknowledged_once_the_state_is_taken_away() {
    type Accident = fn(&Path, &Path) -> io::Result<()>;
    let accidents: [(&str, Accident); 8] = [
        ("removed", |state, _| fs::remove_dir_all(state)),
        ("moved", |state, _| fs::rename(state, state.with_extension("moved"))),
        ("log removed", |state, _| fs::remove_file(state.join(LOG))),
        ("seal removed", |state, _| fs::remove_file(state.join(SEAL))),
        ("log emptied", |state, _| fs::write(state.join(LOG), "")),
        ("replaced", |state, backup| fs::remove_dir_all(state).and_then(|()| fs::rename(backup, state))),
        ("log overwritten", |state, backup| fs::copy(backup.join(LOG), state.join(LOG)).map(drop)),
        ("seal overwritten", |state, backup| fs::copy(backup.join(SEAL), state.join(SEAL)).map(drop)),
    ];
    for (what, accident) in accidents {
        let parent = tempfile::tempdir().unwrap();
        let (state, backup) = (parent.path().join("state"), parent.path().join("backup"));
        let mut store = DiskStorage::create(&state).unwrap();
        put(&mut store, 1);
        copy_state(&state, &backup);
        put(&mut store, 2);
        accident(&state, &backup).unwrap();
        let error = block_on(store.commit(Vec::new())).expect_err(what);
        assert!(error.to_string().contains("removed, moved or replaced"), "{what}: {error}");
    }
}

#[test]
fn a_node_whose_state_is_removed_stops_and_says_so() {
    let cluster = Cluster::new("--max-nodes 1 --stdin");
    let mut node = cluster.start(1, "--init");
    node.propose(0, "kept");
    node.decision(0);
    fs::remove_dir_all(cluster.data(1)).unwrap();
    node.propose(1, "never stored");
    assert_eq!(node.exit_status(), Some(1));
    assert!(node.log().contains("removed, moved or replaced"), "{}", node.log());
    assert_eq!(node.values("decided"), [(0, "kept".to_owned())]);
}

#[test]
fn state_is_created_below_directories_that_cannot_be_listed() {
    // The tests own the directories, so 311 does to them what 711 does to others.
    for (parent_mode, working_mode, data) in [(0o311, 0o700, "state-1"), (0o311, 0o311, "a/state-1")] {
        let parent = tempfile::tempdir().unwrap();
        let working = parent.path().join("working");
        fs::create_dir(&working).unwrap();
        let set_modes = |modes: [u32; 2]| {
            for (path, mode) in [parent.path(), &working].into_iter().zip(modes) {
                fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
            }
        };
        set_modes([parent_mode, working_mode]);

        let is_root = working.metadata().unwrap().uid() == 0;
        let mut command = Command::new("setpriv");
        command.args(is_root.then_some("--bounding-set=-dac_override,-dac_read_search"));
        command.arg(example("node")).current_dir(&working).args(["--data", data]);
        command.args(
            "--id 1 --listen 127.0.0.1:0 --max-nodes 1 --insecure --init --json --propose x".split(' '),
        );
        assert_eq!(Process::listening(command).decision(0), "x");
        set_modes([0o700; 2]);
    }
}

#[test]
fn disk_use_follows_what_is_not_deleted() {
    let directory = tempfile::tempdir().unwrap();
    let log_len = || directory.path().join(LOG).metadata().unwrap().len();
    let key = |n: u32| n.to_be_bytes().to_vec();
    let mut store = DiskStorage::create(&directory).unwrap();
    fs::write(directory.path().join("peers"), "not the store's").unwrap();
    for first in (0..100_000).step_by(5_000) {
        let changes = (first..first + 5_000).map(|n| Change::Put(key(n), vec![7; 93]));
        block_on(store.commit(changes.collect())).unwrap();
    }
    assert!(log_len() > 10_000_000);

    // No further commit is needed to free the space.
    block_on(store.commit(vec![Change::DeleteRange(key(0)..key(99_000))])).unwrap();
    eventually(|| (log_len() < 110_000).then_some(()), || "the log to shrink".to_owned());
    for _ in 0..300 {
        block_on(store.commit(vec![Change::Put(key(0), vec![7; 20_000])])).unwrap();
    }
    eventually(|| (log_len() < 1_300_000).then_some(()), || "the log to stay small".to_owned());

    drop(store);
    assert_eq!(block_on(DiskStorage::open(&directory).unwrap().load()).unwrap().len(), 1_001);
    assert_eq!(fs::read(directory.path().join("peers")).unwrap(), b"not the store's");
}
