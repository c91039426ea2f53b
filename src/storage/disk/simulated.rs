//! A directory in memory that records what is done to it, for tests and fuzzing.

use std::collections::BTreeMap;
use std::fmt;
use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard};

use futures::executor::block_on;

use super::directory::{Directory, File, FileId};
use super::sizes::Sizes;
use crate::storage::{Change, Entries, MemoryStorage, Storage};

/// A few short commits cross each of these.
pub(super) const SMALL: Sizes = Sizes { growth: 256, least_garbage: 512, step: 128, sampling: 16 };

/// What a store that holds `entries` must hold after `changes`.
pub(super) fn after(entries: &Entries, changes: &[Change]) -> Entries {
    let puts = entries.iter().map(|(key, value)| Change::Put(key.clone(), value.clone()));
    let mut model = MemoryStorage::new();
    block_on(model.commit(puts.chain(changes.iter().cloned()).collect())).unwrap();
    block_on(model.load()).unwrap()
}

/// The content of a directory, by file name.
pub(super) type Image = BTreeMap<String, Vec<u8>>;
/// Files are numbered in the order of their creation.
pub(super) type Inode = usize;

#[derive(Clone, Debug)]
pub(super) enum FileChange {
    Write { offset: usize, bytes: Vec<u8> },
    SetLen(usize),
}

impl FileChange {
    pub(super) fn apply(&self, file: &mut Vec<u8>) {
        match self {
            Self::Write { offset, bytes } => {
                file.resize(file.len().max(offset + bytes.len()), 0);
                file[*offset..][..bytes.len()].copy_from_slice(bytes);
            }
            Self::SetLen(len) => file.resize(*len, 0),
        }
    }
}

#[derive(Clone, Debug)]
pub(super) enum NameChange {
    Create { name: String, inode: Inode },
    Rename { from: String, to: String, inode: Inode },
    Remove { name: String },
}

impl NameChange {
    pub(super) fn apply(&self, names: &mut BTreeMap<String, Inode>) {
        match self {
            Self::Create { name, inode } => names.insert(name.clone(), *inode),
            Self::Rename { from, to, inode } => {
                names.remove(from);
                names.insert(to.clone(), *inode)
            }
            Self::Remove { name } => names.remove(name),
        };
    }
}

#[derive(Clone, Debug)]
pub(super) enum Operation {
    ChangeFile(Inode, FileChange),
    ChangeName(NameChange),
    /// With the name that the file had then.
    FlushFile(Inode, String),
    /// The file's changes stay readable, and are never written. Linux does that.
    FailToFlushFile(Inode),
    FlushDirectory,
}

/// What [`Hook`]s are told in place of a file's name.
pub(super) const DIRECTORY: &str = ".";

/// Called with a file's name before it is flushed. It may block, or make the flush fail.
type Hook = Arc<dyn Fn(&str) -> io::Result<()> + Send + Sync>;

/// What programs see, which is every change at once.
#[derive(Default)]
struct Cache {
    names: BTreeMap<String, Inode>,
    files: Vec<Vec<u8>>,
    history: Vec<Operation>,
    before_flush: Option<Hook>,
}

#[derive(Clone, Default)]
pub(super) struct Disk(Arc<Mutex<Cache>>);

impl Disk {
    /// The files get their inodes in the order of their names.
    pub(super) fn holding(image: &Image) -> Arc<Self> {
        let names = image.keys().cloned().zip(0..).collect();
        let cache = Cache { names, files: image.values().cloned().collect(), ..Cache::default() };
        Arc::new(Self(Arc::new(Mutex::new(cache))))
    }

    pub(super) fn image(&self) -> Image {
        let cache = self.cache();
        cache.names.iter().map(|(name, &inode)| (name.clone(), cache.files[inode].clone())).collect()
    }

    pub(super) fn history(&self) -> Vec<Operation> {
        self.cache().history.clone()
    }

    pub(super) fn operations(&self) -> usize {
        self.cache().history.len()
    }

    pub(super) fn before_flush(&self, hook: impl Fn(&str) -> io::Result<()> + Send + Sync + 'static) {
        self.cache().before_flush = Some(Arc::new(hook));
    }

    fn cache(&self) -> MutexGuard<'_, Cache> {
        self.0.lock().unwrap()
    }

    fn inode(&self, name: &str) -> Option<Inode> {
        self.cache().names.get(name).copied()
    }

    fn call_hook(&self, name: &str) -> io::Result<()> {
        let hook = self.cache().before_flush.clone();
        hook.map_or(Ok(()), |hook| hook(name))
    }

    fn perform(&self, operation: Operation) -> io::Result<()> {
        let mut cache = self.cache();
        match &operation {
            Operation::ChangeFile(inode, change) => change.apply(&mut cache.files[*inode]),
            Operation::ChangeName(change) => change.apply(&mut cache.names),
            Operation::FlushFile(..) | Operation::FailToFlushFile(_) | Operation::FlushDirectory => {}
        }
        cache.history.push(operation);
        Ok(())
    }
}

impl Directory for Disk {
    fn open(&self, name: &str) -> io::Result<Option<Box<dyn File>>> {
        Ok(self.inode(name).map(|inode| Box::new(Handle { disk: self.clone(), inode }) as _))
    }

    fn open_or_create(&self, name: &str) -> io::Result<Box<dyn File>> {
        if self.inode(name).is_none() {
            self.cache().files.push(Vec::new());
            let inode = self.cache().files.len() - 1;
            self.perform(Operation::ChangeName(NameChange::Create { name: name.into(), inode }))?;
        }
        Ok(self.open(name)?.unwrap())
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        let inode = self.inode(from).ok_or(ErrorKind::NotFound)?;
        self.perform(Operation::ChangeName(NameChange::Rename { from: from.into(), to: to.into(), inode }))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        let removal = Operation::ChangeName(NameChange::Remove { name: name.into() });
        self.inode(name).map_or(Ok(()), |_| self.perform(removal))
    }

    fn flush(&self) -> io::Result<()> {
        self.call_hook(DIRECTORY)?;
        self.perform(Operation::FlushDirectory)
    }

    fn identify(&self, name: &str) -> io::Result<Option<FileId>> {
        Ok(self.open(name)?.map(|file| file.id()))
    }
}

struct Handle {
    disk: Disk,
    inode: Inode,
}

impl fmt::Debug for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "inode {}", self.inode)
    }
}

impl File for Handle {
    fn id(&self) -> FileId {
        FileId { device: 0, inode: self.inode as u64 }
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.disk.cache().files[self.inode].len() as u64)
    }

    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        let range = offset as usize..offset as usize + bytes.len();
        bytes
            .copy_from_slice(self.disk.cache().files[self.inode].get(range).ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let write = FileChange::Write { offset: offset as usize, bytes: bytes.to_vec() };
        self.disk.perform(Operation::ChangeFile(self.inode, write))
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.disk.perform(Operation::ChangeFile(self.inode, FileChange::SetLen(len as usize)))
    }

    fn flush(&self) -> io::Result<()> {
        let names = self.disk.cache().names.clone();
        let name = names.into_iter().find(|(_, inode)| *inode == self.inode).unwrap_or_default().0;
        let outcome = self.disk.call_hook(&name);
        self.disk.perform(match outcome {
            Ok(()) => Operation::FlushFile(self.inode, name),
            Err(_) => Operation::FailToFlushFile(self.inode),
        })?;
        outcome
    }

    fn try_lock(&self) -> io::Result<bool> {
        Ok(true)
    }
}
