//! Who may be heard.
//!
//! The k bound counts on each voter being one process with one unbroken store, on all of them having
//! one rule, and on there being no more of them than that rule allows. The roster refuses the nodes
//! that are seen to break this, and tells them. It also [judges](judging) what it is told about this node.

mod judging;
mod seats;
mod surplus;

use std::sync::Arc;
use std::time::Duration;

use self::seats::{Conflict, Seats};
use self::surplus::{Evidence, Surplus};
use super::config::Config;
use super::data::doubt::Doubt;
use super::data::era::{Era, EraName};
use super::data::fingerprint::Fingerprint;
use super::data::incarnation::Incarnation;
use super::data::packet::{Abilities, Item, Objection, Packet, Sender, Speaker};
use super::data::record::Author;
use super::data::stored::{Refusal, SpaceUpdate, Stored, Update};
use crate::base::error::Error;
use crate::base::id::{IdSet, NodeId};
use crate::base::quorum::Rules;
use crate::base::status::{Alarm, Progress};
use crate::base::time::Time;

/// The effects of the roster. The updates must be handed on first.
#[derive(Debug, Default)]
pub(crate) struct RosterOutbox {
    pub(crate) updates: Vec<Update>,
    /// Objections to nodes that are refused.
    pub(crate) packets: Vec<Packet>,
    pub(crate) alarms: Vec<Alarm>,
    /// This node is the one at fault. It must send nothing more, store this, and stop.
    pub(crate) refusal: Option<Refusal>,
}

impl RosterOutbox {
    /// The gravest refusal stays.
    fn refuse(&mut self, refusal: Refusal) {
        self.refusal = self.refusal.max(Some(refusal));
    }
}

/// What to do with a packet.
#[derive(Debug)]
pub(crate) enum Admission {
    /// Give it to the relay.
    Whole,
    /// Give the relay this in its place, which lacks the records of refused authors.
    Only(Packet),
    /// It is of release 0.1. Only its decisions are of use.
    OldRelease,
    /// Drop it. Its sender is refused, or it is an objection, which the roster has dealt with.
    Refused,
    /// Drop it. The transport has brought back a frame of this very process.
    Own,
}

/// The filter for everything that arrives.
///
/// Call [`Roster::admit`] for each packet. Before any of them goes on to the relay, tell the Alphas
/// what [`Roster::take_doubt`] returns, so that they count no reply without that knowledge.
#[derive(Debug)]
pub(crate) struct Roster {
    /// This node as its frames name it, with the commits that its store has completed.
    me: Sender,
    era: EraName,
    /// Those of the first era.
    rules: Rules,
    retry: Duration,
    seats: Seats,
    surplus: Surplus,
    /// What the Alphas were told last.
    doubt: Doubt,
    /// When [`Self::take_doubt`] may next have news.
    review_at: Option<Time>,
    /// Voters without a seat here that have refused this node one. `None` once the node has a
    /// decision: it then belongs to a working group, and takes only its own voters' word.
    rebuffed_by: Option<IdSet>,
    next_objection_from: Time,
}

impl Roster {
    /// Checks that a node may run on what it has stored.
    pub(crate) fn check_start(config: &Config, stored: &Stored) -> Result<(), Error> {
        let seats_are_taken = config.rules.voter_limit().is_some_and(|limit| stored.voters.len() >= limit);
        match stored.refusal {
            Some(Refusal::NoSeat) if !config.voter => Ok(()),
            Some(refusal) => Err(refusal.error(config.id, &config.first_rules)),
            None if seats_are_taken && config.is_voter() => {
                Err(Refusal::NoSeat.error(config.id, &config.rules))
            }
            None => Ok(()),
        }
    }

    pub(crate) fn new(config: &Config, incarnation: Incarnation, stored: &Stored) -> Self {
        let me = Sender {
            id: config.id,
            incarnation,
            commits: incarnation.number,
            voter: config.is_voter(),
            settings: config.fingerprint(),
            abilities: Abilities::OWN,
        };
        let capacity = config.rules.voter_limit().unwrap_or(0) * config.rules.k() + 1;
        let lasting = if config.era == EraName::FIRST { stored.surplus.clone() } else { Default::default() };
        Self {
            me,
            era: config.era,
            rules: config.first_rules.clone(),
            retry: config.timing.retry,
            seats: Seats::new(config, stored),
            surplus: Surplus::new(config.id, config.timing, capacity, lasting),
            doubt: Doubt::NONE,
            review_at: Some(Time(0)),
            rebuffed_by: stored.is_blank().then(IdSet::default),
            next_objection_from: Time(0),
        }
    }

    /// This node, as its frames name it.
    pub(crate) fn sender(&self) -> Sender {
        self.me
    }

    #[inline]
    pub(crate) fn speaker(&self) -> Speaker {
        Speaker { sender: self.me, era: self.era }
    }

    pub(crate) fn is_in_first_era(&self) -> bool {
        self.era == EraName::FIRST
    }

    /// Moves on to `eras`. A voter that they show to have had no right to its vote is refused.
    pub(crate) fn begin_eras(&mut self, eras: &[Arc<Era>], now: Time, out: &mut RosterOutbox) {
        let (id, store) = (self.me.id, self.me.incarnation.store);
        for era in eras.iter().filter(|_| self.me.voter) {
            let (charter, lost) = (&era.charter, era.assumed_lost());
            let founders = charter.sources.0.len() + lost.len();
            if era.involves(id, store) || lost.contains(&id) {
                continue;
            } else if charter.voters.has_id(id) || charter.sources.has_id(id) {
                out.refuse(Refusal::IdInUse);
            } else if era.number() == 1 && self.rules.voter_limit().is_some_and(|limit| founders >= limit) {
                out.refuse(Refusal::NoSeat);
            }
        }
        let Some(era) = eras.last() else { return };
        (self.era, self.me.voter, self.review_at) = (era.name, false, Some(now));
        self.seats.begin_era(era, &mut out.updates);
        self.surplus.forget_voters();
    }

    /// Takes note that this node has entered its era.
    pub(crate) fn enter(&mut self) {
        self.me.voter = true;
    }

    /// The error that this node stops with.
    pub(crate) fn error(&self, refusal: Refusal) -> Error {
        refusal.error(self.me.id, &self.rules)
    }

    /// Takes note that the store has completed a commit of `updates`.
    pub(crate) fn count_commit(&mut self, updates: &[Update]) {
        self.me.commits = self.me.commits.next();
        self.rebuffed_by
            .take_if(|_| updates.iter().any(|write| matches!(write, Update::In(_, SpaceUpdate::Decided(_)))));
    }

    /// See [`Seats::take_progress`].
    pub(crate) fn take_progress(&mut self, now: Time) -> Vec<Update> {
        self.seats.take_progress(now)
    }

    /// What is known to be wrong with the rule's assumptions, if that has changed.
    #[inline]
    pub(crate) fn take_doubt(&mut self, now: Time) -> Option<Doubt> {
        self.review_at.take_if(|due| *due <= now)?;
        self.review_at = self.surplus.next_expiry(now);
        let doubt = Doubt { surplus: self.surplus.count(now), namesake: self.surplus.has_namesake(now) };
        (std::mem::replace(&mut self.doubt, doubt) != doubt).then_some(doubt)
    }

    /// What the Alphas hold back for, if anything.
    pub(crate) fn explain_doubt(&self) -> Option<Progress> {
        let limit = self.rules.voter_limit().unwrap_or_default();
        match self.doubt {
            Doubt::NONE => None,
            Doubt { namesake: true, .. } => Some(Progress::IdInUse),
            Doubt { surplus, .. } => Some(Progress::TooManyVoters { known: limit + surplus, limit }),
        }
    }

    /// When to call [`Self::take_doubt`] again, if no packet comes first.
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.review_at
    }

    /// The alarms whose cause is stored, and so never ends.
    pub(crate) fn standing_alarms(&self) -> impl Iterator<Item = Alarm> {
        let limit = self.rules.voter_limit().unwrap_or_default();
        self.surplus.lasting().map(move |peer| Alarm::TooManyVoters { peer, limit })
    }

    #[inline]
    pub(crate) fn admit(
        &mut self,
        sender: &Sender,
        packet: &Packet,
        now: Time,
        out: &mut RosterOutbox,
    ) -> Admission {
        if sender.id == self.me.id && sender.incarnation == self.me.incarnation {
            return Admission::Own;
        }
        // Neither a vote nor a voter's record of another era is worth anything, or is evidence against anyone.
        let is_of_era = packet.link.era == self.era;
        let sender = &Sender { voter: sender.voter && is_of_era, ..*sender };
        if !self.admits_sender(sender, &packet.items, now, out) {
            return Admission::Refused;
        }
        if sender.abilities == Abilities::VERSION_1 {
            out.alarms.push(Alarm::OldRelease { peer: sender.id });
            return Admission::OldRelease;
        }
        let mut admits = |item: &Item| match item {
            Item::Record(record) if !is_of_era && record.is_by_voter() => false,
            _ => self.admits_item(sender, item, now, out),
        };
        let Some(first_refused) = packet.items.iter().position(|item| !admits(item)) else {
            return Admission::Whole;
        };
        let (before, after) = (&packet.items[..first_refused], &packet.items[first_refused + 1..]);
        let items = before.iter().chain(after.iter().filter(|item| admits(item))).cloned().collect();
        Admission::Only(Packet { link: packet.link, items })
    }

    /// Whether to look at the `items` of `sender`. An objection ends here in any case.
    fn admits_sender(&mut self, sender: &Sender, items: &[Item], now: Time, out: &mut RosterOutbox) -> bool {
        if sender.settings != self.me.settings {
            out.alarms.extend(self.setting_alarm(sender.id, &sender.settings));
            return false;
        }
        if sender.id == self.me.id {
            self.meet_namesake(sender, now, out);
            return false;
        }
        let objection = if let [Item::Objection(objection)] = items { Some(objection) } else { None };
        // A store that has voted may vote again, so it is followed while it does not.
        let needs_seat = sender.voter || self.seats.store_of(sender.id) == Some(sender.incarnation.store);
        if needs_seat
            && let Err(conflict) =
                self.seats.admit(sender.id, sender.incarnation, sender.commits, now, &mut out.updates)
        {
            self.note_conflict(
                sender.id,
                sender.incarnation,
                conflict,
                Evidence::Frame(sender.incarnation),
                now,
                out,
            );
            // An objection is never answered with one, or two nodes could go on for ever.
            match objection {
                None => self.object(sender.id, conflict, now, out),
                Some(objection) => self.judge_outsider(sender.id, conflict, objection, out),
            }
            return false;
        }
        if let Some(objection) = objection {
            self.judge(sender, objection, now, out);
        }
        objection.is_none()
    }

    /// Whether to take one item of a packet that was admitted.
    #[inline]
    fn admits_item(&mut self, sender: &Sender, item: &Item, now: Time, out: &mut RosterOutbox) -> bool {
        let Item::Record(record) = item else { return true };
        let author = record.author;
        if author.id == self.me.id && author != Author::ANYONE {
            if author.incarnation != self.me.incarnation && record.is_by_voter() {
                self.hear_of_namesake(sender, author, now, out);
            }
            // Only a query has anything to bring back.
            return author.incarnation == self.me.incarnation && !record.is_by_voter();
        }
        if !record.is_by_voter()
            || (sender.voter && author.id == sender.id && author.incarnation == sender.incarnation)
        {
            return true;
        }
        let Author { id, incarnation, stamp } = author;
        let Err(conflict) = self.seats.admit(id, incarnation, incarnation.number, now, &mut out.updates)
        else {
            return true;
        };
        let evidence =
            if sender.voter { Evidence::SeatedElsewhere } else { Evidence::Record(incarnation, stamp) };
        self.note_conflict(id, incarnation, conflict, evidence, now, out);
        false
    }

    fn setting_alarm(&self, peer: NodeId, theirs: &Fingerprint) -> Option<Alarm> {
        let setting = self.me.settings.difference(theirs, self.rules.kind())?;
        Some(Alarm::SettingDiffers { peer, setting })
    }

    fn note_conflict(
        &mut self,
        peer: NodeId,
        incarnation: Incarnation,
        conflict: Conflict,
        evidence: Evidence,
        now: Time,
        out: &mut RosterOutbox,
    ) {
        match conflict {
            Conflict::OtherStore { .. } => out.alarms.push(Alarm::IdInUse { peer }),
            Conflict::Behind { known, .. } if incarnation.number >= known.number => {
                out.alarms.push(Alarm::StaleState { peer });
            }
            // An earlier incarnation may be just a late message, which only its author can tell.
            Conflict::Behind { .. } | Conflict::NoAnchor => {}
            Conflict::Full { limit } => {
                out.alarms.push(Alarm::TooManyVoters { peer, limit });
                self.note_surplus(peer, evidence, now, out);
            }
        }
    }

    fn note_surplus(&mut self, id: NodeId, evidence: Evidence, now: Time, out: &mut RosterOutbox) {
        self.surplus.note(id, evidence, now, &mut out.updates);
        self.review_at = Some(now);
    }

    /// Tells a neighbour why it is refused, unless that was done a moment ago.
    fn object(&mut self, id: NodeId, conflict: Conflict, now: Time, out: &mut RosterOutbox) {
        if !(self.surplus.take_objection(id, now) || now >= self.next_objection_from) {
            return;
        }
        self.next_objection_from = now + self.retry;
        out.packets.push(Packet::unlinked(
            self.era,
            Item::Objection(match conflict {
                Conflict::OtherStore { known, commits } | Conflict::Behind { known, commits } => {
                    Objection::KnownAs { id, incarnation: known, commits }
                }
                Conflict::Full { .. } | Conflict::NoAnchor => Objection::NoSeat { id },
            }),
        ));
    }
}
