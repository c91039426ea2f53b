//! The application's calls about the voters.

use std::collections::BTreeMap;

use tokio::sync::watch;

use super::clients::Replier;
use crate::base::members::{ChangeError, Membership};
use crate::machine::data::incarnation::CommitCount;
use crate::machine::eras::{CallId, Wish};

/// Keeps the callers of changes, polls and lists until the relay ends their calls.
#[derive(Default)]
pub(super) struct Changes {
    /// That of the latest call.
    call: CallId,
    callers: BTreeMap<CallId, Vec<Replier<Membership>>>,
    /// The poll that is out. Further callers share it.
    poll: Option<CallId>,
    /// Results that rest on updates, each with the commit that makes those durable.
    ended: Vec<(CommitCount, CallId, Result<Membership, ChangeError>)>,
    /// Tells watches to look again.
    pub(super) moved: watch::Sender<()>,
}

impl Changes {
    /// Returns the wish to pass on to the relay, unless one that is out will do.
    pub(super) fn begin(&mut self, wish: Wish, reply: Replier<Membership>) -> Option<Wish> {
        if let Some(callers) =
            self.poll.filter(|_| wish.edit.is_none()).and_then(|poll| self.callers.get_mut(&poll))
        {
            callers.retain(|caller| !caller.is_closed());
            callers.push(reply);
            return None;
        }
        let call = self.add(reply);
        if wish.edit.is_none() {
            self.poll = Some(call);
        }
        Some(Wish { call, ..wish })
    }

    pub(super) fn add(&mut self, reply: Replier<Membership>) -> CallId {
        self.call.0 += 1;
        self.callers.insert(self.call, vec![reply]);
        self.call
    }

    /// Takes the result of a call, to be told once `commit` has ended.
    pub(super) fn end(&mut self, call: CallId, result: Result<Membership, ChangeError>, commit: CommitCount) {
        self.ended.push((commit, call, result));
    }

    /// Answers the calls that have waited for no more than `commits`.
    #[inline]
    pub(super) fn answer(&mut self, commits: CommitCount) {
        while let Some(index) = self.ended.iter().position(|&(commit, ..)| commit <= commits) {
            let (_, call, result) = self.ended.remove(index);
            for caller in self.callers.remove(&call).into_iter().flatten() {
                drop(caller.send(result.clone().map_err(Into::into)));
            }
        }
    }
}
