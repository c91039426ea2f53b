//! Leases that the node holds for its clients.
//!
//! Each renewal lends the client the time that [remains](Lease::remaining) of the node's own lease. The client
//! counts it from before it asked, and the node keeps the lease until it has passed. So a client stops in time
//! without being told, which a node that hangs or dies could not do.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use kset::{Lease, MAX_CLOCK_RATIO};
use serde_json::json;
use tokio::task::AbortHandle;
use tokio::time::{Instant, sleep_until};

use super::call::Call;
use super::{Answer, Server, elections, reply};
use crate::files::random_hex;
use crate::problem::{Code, Effect, Problem};

/// By their ids. The node bounds their number.
#[derive(Default)]
pub struct Leases(Mutex<HashMap<String, Loan>>);

struct Loan {
    lease: Lease,
    /// When all the time that was lent has passed, even on the slowest clock that is allowed.
    until: Instant,
    expiry: AbortHandle,
}

impl Leases {
    pub fn count(&self) -> usize {
        self.loans().len()
    }

    fn loans(&self) -> MutexGuard<'_, HashMap<String, Loan>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The answer lends no time, since the client cannot know when in its wait the lease began.
pub async fn campaign(call: Call) -> Answer {
    let election = elections::open(&call)?.priority(call.optional("priority")?.unwrap_or(0));
    let election = call.duration("ttl")?.into_iter().fold(election, |election, ttl| election.lease_time(ttl));
    let lease = call.wait(Effect::None, election.campaign(call.body()?.unwrap_or_default())).await?;

    let (id, until) = (random_hex::<16>(), Instant::now() + lease.remaining().unwrap_or_default());
    let mut loans = call.server.leases.loans();
    let expiry = tokio::spawn(expire(Arc::clone(&call.server), id.clone())).abort_handle();
    loans.insert(id.clone(), Loan { lease, until, expiry });
    Ok(reply(&json!({ "lease": id })))
}

pub async fn renew(call: Call) -> Answer {
    let lost = || {
        Problem::new(Code::LeaseLost, "the lease is not held; stop its work, release it and campaign again")
    };
    let mut loans = call.server.leases.loans();
    let loan = loans.get_mut(call.text("id")).ok_or_else(lost)?;
    let remaining = loan.lease.remaining().ok_or_else(lost)?;
    loan.until = loan.until.max(Instant::now() + remaining.mul_f64(MAX_CLOCK_RATIO));
    Ok(reply(&json!({ "token": loan.lease.token().to_string(), "valid_ms": remaining.as_millis() as u64 })))
}

pub async fn release(call: Call) -> Answer {
    let loan = call.server.leases.loans().remove(call.text("id"));
    Ok(reply(&json!({ "released": loan.map(|loan| loan.expiry.abort()).is_some() })))
}

/// Drops the lease once its client has stopped renewing it.
async fn expire(server: Arc<Server>, id: String) {
    let pending = || {
        let mut loans = server.leases.loans();
        let until = loans.get(&id).map(|loan| loan.until).filter(|&until| Instant::now() < until);
        if until.is_none() {
            loans.remove(&id);
        }
        until
    };
    while let Some(until) = pending() {
        sleep_until(until).await;
    }
}
