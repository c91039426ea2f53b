//! The client's side of a lease.

use std::time::Duration;

use axum::http::Method;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::sleep;

use super::clock;
use crate::client::{Ask, Client};
use crate::problem::{Code, Problem};

/// A node that does not take a release in this time drops the lease by itself.
const RELEASE_TIME: Duration = Duration::from_secs(1);

/// When work must end, on the [`clock`].
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Deadlines {
    /// When it is asked to.
    pub terminate_at: Duration,
    /// When it is made to.
    pub kill_at: Duration,
    /// When it would be too late, were it still running.
    pub last_call: Duration,
    /// The end of the grace, once the work is ending for another reason than time.
    cap: Option<Duration>,
}

impl Deadlines {
    /// Asks the work to end now. It has `grace` for that, if the lease lasts so long.
    pub fn wind_down(&mut self, grace: Duration) {
        self.cap.get_or_insert(clock::now().saturating_add(grace));
        self.extend(*self);
    }

    pub fn extend(&mut self, later: Self) {
        *self = match self.cap {
            Some(cap) => {
                Self { terminate_at: Duration::ZERO, kill_at: later.kill_at.min(cap), cap: self.cap, ..later }
            }
            None => later,
        };
    }

    /// Ends when the time that `which` picks from the latest deadlines has come.
    pub async fn reached(mut latest: watch::Receiver<Self>, which: fn(&Self) -> Duration) {
        loop {
            let time = which(&latest.borrow_and_update());
            tokio::select! {
                biased;
                Ok(()) = latest.changed() => {}
                () = clock::sleep_until(time) => return,
            }
        }
    }
}

/// A lease that a node holds for this process.
pub struct Lease<'a> {
    client: &'a Client,
    id: String,
    token: String,
    /// Until this time on the [`clock`], the election is not given to another.
    until: Duration,
    /// The most time that one renewal has lent: up to four fifths of the lease time. Pauses and margins are shares of it.
    span: Duration,
    is_lost: bool,
}

#[derive(Deserialize)]
struct Renewal {
    token: String,
    valid_ms: u64,
}

impl<'a> Lease<'a> {
    /// Waits until `campaign` has won. The lease may be lost again by then.
    pub async fn win(client: &'a Client, campaign: &Ask) -> Result<Self, Problem> {
        let id = client.call_aloud(campaign).await?["lease"].as_str().unwrap_or_default().to_owned();
        let (token, until, span, is_lost) = Default::default();
        let mut lease = Self { client, id, token, until, span, is_lost };
        lease.renew(None).await;
        Ok(lease)
    }

    pub fn token(&self) -> &str {
        &self.token
    }

    /// Whether the node has said so. The time that it has lent still holds.
    pub fn is_lost(&self) -> bool {
        self.is_lost
    }

    /// Whether work may begin.
    pub fn is_usable(&self) -> bool {
        !self.is_lost && clock::now() < self.deadlines().terminate_at
    }

    pub fn deadlines(&self) -> Deadlines {
        let early_by = |share| self.until.saturating_sub(self.span / share);
        Deadlines { terminate_at: early_by(5), kill_at: early_by(12), last_call: early_by(24), cap: None }
    }

    pub async fn renew_when_due(&mut self) {
        sleep(self.span / 8).await;
        self.renew(Some(self.span / 2)).await;
    }

    /// A renewal that fails changes nothing, and the time runs out.
    async fn renew(&mut self, limit: Option<Duration>) {
        // The node's answer is about some moment after this one, however late it arrives.
        let asked_at = clock::now();
        match self.client.call(&Ask::new(Method::PUT, &["leases", &self.id]).within(limit)).await {
            Ok(answer) => {
                let Ok(Renewal { token, valid_ms }) = serde_json::from_value(answer) else { return };
                let lent = Duration::from_millis(valid_ms);
                self.token = token;
                self.until = self.until.max(asked_at + lent);
                self.span = self.span.max(lent);
            }
            Err(problem) => self.is_lost |= problem.code == Code::LeaseLost,
        }
    }

    /// Frees the election at once. All work must have ended.
    pub async fn release(self) {
        let _ = self
            .client
            .call(&Ask::new(Method::DELETE, &["leases", &self.id]).within(Some(RELEASE_TIME)))
            .await;
    }
}
