//! The blocking work on a state directory.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::seal::Seal;
use super::{Entries, damaged};
use crate::storage::Change;

const DATABASE: &str = "state.redb";
const UNFINISHED_DATABASE: &str = "state.redb.new";
const SEAL: &str = "state.seal";
const CACHE_LEN: usize = 16 << 20;

const ENTRIES: TableDefinition<&[u8], &[u8]> = TableDefinition::new("entries");
/// One row: the number of commits, and the digest of all entries.
const SUMMARY: TableDefinition<(), (u64, u64)> = TableDefinition::new("summary");

pub(super) struct Files {
    database: Database,
    /// Dropped last, since it holds the lock.
    seal: Seal,
    commits: u64,
    /// The XOR of every entry's hash. redb checks its pages only when it opens, so without this a
    /// page that went bad while the node ran could be copied under a fresh, valid checksum.
    digest: u64,
}

impl Files {
    pub(super) fn create(directory: &Path) -> io::Result<Self> {
        let advice = "it exists already; open it instead of creating it";
        let exists = || io::Error::new(ErrorKind::AlreadyExists, advice);
        let missing_levels = directory.ancestors().take_while(|level| !level.exists()).count();
        create_private_directory(directory)?;
        let has_database = || directory.join(DATABASE).try_exists();
        if has_database()? && !directory.join(SEAL).try_exists()? {
            return Err(exists());
        }
        let mut seal = Seal::lock(&directory.join(SEAL), true)?;
        // A store that was never written to may be created again: its first start may have failed.
        if has_database()? {
            let files = Self::verify(directory, seal)?;
            return if files.commits == 0 { Ok(files) } else { Err(exists()) };
        }
        if !seal.is_blank()? && seal.read()? > 0 {
            return Err(damaged(format!("{DATABASE} is missing")));
        }
        seal.write(0)?;

        // The database gets its name once it is whole, so a crash here leaves nothing to open.
        let unfinished = directory.join(UNFINISHED_DATABASE);
        File::create(&unfinished)?;
        initialise(&unfinished).map_err(translate)?;
        fs::rename(unfinished, directory.join(DATABASE))?;
        if cfg!(unix) {
            for level in fs::canonicalize(directory)?.ancestors().take(missing_levels + 1) {
                File::open(level)?.sync_all()?;
            }
        }
        Self::verify(directory, seal)
    }

    pub(super) fn open(directory: &Path) -> io::Result<Self> {
        match (directory.join(DATABASE).try_exists()?, directory.join(SEAL).try_exists()?) {
            (true, true) => Self::verify(directory, Seal::lock(&directory.join(SEAL), false)?),
            (true, false) => Err(damaged(format!("{SEAL} is missing"))),
            (false, _) => Err(io::Error::new(
                ErrorKind::NotFound,
                "there is none; check the path, or create it if this id has never run (after a lost \
                 disk, take a new id)",
            )),
        }
    }

    fn verify(directory: &Path, mut seal: Seal) -> io::Result<Self> {
        let acknowledged = seal.read()?;
        let mut builder = Database::builder();
        builder.set_cache_size(CACHE_LEN).set_check_integrity_on_open(true);
        let database = builder.open(directory.join(DATABASE)).map_err(translate)?;
        let summary = read_summary(&database).map_err(translate)?;
        let (commits, digest) = summary.ok_or_else(|| damaged("its summary is missing"))?;
        if commits < acknowledged {
            return Err(damaged(format!("it holds {commits} of the {acknowledged} commits that were made")));
        }
        if commits > acknowledged {
            // A crash came between the two writes. The node is about to rely on that commit too.
            seal.write(commits)?;
        }
        let files = Self { database, seal, commits, digest };
        files.scan(|_, _| {})?;
        Ok(files)
    }

    pub(super) fn load(&self) -> io::Result<Entries> {
        let mut entries = Vec::new();
        self.scan(|key, value| entries.push((key.to_vec(), value.to_vec())))?;
        Ok(entries)
    }

    fn scan(&self, mut visit: impl FnMut(&[u8], &[u8])) -> io::Result<()> {
        let table = self.database.begin_read().map_err(translate)?.open_table(ENTRIES).map_err(translate)?;
        let mut digest = 0;
        for entry in table.iter().map_err(translate)? {
            let (key, value) = entry.map_err(translate)?;
            digest ^= hash(key.value(), value.value());
            visit(key.value(), value.value());
        }
        if digest == self.digest { Ok(()) } else { Err(damaged("its entries fail their checksum")) }
    }

    pub(super) fn commit(&mut self, changes: &[Change]) -> io::Result<()> {
        self.digest = self.write(changes).map_err(translate)?;
        self.commits += 1;
        self.seal.write(self.commits)
    }

    /// Returns the new digest.
    fn write(&self, changes: &[Change]) -> Result<u64, redb::Error> {
        let mut digest = self.digest;
        let transaction = self.database.begin_write()?;
        let mut table = transaction.open_table(ENTRIES)?;
        for change in changes {
            match change {
                Change::Put(key, value) => {
                    let old = table.insert(&key[..], &value[..])?;
                    digest ^= hash(key, value) ^ old.map_or(0, |old| hash(key, old.value()));
                }
                Change::Delete(key) => {
                    digest ^= table.remove(&key[..])?.map_or(0, |old| hash(key, old.value()))
                }
                Change::DeleteRange(keys) if keys.is_empty() => {}
                Change::DeleteRange(keys) => {
                    table.retain_in(&keys.start[..]..&keys.end[..], |key, old| {
                        digest ^= hash(key, old);
                        false
                    })?
                }
            }
        }
        drop(table);
        transaction.open_table(SUMMARY)?.insert((), (self.commits + 1, digest))?;
        transaction.commit()?;
        Ok(digest)
    }
}

fn create_private_directory(directory: &Path) -> io::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(directory)
}

fn initialise(path: &Path) -> Result<(), redb::Error> {
    let database = Database::create(path)?;
    let transaction = database.begin_write()?;
    transaction.open_table(ENTRIES)?;
    transaction.open_table(SUMMARY)?.insert((), (0, 0))?;
    transaction.commit()?;
    Ok(database.close()?)
}

fn read_summary(database: &Database) -> Result<Option<(u64, u64)>, redb::Error> {
    Ok(database.begin_read()?.open_table(SUMMARY)?.get(())?.map(|row| row.value()))
}

fn hash(key: &[u8], value: &[u8]) -> u64 {
    xxh3_64_with_seed(value, xxh3_64(key))
}

fn translate(cause: impl Into<redb::Error>) -> io::Error {
    match cause.into() {
        redb::Error::Io(cause)
            if !matches!(cause.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) =>
        {
            cause
        }
        cause @ redb::Error::DatabaseAlreadyOpen => {
            io::Error::new(ErrorKind::ResourceBusy, cause.to_string())
        }
        cause @ redb::Error::ValueTooLarge(_) => io::Error::new(ErrorKind::InvalidInput, cause.to_string()),
        cause => damaged(cause),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_that_changed_under_valid_pages_is_found() {
        let directory = tempfile::tempdir().unwrap();
        let mut files = Files::create(directory.path()).unwrap();
        files.commit(&[Change::Put(vec![1], vec![2])]).unwrap();
        let transaction = files.database.begin_write().unwrap();
        transaction.open_table(ENTRIES).unwrap().insert(&[1][..], &[3][..]).unwrap();
        transaction.commit().unwrap();
        drop(files);
        assert!(Files::open(directory.path()).err().unwrap().to_string().contains("fail their checksum"));
    }
}
