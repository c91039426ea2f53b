//! The effects of the lease machine.

use std::time::Duration;

use crate::base::id::Instance;
use crate::base::lease::Token;
use crate::base::time::Time;
use crate::machine::data::lease::{SLATE_BIDS, SLATES, Tenure};
use crate::machine::data::record::Body;
use crate::machine::data::space::TopicId;
use crate::machine::data::stored::Update;

/// Names one of this node's campaigns, until it has [`Ended`](LeaseReport::Ended). It is also the place of
/// its bid in the slates.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct CampaignId(pub(crate) u16);

impl CampaignId {
    /// How many there can be.
    pub(crate) const COUNT: usize = SLATES * SLATE_BIDS;

    pub(super) fn slate(self) -> u8 {
        (usize::from(self.0) / SLATE_BIDS) as u8
    }
}

/// A lease, as its holder's clock counts it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Hold {
    pub(crate) token: Token,
    /// A quorum supports it before this time.
    pub(crate) until: Time,
    /// Before this time its supporters leave no room for another holder.
    pub(crate) alone_until: Time,
}

/// News for the application.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum LeaseReport {
    /// The campaign has won, or its lease is extended.
    Held(CampaignId, Hold),
    /// Its lease is over, for good.
    Lost(CampaignId),
    /// It was withdrawn, and a quorum knows that or no longer supports it.
    Ended(CampaignId),
    /// The latest tenure of an election, while its holder is heard.
    Leader(TopicId, Option<Tenure>),
}

/// The effects of the lease machine. The updates must be handed on first.
#[derive(Debug, Default)]
pub(crate) struct LeasesOutbox {
    pub(crate) updates: Vec<Update>,
    /// The longest lease that this voter may still have supported when it sealed.
    pub(crate) sealed: Option<Duration>,
    /// What to publish, to everyone.
    pub(crate) records: Vec<Body>,
    /// Values to propose as versions of elections.
    pub(crate) proposals: Vec<(TopicId, Instance, Vec<u8>)>,
    pub(crate) reports: Vec<LeaseReport>,
    /// Whether a bidder is new here, so that the relay should hand out its slates again.
    pub(crate) wants_slates: bool,
    /// Whether a renewal is overdue, so that the relay should look for it.
    pub(crate) suspects_loss: bool,
    /// Whether a leader seems dead while a candidate waits, each time that changes.
    pub(crate) expects_proposal: Vec<bool>,
}
