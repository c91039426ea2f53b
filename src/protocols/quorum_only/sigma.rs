//! Σ_z from the first n − t replies to a query.
//!
//! Replies name their query, so in the end a quorum holds only processes that are alive.

use std::time::Duration;

use crate::base::id::{IdSet, NodeId};
use crate::base::time::Time;

#[derive(Debug)]
pub(super) struct Sigma {
    quorum_size: usize,
    pause: Duration,
    query: u64,
    /// Who has replied, while a query is open.
    replied: Option<IdSet>,
    next_query_at: Time,
}

impl Sigma {
    pub(super) fn new(quorum_size: usize, pause: Duration) -> Self {
        Self { quorum_size, pause, query: 0, replied: None, next_query_at: Time(0) }
    }

    /// When the next query may begin. There is one at a time.
    pub(super) fn deadline(&self) -> Option<Time> {
        self.replied.is_none().then_some(self.next_query_at)
    }

    /// Returns the number to send to everyone.
    pub(super) fn begin_query(&mut self) -> u64 {
        self.query += 1;
        self.replied = Some(IdSet::default());
        self.query
    }

    /// Returns the quorum, if this reply completes it.
    pub(super) fn on_reply(&mut self, now: Time, from: NodeId, query: u64) -> Option<IdSet> {
        self.replied.as_mut().filter(|_| query == self.query)?.insert(from);
        let quorum = self.replied.take_if(|replied| replied.len() == self.quorum_size)?;
        self.next_query_at = now + self.pause;
        Some(quorum)
    }

    /// The replies to the open query, and how many it needs.
    pub(super) fn shortfall(&self) -> Option<(usize, usize)> {
        self.replied.as_ref().map(|replied| (replied.len(), self.quorum_size))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quorum_is_the_first_distinct_repliers_to_the_open_query() {
        let mut sigma = Sigma::new(2, Duration::from_micros(40));
        let old = sigma.begin_query();
        let query = sigma.begin_query();
        let mut reply = |from, query| sigma.on_reply(Time(5), NodeId(from), query);
        assert_eq!([reply(1, old), reply(2, query), reply(2, query)], [None, None, None]);
        assert_eq!(reply(3, query), Some([2, 3].map(NodeId).into_iter().collect()));
        assert_eq!(reply(4, query), None);
        assert_eq!(sigma.deadline(), Some(Time(45)));
    }
}
