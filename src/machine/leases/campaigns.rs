//! All campaigns of a node, which share their renewals.

use std::collections::{BTreeMap, BTreeSet};

use super::campaign::{Campaign, Scene};
#[cfg(test)]
use super::mutant::Mutant;
use super::outbox::{CampaignId, LeaseReport, LeasesOutbox};
use crate::base::id::{Instance, NodeId};
use crate::base::lease::Reluctance;
use crate::base::status::Progress;
use crate::base::time::Time;
use crate::base::value::Value;
use crate::machine::data::lease::{
    Answer, Bidder, Renewal, RenewalNumber, Serial, Serials, Slate, Standing, Tenure, Terms,
};
use crate::machine::data::space::TopicId;

/// An answer counts only if it is to one of this many latest renewals.
const REMEMBERED_RENEWALS: usize = 4096;

/// Advances each [`Campaign`], and speaks for all of them in one [`Renewal`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Campaigns {
    all: BTreeMap<CampaignId, Campaign>,
    /// That of the latest bid.
    serial: Serial,
    /// The latest renewal.
    said: Option<Renewal>,
    /// When each of the latest renewals was made. That is before it was sent.
    made_at: BTreeMap<RenewalNumber, Time>,
    /// The slates with a bid that no renewal has named yet.
    changed_slates: BTreeSet<u8>,
    /// Why each voter gave no support in its latest answer, if it said, and when the renewal was made that it answered.
    reluctant: BTreeMap<NodeId, (Reluctance, Time)>,
}

impl Campaigns {
    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    /// When the latest renewal was made.
    pub(super) fn renewed_at(&self) -> Time {
        self.made_at.last_key_value().map_or(Time(0), |(_, &at)| at)
    }

    pub(super) fn begin(&mut self, id: CampaignId, terms: Terms, payload: Value, since: Instance) {
        self.all.insert(id, Campaign::new(id, terms, payload, since));
    }

    pub(super) fn resign(&mut self, id: CampaignId, out: &mut LeasesOutbox) {
        let renewed_at = self.renewed_at();
        if let Some(campaign) = self.all.get_mut(&id) {
            campaign.resign(renewed_at, out);
        }
    }

    pub(super) fn withdraw(&mut self, id: CampaignId) {
        let (number, renewed_at) = (self.number(), self.renewed_at());
        if let Some(campaign) = self.all.get_mut(&id) {
            campaign.withdraw(number, renewed_at);
        }
    }

    /// The relay has dropped the slates with the era, so they are published again.
    pub(super) fn end_era(&mut self) {
        self.all.values_mut().for_each(Campaign::end_era);
        self.changed_slates.extend(self.all.keys().map(|id| id.slate()));
        self.reluctant.clear();
    }

    /// Takes a voter's answer to this very incarnation.
    pub(super) fn hear(&mut self, voter: NodeId, answer: &Answer) {
        let made_at = self.made_at.get(&answer.renewal).copied();
        #[cfg(test)]
        let made_at = if Mutant::CountsFromLatest.is_active() { Some(self.renewed_at()) } else { made_at };
        self.all.values_mut().for_each(|campaign| campaign.hear(voter, answer, made_at));
        match answer.reluctance.zip(made_at) {
            Some(reluctance) => self.reluctant.insert(voter, reluctance),
            None => self.reluctant.remove(&voter),
        };
    }

    pub(super) fn advance(
        &mut self,
        scene: &Scene<'_>,
        tenures: &BTreeMap<TopicId, Tenure>,
        out: &mut LeasesOutbox,
    ) {
        self.all.retain(|&id, campaign| {
            let before = campaign.bid();
            campaign.advance(scene, tenures.get(&before.terms.election), &mut self.serial, out);
            if campaign.bid() != before {
                self.changed_slates.insert(id.slate());
            }
            let has_ended = campaign.has_ended(scene);
            out.reports.extend(has_ended.then_some(LeaseReport::Ended(id)));
            !has_ended
        });
    }

    /// The next renewal, if a bid needs one or stands otherwise than the last one said.
    pub(super) fn renew(&mut self, scene: &Scene<'_>) -> Option<Renewal> {
        let renewal = Renewal {
            bidder: scene.me,
            number: RenewalNumber(self.number().0 + 1),
            backed: self.serials(Standing::Backed),
            ending: self.serials(Standing::Ending),
            asking: self.serials(Standing::Asking),
            wants_answer: self.all.values().any(Campaign::wants_answer),
        };
        let has_news = self.said.as_ref().map_or(!renewal.asking.is_empty(), |said| {
            (&said.backed, &said.ending, &said.asking) != (&renewal.backed, &renewal.ending, &renewal.asking)
        });
        if !has_news && self.renewals_due(scene).all(|due| scene.now < due) {
            return None;
        }
        self.made_at.insert(renewal.number, scene.now);
        if self.made_at.len() > REMEMBERED_RENEWALS {
            self.made_at.pop_first();
        }
        Some(self.said.insert(renewal).clone())
    }

    /// The slates to publish with the latest renewal.
    pub(super) fn take_changed_slates(&mut self, me: Bidder) -> Vec<Slate> {
        std::mem::take(&mut self.changed_slates).into_iter().map(|index| self.slate(me, index)).collect()
    }

    pub(super) fn all_slates(&self, me: Bidder) -> Vec<Slate> {
        let indices = BTreeSet::from_iter(self.all.keys().map(|id| id.slate()));
        indices.into_iter().map(|index| self.slate(me, index)).collect()
    }

    /// The times at which there may be something to do. Some may have passed.
    pub(super) fn deadlines(&self, scene: &Scene<'_>) -> impl Iterator<Item = Time> {
        self.all.values().flat_map(|campaign| campaign.deadlines(scene)).chain(self.renewals_due(scene))
    }

    /// Why a campaign waits. A lack of support comes before a leader that is in the way.
    pub(super) fn progress(&self, scene: &Scene<'_>) -> Option<Progress> {
        let waiting = self.all.values().filter_map(|campaign| {
            let (terms, supporters) = (campaign.bid().terms, campaign.too_few_supporters(scene.now)?);
            if let Some(holder) = scene.contenders.holder(terms.election) {
                return Some(Progress::AwaitingVacancy { holder: holder.bidder.node });
            }
            let (supporters, needed) = scene.quorums.reach(terms.election, &supporters);
            // A voter that has not answered for a lease time is out of reach, whatever it said before.
            let recent =
                self.reluctant.values().find(|&&(_, asked_at)| scene.now < asked_at + terms.lease_time());
            Some(Progress::NoSupport {
                supporters,
                needed,
                reluctance: recent.map(|&(reluctance, _)| reluctance),
            })
        });
        waiting.min_by_key(|progress| matches!(progress, Progress::AwaitingVacancy { .. }))
    }

    fn number(&self) -> RenewalNumber {
        self.said.as_ref().map(|said| said.number).unwrap_or_default()
    }

    fn renewals_due(&self, scene: &Scene<'_>) -> impl Iterator<Item = Time> {
        self.all.values().filter_map(|campaign| campaign.renewal_due(scene))
    }

    fn serials(&self, standing: Standing) -> Serials {
        let campaigns = self.all.values().filter(|campaign| campaign.standing() == Some(standing));
        campaigns.map(|campaign| campaign.bid().serial).collect()
    }

    fn slate(&self, bidder: Bidder, index: u8) -> Slate {
        let listed =
            self.all.iter().filter(|(id, campaign)| id.slate() == index && campaign.standing().is_some());
        Slate {
            bidder,
            index,
            renewal: self.number(),
            bids: listed.map(|(_, campaign)| campaign.bid()).collect(),
        }
    }
}
