//! A file whose changes stay in memory. redb has to repair a database that was not closed before it
//! can read it, and this keeps the repair off the only copy of the state.

use std::io::{self, ErrorKind};
use std::sync::{Mutex, MutexGuard, PoisonError};

use redb::{BackendError, StorageBackend};

use crate::storage::disk::directory::File;

#[derive(Debug)]
pub(super) struct Overlay {
    file: Box<dyn File>,
    changes: Mutex<Changes>,
}

#[derive(Debug)]
struct Changes {
    len: u64,
    /// The least that `len` has been. Nothing from there on is read from the file.
    file_len: u64,
    /// Offsets and bytes, oldest first. A repair makes few.
    writes: Vec<(u64, Vec<u8>)>,
}

impl Overlay {
    pub(super) fn new(file: Box<dyn File>) -> io::Result<Self> {
        let len = file.len()?;
        Ok(Self { file, changes: Mutex::new(Changes { len, file_len: len, writes: Vec::new() }) })
    }

    fn changes(&self) -> MutexGuard<'_, Changes> {
        self.changes.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// How many of `len` bytes from `offset` lie before `end`.
fn len_before(end: u64, offset: u64, len: usize) -> usize {
    end.saturating_sub(offset).min(len as u64) as usize
}

impl StorageBackend for Overlay {
    fn len(&self) -> Result<u64, BackendError> {
        Ok(self.changes().len)
    }

    fn read(&self, offset: u64, out: &mut [u8]) -> Result<(), BackendError> {
        let changes = self.changes();
        if len_before(changes.len, offset, out.len()) < out.len() {
            return Err(io::Error::from(ErrorKind::UnexpectedEof).into());
        }
        let (stored, beyond) = out.split_at_mut(len_before(changes.file_len, offset, out.len()));
        self.file.read(offset, stored)?;
        beyond.fill(0);
        for (start, bytes) in &changes.writes {
            let source = &bytes[len_before(offset, *start, bytes.len())..];
            let skipped = len_before(*start, offset, out.len());
            let len = source.len().min(out.len() - skipped);
            out[skipped..][..len].copy_from_slice(&source[..len]);
        }
        Ok(())
    }

    fn set_len(&self, len: u64) -> Result<(), BackendError> {
        let mut changes = self.changes();
        changes.len = len;
        changes.file_len = changes.file_len.min(len);
        for (start, bytes) in &mut changes.writes {
            bytes.truncate(len_before(len, *start, bytes.len()));
        }
        Ok(())
    }

    fn sync_data(&self) -> Result<(), BackendError> {
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> Result<(), BackendError> {
        let mut changes = self.changes();
        changes.len = changes.len.max(offset.saturating_add(bytes.len() as u64));
        changes.writes.push((offset, bytes.to_vec()));
        Ok(())
    }
}
