//! A store in a directory.

mod files;
mod seal;

use std::fmt::Display;
use std::io;
use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};

use tokio::sync::{mpsc, oneshot};

use self::files::Files;
use super::{Change, Storage};

type Entries = Vec<(Vec<u8>, Vec<u8>)>;
/// Work for the store's thread. It returns whether the thread may go on.
type Job = Box<dyn FnOnce(&mut Files) -> bool + Send>;

/// A store in a directory of its own, on the embedded database redb.
///
/// All reads and writes happen on a thread of the store's own. A directory serves one store at a
/// time. Opening checks all of it, and refuses a state that is damaged or has lost a commit.
/// Dropping the store waits for the commit in progress, and then frees the directory.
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
        Self::start(directory.as_ref(), Files::create)
    }

    /// Opens the state that [`create`](Self::create) made. It blocks while it checks all of it.
    ///
    /// # Errors
    /// `NotFound` if there is none, `ResourceBusy` if it is in use, `InvalidData` if it is damaged,
    /// `Unsupported` if it is of a later format, or the error of the file system.
    pub fn open(directory: impl AsRef<Path>) -> io::Result<Self> {
        Self::start(directory.as_ref(), Files::open)
    }

    /// The thread opens the files too, so that a panic in the database ends nothing but the thread.
    fn start(directory: &Path, open: fn(&Path) -> io::Result<Files>) -> io::Result<Self> {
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
            Ok(mut files) => {
                let _ = report.send(Ok(()));
                while queue.blocking_recv().is_some_and(|job| job(&mut files)) {}
            }
            Err(cause) => drop(report.send(Err(cause))),
        };
        let thread = thread::Builder::new().name("kset-disk".to_owned()).spawn(run)?;
        let store = Self { directory: directory.to_owned(), jobs, _thread: Joined(Some(thread)) };
        match opened.recv().unwrap_or_else(|_| Err(damaged("the database gave up on it"))) {
            Ok(()) => Ok(store),
            Err(cause) => Err(store.located(&cause)),
        }
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Files) -> io::Result<T> + Send + 'static,
    ) -> io::Result<T> {
        let (reply, result) = oneshot::channel();
        let job = move |files: &mut Files| {
            let result = work(files);
            // After a failed write, nobody knows what the disk holds until it is opened again.
            let go_on = result.is_ok();
            let _ = reply.send(result);
            go_on
        };
        // If the thread has ended, the job is dropped, and `reply` with it.
        let _ = self.jobs.send(Box::new(job)).await;
        let ended = |_| Err(io::Error::other("it has failed and is closed; open it again"));
        result.await.unwrap_or_else(ended).map_err(|cause| self.located(&cause))
    }

    fn located(&self, cause: &io::Error) -> io::Error {
        io::Error::new(cause.kind(), format!("state in {}: {cause}", self.directory.display()))
    }
}

impl Storage for DiskStorage {
    async fn load(&mut self) -> io::Result<Entries> {
        self.run(|files| files.load()).await
    }

    async fn commit(&mut self, changes: Vec<Change>) -> io::Result<()> {
        self.run(move |files| files.commit(&changes)).await
    }
}

impl Drop for Joined {
    fn drop(&mut self) {
        // A panic has been reported to whoever waited for the thread.
        let _ = self.0.take().map(JoinHandle::join);
    }
}

fn damaged(how: impl Display) -> io::Error {
    let advice = "give this node a new id and new state, and never this id with an empty or older one";
    io::Error::new(io::ErrorKind::InvalidData, format!("it is damaged ({how}); {advice}"))
}
