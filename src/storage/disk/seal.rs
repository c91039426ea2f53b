//! The file that says how many commits were acknowledged, and locks the directory.
//!
//! A database cannot tell damage to its last commit from a crash in the middle of it, and goes back
//! to the commit before. That would forget a vote. The seal is written once a commit is durable and
//! before it is acknowledged, so a database that is behind its seal has lost something.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::Path;

use xxhash_rust::xxh3::xxh3_64;

use super::damaged;

const MAGIC: [u8; 4] = *b"kset";
/// The version of the directory's layout, this file and the database's tables.
const FORMAT: u32 = 1;
/// Two slots are written in turn, a sector apart, so that a torn write spoils only one.
const SLOT_DISTANCE: usize = 4096;
const SLOT_LEN: usize = 24;

#[derive(Debug)]
pub(super) struct Seal(File);

impl Seal {
    pub(super) fn lock(path: &Path, create: bool) -> io::Result<Self> {
        let file = File::options().read(true).write(true).create(create).truncate(false).open(path)?;
        match file.try_lock() {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => Err(io::Error::new(
                io::ErrorKind::ResourceBusy,
                "it is in use by another node; stop that one, or give each a directory of its own",
            )),
            Err(TryLockError::Error(cause)) => Err(cause),
        }
    }

    pub(super) fn is_blank(&self) -> io::Result<bool> {
        Ok(self.0.metadata()?.len() == 0)
    }

    /// The number of commits that may have been acknowledged.
    pub(super) fn read(&mut self) -> io::Result<u64> {
        let mut bytes = Vec::new();
        self.0.rewind()?;
        (&self.0).take((SLOT_DISTANCE + SLOT_LEN) as u64).read_to_end(&mut bytes)?;
        match bytes.chunks(SLOT_DISTANCE).filter_map(parse_slot).max() {
            // A slot may be torn, but nothing makes the file shorter.
            Some((FORMAT, commits)) if commits == 0 || bytes.len() == SLOT_DISTANCE + SLOT_LEN => Ok(commits),
            Some((FORMAT, _)) | None => Err(damaged("its seal is cut short or fails its checksum")),
            Some((format, _)) => Err(io::Error::new(
                io::ErrorKind::Unsupported,
                format!(
                    "it is of format {format}, and this release reads {FORMAT}; run the release that wrote it"
                ),
            )),
        }
    }

    pub(super) fn write(&mut self, commits: u64) -> io::Result<()> {
        self.0.seek(SeekFrom::Start(commits % 2 * SLOT_DISTANCE as u64))?;
        self.0.write_all(&slot(FORMAT, commits))?;
        self.0.sync_data()
    }
}

impl Drop for Seal {
    fn drop(&mut self) {
        // Closing is not enough while a child that another thread has just forked holds a copy.
        let _ = self.0.unlock();
    }
}

fn slot(format: u32, commits: u64) -> Vec<u8> {
    let mut slot = [&MAGIC[..], &format.to_le_bytes(), &commits.to_le_bytes()].concat();
    slot.extend(xxh3_64(&slot).to_le_bytes());
    slot
}

fn parse_slot(bytes: &[u8]) -> Option<(u32, u64)> {
    let (format, rest) = bytes.strip_prefix(&MAGIC)?.split_first_chunk()?;
    let (format, commits) = (u32::from_le_bytes(*format), u64::from_le_bytes(*rest.first_chunk()?));
    bytes.starts_with(&slot(format, commits)).then_some((format, commits))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_format_is_named_and_not_called_damage() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, slot(2, 0)).unwrap();
        let error = Seal::lock(file.path(), false).unwrap().read().unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::Unsupported);
        assert!(error.to_string().contains("format 2"));
    }
}
