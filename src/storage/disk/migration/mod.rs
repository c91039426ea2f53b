//! From version 1 of the directory, a redb database, to a log.
//!
//! The database is only read. It stays in force, also for release 0.1, until the seal says version 2.
//! So a migration that is interrupted before then starts afresh.

mod overlay;

use std::io::{self, ErrorKind};

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use self::overlay::Overlay;
use super::directory::{DATABASE, Directory, NEW_LOG};
use super::errors;
use super::log::{self, NewLog};
use super::sizes::Sizes;

const CACHE_LEN: usize = 16 << 20;

pub(super) const ENTRIES: TableDefinition<&[u8], &[u8]> = TableDefinition::new("entries");
/// One row: the number of commits, and the XOR of every entry's hash.
const SUMMARY: TableDefinition<(), (u64, u64)> = TableDefinition::new("summary");

/// Checks the database, and installs a log with the same entries and number of commits.
pub(super) fn write_log(directory: &dyn Directory, acknowledged: u64, sizes: Sizes) -> io::Result<()> {
    let database = open_database(directory)?;
    let reading = database.begin_read().map_err(translate)?;
    let summary = reading.open_table(SUMMARY).map_err(translate)?;
    let row = summary.get(()).map_err(translate)?.ok_or_else(|| errors::damaged("its summary is missing"))?;
    let (commits, digest) = row.value();
    if commits < acknowledged {
        return Err(errors::behind_its_seal(commits, acknowledged));
    }

    let copy = || {
        let mut log = NewLog::create(directory, commits, sizes)?;
        let mut found = 0;
        for entry in reading.open_table(ENTRIES).map_err(translate)?.iter().map_err(translate)? {
            let (key, value) = entry.map_err(translate)?;
            found ^= xxh3_64_with_seed(value.value(), xxh3_64(key.value()));
            log.add_entry(key.value(), value.value())?;
        }
        if found == digest { log.finish() } else { Err(errors::damaged("its entries fail their checksum")) }
    };
    // Half a copy must not keep a disk full.
    copy().inspect_err(|_| drop(directory.remove(NEW_LOG)))?;
    log::install(directory)
}

/// Leaves an empty file in the database's place. Without one, release 0.1 would report that there is
/// no state, and not that it is of a later version.
pub(super) fn empty_database(directory: &dyn Directory) -> io::Result<()> {
    match directory.open(DATABASE)? {
        Some(file) if file.len()? == 0 => Ok(()),
        Some(file) => file.set_len(0).and_then(|()| file.flush()),
        None => directory.open_or_create(DATABASE).and_then(|_| directory.flush()),
    }
}

fn open_database(directory: &dyn Directory) -> io::Result<Database> {
    let file = directory.open(DATABASE)?.ok_or_else(|| errors::missing_file(DATABASE))?;
    if file.len()? == 0 {
        // redb would take it for a new database.
        return Err(errors::damaged(format_args!("{DATABASE} is empty")));
    }
    let mut builder = Database::builder();
    builder.set_cache_size(CACHE_LEN).set_check_integrity_on_open(true);
    builder.create_with_backend(Overlay::new(file)?).map_err(translate)
}

fn translate(cause: impl Into<redb::Error>) -> io::Error {
    match cause.into() {
        redb::Error::Io(cause)
            if !matches!(cause.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) =>
        {
            cause
        }
        cause => errors::damaged(cause),
    }
}
