//! The operating system's files.

use std::fs::{self, Metadata, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::directory::{Directory, File, FileId};

pub(super) struct SystemDirectory(PathBuf);

impl SystemDirectory {
    pub(super) fn new(path: &Path) -> Self {
        // An absolute path outlasts a change of the working directory. But it needs the right to
        // pass every ancestor, which a relative one does not.
        let absolute = std::path::absolute(path).ok().filter(|absolute| absolute.exists());
        Self(absolute.unwrap_or_else(|| path.to_owned()))
    }

    /// Makes the directory and its missing ancestors, so that they outlast a power cut.
    pub(super) fn create(path: &Path) -> io::Result<Self> {
        let is_missing = |level: &&Path| !level.as_os_str().is_empty() && !level.exists();
        let missing_levels = path.ancestors().take_while(is_missing).count();
        let mut builder = fs::DirBuilder::new();
        #[cfg(unix)]
        std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
        builder.recursive(true).create(path)?;

        // A directory that is there already may be only a moment old.
        let mut parent = path.to_owned();
        for _ in 0..missing_levels.max(1) {
            parent.push("..");
            match flush_directory(&parent) {
                // Only one who may list a directory can flush it, and not on every file system.
                Err(cause) if cannot_be_flushed(&cause) => {}
                outcome => outcome?,
            }
        }
        Ok(Self::new(path))
    }

    fn open_with(&self, name: &str, options: &mut OpenOptions) -> io::Result<Box<dyn File>> {
        // Files are made anew at each checkpoint, so a later `chmod` would not last.
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(options, 0o600);
        let file = options.read(true).write(true).open(self.0.join(name))?;
        Ok(Box::new(SystemFile { id: file_id(&file.metadata()?), file: Mutex::new(file) }))
    }
}

impl Directory for SystemDirectory {
    fn open(&self, name: &str) -> io::Result<Option<Box<dyn File>>> {
        if_found(self.open_with(name, &mut OpenOptions::new()))
    }

    fn open_or_create(&self, name: &str) -> io::Result<Box<dyn File>> {
        self.open_with(name, OpenOptions::new().create(true).truncate(false))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        fs::rename(self.0.join(from), self.0.join(to))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        if_found(fs::remove_file(self.0.join(name))).map(drop)
    }

    fn flush(&self) -> io::Result<()> {
        flush_directory(&self.0)
    }

    fn identify(&self, name: &str) -> io::Result<Option<FileId>> {
        if_found(fs::metadata(self.0.join(name)).map(|metadata| file_id(&metadata)))
    }
}

#[derive(Debug)]
struct SystemFile {
    id: FileId,
    /// The mutex keeps a seek together with its read or write.
    file: Mutex<fs::File>,
}

impl SystemFile {
    fn file(&self) -> MutexGuard<'_, fs::File> {
        self.file.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn at(&self, offset: u64) -> io::Result<MutexGuard<'_, fs::File>> {
        let mut file = self.file();
        file.seek(SeekFrom::Start(offset))?;
        Ok(file)
    }
}

impl File for SystemFile {
    fn id(&self) -> FileId {
        self.id
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.file().metadata()?.len())
    }

    fn read(&self, offset: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.at(offset)?.read_exact(bytes)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.at(offset)?.write_all(bytes)
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.file().set_len(len)
    }

    fn flush(&self) -> io::Result<()> {
        self.file().sync_data()
    }

    fn try_lock(&self) -> io::Result<bool> {
        match self.file().try_lock() {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(cause)) => Err(cause),
        }
    }
}

impl Drop for SystemFile {
    fn drop(&mut self) {
        // Closing is not enough while a child that another thread has just forked holds a copy.
        let _ = self.file().unlock();
    }
}

fn flush_directory(path: &Path) -> io::Result<()> {
    if cfg!(unix) { fs::File::open(path)?.sync_all() } else { Ok(()) }
}

fn cannot_be_flushed(cause: &io::Error) -> bool {
    matches!(
        cause.kind(),
        ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem | ErrorKind::InvalidInput
    )
}

fn if_found<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

#[cfg(unix)]
fn file_id(metadata: &Metadata) -> FileId {
    use std::os::unix::fs::MetadataExt;
    FileId { device: metadata.dev(), inode: metadata.ino() }
}

/// The standard library names no file here, so only a file's absence and its content are noticed.
#[cfg(not(unix))]
fn file_id(_: &Metadata) -> FileId {
    FileId::default()
}
