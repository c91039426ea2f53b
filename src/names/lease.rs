//! A leader's lease.

use std::fmt;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use crate::base::lease::Token;
use crate::node::access::{Access, Candidacy};

/// The right to lead, from [`Election::campaign`](crate::Election::campaign). The node renews it for as long as it can.
///
/// At any instant, at most k leases of an election [are held](Self::is_held). **That promise rests on clocks:**
/// none may run more than [`MAX_CLOCK_RATIO`](crate::MAX_CLOCK_RATIO) times as fast as another. A process can also
/// be paused just after it has checked, so give the [`token`](Self::token) to whatever must obey only one leader.
///
/// Clones share the lease, and keep the node running. Dropping the last one resigns, and frees the election at once.
/// So keep a clone for as long as work under the lease may go on.
#[derive(Clone)]
#[must_use = "dropping a lease resigns"]
pub struct Lease(Arc<Shared>);

struct Shared {
    /// It comes first, so that it is withdrawn before the node may stop.
    candidacy: Candidacy,
    access: Access,
    /// The latest that was seen while the lease was held.
    token: Mutex<Token>,
}

impl Lease {
    /// The lease of `candidacy`, if that is held now.
    pub(super) fn held(candidacy: Candidacy, access: &Access) -> Option<Self> {
        let token = Mutex::new(candidacy.hold()?.0.token);
        Some(Self(Arc::new(Shared { candidacy, access: access.clone(), token })))
    }

    /// Whether the lease is held at this instant. Once it is not, it never is again.
    ///
    /// It reads the clock and waits for nothing, so a process that was paused or suspended says no at once.
    pub fn is_held(&self) -> bool {
        self.0.candidacy.hold().is_some()
    }

    /// For how much longer the lease lasts if it is never renewed again, or `None` if it is not held.
    ///
    /// The election stays taken for that long, provided that a clone is kept. That is so even if the lease is lost
    /// sooner or the node stops. So this much time can be lent to another process, which must count it from
    /// before it asked.
    pub fn remaining(&self) -> Option<Duration> {
        self.0.candidacy.hold().map(|(hold, now)| hold.until.since_start().saturating_sub(now.since_start()))
    }

    /// Whether the lease is held, and provably by nobody else at this instant.
    ///
    /// That is so while its supporters leave no room for another quorum, and always at k = 1 or in a strict election.
    pub fn is_sole(&self) -> bool {
        self.0.candidacy.hold().is_some_and(|(hold, now)| now < hold.alone_until)
    }

    /// The fencing token. Read it anew for each request to a resource.
    ///
    /// It rises if the leader learns of a higher token whose holder is gone, as after a split. A resource that
    /// has seen that one would otherwise obey nobody.
    pub fn token(&self) -> Token {
        let mut token = self.0.token.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((hold, _)) = self.0.candidacy.hold() {
            *token = hold.token;
        }
        *token
    }

    /// Ends once the lease is not held: it has run out, a leader with a higher token is heard, a clone has
    /// resigned, or the node has stopped.
    ///
    /// The node's thread wakes it, so it may come late. Only [`is_held`](Self::is_held) is exact.
    pub async fn lost(&self) {
        self.0.candidacy.lost().await;
    }

    /// For the simulator's checker. See [`Candidacy::follow`].
    #[cfg(feature = "sim")]
    pub(crate) async fn follow(
        &self,
        tell: impl Fn(Token, tokio::time::Instant, tokio::time::Instant),
    ) -> bool {
        self.0.candidacy.follow(tell).await
    }

    /// Ends the lease for all clones, and waits until the election is free.
    ///
    /// That is once the other clones are dropped too, and a quorum knows it or the support has run out. Await it
    /// before the process exits, or the successor may have to wait for the lease time.
    pub async fn resign(self) {
        let (ended, _keeps_the_node_running) = (self.0.candidacy.ended(), self.0.access.clone());
        self.0.candidacy.resign();
        drop(self);
        ended.await;
    }
}

impl fmt::Debug for Lease {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (election, token) = (&self.0.access, self.token());
        f.debug_struct("Lease")
            .field("of", election)
            .field("token", &token)
            .field("is_held", &self.is_held())
            .finish()
    }
}
