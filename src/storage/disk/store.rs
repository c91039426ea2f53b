//! A state directory, and the thread that makes its checkpoints beside the commits.

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::checkpoint::{Checkpoint, Finished};
use super::directory::NEW_LOG;
use super::state::State;
use crate::storage::{Change, Entries};

/// How long a store that closes lets a checkpoint go on. The next start would begin it again.
const CLOSING_TIME: Duration = Duration::from_secs(1);

/// How often a checkpoint tries to catch up with the commits, before it makes them wait.
const CATCH_UP_ROUNDS: usize = 8;

/// Every call blocks. After an error it must be dropped.
pub(super) struct Store {
    shared: Arc<Shared>,
    checkpointer: Option<JoinHandle<()>>,
}

struct Shared {
    guarded: Mutex<Guarded>,
    /// Set when the store closes.
    give_up_at: OnceLock<Instant>,
}

struct Guarded {
    state: State,
    /// Whether the checkpoint thread is at work. It looks for more before it clears this.
    checkpointing: bool,
    /// Why no further commit is safe, if a checkpoint has found a reason.
    failure: Option<io::Error>,
}

impl Store {
    pub(super) fn new(state: State) -> Self {
        let guarded = Mutex::new(Guarded { state, checkpointing: false, failure: None });
        let shared = Arc::new(Shared { guarded, give_up_at: OnceLock::new() });
        let mut store = Self { shared, checkpointer: None };
        store.start_checkpoint_if_due();
        store
    }

    pub(super) fn load(&self) -> io::Result<Entries> {
        self.shared.lock_if_sound()?.state.load()
    }

    pub(super) fn commit(&mut self, changes: &[Change]) -> io::Result<()> {
        let mut guarded = self.shared.lock_if_sound()?;
        guarded.state.commit(changes).inspect_err(|cause| guarded.failure = Some(copy_of(cause)))?;
        drop(guarded);
        self.start_checkpoint_if_due();
        Ok(())
    }

    fn start_checkpoint_if_due(&mut self) {
        let mut guarded = self.shared.lock();
        if guarded.checkpointing || !guarded.is_checkpoint_due() {
            return;
        }
        // The last thread has nothing left to do but end.
        let _ = self.checkpointer.take().map(JoinHandle::join);
        let shared = Arc::clone(&self.shared);
        let builder = thread::Builder::new().name("kset-checkpoint".to_owned());
        match builder.spawn(move || shared.make_checkpoints()) {
            Ok(thread) => {
                guarded.checkpointing = true;
                self.checkpointer = Some(thread);
            }
            Err(cause) => guarded.postpone_checkpoint(&cause),
        }
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        let _ = self.shared.give_up_at.set(Instant::now() + CLOSING_TIME);
        let _ = self.checkpointer.take().map(JoinHandle::join);
        // No commit depends on this flush.
        let _ = self.shared.lock().state.flush_seal();
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Guarded> {
        self.guarded.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn lock_if_sound(&self) -> io::Result<MutexGuard<'_, Guarded>> {
        let guarded = self.lock();
        match &guarded.failure {
            Some(cause) => Err(copy_of(cause)),
            None => Ok(guarded),
        }
    }

    fn make_checkpoints(&self) {
        loop {
            let outcome = self.make_checkpoint();
            let mut guarded = self.lock();
            match outcome {
                Ok(()) if guarded.is_checkpoint_due() => continue,
                Ok(()) => {}
                Err(cause) => guarded.abandon_checkpoint(cause),
            }
            guarded.checkpointing = false;
            return;
        }
    }

    fn make_checkpoint(&self) -> io::Result<()> {
        let (mut guarded, finished) = self.prepare_checkpoint()?;
        let installed = finished.install(&mut guarded.state);
        let old_log = installed.inspect_err(|cause| guarded.failure = Some(copy_of(cause)))?;
        drop(guarded);
        drop(old_log);
        Ok(())
    }

    fn prepare_checkpoint(&self) -> io::Result<(MutexGuard<'_, Guarded>, Finished)> {
        let mut checkpoint = Checkpoint::begin(&self.lock_if_sound()?.state)?;
        checkpoint.copy_entries(|| self.check_time())?;
        for _ in 0..CATCH_UP_ROUNDS {
            self.check_time()?;
            let guarded = self.lock_if_sound()?;
            let (end, step) = (guarded.state.log.end(), guarded.state.sizes.step);
            drop(guarded);
            if checkpoint.lag(end) <= step {
                break;
            }
            checkpoint.copy_commits(end)?;
        }
        let guarded = self.lock_if_sound()?;
        let finished = checkpoint.finish(&guarded.state)?;
        Ok((guarded, finished))
    }

    fn check_time(&self) -> io::Result<()> {
        match self.give_up_at.get() {
            Some(&time) if Instant::now() >= time => Err(ErrorKind::Interrupted.into()),
            _ => Ok(()),
        }
    }
}

impl Guarded {
    fn is_checkpoint_due(&self) -> bool {
        self.state.garbage.is_worth_a_checkpoint(self.state.log.end())
    }

    fn abandon_checkpoint(&mut self, cause: io::Error) {
        // In a directory that was replaced, a file of this name is another node's.
        if self.state.check_in_place().is_ok() {
            let _ = self.state.directory.remove(NEW_LOG);
        }
        match cause.kind() {
            _ if self.failure.is_some() => {}
            ErrorKind::Interrupted => {}
            // The log has gone bad under the node, and no restart could read a further commit.
            ErrorKind::InvalidData => self.failure = Some(cause),
            _ => self.postpone_checkpoint(&cause),
        }
    }

    /// The old log is whole, so commits go on.
    fn postpone_checkpoint(&mut self, cause: &io::Error) {
        tracing::warn!(%cause, "a checkpoint failed, so the state's log keeps growing; mend the cause");
        self.state.garbage.postpone();
    }
}

fn copy_of(error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), error.to_string())
}
