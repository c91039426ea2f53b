//! A store that lasts as long as the process.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{fmt, io};

use super::{Change, Storage};

/// A store in memory, for tests, simulations and nodes that take a new id at every start.
///
/// Clones share their content, so keep one to restart a node from what it stored. A voter that
/// loses its store must never come back under the same id.
///
/// ```
/// use kset::storage::{Change, MemoryStorage, Storage};
///
/// # futures::executor::block_on(async {
/// let mut kept = MemoryStorage::new();
/// kept.clone().commit(vec![Change::Put(vec![1], vec![2])]).await?;
/// assert_eq!(kept.load().await?, [(vec![1], vec![2])]);
/// # std::io::Result::Ok(()) }).unwrap();
/// ```
#[derive(Default)]
pub struct MemoryStorage {
    content: Arc<Mutex<Content>>,
    /// Whether this clone is the one that a node has loaded.
    holder: bool,
}

#[derive(Default)]
struct Content {
    entries: BTreeMap<Vec<u8>, Vec<u8>>,
    in_use: bool,
}

impl MemoryStorage {
    /// An empty store.
    pub fn new() -> Self {
        Self::default()
    }

    /// An independent copy of the content as it is now, like a backup.
    #[must_use]
    pub fn snapshot(&self) -> Self {
        let content = Content { entries: self.lock().entries.clone(), in_use: false };
        Self { content: Arc::new(Mutex::new(content)), holder: false }
    }

    /// The bytes of all keys and values.
    pub fn size(&self) -> usize {
        self.lock().entries.iter().map(|(key, value)| key.len() + value.len()).sum()
    }

    fn lock(&self) -> MutexGuard<'_, Content> {
        self.content.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Storage for MemoryStorage {
    async fn load(&mut self) -> io::Result<Vec<(Vec<u8>, Vec<u8>)>> {
        if std::mem::replace(&mut self.lock().in_use, true) && !self.holder {
            let advice = "another node is using this store; shut it down first";
            return Err(io::Error::new(io::ErrorKind::ResourceBusy, advice));
        }
        self.holder = true;
        Ok(self.lock().entries.clone().into_iter().collect())
    }

    async fn commit(&mut self, changes: Vec<Change>) -> io::Result<()> {
        let entries = &mut self.lock().entries;
        for change in changes {
            match change {
                Change::Put(key, value) => drop(entries.insert(key, value)),
                Change::Delete(key) => drop(entries.remove(&key)),
                Change::DeleteRange(keys) if keys.is_empty() => {}
                Change::DeleteRange(keys) => entries.extract_if(keys, |_, _| true).for_each(drop),
            }
        }
        Ok(())
    }
}

impl Clone for MemoryStorage {
    fn clone(&self) -> Self {
        Self { content: Arc::clone(&self.content), holder: false }
    }
}

impl Drop for MemoryStorage {
    fn drop(&mut self) {
        if self.holder {
            self.lock().in_use = false;
        }
    }
}

impl fmt::Debug for MemoryStorage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MemoryStorage").field("entries", &self.lock().entries.len()).finish()
    }
}
