//! The application on a simulated node, as far as it campaigns, resigns and is paused.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::FutureExt;
use futures::future::{AbortHandle, LocalBoxFuture, abortable};
use tokio::time::{Instant, sleep_until};

use super::client::Client;
use super::in_file_spelling;
use crate::names::Election;
use crate::sim::elections::{Campaign, CandidateId, Ending, Prospect};

pub(super) enum Order {
    Campaign(CandidateId, Campaign),
    /// Ends all campaigns in the election of this name.
    Resign(String),
    Pause(Duration),
    /// A pause that is no fault: the node would have had nothing to do.
    Rest(Duration),
}

pub(super) struct Candidate<'a> {
    client: Client<'a>,
    /// By the name of the election.
    campaigns: BTreeMap<String, Vec<AbortHandle>>,
    /// The end of the last pause.
    wakes_at: Instant,
}

impl<'a> Candidate<'a> {
    pub(super) fn new(client: Client<'a>) -> Self {
        Self { client, campaigns: BTreeMap::new(), wakes_at: Instant::now() }
    }

    /// Returns the work that the order leaves to do.
    pub(super) fn obey(&mut self, order: Order) -> Option<LocalBoxFuture<'a, ()>> {
        let (Client { node, observer }, now) = (self.client, Instant::now());
        match order {
            Order::Campaign(id, campaign) => {
                let handles = self.campaigns.entry(campaign.election.clone()).or_default();
                let (work, handle) = abortable(stand(self.client, id, campaign));
                handles.push(handle);
                let leave = move |_| {
                    observer.write(|journal, _| journal.elections.leave(journal.now(), id, Ending::Resigned));
                };
                Some(work.map(leave).boxed_local())
            }
            Order::Resign(election) => {
                let (handles, wakes_at) = (self.campaigns.remove(&election)?, self.wakes_at);
                let resign = async move {
                    // A paused application cannot drop its lease.
                    if now < wakes_at {
                        sleep_until(wakes_at).await;
                    }
                    handles.iter().for_each(AbortHandle::abort);
                };
                Some(resign.boxed_local())
            }
            Order::Rest(length) => {
                node.pause(length);
                None
            }
            Order::Pause(length) => {
                // A node that is paused takes this pause from its mailbox when it wakes.
                let wait = self.wakes_at.saturating_duration_since(now);
                self.wakes_at = now + wait + length;
                node.pause(length);
                observer.write(|journal, node| {
                    let start = journal.now() + wait;
                    journal.elections.paused(node, start, start + length);
                });
                None
            }
        }
    }
}

/// Campaigns, and records each lease that it wins. Dropping the future resigns.
async fn stand(Client { node, observer }: Client<'_>, id: CandidateId, campaign: Campaign) {
    let name = &campaign.election;
    let election: Election<()> =
        if campaign.strict { node.strict().election(name) } else { node.election(name) };
    let election =
        campaign.lease_time.into_iter().fold(election, Election::lease_time).priority(campaign.priority);
    let record = |token, held_until: Instant, sole_until: Instant| {
        observer.write(|journal, _| {
            let now = journal.now();
            let in_run = |instant: Instant| now + instant.saturating_duration_since(Instant::now());
            let news = Prospect { token, held_until: in_run(held_until), sole_until: in_run(sole_until) };
            if let Err(error) = journal.elections.holds(now, id, news) {
                journal.refusal.get_or_insert(error.into());
            }
        });
    };
    loop {
        let lease = match election.campaign(()).await {
            Ok(lease) => lease,
            Err(error) if error.is_fatal() => return observer.failed(error),
            Err(error) => {
                let reason = in_file_spelling(&error.to_string());
                return observer
                    .write(|journal, _| journal.note(format!("A campaign was refused: {reason}.")));
            }
        };
        let ending = if lease.follow(record).await { Ending::Yielded } else { Ending::Crashed };
        observer.write(|journal, _| journal.elections.lost(journal.now(), id, ending));
        if !campaign.again {
            return;
        }
    }
}
