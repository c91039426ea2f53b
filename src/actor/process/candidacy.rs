//! The application's hold on one campaign.

use std::sync::atomic::{AtomicBool, Ordering};

use actix::Addr;
use tokio::sync::watch;
#[cfg(feature = "sim")]
use tokio::time::Instant;

use super::Process;
use super::elections::Fortune;
use crate::actor::clock::Clock;
use crate::actor::post::Inputs;
#[cfg(feature = "sim")]
use crate::base::lease::Token;
use crate::base::time::Time;
use crate::machine::leases::{CampaignId, Hold};
use crate::machine::wiring::ToLeases;

/// A campaign, from any thread. Dropping it withdraws the campaign.
pub(crate) struct Candidacy {
    pub(super) id: CampaignId,
    pub(super) process: Addr<Process>,
    /// The lease machine's own.
    pub(super) clock: Clock,
    pub(super) fortune: watch::Receiver<Fortune>,
    /// An extension may still be on its way when a lease runs out. This keeps a "no" final.
    pub(super) has_resigned: AtomicBool,
}

impl Candidacy {
    /// The lease and the time now, if it is held. It reads the clock, and does not depend on the node running.
    pub(crate) fn hold(&self) -> Option<(Hold, Time)> {
        let Fortune::Held(hold) = *self.fortune.borrow() else { return None };
        let now = self.clock.now();
        if now >= hold.until || self.fortune.has_changed().is_err() {
            self.resign();
        }
        (!self.has_resigned.load(Ordering::SeqCst)).then_some((hold, now))
    }

    /// Ends a lease that was won, and keeps its support.
    pub(crate) fn resign(&self) {
        if !self.has_resigned.swap(true, Ordering::SeqCst) {
            self.process.do_send(Inputs(vec![ToLeases::Resign(self.id)]));
        }
    }

    /// Ends once the campaign has won, or the node has stopped.
    pub(crate) async fn decided(&self) {
        drop(self.fortune.clone().wait_for(|fortune| *fortune != Fortune::Waiting).await);
    }

    /// Ends once the lease is not held.
    pub(crate) async fn lost(&self) {
        let mut fortune = self.fortune.clone();
        while self.hold().is_some() && fortune.changed().await.is_ok() {}
    }

    /// As [`lost`](Self::lost), and meanwhile tells of each hold: its token, when it ends, and when it stops
    /// being the only one. Returns whether the node still runs.
    #[cfg(feature = "sim")]
    pub(crate) async fn follow(&self, tell: impl Fn(Token, Instant, Instant)) -> bool {
        let mut fortune = self.fortune.clone();
        while let Some((hold, _)) = self.hold() {
            tell(hold.token, self.clock.instant_of(hold.until), self.clock.instant_of(hold.alone_until));
            // If the node has stopped, there is no hold any more.
            let _ = fortune.changed().await;
        }
        fortune.has_changed().is_ok()
    }

    /// Ends once the campaign has been withdrawn and its support is over.
    pub(crate) fn ended(&self) -> impl Future<Output = ()> + use<> {
        let mut fortune = self.fortune.clone();
        async move { while fortune.changed().await.is_ok() {} }
    }
}

impl Drop for Candidacy {
    fn drop(&mut self) {
        self.process.do_send(Inputs(vec![ToLeases::Withdraw(self.id)]));
    }
}
