//! Elections: leaders that are replaced.

use std::fmt;
use std::marker::PhantomData;
use std::time::Duration;

use futures::{StreamExt, TryStreamExt, stream};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::lease::Lease;
use super::watch::Watch;
use crate::base::error::Error;
use crate::base::lease::Token;
use crate::base::value;
use crate::node::access::Access;

/// A leader, as an observer hears of it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Leader<T> {
    /// Its token, which also names its node.
    pub token: Token,
    /// What it campaigned with.
    pub payload: T,
}

/// The election of a leader, from [`Node::election`](crate::Node::election). Each candidate has a payload of
/// type `T`, such as its address.
///
/// Each part of a split network that has a quorum gets a leader, so there are at most k. When parts meet, the
/// one with the highest token stays. A [strict](crate::Strict) election has at most one. Non-voters may lead.
///
/// ```
/// use kset::{Error, Node, Token};
///
/// # async fn dispatch(_: Token) {}
/// async fn serve(node: &Node<()>, address: String) -> Result<(), Error> {
///     let election = node.election::<String>("dispatcher");
///     loop {
///         let lease = election.campaign(address.clone()).await?;
///         while lease.is_held() {
///             tokio::select! {
///                 () = lease.lost() => {}
///                 () = dispatch(lease.token()) => {}
///             }
///         }
///     }
/// }
/// ```
///
/// Clones are cheap, and keep the node running.
pub struct Election<T> {
    access: Result<Access, Error>,
    lease_time: Option<Duration>,
    priority: i32,
    payload: PhantomData<fn(T) -> T>,
}

impl<T> Election<T> {
    pub(super) fn new(access: Result<Access, Error>) -> Self {
        Self { access, lease_time: None, priority: 0, payload: PhantomData }
    }

    /// Sets how long a leader that has died keeps others from leading. It is rounded down to milliseconds.
    ///
    /// A shorter one costs more renewals, and is lost in a shorter outage. The default is 5 s under
    /// [`Timing::lan`](crate::Timing::lan), and twice the shortest that is allowed under a slower timing.
    #[must_use]
    pub fn lease_time(self, lease_time: Duration) -> Self {
        Self { lease_time: Some(lease_time), ..self }
    }

    /// Sets the priority, which is 0 by default. For a vacant election, voters prefer the highest, and among
    /// equals the one that has waited for the most tenures. Loss or drift can still let another win. No priority
    /// unseats a leader.
    #[must_use]
    pub fn priority(self, priority: i32) -> Self {
        Self { priority, ..self }
    }
}

impl<T: Serialize + DeserializeOwned> Election<T> {
    /// Waits until this node leads, and returns a lease that is held. Dropping the future withdraws.
    ///
    /// Each call is a candidate of its own, also beside others of the same node.
    ///
    /// # Errors
    /// [`Error::LeaseTime`], [`Error::TooManyCampaigns`], a payload that cannot be encoded, a name that cannot
    /// be used (see [`Setting`](crate::Setting)), or the reason why the node has stopped.
    pub async fn campaign(&self, payload: T) -> Result<Lease, Error> {
        let access = self.access.as_ref().map_err(Clone::clone)?;
        let mut bytes = Vec::new();
        value::encode(&payload, &mut bytes)?;
        drop(payload);
        access.label().attach(&mut bytes);
        loop {
            let candidacy = access.campaign(self.lease_time, self.priority, &bytes).await?;
            candidacy.decided().await;
            // The lease may have run out before this task was polled again.
            if let Some(lease) = Lease::held(candidacy, access) {
                return Ok(lease);
            }
        }
    }

    /// The leader that this node hears now, and then each change. `None` means that it hears none.
    ///
    /// This is for finding the leader, and promises nothing: one that has died is shown for up to its lease time.
    pub fn observe(&self) -> Watch<Option<Leader<T>>>
    where
        T: 'static,
    {
        let label = self.access.as_ref().map(Access::label).unwrap_or_default();
        let changes = self.access.as_ref().map(Access::leaders).map_err(Clone::clone);
        Watch::of(stream::iter([changes]).try_flatten().map(move |leader| {
            let Some((token, payload)) = leader? else { return Ok(None) };
            Ok(Some(Leader { token, payload: value::decode(label.detach(&payload)?)? }))
        }))
    }
}

impl<T> Clone for Election<T> {
    fn clone(&self) -> Self {
        Self { access: self.access.clone(), ..*self }
    }
}

impl<T> fmt::Debug for Election<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Election").field(&self.access).finish()
    }
}
