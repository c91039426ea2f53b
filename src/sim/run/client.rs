//! The application on a simulated node: it makes the scripted calls, and watches all that they name.

use std::collections::BTreeSet;

use futures::future::join_all;
use futures::{StreamExt, TryStreamExt};
use tokio::time::timeout;

use super::journal::Journal;
use super::observer::Observer;
use super::{in_file_spelling, lock};
use crate::base::error::Error;
use crate::base::id::Instance;
use crate::names::{Claim, Claims, Setting};
use crate::node::Node;
use crate::sim::names::{Call, Reply, Request, Sighting, State, Subject, Winner};
use crate::sim::scenario::Scenario;

/// A setting, or the claims under one number.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Watched {
    topic: String,
    strict: bool,
    /// `None` for a setting.
    number: Option<Instance>,
}

impl Watched {
    pub(super) fn all_in(scenario: &Scenario) -> BTreeSet<Self> {
        let watched = scenario.calls().filter_map(|call| {
            let number = match call.request {
                Request::Claim { number, .. } => Some(number),
                Request::Retire(_) => return None,
                _ => None,
            };
            Some(Self { topic: call.topic.clone(), strict: call.strict, number })
        });
        watched.collect()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Client<'a> {
    pub(super) node: &'a Node<String>,
    pub(super) observer: &'a Observer,
}

impl Client<'_> {
    /// Makes the call that has this `place` in the log, and records how it ends.
    pub(super) async fn call(self, place: usize, call: Call) {
        let result = match call.timeout {
            Some(limit) => timeout(limit, self.ask(call)).await.unwrap_or(Ok(Reply::TimedOut)),
            None => self.ask(call).await,
        };
        let reply = match result {
            Ok(reply) => reply,
            Err(Error::VersionDiffers { found, .. }) => Reply::VersionDiffers(found),
            Err(Error::OutcomeUnknown { .. }) => Reply::OutcomeUnknown,
            Err(error) if error.is_fatal() => return self.observer.failed(error),
            Err(error) => Reply::Refused(in_file_spelling(&error.to_string())),
        };
        self.write(|journal, _| journal.names.end(journal.now(), place, reply));
    }

    /// Records what the watches show, until they have all ended.
    pub(super) async fn watch(self, all: &BTreeSet<Watched>) {
        join_all(all.iter().map(|watched| self.watch_one(watched))).await;
    }

    async fn ask(self, Call { topic, strict, request, .. }: Call) -> Result<Reply, Error> {
        let (setting, claims) = (|| self.setting(&topic, strict), || self.claims(&topic, strict));
        match request {
            Request::Set(value) => setting().set(value).await.map(Reply::Wrote),
            Request::CompareAndSet(version, value) => {
                setting().compare_and_set(version, value).await.map(Reply::Wrote)
            }
            Request::Delete => setting().delete().await.map(Reply::Wrote),
            Request::Get => setting().get().await.map(|read| Reply::Read(read.version, read.value)),
            Request::GetFresh => {
                setting().get_fresh().await.map(|read| Reply::Read(read.version, read.value))
            }
            Request::Claim { number, name, value } => {
                let claim = claims().claim(number, &name, value).await?;
                Ok(Reply::Claimed { mine: claim.is_mine(), winners: self.winners(&claim) })
            }
            Request::Retire(floor) => claims().retire_below(floor).await.map(|()| Reply::Retired),
        }
    }

    async fn watch_one(self, &Watched { ref topic, strict, number }: &Watched) {
        let mut changes = match number {
            None => (self.setting(topic, strict).watch())
                .map_ok(|now| {
                    (Subject::Setting(topic.clone()), State::Setting(now.version, now.value), false)
                })
                .left_stream(),
            Some(number) => (self.claims(topic, strict).watch_all(number))
                .map_ok(move |claim| {
                    let (state, mine) = (State::Claim(self.winners(&claim)), claim.is_mine());
                    (Subject::Claim { topic: topic.clone(), number, name: claim.name }, state, mine)
                })
                .right_stream(),
        };
        while let Some(change) = changes.next().await {
            self.write(|journal, node| match (change, number) {
                (Ok((subject, state, mine)), _) => {
                    journal.names.sighted(Sighting { at: journal.now(), node, subject, state, mine });
                }
                (Err(Error::Retired { .. }), Some(number)) => journal.names.retired(node, topic, number),
                // The node's events report a stop, and the calls are refused for the same reason.
                (Err(error), _) if error.is_fatal() || matches!(error, Error::NoWideSets { .. }) => {}
                (Err(error), _) => journal.note(format!("A watch of {topic:?} failed: {error}.")),
            });
        }
    }

    fn setting(self, name: &str, strict: bool) -> Setting<String> {
        if strict { self.node.strict().setting(name) } else { self.node.setting(name) }
    }

    fn claims(self, name: &str, strict: bool) -> Claims<String> {
        if strict { self.node.strict().claims(name) } else { self.node.claims(name) }
    }

    fn winners(self, claim: &Claim<String>) -> BTreeSet<Winner> {
        let journal = lock(&self.observer.journal);
        let name = |id| match journal.indices.get(&id) {
            Some(&node) => journal.nodes[node].name.to_string(),
            None => format!("the unknown id {id}"),
        };
        claim.winners.iter().map(|won| Winner { node: name(won.node), value: won.value.clone() }).collect()
    }

    fn write(self, entry: impl FnOnce(&mut Journal, usize)) {
        self.observer.write(|journal, node| {
            entry(journal, node);
            journal.changed.notify_one();
        });
    }
}
