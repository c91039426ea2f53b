//! An open state directory: how it is created, opened and committed to.

use std::io;
use std::sync::Arc;

use super::directory::{DATABASE, Directory, LOG, NEW_LOG, SEAL};
use super::edit::Edit;
use super::garbage::Garbage;
use super::log::{self, Log, NewLog};
use super::record::Record;
use super::seal::{FORMAT, Seal, Stamp};
use super::sizes::Sizes;
use super::{errors, migration};
use crate::storage::{Change, Entries};

/// Every call blocks. After an error nobody knows what the disk holds, so the state must be dropped.
pub(super) struct State {
    pub(super) directory: Arc<dyn Directory>,
    pub(super) log: Log,
    pub(super) garbage: Garbage,
    pub(super) sizes: Sizes,
    /// Dropped last, since it holds the lock.
    seal: Seal,
}

impl State {
    pub(super) fn create(directory: Arc<dyn Directory>, sizes: Sizes) -> io::Result<Self> {
        if has_content(&*directory)? && !directory.contains(SEAL)? {
            return Err(errors::exists());
        }
        let seal = Seal::lock(directory.open_or_create(SEAL)?)?;
        if is_vacant(&*directory, &seal)? {
            // The log gets its name last, so a crash here leaves nothing to open.
            seal.renew(0)?;
            directory.flush()?;
            NewLog::create(&*directory, 0, sizes)?.finish()?;
            log::install(&*directory)?;
        } else if seal.read()?.is_some_and(|stamp| stamp.format < FORMAT && stamp.commits > 0) {
            // A call that is going to fail must not take the one-way step of a migration.
            return Err(errors::exists());
        }
        // A store that was never written to may be created again: its first start may have failed.
        let state = Self::recover(directory, seal, sizes)?;
        if state.log.commits() == 0 { Ok(state) } else { Err(errors::exists()) }
    }

    pub(super) fn open(directory: Arc<dyn Directory>, sizes: Sizes) -> io::Result<Self> {
        let seal = match directory.open(SEAL)? {
            Some(file) => Seal::lock(file)?,
            None if has_content(&*directory)? => return Err(errors::missing_file(SEAL)),
            None => return Err(errors::absent()),
        };
        if is_vacant(&*directory, &seal)? {
            return Err(errors::absent());
        }
        Self::recover(directory, seal, sizes)
    }

    /// Checks the content, and makes all of it durable: the last process may have died, or seen a
    /// flush fail, at any point.
    fn recover(directory: Arc<dyn Directory>, seal: Seal, sizes: Sizes) -> io::Result<Self> {
        let stamp = seal.read()?.ok_or_else(|| errors::damaged("its seal fails its checksum"))?;
        let Stamp { format, commits: acknowledged } = stamp;
        if format < FORMAT {
            migration::write_log(&*directory, acknowledged, sizes)?;
        }
        let file = directory.open(LOG)?.ok_or_else(|| errors::missing_file(LOG))?;
        let mut garbage = Garbage::new(sizes);
        let log = Log::recover(file, acknowledged, |record| garbage.count(record))?;
        directory.remove(NEW_LOG)?;
        directory.flush()?;

        // This is the step that ends a migration. Until then, the database is in force.
        seal.renew(log.commits())?;
        migration::empty_database(&*directory)?;
        Ok(Self { directory, log, garbage, sizes, seal })
    }

    pub(super) fn load(&self) -> io::Result<Entries> {
        self.log.load()
    }

    pub(super) fn commit(&mut self, changes: &[Change]) -> io::Result<()> {
        let earlier = self.log.commits();
        let number = earlier.checked_add(1).ok_or_else(|| errors::damaged("its count of commits is full"))?;
        let mut record = Record { number, body: Vec::new() };
        for change in changes {
            Edit::from(change).append_to(&mut record.body)?;
        }
        // An open file takes writes even when it has no name any more, and no restart would find
        // them. The first check keeps the write off a copy that was put here. The second covers the
        // time of the flush.
        self.log.check_in_place(&*self.directory)?;
        self.log.append(&record, self.sizes)?;
        self.log.check_in_place(&*self.directory)?;
        self.seal.check_in_place(&*self.directory, earlier)?;
        self.seal.advance(number)?;
        self.garbage.count(&record)
    }

    /// Fails if the files were removed, moved or replaced.
    pub(super) fn check_in_place(&self) -> io::Result<()> {
        self.log.check_in_place(&*self.directory)?;
        self.seal.check_in_place(&*self.directory, self.log.commits())
    }

    /// Makes the count of commits durable, so that it vouches for the last one.
    pub(super) fn flush_seal(&self) -> io::Result<()> {
        self.seal.flush()
    }
}

fn has_content(directory: &dyn Directory) -> io::Result<bool> {
    Ok(directory.contains(LOG)? || directory.contains(DATABASE)?)
}

/// Whether the directory holds no more than an interrupted creation leaves.
fn is_vacant(directory: &dyn Directory, seal: &Seal) -> io::Result<bool> {
    Ok(!has_content(directory)? && seal.read()?.is_none_or(|stamp| stamp.commits == 0))
}
