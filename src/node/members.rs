//! Listing and changing the voters.

use std::fmt;
use std::future::IntoFuture;
use std::sync::Arc;
use std::time::Duration;

use futures::future::BoxFuture;
use futures::{FutureExt, stream};

use super::handle::Handle;
use crate::actor::process::{ChangeMembers, ListMembers, WatchMembers};
use crate::base::error::Error;
use crate::base::id::NodeId;
use crate::base::members::{ChangeError, Membership};
use crate::machine::eras::{Edit, Loss, Wish};
use crate::names::Watch;

/// The cluster's voters, from [`Node::members`](crate::Node::members). Any node may change them.
///
/// Each change begins an *era*, and carries over all decisions, open instances, claims, settings and elections.
/// It needs a *wide* set in reach, before and after: so many voters that the rest hold no quorum. With k = 1
/// that is a majority. Decisions pause for a moment, and elections have no leader for up to a lease time.
///
/// ```
/// use kset::sim::Network;
/// use kset::storage::MemoryStorage;
/// use kset::{Node, NodeId, Quorum};
///
/// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// let network = Network::builder(4).start()?;
/// let node = |id: u64| {
///     Node::<String>::builder(id)
///         .quorum(Quorum::anchors([0, 1, 2]))
///         .transport(network.endpoint(id as usize))
///         .storage(MemoryStorage::new())
/// };
/// let (first, _second) = (node(0).start().await?, node(1).start().await?);
/// first.propose(1, "channel 11".into()).await?;
///
/// // Node 2 is dead, and node 3 takes its seat.
/// let joiner = node(3).join(true).start().await?;
/// let members = first.members().replace(2, 3).await?;
/// assert_eq!((members.era, members.voters), (1, [0, 1, 3].map(NodeId).to_vec()));
/// assert_eq!(joiner.decision(1).await?.value, "channel 11");
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Members {
    handle: Arc<Handle>,
}

impl Members {
    pub(super) fn new(handle: Arc<Handle>) -> Self {
        Self { handle }
    }

    /// What this node knows now, once that is stored.
    ///
    /// # Errors
    /// The reason why the node has stopped.
    pub async fn list(&self) -> Result<Membership, Error> {
        self.handle.process.call(ListMembers).await
    }

    /// As [`Members::list`], but asks the voters who is in reach, over any number of hops. If some do not answer,
    /// it takes as long as the default [`Change::patience`].
    ///
    /// # Errors
    /// The reason why the node has stopped.
    pub async fn poll(&self) -> Result<Membership, Error> {
        self.handle.process.call(|reply| ChangeMembers(Wish::default(), reply)).await
    }

    /// The membership now, and after each change of the era, the voters, this node's role or the hand-over.
    pub fn watch(&self) -> Watch<Membership> {
        let start = (self.handle.process.clone(), None, None::<Membership>);
        Watch::of(stream::try_unfold(start, |(process, moved, shown)| async move {
            let mut moved = match moved {
                Some(moved) => moved,
                None => process.call(WatchMembers).await?,
            };
            loop {
                let now = process.call(ListMembers).await?;
                let is_shown = |shown: &Membership| {
                    (shown.era, &shown.voters, shown.role, &shown.hand_over)
                        == (now.era, &now.voters, now.role, &now.hand_over)
                };
                if !shown.as_ref().is_some_and(is_shown) {
                    return Ok(Some((now.clone(), (process, Some(moved), Some(now)))));
                }
                process.or_ended(moved.changed().await.ok()).await?;
            }
        }))
    }

    /// Gives a seat to the [joiner](crate::NodeBuilder::join) `id`, once it has copied the cluster's state. A node that
    /// was removed may be added again.
    pub fn add(&self, id: impl Into<NodeId>) -> Change {
        self.change(Edit::Add { id: id.into(), beside: None })
    }

    /// As [`Members::add`], at the site of the voter `colleague`. A rule with several sets of anchors needs this.
    pub fn add_beside(&self, id: impl Into<NodeId>, colleague: impl Into<NodeId>) -> Change {
        self.change(Edit::Add { id: id.into(), beside: Some(colleague.into()) })
    }

    /// Takes the seat of voter `id`, alive or dead. Keep it running until the call has returned. It may then go on
    /// as a non-voter.
    pub fn remove(&self, id: impl Into<NodeId>) -> Change {
        self.change(Edit::Remove(id.into()))
    }

    /// Gives the seat of voter `old` to the joiner `new`, in one change.
    pub fn replace(&self, old: impl Into<NodeId>, new: impl Into<NodeId>) -> Change {
        self.change(Edit::Replace { old: old.into(), new: new.into() })
    }

    /// Sets k, shared out evenly over the lanes, whose number stays. A lower k holds for the instances that are
    /// first proposed after the call has returned.
    pub fn set_k(&self, k: usize) -> Change {
        self.change(Edit::SetK(k))
    }

    /// Changes nothing but the seats of the voters that are then [assumed lost](Change::assume_lost).
    pub fn recover(&self) -> Change {
        self.change(Edit::Recover)
    }

    fn change(&self, edit: Edit) -> Change {
        Change { handle: Arc::clone(&self.handle), wish: Wish { edit: Some(edit), ..Wish::default() } }
    }
}

/// A change of the voters or of k. Await it to make it.
///
/// It returns once a wide set of the new voters has taken over. If the network splits after the change is
/// proposed, it waits for the heal, and [`Node::status`](crate::Node::status) says so. A change that has begun
/// stands even if the call is dropped.
///
/// It fails with [`Error::Change`], and the cluster then goes on as it was. It fails with [`Error::NoWideSets`]
/// under [`Quorum::assumed`](crate::Quorum::assumed) and under the printed Alpha.
#[must_use = "a change does nothing until it is awaited"]
pub struct Change {
    handle: Arc<Handle>,
    wish: Wish,
}

impl Change {
    /// Gives up these voters, and takes their seats. All other voters must be in reach, and none of these.
    ///
    /// **This is your word that they will never run again.** If the rest are no wide set, the k bound and the bound
    /// on leaders are void for all that began before, and what only the lost voters knew is gone. The era then
    /// records that, and [`Membership::assumed_lost`] shows it. It also ends a hand-over that is stuck.
    pub fn assume_lost(mut self, ids: impl IntoIterator<Item = impl Into<NodeId>>) -> Self {
        self.wish.loss = Some(Loss::Of(ids.into_iter().map(Into::into).collect()));
        self
    }

    /// As [`Change::assume_lost`], for all voters but these. Under [`Quorum::at_most`](crate::Quorum::at_most),
    /// that includes any that this node has never heard of.
    pub fn assume_only(mut self, ids: impl IntoIterator<Item = impl Into<NodeId>>) -> Self {
        self.wish.loss = Some(Loss::OfAllBut(ids.into_iter().map(Into::into).collect()));
        self
    }

    /// Sets how long to wait for the voters and a joiner to answer. The default is two heartbeats or fifty
    /// steps, whichever is longer: 4 s under [`Timing::lan`](crate::Timing::lan). A change that assumes a loss
    /// always waits that long.
    pub fn patience(mut self, wait: Duration) -> Self {
        self.wish.patience = Some(wait);
        self
    }

    async fn make(self) -> Result<Membership, Error> {
        if !self.handle.has_wide_sets {
            return Err(Error::NoWideSets { what: "a change of the voters" });
        }
        if self.wish.edit == Some(Edit::Recover) && self.wish.loss.is_none() {
            let advice = "recovery must name the voters that are lost, or all that remain".into();
            return Err(ChangeError::ImpossibleRule { advice }.into());
        }
        self.handle.process.call(|reply| ChangeMembers(self.wish, reply)).await
    }
}

impl IntoFuture for Change {
    type Output = Result<Membership, Error>;
    type IntoFuture = BoxFuture<'static, Self::Output>;

    fn into_future(self) -> Self::IntoFuture {
        self.make().boxed()
    }
}

impl fmt::Debug for Members {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Members").field("node", &self.handle.id).finish_non_exhaustive()
    }
}

impl fmt::Debug for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Change")
            .field("edit", &self.wish.edit)
            .field("loss", &self.wish.loss)
            .finish_non_exhaustive()
    }
}
