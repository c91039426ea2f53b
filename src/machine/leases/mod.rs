//! Leases: at most k leaders of an election at any instant.
//!
//! # Why the bound holds
//!
//! A voter supports one bid of an election at a time ([`supporter`]). A bid leads only while a quorum supports
//! it ([`campaign`]). So the leaders at one instant have disjoint quorums, and at most k of those exist.
//!
//! That needs a bidder never to count on a support for longer than the voter gives it. The bidder counts
//! from before it sent a renewal, and the voter from when it heard that. The bidder also counts only the lease
//! time divided by [`MAX_CLOCK_RATIO`](crate::MAX_CLOCK_RATIO). This is the one place where safety rests
//! on clocks: on their rates, and never on their readings.
//!
//! All else here serves to have somebody lead, and preferably just one.

mod backing;
mod campaign;
mod campaigns;
mod field;
#[cfg(test)]
mod model;
#[cfg(test)]
mod mutant;
mod outbox;
mod supporter;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use self::backing::Quorums;
use self::campaign::Scene;
use self::campaigns::Campaigns;
use self::field::{Contenders, Field};
pub(crate) use self::outbox::{CampaignId, Hold, LeaseReport, LeasesOutbox};
use self::supporter::Supporter;
use super::config::Config;
use super::data::doubt::Doubt;
use super::data::era::EraNumber;
use super::data::incarnation::Incarnation;
use super::data::lease::{Bidder, Standing, Tenure, Terms};
use super::data::record::{Body, Record};
use super::data::space::TopicId;
use super::data::stored::Stored;
use crate::base::id::Instance;
use crate::base::lease::Token;
use crate::base::quorum::{Quorum, Rule, Rules};
use crate::base::status::Progress;
use crate::base::time::{Jitter, Time};
use crate::base::value::Value;

/// A node's part in all elections: as a candidate, as a voter, and as an observer.
///
/// Give it the application's calls, the records about leases and each stored version of an election. Then
/// call [`tick`](Self::tick), which does all the work, and call that again at the [`deadline`](Self::deadline).
/// Its clock must count the time for which the machine was suspended.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Leases {
    me: Bidder,
    era: EraNumber,
    rules: Rules,
    retry: Duration,
    jitter: Jitter,
    quorums: Quorums,
    field: Field,
    campaigns: Campaigns,
    /// `None` at a non-voter.
    supporter: Option<Supporter>,
    /// Whether this node has reason to think that its support could make a leader beyond k.
    abstains: bool,
    /// The voters beyond N that it knows of.
    surplus: usize,
    /// The highest tenure of each election.
    tenures: BTreeMap<TopicId, Tenure>,
    shown: Shown,
}

/// What the last tick has concluded.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Shown {
    at: Time,
    deadline: Option<Time>,
    leaders: BTreeMap<TopicId, Token>,
    expects_proposal: bool,
}

impl Leases {
    pub(crate) fn new(config: &Config, incarnation: Incarnation, stored: &Stored) -> Self {
        let me = Bidder::new(config.id, incarnation);
        let bidders = config.rules.voter_limit().unwrap_or(Quorum::MAX_VOTERS) + config.bounds.spare_origins;
        let supporter = Supporter::new(me, config.max_lease_time, stored.lease_time, Time(0));
        let mut leases = Self {
            me,
            era: config.era.number(),
            rules: config.rules.clone(),
            retry: config.timing.retry,
            jitter: config.jitter(),
            quorums: Quorums::new(&config.rules, 0),
            field: Field::new(bidders, config.timing.heartbeat),
            campaigns: Campaigns::default(),
            supporter: (config.is_voter() && config.has_wide_sets()).then_some(supporter),
            abstains: false,
            surplus: 0,
            tenures: BTreeMap::new(),
            shown: Shown::default(),
        };
        for (space, stored) in stored.spaces.named() {
            let (Some(election), Some(version)) = (space.election(), stored.ledger.latest()) else {
                continue;
            };
            let rivals = stored.ledger.rivals(version).iter().map(|rival| &**rival);
            for value in stored.ledger.decision(version).into_iter().chain(rivals) {
                leases.learn(election, version, value);
            }
        }
        leases
    }

    /// Supports nobody any more, and hands in the longest lease time that may still count.
    pub(crate) fn seal(&mut self, out: &mut LeasesOutbox) {
        out.sealed = Some(self.supporter.take().map_or(Duration::ZERO, |supporter| supporter.stored_time()));
    }

    /// Counts supports under the rule of a new era from now on.
    pub(crate) fn begin_era(&mut self, config: &Config) {
        (self.era, self.rules) = (config.era.number(), config.rules.clone());
        self.quorums = Quorums::new(&self.rules, self.surplus);
        self.campaigns.end_era();
    }

    /// Becomes a voter of the era. It supports nobody until `lease_time` has passed, not even a leader.
    pub(crate) fn enter(&mut self, config: &Config, lease_time: Duration, now: Time) {
        self.supporter = Some(Supporter::new(self.me, config.max_lease_time, lease_time, now));
    }

    /// Begins a campaign, under an id that no other has.
    pub(crate) fn campaign(&mut self, id: CampaignId, terms: Terms, payload: Value) {
        let since = self.tenures.get(&terms.election).map_or(0, |latest| latest.version);
        self.campaigns.begin(id, terms, payload, since);
    }

    /// Ends a campaign's lease, and lets its support lapse.
    pub(crate) fn resign(&mut self, id: CampaignId, out: &mut LeasesOutbox) {
        self.campaigns.resign(id, out);
    }

    /// Ends a campaign, and releases its support. The application must no longer think that it leads.
    pub(crate) fn withdraw(&mut self, id: CampaignId) {
        self.campaigns.withdraw(id);
    }

    /// Takes a value of a version of an election, once that is stored.
    pub(crate) fn learn(&mut self, election: TopicId, version: Instance, value: &[u8]) {
        let tenure = Tenure::decode(version, value);
        if self
            .tenures
            .get(&election)
            .is_none_or(|known| (known.version, known.token()) < (version, tenure.token()))
        {
            self.tenures.insert(election, tenure);
        }
    }

    pub(crate) fn hear(&mut self, record: &Record, now: Time, out: &mut LeasesOutbox) {
        match &record.body {
            Body::Renewal(renewal) if renewal.bidder != self.me => {
                out.wants_slates |= self.field.hear_renewal(renewal, false, now);
            }
            Body::Slate(slate) if slate.bidder != self.me => self.field.hear_slate(slate),
            // An answer to another incarnation names renewals that this one has not sent.
            Body::Answers(all) if all.surplus <= self.surplus => {
                for answer in all.answers.iter().filter(|answer| answer.bidder == self.me) {
                    self.campaigns.hear(record.author.id, answer);
                }
            }
            _ => {}
        }
    }

    /// Takes what the roster knows against the rule, as an Alpha does.
    pub(crate) fn allow_for(&mut self, doubt: Doubt) {
        let seats = self.rules.voter_limit().unwrap_or(0);
        let is_outnumbered = |rule: &Rule| rule.with_voters(seats + doubt.surplus).needs_more_than(seats);
        let strict = self.rules.strict();
        self.surplus = doubt.surplus;
        if let Some(supporter) = &mut self.supporter {
            supporter.surplus = doubt.surplus;
        }
        self.quorums = Quorums::new(&self.rules, doubt.surplus);
        self.abstains = doubt.namesake
            || (doubt.surplus > 0 && self.rules.lanes().iter().chain([&strict]).any(is_outnumbered));
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.shown.deadline
    }

    /// Does all that is due. This node's own renewals and answers take no turn through the network.
    pub(crate) fn tick(&mut self, now: Time, out: &mut LeasesOutbox) {
        let mut contenders = self.field.contenders(&self.tenures, now);
        loop {
            if self.advance_campaigns(&contenders, now, out) {
                contenders = self.field.contenders(&self.tenures, now);
                continue;
            }
            let supporter = self.supporter.as_mut().filter(|_| !self.abstains);
            match supporter.and_then(|supporter| supporter.review(&self.field, &contenders, now, out)) {
                Some(own_answer) => self.campaigns.hear(self.me.node, &own_answer),
                None => break,
            }
        }
        self.show_leaders(&contenders, out);
        self.watch_for_silence(&contenders, now, out);
        self.shown.deadline = self.next_deadline(&contenders, now);
        self.shown.at = now;
    }

    /// Why a campaign of this node waits.
    pub(crate) fn progress(&self, now: Time) -> Option<Progress> {
        if self.campaigns.is_empty() {
            return None;
        }
        let contenders = self.field.clone().contenders(&self.tenures, now);
        self.campaigns.progress(&self.scene(&self.quorums, &contenders, now))
    }

    /// For how much longer this voter supports nobody, because it has restarted or entered an era.
    pub(crate) fn wait_left(&self, now: Time) -> Option<Duration> {
        let until = self.supporter.as_ref()?.silent_until();
        (now < until).then(|| until.since_start() - now.since_start())
    }

    /// Returns whether that has made a renewal.
    fn advance_campaigns(&mut self, contenders: &Contenders, now: Time, out: &mut LeasesOutbox) -> bool {
        if self.campaigns.is_empty() {
            return false;
        }
        let scene = self.scene(&self.quorums, contenders, now);
        self.campaigns.advance(&scene, &self.tenures, out);
        let Some(renewal) = self.campaigns.renew(&scene) else { return false };
        let changed = self.campaigns.take_changed_slates(self.me);
        if self.field.hear_renewal(&renewal, true, now) {
            self.campaigns.all_slates(self.me).iter().for_each(|slate| self.field.hear_slate(slate));
        }
        for slate in changed {
            self.field.hear_slate(&slate);
            out.records.push(Body::Slate(Box::new(slate)));
        }
        // Only the last of one tick need be sent.
        out.records.retain(|record| !matches!(record, Body::Renewal(_)));
        out.records.push(Body::Renewal(Box::new(renewal)));
        true
    }

    fn show_leaders(&mut self, contenders: &Contenders, out: &mut LeasesOutbox) {
        let mut before = std::mem::take(&mut self.shown.leaders);
        for (election, _) in contenders.iter() {
            let latest = self.tenures.get(&election);
            let Some(tenure) = latest.filter(|latest| contenders.backed(election, latest.holder).is_some())
            else {
                continue;
            };
            self.shown.leaders.insert(election, tenure.token());
            if before.remove(&election) != Some(tenure.token()) {
                out.reports.push(LeaseReport::Leader(election, Some(tenure.clone())));
            }
        }
        out.reports.extend(before.into_keys().map(|election| LeaseReport::Leader(election, None)));
    }

    /// An overdue renewal may be lost, or its bidder dead. The successor of a dead leader must write a
    /// version at once, so the detectors are given the time until then to replace a dead leader of their own.
    fn watch_for_silence(&mut self, contenders: &Contenders, now: Time, out: &mut LeasesOutbox) {
        let mut expects_proposal = false;
        for (_, all) in contenders.iter() {
            let mut overdue =
                all.iter().filter(|each| each.standing != Standing::Ending && each.overdue_at() <= now);
            out.suspects_loss |= overdue.clone().any(|each| each.overdue_at() > self.shown.at);
            expects_proposal |= overdue.any(|each| each.standing == Standing::Backed)
                && all.iter().any(|each| each.standing == Standing::Asking);
        }
        if std::mem::replace(&mut self.shown.expects_proposal, expects_proposal) != expects_proposal {
            out.expects_proposal.push(expects_proposal);
        }
    }

    fn next_deadline(&self, contenders: &Contenders, now: Time) -> Option<Time> {
        let scene = self.scene(&self.quorums, contenders, now);
        let heard =
            contenders.iter().flat_map(|(_, all)| all).flat_map(|each| [each.overdue_at(), each.until()]);
        let supports = self.supporter.iter().flat_map(Supporter::deadlines);
        heard.chain(supports).chain(self.campaigns.deadlines(&scene)).filter(|&due| due > now).min()
    }

    fn scene<'a>(&self, quorums: &'a Quorums, contenders: &'a Contenders, now: Time) -> Scene<'a> {
        let renewed_at = self.campaigns.renewed_at();
        Scene {
            me: self.me,
            era: self.era,
            now,
            retry: self.retry,
            jitter: self.jitter,
            quorums,
            contenders,
            renewed_at,
        }
    }
}
