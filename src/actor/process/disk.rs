//! The user's store, and the one commit that may be under way.

use std::io;
use std::task::{Context, Poll, ready};

use futures::FutureExt;
use futures::future::BoxFuture;

use super::layout::{self, Content, Identity};
use crate::base::error::Error;
use crate::base::id::NodeId;
use crate::machine::data::record::Life;
use crate::machine::data::stored::Write;
use crate::storage::{Change, Storage};

type Entries = Vec<(Vec<u8>, Vec<u8>)>;
type Commit = BoxFuture<'static, (Box<dyn AnyStorage>, io::Result<()>)>;

/// [`Storage`] as a trait object.
pub(crate) trait AnyStorage: Send {
    fn load(&mut self) -> BoxFuture<'_, io::Result<Entries>>;
    fn commit(self: Box<Self>, changes: Vec<Change>) -> Commit;
}

impl<S: Storage> AnyStorage for S {
    fn load(&mut self) -> BoxFuture<'_, io::Result<Entries>> {
        Storage::load(self).boxed()
    }

    fn commit(mut self: Box<Self>, changes: Vec<Change>) -> Commit {
        Box::pin(async move {
            let result = Storage::commit(&mut *self, changes).await;
            (self as Box<dyn AnyStorage>, result)
        })
    }
}

pub(super) struct Disk {
    idle: Option<Box<dyn AnyStorage>>,
    busy: Option<Commit>,
    commits: u64,
}

impl Disk {
    /// Reads the store, checks that it is this node's, and stores that a new life has begun.
    pub(super) async fn open(
        mut storage: Box<dyn AnyStorage>,
        given: Identity,
        boot: [u8; 4],
    ) -> Result<(Self, Life, Content), Error> {
        let content = layout::decode(storage.load().await.map_err(Error::storage)?)?;
        let identity = content.identity.as_ref().unwrap_or(&given);
        identity.check(&given)?;
        if content.stored.stale {
            return Err(Error::StaleState { id: given.id });
        }
        let life = Life { store: identity.store, boot, incarnation: content.commits + 1 };
        let mut changes = layout::encode(&[], life.incarnation);
        changes.extend(content.identity.is_none().then(|| given.change()));
        let (storage, result) = storage.commit(changes).await;
        result.map_err(Error::storage)?;
        Ok((Self { idle: Some(storage), busy: None, commits: life.incarnation }, life, content))
    }

    /// How many commits the store has ever completed.
    pub(super) fn commits(&self) -> u64 {
        self.commits
    }

    pub(super) fn is_busy(&self) -> bool {
        self.busy.is_some()
    }

    pub(super) fn begin(&mut self, writes: &[Write], progress: &[(NodeId, u64)]) {
        if let Some(storage) = self.idle.take() {
            let mut changes = layout::encode(writes, self.commits + 1);
            changes.extend(progress.iter().map(layout::encode_progress));
            self.busy = Some(storage.commit(changes));
        }
    }

    /// Ready when a commit ends. After an error the store is dropped, and nothing more is written.
    pub(super) fn poll(&mut self, task: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let Some(commit) = &mut self.busy else { return Poll::Pending };
        let (storage, result) = ready!(commit.poll_unpin(task));
        self.busy = None;
        result.map_err(Error::storage)?;
        self.idle = Some(storage);
        self.commits += 1;
        Poll::Ready(Ok(()))
    }
}
