//! The file that holds the content: how it is made, appended to, and recovered after a crash.

use std::collections::BTreeMap;
use std::io;

use super::directory::{Directory, File, LOG, NEW_LOG};
use super::edit::Edit;
use super::errors;
use super::record::{CHECKPOINT, HEADER_LEN, Header, Preamble, Reader, Record};
use super::sizes::Sizes;
use crate::storage::Entries;

/// The unit in which the system caches and writes a file.
const BLOCK_LEN: u64 = 4096;

/// The log that commits go to. All of it up to `end` is durable.
pub(super) struct Log {
    file: Box<dyn File>,
    salt: u64,
    commits: u64,
    /// Where the next record goes.
    end: u64,
    /// The file's length. From `end` to here it holds zeros.
    allocated: u64,
    /// The last header that was written, and its offset. An older copy of the file lacks it.
    landmark: (u64, Header),
}

impl Log {
    /// Checks a log, shows each record to `visit`, and drops what an interrupted commit left.
    ///
    /// It changes nothing if the log is damaged, or has fewer commits than were `acknowledged`.
    pub(super) fn recover(
        file: Box<dyn File>,
        acknowledged: u64,
        mut visit: impl FnMut(&Record) -> io::Result<()>,
    ) -> io::Result<Self> {
        let preamble = Preamble::read(&*file)?;
        let len = file.len()?;
        let mut reader = Reader::new(&*file, preamble.salt, HEADER_LEN);
        let mut commits = preamble.commits;
        let mut last = None;
        while let Some(record) = reader.next_if_whole(len)? {
            match record.number {
                CHECKPOINT if commits == preamble.commits => {}
                number if Some(number) == commits.checked_add(1) => commits = number,
                number => return Err(errors::damaged(format_args!("commit {number} follows {commits}"))),
            }
            visit(&record)?;
            last = Some(record);
        }

        let end = reader.offset();
        if commits < acknowledged {
            return Err(errors::behind_its_seal(commits, acknowledged));
        }
        // A commit begins only when the one before is durable, so only the last can be torn.
        if end < preamble.whole_len || reader.finds_later_header(len)? {
            return Err(reader.damage());
        }

        let landmark = (0, preamble.encode());
        let mut log = Self { file, salt: preamble.salt, commits, end, allocated: end, landmark };
        if let Some(last) = last.filter(|_| end > preamble.whole_len) {
            // The node is about to rely on this commit, which may be in the system's cache only. If
            // its flush failed, Linux takes those pages for written, and another flush skips them.
            log.write(&last, end - last.encoded_len())?;
        }
        log.file.set_len(end)?;
        log.file.flush()?;
        Ok(log)
    }

    pub(super) fn commits(&self) -> u64 {
        self.commits
    }

    pub(super) fn end(&self) -> u64 {
        self.end
    }

    pub(super) fn salt(&self) -> u64 {
        self.salt
    }

    /// Makes `record`, which is the next commit, durable with one flush.
    pub(super) fn append(&mut self, record: &Record, sizes: Sizes) -> io::Result<()> {
        self.write(record, self.end)?;
        let end = self.end + record.encoded_len();
        if end > self.allocated {
            self.allocate(end, end.next_multiple_of(sizes.growth))?;
        }
        self.file.flush()?;
        self.end = end;
        self.commits = record.number;
        Ok(())
    }

    fn write(&mut self, record: &Record, offset: u64) -> io::Result<()> {
        let bytes = record.encode(self.salt, offset);
        self.landmark = (offset, std::array::from_fn(|index| bytes[index]));
        self.file.write(offset, &bytes)
    }

    /// Writes zeros ahead of the records. A flush that changes a file's length also has to write the
    /// file system's journal, and this way few of them do.
    fn allocate(&mut self, mut from: u64, to: u64) -> io::Result<()> {
        // Linux would cache one long write in large pieces, and count each later commit as a write
        // of a whole piece.
        while from < to {
            let len = (BLOCK_LEN - from % BLOCK_LEN).min(to - from);
            self.file.write(from, &[0; BLOCK_LEN as usize][..len as usize])?;
            from += len;
        }
        self.allocated = to;
        Ok(())
    }

    pub(super) fn load(&self) -> io::Result<Entries> {
        let mut entries = BTreeMap::new();
        let mut reader = Reader::new(&*self.file, self.salt, HEADER_LEN);
        while let Some(record) = reader.next_before(self.end)? {
            for edit in Edit::parse(&record.body)? {
                edit.apply(&mut entries, |value| Some(value.to_vec()), drop);
            }
        }
        Ok(entries.into_iter().collect())
    }

    /// Fails unless the directory still has this very file, and nothing was copied over it.
    pub(super) fn check_in_place(&self, directory: &dyn Directory) -> io::Result<()> {
        let (offset, header) = &self.landmark;
        let in_place =
            directory.identify(LOG)? == Some(self.file.id()) && self.file.holds(*offset, header)?;
        if in_place { Ok(()) } else { Err(errors::displaced(LOG)) }
    }
}

/// A log that is being written under another name: first all its entries, and then any commits.
pub(super) struct NewLog {
    log: Log,
    /// How many commits the entries stand for.
    checkpoint_commits: u64,
    /// Entries that wait to be written as one record.
    part: Vec<u8>,
    /// The length at the last flush.
    flushed: u64,
    sizes: Sizes,
}

impl NewLog {
    pub(super) fn create(directory: &dyn Directory, commits: u64, sizes: Sizes) -> io::Result<Self> {
        directory.remove(NEW_LOG)?;
        let log = Log {
            file: directory.open_or_create(NEW_LOG)?,
            salt: rand::random(),
            commits,
            end: HEADER_LEN,
            allocated: HEADER_LEN,
            landmark: (0, Header::default()),
        };
        Ok(Self { log, checkpoint_commits: commits, part: Vec::new(), flushed: 0, sizes })
    }

    pub(super) fn add_entry(&mut self, key: &[u8], value: &[u8]) -> io::Result<()> {
        Edit::Put { key, value }.append_to(&mut self.part)?;
        if self.part.len() as u64 >= self.sizes.step { self.end_part() } else { Ok(()) }
    }

    pub(super) fn add_commit(&mut self, record: &Record) -> io::Result<()> {
        self.end_part()?;
        self.log.commits = record.number;
        self.add(record)
    }

    fn end_part(&mut self) -> io::Result<()> {
        let body = std::mem::take(&mut self.part);
        if body.is_empty() { Ok(()) } else { self.add(&Record { number: CHECKPOINT, body }) }
    }

    fn add(&mut self, record: &Record) -> io::Result<()> {
        self.log.write(record, self.log.end)?;
        self.log.end += record.encoded_len();
        // A commit's flush may have to wait for all that this file has left unflushed.
        if self.log.end - self.flushed >= self.sizes.step {
            self.log.file.flush()?;
            self.flushed = self.log.end;
        }
        Ok(())
    }

    /// Makes the log whole and durable. It is not in force until it is [installed](install).
    pub(super) fn finish(mut self) -> io::Result<Log> {
        self.end_part()?;
        let Log { salt, end, .. } = self.log;
        let preamble = Preamble { salt, commits: self.checkpoint_commits, whole_len: end }.encode();
        self.log.file.write(0, &preamble)?;
        self.log.file.flush()?;
        Ok(Log { allocated: end, landmark: (0, preamble), ..self.log })
    }
}

/// Puts a finished log in the place of the old one, if there is one.
pub(super) fn install(directory: &dyn Directory) -> io::Result<()> {
    directory.rename(NEW_LOG, LOG)?;
    directory.flush()
}
