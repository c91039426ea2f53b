//! The bids that a node hears, its own included.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

#[cfg(test)]
use super::mutant::Mutant;
use crate::base::time::Time;
use crate::machine::data::lease::{
    Bid, BidId, Bidder, CHANNEL_BIDDERS, Renewal, RenewalNumber, SLATE_BIDS, SLATES, Slate, Standing, Tenure,
};
use crate::machine::data::space::TopicId;

/// A bid that was renewed less than its lease time ago.
#[derive(Clone, Copy, Debug)]
pub(super) struct Contender {
    pub(super) bidder: Bidder,
    pub(super) bid: Bid,
    pub(super) standing: Standing,
    /// Its latest renewal, and when this node first heard that.
    pub(super) renewal: RenewalNumber,
    heard_at: Time,
    /// Whether its bidder has been heard to renew. A single renewal may be an old one, from a node long dead.
    pub(super) is_renewing: bool,
}

impl Contender {
    pub(super) fn id(&self) -> BidId {
        BidId { bidder: self.bidder, serial: self.bid.serial }
    }

    /// When it stops being one, unless it is renewed.
    pub(super) fn until(&self) -> Time {
        self.heard_at + self.bid.terms.lease_time()
    }

    /// When it will have missed a renewal by far.
    pub(super) fn overdue_at(&self) -> Time {
        self.heard_at + self.bid.terms.lease_time() / 2
    }

    /// Whether it may well be a former leader's. Relays carry a dead node's last renewal for good, and hand it
    /// to each node that starts. If the bid is alive after all, its next renewal shows that.
    fn seems_left_over(&self, latest: Option<&Tenure>) -> bool {
        let is_latest = latest.is_some_and(|latest| latest.holder == self.id());
        self.standing != Standing::Asking && !self.is_renewing && !is_latest
    }
}

/// The contenders of each election that has any, from the best. All who hear the same have the same order.
#[derive(Debug, Default)]
pub(super) struct Contenders(BTreeMap<TopicId, Vec<Contender>>);

impl Contenders {
    pub(super) fn iter(&self) -> impl Iterator<Item = (TopicId, &[Contender])> {
        self.0.iter().map(|(&election, contenders)| (election, &contenders[..]))
    }

    fn of(&self, election: TopicId) -> &[Contender] {
        self.0.get(&election).map_or(&[], Vec::as_slice)
    }

    /// A bid that has a quorum's support, or whose lease is still ending. Without one, `election` is vacant.
    pub(super) fn holder(&self, election: TopicId) -> Option<&Contender> {
        self.of(election).first().filter(|best| best.standing != Standing::Asking)
    }

    /// `bid`, if it is heard to have a quorum's support.
    pub(super) fn backed(&self, election: TopicId, bid: BidId) -> Option<&Contender> {
        self.of(election).iter().find(|other| other.id() == bid && other.standing == Standing::Backed)
    }
}

/// What one bidder has said last.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Heard {
    renewal: Renewal,
    at: Time,
    is_renewing: bool,
    slates: BTreeMap<u8, Slate>,
}

impl Heard {
    fn contenders(&self) -> impl Iterator<Item = Contender> {
        self.slates.values().flat_map(|slate| &slate.bids).filter_map(|&bid| {
            let Renewal { bidder, number: renewal, .. } = self.renewal;
            Some(Contender {
                bidder,
                bid,
                standing: self.renewal.standing(bid.serial)?,
                renewal,
                heard_at: self.at,
                is_renewing: self.is_renewing,
            })
        })
    }
}

/// The latest renewal and slates of each bidder, until it falls silent.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Field {
    bidders: BTreeMap<Bidder, Heard>,
    /// Further bidders are ignored until one falls silent.
    capacity: usize,
    /// A bidder is kept for this long even if none of its bids is known, since its slates may be on their way.
    least_stay: Duration,
}

impl Field {
    pub(super) fn new(capacity: usize, least_stay: Duration) -> Self {
        Self { bidders: BTreeMap::new(), capacity, least_stay }
    }

    /// Returns whether the bidder is new here, so that its slates are needed. `is_own` ones always have room.
    pub(super) fn hear_renewal(&mut self, renewal: &Renewal, is_own: bool, now: Time) -> bool {
        if let Some(heard) = self.bidders.get_mut(&renewal.bidder) {
            if is_later(renewal.number, heard.renewal.number) {
                heard.renewal = renewal.clone();
                heard.at = now;
                heard.is_renewing = true;
            }
            return false;
        }
        let has_room = is_own || self.has_room_for(renewal.bidder);
        if has_room {
            let heard =
                Heard { renewal: renewal.clone(), at: now, is_renewing: false, slates: BTreeMap::new() };
            self.bidders.insert(renewal.bidder, heard);
        }
        has_room
    }

    /// The slate of a bidder that has no renewal here is ignored.
    pub(super) fn hear_slate(&mut self, slate: &Slate) {
        if let Some(heard) = self.bidders.get_mut(&slate.bidder)
            && usize::from(slate.index) < SLATES
            && slate.bids.len() <= SLATE_BIDS
            && heard.slates.get(&slate.index).is_none_or(|known| known.renewal < slate.renewal)
        {
            heard.slates.insert(slate.index, slate.clone());
        }
    }

    pub(super) fn renewals(&self) -> impl Iterator<Item = &Renewal> {
        self.bidders.values().map(|heard| &heard.renewal)
    }

    /// Whether the bidder has let go of `bid` in a renewal after number `supported`.
    ///
    /// An earlier renewal may lack the bid only because it was not made yet.
    pub(super) fn has_released(&self, bid: BidId, supported: RenewalNumber) -> bool {
        let latest = self.bidders.get(&bid.bidder).map(|heard| &heard.renewal);
        latest
            .is_some_and(|latest| is_later(latest.number, supported) && latest.standing(bid.serial).is_none())
    }

    /// Forgets the bidders that have fallen silent, and returns the bids of the rest. `tenures` has the
    /// highest of each election.
    pub(super) fn contenders(&mut self, tenures: &BTreeMap<TopicId, Tenure>, now: Time) -> Contenders {
        let mut all = Contenders::default();
        self.bidders.retain(|_, heard| {
            let mut stays = now < heard.at + self.least_stay;
            for contender in heard.contenders().filter(|contender| now < contender.until()) {
                let election = contender.bid.terms.election;
                if !contender.seems_left_over(tenures.get(&election)) {
                    all.0.entry(election).or_default().push(contender);
                }
                stays = true;
            }
            stays
        });
        for contenders in all.0.values_mut() {
            contenders.sort_by_key(|each| {
                (each.standing, Reverse(each.bid.terms.priority), each.bid.since, each.id())
            });
        }
        all
    }

    fn has_room_for(&self, bidder: Bidder) -> bool {
        let in_channel = self.bidders.keys().filter(|other| other.channel() == bidder.channel());
        self.bidders.len() < self.capacity && in_channel.count() < CHANNEL_BIDDERS
    }
}

/// Renewals count in the order of their numbers, in whatever order they arrive.
fn is_later(renewal: RenewalNumber, than: RenewalNumber) -> bool {
    #[cfg(test)]
    if Mutant::LateRelease.is_active() {
        return renewal != than;
    }
    renewal > than
}
