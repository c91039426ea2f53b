//! The user's store, and the one commit that may be under way.

use std::io;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;

use super::layout::{self, Identity};
use crate::base::error::Error;
use crate::base::time::Time;
use crate::machine::config::Config;
use crate::machine::data::incarnation::{BootId, CommitCount, Incarnation};
use crate::machine::data::passage::Passage;
use crate::machine::data::stored::{Stored, Update};
use crate::machine::eras::Succession;
use crate::machine::roster::Roster;
use crate::storage::{Change, Entries, Storage};

/// The longest that a commit is put off, however slow the store is.
const LONGEST_DELAY: Duration = Duration::from_millis(5);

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

/// The store of a running node. It is either idle or in one commit, or gone after an error.
pub(super) struct Disk {
    idle: Option<Box<dyn AnyStorage>>,
    /// The commit under way, and when it began.
    busy: Option<(Commit, Time)>,
    /// How many commits the store has ever completed.
    commits: CommitCount,
    /// How long the last commit took.
    commit_time: Duration,
    /// `Some` while the next commit is put off.
    put_off_until: Option<Time>,
}

impl Disk {
    /// Reads the store, checks that this node may run on it, and stores that a new incarnation has begun.
    /// That same commit brings a store of an earlier format up to date.
    pub(super) async fn open(
        mut storage: Box<dyn AnyStorage>,
        config: &Config,
        given: Identity,
        boot: BootId,
        joins: bool,
    ) -> Result<(Self, Incarnation, Stored), Error> {
        let mut content = layout::decode(storage.load().await.map_err(Error::storage)?)?;
        let identity = content.identity.as_ref().unwrap_or(&given);
        identity.check(&given)?;
        let (is_new, stored) = (content.identity.is_none(), &mut content.stored);
        // Such a store would vote as a founder, which is what the flag is given to prevent.
        if joins && !is_new && stored.passage == Passage::default() && stored.eras.latest().is_none() {
            return Err(Error::SettingChanged {
                setting: "join",
                stored: "false".into(),
                given: "true".into(),
            });
        }
        let updates = Succession::prepare(stored, joins && is_new);
        updates.iter().for_each(|update| stored.apply(update.clone()));
        Roster::check_start(&config.after(&stored.eras, &stored.passage), stored)?;
        let incarnation = Incarnation { store: identity.store, boot, number: content.commits.next() };
        let mut changes = layout::encode(&updates, &[], incarnation.number);
        changes.extend((content.format != layout::FORMAT).then(|| identity.change()));
        let (storage, result) = storage.commit(changes).await;
        result.map_err(Error::storage)?;
        let disk = Self {
            idle: Some(storage),
            busy: None,
            commits: incarnation.number,
            commit_time: Duration::ZERO,
            put_off_until: None,
        };
        Ok((disk, incarnation, content.stored))
    }

    pub(super) fn committing_since(&self) -> Option<Time> {
        self.busy.as_ref().map(|&(_, since)| since)
    }

    /// Whether to put off the next commit, if it `can_wait`. It waits for about as long as a commit takes.
    ///
    /// A follower hears of one decision just before the leader's next write. If it began to store the
    /// decision at once, its vote would have to wait for that flush.
    pub(super) fn puts_off(&mut self, can_wait: impl FnOnce() -> bool, now: Time) -> bool {
        let until = self.put_off_until.unwrap_or(now + self.commit_time.min(LONGEST_DELAY));
        self.put_off_until = (self.busy.is_none() && now < until && can_wait()).then_some(until);
        self.put_off_until.is_some()
    }

    /// When to begin the commit that is put off.
    pub(super) fn deadline(&self) -> Option<Time> {
        self.put_off_until
    }

    /// Begins to commit `updates` and then `extra`.
    pub(super) fn begin(&mut self, updates: &[Update], extra: &[Update], now: Time) {
        if let Some(storage) = self.idle.take() {
            self.busy = Some((storage.commit(layout::encode(updates, extra, self.commits.next())), now));
        }
    }

    /// Ready when a commit ends. After an error the store is dropped, and nothing more is written.
    pub(super) fn poll(&mut self, now: Time, task: &mut Context<'_>) -> Poll<Result<(), Error>> {
        let Some((commit, since)) = &mut self.busy else { return Poll::Pending };
        let (storage, result) = ready!(commit.poll_unpin(task));
        self.commit_time = now.since_start().saturating_sub(since.since_start());
        self.busy = None;
        result.map_err(Error::storage)?;
        self.idle = Some(storage);
        self.commits = self.commits.next();
        Poll::Ready(Ok(()))
    }
}
