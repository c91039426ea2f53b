//! The size of one check.

use crate::base::quorum::Quorum;

#[derive(Clone, Debug)]
pub(super) struct Case {
    pub(super) quorum: Quorum,
    /// They have the ids 0 to `voters` − 1.
    pub(super) voters: usize,
    /// The id of each node that may campaign, and how many renewals each of its incarnations may make.
    pub(super) bidders: Vec<(usize, u64)>,
    /// Whether every mix of slow and fast clocks is tried. Else those of bidders are slow and all others fast,
    /// which has a lease last longest and its support shortest.
    pub(super) mixes_clocks: bool,
    /// Whether a version is decided and learned before anything else happens. That leaves far fewer states.
    pub(super) writes_at_once: bool,
    pub(super) budget: Budget,
}

/// How often each of these may still happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Budget {
    /// Time passes. A lease and its support last for two steps, or three.
    pub(super) steps: u8,
    /// The network keeps a copy of what a node has said last.
    pub(super) copies: u8,
    pub(super) voter_restarts: u8,
    pub(super) bidder_restarts: u8,
    /// An application gives up its lease, and works on.
    pub(super) resignations: u8,
    /// An application drops its campaign or its lease.
    pub(super) drops: u8,
}

impl Budget {
    pub(super) const NONE: Self =
        Self { steps: 0, copies: 0, voter_restarts: 0, bidder_restarts: 0, resignations: 0, drops: 0 };
}

impl Case {
    pub(super) fn nodes(&self) -> usize {
        self.bidders.iter().map(|&(id, _)| id + 1).fold(self.voters, usize::max)
    }

    /// It is 0 for a node that does not campaign.
    pub(super) fn renewals(&self, node: usize) -> u64 {
        self.bidders.iter().find(|&&(id, _)| id == node).map_or(0, |&(_, renewals)| renewals)
    }

    pub(super) fn is_bidder(&self, node: usize) -> bool {
        self.renewals(node) > 0
    }

    /// Whether one of the two bids and the other votes.
    pub(super) fn has_link(&self, from: usize, to: usize) -> bool {
        let asks = |bidder, voter| self.is_bidder(bidder) && voter < self.voters;
        from != to && (asks(from, to) || asks(to, from))
    }
}
