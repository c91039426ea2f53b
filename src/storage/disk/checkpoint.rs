//! Replaces the log with one that has no garbage, while commits go on.
//!
//! A checkpoint has three steps, and only the last holds commits up:
//!
//! 1. [`Checkpoint::copy_entries`] writes a new log with the entries that were live at the start.
//! 2. [`Checkpoint::copy_commits`] adds the commits made since, until few are left.
//! 3. [`Checkpoint::finish`] adds those few, and [`Finished::install`] puts the new log in force.
//!
//! The old log is only read, and stays in force until a rename. So a crash at any point is harmless.

use std::collections::BTreeMap;
use std::io;

use super::directory::{File, LOG};
use super::edit::Edit;
use super::errors;
use super::log::{self, Log, NewLog};
use super::record::{HEADER_LEN, Reader};
use super::state::State;

pub(super) struct Checkpoint {
    /// A handle of its own on the old log.
    old: Box<dyn File>,
    old_salt: u64,
    /// The offset in the old log up to which the new one has, or is about to have, its content.
    copied: u64,
    new: NewLog,
    /// The estimate of garbage at the start.
    garbage: u64,
}

impl Checkpoint {
    pub(super) fn begin(state: &State) -> io::Result<Self> {
        state.check_in_place()?;
        Ok(Self {
            old: state.directory.open(LOG)?.ok_or_else(|| errors::displaced(LOG))?,
            old_salt: state.log.salt(),
            copied: state.log.end(),
            new: NewLog::create(&*state.directory, state.log.commits(), state.sizes)?,
            garbage: state.garbage.bytes(),
        })
    }

    /// Reads the old log twice, so that only keys are held in memory. `go_on` is called for each
    /// record, and can end the work with an error.
    pub(super) fn copy_entries(&mut self, go_on: impl Fn() -> io::Result<()>) -> io::Result<()> {
        let each_edit = |visit: &mut dyn FnMut(u64, Edit<'_>) -> io::Result<()>| {
            let mut reader = Reader::new(&*self.old, self.old_salt, HEADER_LEN);
            let mut positions = 0..;
            while let Some(record) = reader.next_before(self.copied)? {
                go_on()?;
                for (edit, position) in Edit::parse(&record.body)?.into_iter().zip(&mut positions) {
                    visit(position, edit)?;
                }
            }
            io::Result::Ok(())
        };

        let mut last_puts = BTreeMap::new();
        each_edit(&mut |position, edit| {
            edit.apply(&mut last_puts, |_| Some(position), drop);
            Ok(())
        })?;
        let mut live: Vec<u64> = last_puts.into_values().collect();
        live.sort_unstable();
        each_edit(&mut |position, edit| match edit {
            Edit::Put { key, value } if live.binary_search(&position).is_ok() => {
                self.new.add_entry(key, value)
            }
            _ => Ok(()),
        })
    }

    /// How many bytes of commits it lacks, of an old log that now has this length.
    pub(super) fn lag(&self, end: u64) -> u64 {
        end - self.copied
    }

    pub(super) fn copy_commits(&mut self, end: u64) -> io::Result<()> {
        let mut reader = Reader::new(&*self.old, self.old_salt, self.copied);
        while let Some(record) = reader.next_before(end)? {
            self.new.add_commit(&record)?;
        }
        self.copied = end;
        Ok(())
    }

    /// No commit may be made from this call until the result is installed.
    pub(super) fn finish(mut self, state: &State) -> io::Result<Finished> {
        self.copy_commits(state.log.end())?;
        Ok(Finished { log: self.new.finish()?, garbage: self.garbage })
    }
}

/// A new log that is durable, and holds all that the old one does.
pub(super) struct Finished {
    log: Log,
    garbage: u64,
}

impl Finished {
    /// Returns the old log. Dropping it frees its blocks, which can take long.
    ///
    /// After an error either log may be in force, so the state must be dropped.
    pub(super) fn install(self, state: &mut State) -> io::Result<Log> {
        state.check_in_place()?;
        log::install(&*state.directory)?;
        state.garbage.freed(self.garbage);
        Ok(std::mem::replace(&mut state.log, self.log))
    }
}
