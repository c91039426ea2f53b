//! A store in a directory.
//!
//! The content is one append-only [`log`] of [`record`]s, so a commit takes one flush. The [`seal`]
//! beside it counts the commits, which tells damage from a crash. When half of the log is
//! [`garbage`], a [`checkpoint`] replaces it. [`state`] opens these files and commits to them, and
//! [`store`] runs the checkpoints. This file gives all that a thread and an async face.

mod checkpoint;
mod directory;
mod edit;
mod errors;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod garbage;
mod log;
mod migration;
mod record;
mod seal;
#[cfg(any(test, feature = "fuzzing"))]
#[cfg_attr(not(test), expect(dead_code, reason = "only tests cut its power"))]
mod simulated;
mod sizes;
mod state;
mod store;
mod system;
#[cfg(test)]
mod tests;

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use tokio::sync::{mpsc, oneshot};

use self::sizes::Sizes;
use self::state::State;
use self::store::Store;
use self::system::SystemDirectory;
use super::{Change, Entries, Storage};

/// Work for the store's thread. It returns whether the thread may go on.
type Job = Box<dyn FnOnce(&mut Store) -> bool + Send>;

/// A store in a directory of its own: a log with checksums, which takes one flush for a commit.
///
/// All reads and writes happen on threads of the store's own. A directory serves one store at a
/// time. Opening checks all of it, and refuses a state that is damaged or has lost a commit. A
/// commit fails if the directory was removed, moved or replaced. Dropping the store waits for the
/// commit in progress and up to about a second for a checkpoint, and then frees the directory.
///
/// `docs/storage.md` says what it needs from a disk, and what it cannot detect.
///
/// ```
/// use kset::storage::DiskStorage;
///
/// # let parent = tempfile::tempdir()?;
/// # let directory = parent.path().join("state");
/// assert!(DiskStorage::open(&directory).is_err()); // Missing state is never taken for new.
/// drop(DiskStorage::create(&directory)?); //          Once, when the machine gets its id.
/// let disk = DiskStorage::open(&directory)?; //       At every later start.
/// # std::io::Result::Ok(())
/// ```
#[derive(Debug)]
pub struct DiskStorage {
    directory: PathBuf,
    jobs: mpsc::Sender<Job>,
    /// Dropped after `jobs`, whose end is what ends the thread.
    _thread: Joined,
}

#[derive(Debug)]
struct Joined(Option<JoinHandle<()>>);

impl DiskStorage {
    /// Creates the state of a node that has never run, and `directory` if need be. It blocks.
    ///
    /// Never fall back on this when [`open`](Self::open) fails: a voter that comes back without its
    /// votes can break the k bound.
    ///
    /// # Errors
    /// `AlreadyExists` if a node has stored anything there, and otherwise as [`open`](Self::open).
    pub fn create(directory: impl AsRef<Path>) -> io::Result<Self> {
        Self::start(directory.as_ref(), |path| {
            State::create(Arc::new(SystemDirectory::create(path)?), Sizes::DEFAULT)
        })
    }

    /// Opens the state that [`create`](Self::create) made. It blocks while it checks all of it.
    ///
    /// State of release 0.1 is migrated first. That step is one-way: 0.1 then refuses the directory.
    ///
    /// # Errors
    /// `NotFound` if there is none, `ResourceBusy` if it is in use, `InvalidData` if it is damaged,
    /// `Unsupported` if it is of a later format, or the error of the file system.
    pub fn open(directory: impl AsRef<Path>) -> io::Result<Self> {
        Self::start(directory.as_ref(), |path| {
            State::open(Arc::new(SystemDirectory::new(path)), Sizes::DEFAULT)
        })
    }

    /// The thread opens the files too, so that a panic of redb in a migration ends nothing else.
    fn start(directory: &Path, open: fn(&Path) -> io::Result<State>) -> io::Result<Self> {
        if directory.as_os_str().is_empty() {
            return Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "the state's path is empty; name a directory",
            ));
        }
        let (jobs, mut queue) = mpsc::channel::<Job>(1);
        let (report, opened) = std::sync::mpsc::channel();
        let path = directory.to_owned();
        let run = move || match open(&path) {
            Ok(state) => {
                let mut store = Store::new(state);
                let _ = report.send(Ok(()));
                while queue.blocking_recv().is_some_and(|job| job(&mut store)) {}
            }
            Err(cause) => drop(report.send(Err(cause))),
        };
        let thread = thread::Builder::new().name("kset-disk".to_owned()).spawn(run)?;
        let store = Self { directory: directory.to_owned(), jobs, _thread: Joined(Some(thread)) };
        match opened.recv().unwrap_or_else(|_| Err(errors::damaged("the database gave up on it"))) {
            Ok(()) => Ok(store),
            Err(cause) => Err(store.located(&cause)),
        }
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Store) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (reply, result) = oneshot::channel();
        let job = move |store: &mut Store| {
            let result = work(store);
            // After a failed write, nobody knows what the disk holds until it is opened again.
            let go_on = result.is_ok();
            let _ = reply.send(result);
            go_on
        };
        // If the thread has ended, the job is dropped, and `reply` with it.
        let _ = self.jobs.send(Box::new(job)).await;
        result.await.unwrap_or_else(|_| Err(errors::closed())).map_err(|cause| self.located(&cause))
    }

    fn located(&self, cause: &io::Error) -> io::Error {
        io::Error::new(cause.kind(), format!("state in {}: {cause}", self.directory.display()))
    }
}

impl Storage for DiskStorage {
    async fn load(&mut self) -> io::Result<Entries> {
        self.run(|store| store.load()).await
    }

    async fn commit(&mut self, changes: Vec<Change>) -> io::Result<()> {
        self.run(move |store| store.commit(&changes)).await
    }
}

impl Drop for Joined {
    fn drop(&mut self) {
        // A panic has been reported to whoever waited for the thread.
        let _ = self.0.take().map(JoinHandle::join);
    }
}
