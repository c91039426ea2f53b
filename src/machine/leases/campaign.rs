//! One campaign, from its first bid to the end of its lease.
//!
//! ```text
//! Resting ◄─► Asking ─► Backed ─► Ending ─► Over
//!    ▲                    │
//!    └────────────────────┘ if it has not led yet
//! ```
//!
//! When the application withdraws it, a campaign that may be supported goes through `Releasing`.

use std::time::Duration;

use super::backing::{Backing, Quorums};
use super::field::Contenders;
#[cfg(test)]
use super::mutant::Mutant;
use super::outbox::{CampaignId, Hold, LeaseReport, LeasesOutbox};
use crate::base::id::{IdSet, Instance, NodeId};
use crate::base::lease::{Token, holders_share};
use crate::base::time::{Jitter, Time};
use crate::base::value::Value;
use crate::machine::data::era::EraNumber;
use crate::machine::data::lease::{
    Answer, Bid, BidId, Bidder, RenewalNumber, Serial, Standing, Tenure, Terms,
};

/// A bid is renewed this many times in a lease time.
const RENEWALS: u32 = 4;
/// An unanswered renewal is repeated after this fraction of the lease time.
const REPEATS: u32 = 32;
/// A first try for a vacant election lasts this many retry times. Any try asks this many times.
const ASKS_IN_A_TRY: u32 = 8;

/// What a campaign may look at, at one moment.
pub(super) struct Scene<'a> {
    pub(super) me: Bidder,
    pub(super) era: EraNumber,
    pub(super) now: Time,
    pub(super) retry: Duration,
    pub(super) jitter: Jitter,
    pub(super) quorums: &'a Quorums,
    pub(super) contenders: &'a Contenders,
    /// When this node last sent a renewal.
    pub(super) renewed_at: Time,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Stage {
    /// It has no bid.
    Resting { until: Time },
    /// Its bid waits for a quorum. It is *trying* while the election is vacant, or it has some support.
    Asking { trying_since: Option<Time> },
    /// A quorum has supported its bid at every moment since it came here.
    Backed(Backed),
    /// Its lease is lost. The voters keep their support until it lapses, since the work may still be ending.
    Ending { lapses_at: Time },
    /// That support has lapsed.
    Over,
    /// It is withdrawn, and says so until a quorum has answered a renewal `after` this number.
    Releasing { after: RenewalNumber, answered: IdSet, lapses_at: Time },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Backed {
    until: Time,
    /// What the application was told last. It is `None` until the bid has written a version.
    hold: Option<Hold>,
    /// Since when the election's latest version has been another's.
    behind_since: Option<Time>,
    /// The version that the bid has proposed last.
    proposed: Instance,
}

/// Wins and keeps one lease.
///
/// A bid first gains a quorum's support, and then writes a version of the election. It leads only if that
/// support has never lapsed since. So at k = 1, no later leader can have an earlier version.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Campaign {
    id: CampaignId,
    /// The latest. Its serial means nothing before the first.
    bid: Bid,
    payload: Value,
    backing: Backing,
    /// How many tries in a row have failed. Each one takes twice as long as the last.
    failures: u32,
    /// How many bids have had a quorum and could not write a version in time. Each waits twice as long as the last.
    stalls: u32,
    stage: Stage,
}

impl Campaign {
    pub(super) fn new(id: CampaignId, terms: Terms, payload: Value, since: Instance) -> Self {
        let (bid, stage) = (Bid { serial: Serial(0), terms, since }, Stage::Resting { until: Time(0) });
        Self { id, bid, payload, backing: Backing::default(), failures: 0, stalls: 0, stage }
    }

    pub(super) fn bid(&self) -> Bid {
        self.bid
    }

    /// Where its bid stands, unless it has none.
    pub(super) fn standing(&self) -> Option<Standing> {
        match self.stage {
            Stage::Asking { .. } => Some(Standing::Asking),
            Stage::Backed(_) => Some(Standing::Backed),
            #[cfg(test)]
            Stage::Ending { .. } if Mutant::EarlyRelease.is_active() => None,
            Stage::Ending { .. } => Some(Standing::Ending),
            Stage::Resting { .. } | Stage::Over | Stage::Releasing { .. } => None,
        }
    }

    pub(super) fn wants_answer(&self) -> bool {
        matches!(self.stage, Stage::Asking { trying_since: Some(_) } | Stage::Releasing { .. })
    }

    /// Its supporters, if it still waits for a quorum.
    pub(super) fn too_few_supporters(&self, now: Time) -> Option<IdSet> {
        matches!(self.stage, Stage::Resting { .. } | Stage::Asking { .. })
            .then(|| self.backing.supporters(now))
    }

    /// Takes a voter's answer to a renewal that was sent at `sent_at`, if that is still known.
    pub(super) fn hear(&mut self, voter: NodeId, answer: &Answer, sent_at: Option<Time>) {
        match (&mut self.stage, sent_at) {
            (Stage::Releasing { after, answered, .. }, _) if answer.renewal > *after => {
                answered.insert(voter);
            }
            // The voter counts from when it heard the renewal, which is later, on a clock that may be faster.
            (Stage::Asking { .. } | Stage::Backed(_), Some(sent_at))
                if answer.supported.contains(self.bid.serial) =>
            {
                let share = holders_share(self.lease_time());
                #[cfg(test)]
                let share = if Mutant::NoMargin.is_active() { self.lease_time() } else { share };
                self.backing.add(voter, sent_at + share);
            }
            _ => {}
        }
    }

    /// Supports of two eras never add up to a quorum. A leader keeps the time that it has been given.
    pub(super) fn end_era(&mut self) {
        let until = if let Stage::Backed(backed) = self.stage { backed.until } else { Time(0) };
        self.backing = Backing::of_earlier_era(until);
    }

    /// Gives up the bid's lease, if it has one, but not its support.
    pub(super) fn resign(&mut self, renewed_at: Time, out: &mut LeasesOutbox) {
        if let Stage::Backed(Backed { hold: Some(_), .. }) = self.stage {
            self.stage = Stage::Ending { lapses_at: renewed_at + self.lease_time() };
            out.reports.push(LeaseReport::Lost(self.id));
        }
    }

    /// The application has no more use for the campaign, so the renewals `after` this number release it.
    pub(super) fn withdraw(&mut self, after: RenewalNumber, renewed_at: Time) {
        let lapses_at = match self.stage {
            Stage::Backed(_) => renewed_at + self.lease_time(),
            Stage::Ending { lapses_at } | Stage::Releasing { lapses_at, .. } => lapses_at,
            Stage::Resting { .. } | Stage::Asking { .. } | Stage::Over => Time(0),
        };
        self.stage = Stage::Releasing { after, answered: IdSet::default(), lapses_at };
    }

    pub(super) fn has_ended(&self, scene: &Scene<'_>) -> bool {
        matches!(&self.stage, Stage::Releasing { answered, lapses_at, .. }
            if scene.now >= *lapses_at || scene.quorums.includes(self.bid.terms.election, answered))
    }

    /// Moves on as far as it can. `latest` is the election's highest tenure, and `serials` counts all bids.
    pub(super) fn advance(
        &mut self,
        scene: &Scene<'_>,
        latest: Option<&Tenure>,
        serials: &mut Serial,
        out: &mut LeasesOutbox,
    ) {
        if matches!(self.stage, Stage::Resting { until } if scene.now >= until) {
            // With a new serial, no support, release or version of an earlier bid can be taken for this one's.
            serials.0 += 1;
            self.bid.serial = *serials;
            self.backing = Backing::default();
            self.stage = Stage::Asking { trying_since: None };
        }
        if let Stage::Asking { trying_since } = self.stage {
            self.ask(trying_since, scene);
        }
        if let Stage::Backed(backed) = self.stage {
            match self.lead(backed, scene, latest, out) {
                Some(backed) => self.stage = Stage::Backed(backed),
                None if backed.hold.is_some() => self.resign(scene.renewed_at, out),
                None => self.rest(scene),
            }
        }
        if matches!(self.stage, Stage::Ending { lapses_at } if scene.now >= lapses_at) {
            self.stage = Stage::Over;
        }
    }

    /// When its bid needs the next renewal.
    pub(super) fn renewal_due(&self, scene: &Scene<'_>) -> Option<Time> {
        let period = self.lease_time() / RENEWALS;
        let repeat = scene.renewed_at + (self.lease_time() / REPEATS).max(scene.retry);
        match self.stage {
            Stage::Asking { trying_since: None } => Some(scene.renewed_at + period),
            Stage::Asking { .. } => Some(scene.renewed_at + self.try_time(scene) / ASKS_IN_A_TRY),
            Stage::Backed(Backed { until, .. }) => {
                Some((until - (holders_share(self.lease_time()) - period)).max(repeat))
            }
            Stage::Releasing { .. } => Some(repeat),
            Stage::Resting { .. } | Stage::Ending { .. } | Stage::Over => None,
        }
    }

    /// The times at which [`Self::advance`] may have something to do. Some may have passed.
    pub(super) fn deadlines(&self, scene: &Scene<'_>) -> impl Iterator<Item = Time> + use<> {
        let times = match self.stage {
            Stage::Resting { until } => [Some(until), None],
            Stage::Asking { trying_since } => [trying_since.map(|since| since + self.try_time(scene)), None],
            Stage::Backed(backed) => {
                [Some(backed.until), backed.behind_since.map(|since| since + self.patience_behind(backed))]
            }
            Stage::Ending { lapses_at } | Stage::Releasing { lapses_at, .. } => [Some(lapses_at), None],
            Stage::Over => [None, None],
        };
        times.into_iter().flatten()
    }

    fn ask(&mut self, trying_since: Option<Time>, scene: &Scene<'_>) {
        let (election, now) = (self.bid.terms.election, scene.now);
        let is_vacant = scene.contenders.holder(election).is_none();
        let until = self.backed_until(scene);
        if is_vacant && now < until {
            self.stage = Stage::Backed(Backed { until, hold: None, behind_since: None, proposed: 0 });
        } else if !is_vacant && self.backing.supporters(now).len() == 0 {
            self.failures = 0;
            self.stage = Stage::Asking { trying_since: None };
        } else if trying_since.is_some_and(|since| now >= since + self.try_time(scene)) {
            // Its supporters may be just those that another bid lacks.
            self.rest(scene);
        } else {
            self.stage = Stage::Asking { trying_since: trying_since.or(Some(now)) };
        }
    }

    /// Returns the next state, or `None` if the bid must end.
    fn lead(
        &mut self,
        backed: Backed,
        scene: &Scene<'_>,
        latest: Option<&Tenure>,
        out: &mut LeasesOutbox,
    ) -> Option<Backed> {
        let (election, now, me) = (self.bid.terms.election, scene.now, self.bid_id(scene));
        let until = self.backed_until(scene);
        // Any lapse ends the bid, even if newer answers have come since: another may have led in between.
        let has_lapsed = now >= backed.until.min(until);
        #[cfg(test)]
        let has_lapsed = has_lapsed && !Mutant::SurvivesLapse.is_active();
        if has_lapsed {
            return None;
        }
        let mut next = Backed { until, behind_since: None, ..backed };
        let mut token = backed.hold.map(|hold| hold.token);
        let is_alive = |holder| scene.contenders.backed(election, holder).is_some_and(|it| it.is_renewing);
        match latest {
            Some(latest) if latest.holder == me => token = Some(latest.token()),
            // Of holders that hear each other, the one with the highest token stays.
            Some(latest) if is_alive(latest.holder) => return None,
            _ => {
                let since = *next.behind_since.insert(backed.behind_since.unwrap_or(now));
                let has_waited = now >= since + self.patience_behind(backed);
                let version = latest.map_or(0, |latest| latest.version).checked_add(1)?;
                match token {
                    None if has_waited => {
                        self.stalls = self.stalls.saturating_add(1);
                        return None;
                    }
                    Some(_) if !has_waited => {}
                    _ if version == backed.proposed => {}
                    _ => {
                        next.proposed = version;
                        out.proposals.push((election, version, Tenure::encode(me, scene.era, &self.payload)));
                    }
                }
            }
        }
        next.hold = token.map(|token| self.hold(token, until, scene));
        out.reports.extend(
            next.hold.filter(|_| next.hold != backed.hold).map(|hold| LeaseReport::Held(self.id, hold)),
        );
        Some(next)
    }

    /// How long a backed bid waits while the latest version is another's.
    ///
    /// A leader waits to hear whether that version's holder is alive, and else writes a higher one, since a
    /// resource may have seen that token. A bid that does not lead yet writes at once, and gives up after this.
    /// The next bid needs a version of its own, so with a fixed time, slow disks would keep everyone from leading.
    fn patience_behind(&self, backed: Backed) -> Duration {
        if backed.hold.is_some() {
            self.lease_time() / 2
        } else {
            self.lease_time() * (2 << self.stalls.min(16))
        }
    }

    fn hold(&self, token: Token, until: Time, scene: &Scene<'_>) -> Hold {
        let are_wide = |voters: &IdSet| scene.quorums.leave_no_room(self.bid.terms.election, voters);
        Hold { token, until, alone_until: self.backing.lasts_until(are_wide) }
    }

    /// Lets go of the bid, and waits a random time, so that two campaigns do not block each other for ever.
    fn rest(&mut self, scene: &Scene<'_>) {
        let half = self.try_time(scene) / 2;
        let jitter = Jitter(scene.jitter.0 ^ self.bid.serial.0);
        self.stage = Stage::Resting { until: jitter.within(scene.now + half, half) };
        self.failures = self.failures.saturating_add(1);
    }

    fn try_time(&self, scene: &Scene<'_>) -> Duration {
        (scene.retry * ASKS_IN_A_TRY * (1 << self.failures.min(16))).min(self.lease_time() / 2)
    }

    fn backed_until(&self, scene: &Scene<'_>) -> Time {
        self.backing
            .lasts_until(|voters| scene.quorums.includes(self.bid.terms.election, voters))
            .max(self.backing.earlier)
    }

    fn bid_id(&self, scene: &Scene<'_>) -> BidId {
        BidId { bidder: scene.me, serial: self.bid.serial }
    }

    fn lease_time(&self) -> Duration {
        self.bid.terms.lease_time()
    }
}
