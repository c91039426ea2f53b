//! Nothing that was acknowledged is lost, wherever the power is cut.
//!
//! A [`Run`] drives a store and records its writes and flushes. Then every state that a cut could
//! leave after each of them is opened, and compared with what the store had promised by then.

use std::collections::HashSet;
use std::hash::BuildHasher;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::power::Medium;
use super::{SMALL, after, delete_range, load, put, version_1};
use crate::storage::Change;
use crate::storage::Entries;
use crate::storage::disk::checkpoint::Checkpoint;
use crate::storage::disk::directory::{LOG, NEW_LOG, SEAL};
use crate::storage::disk::simulated::{DIRECTORY, Disk, Image, Operation};
use crate::storage::disk::sizes::Sizes;
use crate::storage::disk::state::State;

/// The contents that a store may come back with. `None` is no store at all.
type Promise = Vec<Option<Entries>>;

struct Run {
    start: Image,
    disk: Arc<Disk>,
    sizes: Sizes,
    /// Each holds from the moment when so many operations are done, until the next.
    promises: Vec<(usize, Promise)>,
}

impl Run {
    fn from(start: Image, promise: Promise, sizes: Sizes) -> Self {
        Self { disk: Disk::holding(&start), start, sizes, promises: vec![(0, promise)] }
    }

    fn in_empty_directory() -> Self {
        Self::from(Image::new(), vec![None, Some(Entries::new())], SMALL)
    }

    fn on_version_1() -> Self {
        // The sample's entries then take two records.
        let sizes = Sizes { step: 1024, ..SMALL };
        Self::from(version_1(), vec![Some(load(&version_1()).unwrap())], sizes)
    }

    fn promise(&mut self, promise: Promise) {
        self.promises.push((self.disk.operations(), promise));
    }

    /// Starts a process. The one before ends as by `kill -9`, with no flush.
    fn start(&mut self) -> io::Result<State> {
        let promised = &self.promises.last().unwrap().1;
        let start = if promised.contains(&None) { State::create } else { State::open };
        let state = start(self.disk.clone(), self.sizes)?;
        // The node relies on all that it loads, acknowledged or not.
        let loaded = Some(state.load()?);
        assert!(promised.contains(&loaded));
        self.promise(vec![loaded]);
        Ok(state)
    }

    fn commit(&mut self, state: &mut State, changes: &[Change]) -> io::Result<()> {
        let before = self.promises.last().unwrap().1[0].clone().unwrap();
        let after = after(&before, changes);
        self.promise(vec![Some(before), Some(after.clone())]);
        state.commit(changes)?;
        self.promise(vec![Some(after)]);
        Ok(())
    }

    /// Calls `visit` with each state that a cut could leave, until it gives an error.
    fn each_cut(
        &self,
        history: &[Operation],
        mut visit: impl FnMut(&Image, &Promise) -> Result<(), String>,
    ) -> Result<usize, String> {
        let mut medium = Medium::holding(&self.start);
        let mut seen = HashSet::new();
        for done in 0..=history.len() {
            // Where several promises begin at one moment, each is checked.
            let first = self.promises.partition_point(|(since, _)| *since < done).saturating_sub(1);
            let promises = self.promises[first..].iter().take_while(|(since, _)| *since <= done);
            for (_, promise) in promises {
                for image in medium.after_a_cut() {
                    if seen.insert(seen.hasher().hash_one((&image, promise))) {
                        visit(&image, promise)
                            .map_err(|fault| format!("after {done} operations: {fault}"))?;
                    }
                }
            }
            history.get(done).into_iter().for_each(|operation| medium.follow(operation));
        }
        Ok(seen.len())
    }

    /// Returns the number of states.
    #[track_caller]
    fn assert_survives_every_cut(&self) -> usize {
        self.each_cut(&self.disk.history(), keeps).unwrap()
    }

    /// Whether a store that leaves out its flushes of `names`, from some operation on, is caught.
    fn needs_flushes_of(&self, names: &[&str], from: usize) -> bool {
        let mut history = self.disk.history();
        for operation in &mut history[from..] {
            let flushed = match operation {
                Operation::FlushFile(_, name) => name.as_str(),
                Operation::FlushDirectory => DIRECTORY,
                _ => continue,
            };
            if names.contains(&flushed) {
                // No file has this inode, and the numbers of the operations stay.
                *operation = Operation::FlushFile(usize::MAX, String::new());
            }
        }
        self.each_cut(&history, keeps).is_err()
    }
}

/// Checks that the directory opens as promised, and can be used from there.
fn keeps(image: &Image, promise: &Promise) -> Result<(), String> {
    let disk = Disk::holding(image);
    let (mut state, found) = match State::open(disk.clone(), SMALL) {
        Ok(state) => {
            let entries = state.load().unwrap();
            (state, Some(entries))
        }
        Err(cause) if cause.kind() == ErrorKind::NotFound => {
            (State::create(disk.clone(), SMALL).unwrap(), None)
        }
        Err(cause) => return Err(cause.to_string()),
    };
    if !promise.contains(&found) {
        return Err(format!("it holds {:?} entries, which was not promised", found.map(|found| found.len())));
    }
    let next = [put(0xff, 3)];
    state.commit(&next).unwrap();
    assert_eq!(load(&disk.image()).unwrap(), after(&found.unwrap_or_default(), &next));
    Ok(())
}

/// Commits that fit in the file, that make it grow, and that are empty.
fn commits(run: &mut Run) -> io::Result<()> {
    let mut state = run.start()?;
    run.commit(&mut state, &[put(1, 20), put(2, 20)])?;
    run.commit(&mut state, &[put(1, 5)])?;
    run.commit(&mut state, &[put(3, 300), Change::Delete(vec![2])])?;
    let mut state = run.start()?;
    run.commit(&mut state, &[])?;
    run.commit(&mut state, &[delete_range(0, 3), put(2, 9)])
}

/// A checkpoint, with a commit after each of its steps.
fn checkpoint(run: &mut Run) -> io::Result<()> {
    let mut state = run.start()?;
    run.commit(&mut state, &[put(1, 130), put(2, 20), put(3, 20), put(4, 20), delete_range(2, 4)])?;
    state.flush_seal()?;
    let mut checkpoint = Checkpoint::begin(&state)?;
    checkpoint.copy_entries(|| Ok(()))?;
    run.commit(&mut state, &[put(5, 130), Change::Delete(vec![1])])?;
    state.flush_seal()?;
    checkpoint.copy_commits(state.log.end())?;
    run.commit(&mut state, &[put(6, 10)])?;
    checkpoint.finish(&state)?.install(&mut state)?;
    run.commit(&mut state, &[put(7, 10)])
}

fn one_commit(run: &mut Run) -> io::Result<()> {
    let mut state = run.start()?;
    run.commit(&mut state, &[put(0xfe, 10)])
}

type Script = fn(&mut Run) -> io::Result<()>;

fn played(mut run: Run, script: Script) -> Run {
    script(&mut run).unwrap();
    run
}

#[test]
fn a_cut_in_the_creation_or_a_commit_loses_nothing() {
    println!("{} states", played(Run::in_empty_directory(), commits).assert_survives_every_cut());
}

#[test]
fn a_cut_in_a_checkpoint_loses_nothing() {
    println!("{} states", played(Run::in_empty_directory(), checkpoint).assert_survives_every_cut());
}

#[test]
fn a_cut_in_the_migration_loses_nothing() {
    println!("{} states", played(Run::on_version_1(), one_commit).assert_survives_every_cut());
}

#[test]
fn release_0_1_finds_its_own_state_or_a_later_version_after_any_cut() {
    let run = played(Run::on_version_1(), one_commit);
    let check = |image: &Image, _: &Promise| super::migration::check_view_of_release_0_1(image);
    run.each_cut(&run.disk.history(), check).unwrap();
}

#[test]
fn a_second_cut_during_the_recovery_loses_nothing() {
    let run = played(Run::in_empty_directory(), one_commit);
    let recover = |image: &Image, promise: &Promise| {
        let again = played(Run::from(image.clone(), promise.clone(), SMALL), |run| run.start().map(drop));
        again.each_cut(&again.disk.history(), keeps).map(drop)
    };
    run.each_cut(&run.disk.history(), recover).unwrap();
}

#[test]
fn a_cut_after_any_failed_flush_and_a_plain_restart_loses_nothing() {
    let cases: [(fn() -> Run, Script); 3] = [
        (Run::in_empty_directory, commits),
        (Run::in_empty_directory, checkpoint),
        (Run::on_version_1, one_commit),
    ];
    for (new_run, script) in cases {
        for failing in 0.. {
            let (mut run, flushes) = (new_run(), AtomicUsize::new(0));
            run.disk.before_flush(move |_| match flushes.fetch_add(1, Relaxed) == failing {
                true => Err(io::Error::other("the medium failed")),
                false => Ok(()),
            });
            let Err(cause) = script(&mut run) else {
                assert!(failing > 5, "the script has only {failing} flushes");
                break;
            };
            assert_eq!(cause.to_string(), "the medium failed");
            let failed_at = run.disk.operations();
            one_commit(&mut run).unwrap();
            // The cuts before the failure have their own tests.
            run.promises.drain(..run.promises.partition_point(|(since, _)| *since <= failed_at) - 1);
            run.promises[0].0 = failed_at;
            run.each_cut(&run.disk.history(), keeps)
                .unwrap_or_else(|fault| panic!("flush {failing}: {fault}"));
        }
    }
}

#[test]
fn a_store_without_one_kind_of_flush_is_caught() {
    let created = played(Run::in_empty_directory(), |run| run.start().map(drop)).disk.operations();
    assert!(played(Run::in_empty_directory(), commits).needs_flushes_of(&[LOG], created));
    let run = played(Run::in_empty_directory(), checkpoint);
    assert!(run.needs_flushes_of(&[NEW_LOG], created) && run.needs_flushes_of(&[DIRECTORY], created));
    let run = played(Run::on_version_1(), one_commit);
    // A migration flushes its log under both names.
    for names in [&[NEW_LOG, LOG][..], &[DIRECTORY], &[SEAL]] {
        assert!(run.needs_flushes_of(names, 0), "{names:?}");
    }
}
