//! Who may be heard. The k bound counts on each voter being one process with one unbroken store,
//! under one rule. The roster refuses those that are seen to break this, and tells them.

use rustc_hash::FxHashMap;

use super::config::Config;
use super::data::packet::{Fingerprint, Item, Items, Link, Objection, Packet, Sender};
use super::data::record::{Author, Life, Record};
use super::data::stored::{Stored, Write};
use crate::base::error::Error;
use crate::base::id::NodeId;
use crate::base::quorum::{Quorum, Rules};
use crate::base::status::Alarm;
use crate::base::time::Time;
use crate::base::timing::Timing;

/// Only the assumed rule lets in more voters than this. Then the one met longest ago makes way.
const MAX_ASSUMED_VOTERS: usize = 2 * Quorum::MAX_VOTERS;

#[derive(Debug, Default)]
pub(crate) struct RosterOutput {
    pub(crate) writes: Vec<Write>,
    pub(crate) packets: Vec<Packet>,
    pub(crate) alarms: Vec<Alarm>,
    /// This node is the one at fault, and must stop once the writes are stored.
    pub(crate) fatal: Option<Error>,
}

#[derive(Clone, Copy, Debug)]
struct Voter {
    life: Life,
    /// The most commits that it has shown.
    commits: u64,
    /// How many of those our store knows of.
    noted: u64,
    met_at: Time,
}

impl Voter {
    fn new(life: Life, commits: u64, met_at: Time) -> Self {
        Self { life, commits, noted: life.incarnation, met_at }
    }
}

#[derive(Debug)]
pub(crate) struct Roster {
    me: NodeId,
    life: Life,
    voter: bool,
    rules: Rules,
    settings: Fingerprint,
    timing: Timing,
    others: FxHashMap<NodeId, Voter>,
    next_objection_from: Time,
    next_note_from: Time,
}

impl Roster {
    pub(crate) fn new(config: &Config, life: Life, stored: &Stored) -> Self {
        let voter = |(&id, &life): (_, &Life)| (id, Voter::new(life, life.incarnation, Time(0)));
        Self {
            me: config.id,
            life,
            voter: config.is_voter(),
            rules: config.rules.clone(),
            settings: config.fingerprint(),
            timing: config.timing,
            others: stored.voters.iter().map(voter).collect(),
            next_objection_from: Time(0),
            next_note_from: Time(0),
        }
    }

    /// Takes back what [`Self::take_progress`] gave to the store in earlier runs.
    pub(crate) fn recall(&mut self, progress: &[(NodeId, u64)]) {
        for (id, commits) in progress {
            if let Some(voter) = self.others.get_mut(id) {
                voter.commits = voter.commits.max(*commits);
                voter.noted = voter.commits;
            }
        }
    }

    /// The commits that voters have shown since the last call, at most one entry per retry time on
    /// average. Stored, they expose an old copy even after this node has restarted too. They only
    /// join a commit that is due anyway, or two nodes would note each other's notes for ever.
    pub(crate) fn take_progress(&mut self, now: Time) -> Vec<(NodeId, u64)> {
        if now < self.next_note_from {
            return Vec::new();
        }
        self.next_note_from = now + self.timing.retry * self.others.len() as u32;
        let advanced = self.others.iter_mut().filter(|(_, voter)| voter.commits > voter.noted);
        let note = |(&id, voter): (&NodeId, &mut Voter)| {
            voter.noted = voter.commits;
            (id, voter.commits)
        };
        advanced.map(note).collect()
    }

    /// This node, as its frames name it once its store holds `commits`.
    pub(crate) fn sender(&self, commits: u64) -> Sender {
        Sender { id: self.me, life: self.life, commits, voter: self.voter, settings: self.settings }
    }

    /// Whether this is an own frame that the transport has brought back.
    pub(crate) fn is_me(&self, sender: &Sender) -> bool {
        sender.id == self.me && sender.life == self.life
    }

    /// Whether to take a packet of `sender`. Its items must then pass [`Self::admits_item`].
    pub(crate) fn admits(
        &mut self,
        sender: &Sender,
        items: &[Item],
        now: Time,
        out: &mut RosterOutput,
    ) -> bool {
        if sender.settings != self.settings {
            let setting = self.settings.difference(&sender.settings, self.rules.kind());
            out.alarms.extend(setting.map(|setting| Alarm::SettingDiffers { peer: sender.id, setting }));
            return false;
        }
        if sender.id == self.me {
            if sender.voter {
                self.meet_namesake(sender.life, sender.commits, out);
            } else if self.voter && sender.life.store != self.life.store {
                out.alarms.push(Alarm::IdInUse { peer: self.me });
            }
            return false;
        }
        // A store that has voted may vote again, so it is followed while it does not.
        let has_voted =
            || self.others.get(&sender.id).is_some_and(|known| known.life.store == sender.life.store);
        if (sender.voter || has_voted())
            && let Err(objection) = self.enrol(sender.id, sender.life, sender.commits, now, out)
        {
            // An objection is never answered with one, or two nodes could go on for ever.
            if now >= self.next_objection_from && !matches!(items, [Item::Objection(_)]) {
                self.next_objection_from = now + self.timing.retry;
                out.packets.push(Packet {
                    link: Link::default(),
                    items: Items::from_iter([Item::Objection(objection)]),
                });
            }
            return false;
        }
        if let [Item::Objection(objection)] = items {
            self.judge(objection, sender.voter, out);
            return false;
        }
        true
    }

    pub(crate) fn admits_item(
        &mut self,
        sender: &Sender,
        item: &Item,
        now: Time,
        out: &mut RosterOutput,
    ) -> bool {
        let Item::Record(record) = item else { return true };
        let Record { author, .. } = **record;
        if author.id == self.me && author != Author::ANYONE {
            if author.life != self.life && record.is_by_voter() {
                self.meet_namesake(author.life, author.life.incarnation, out);
            }
            // Only a query has anything to bring back.
            return author.life == self.life && !record.is_by_voter();
        }
        !record.is_by_voter()
            || (sender.voter && author.id == sender.id && author.life == sender.life)
            || self.enrol(author.id, author.life, author.life.incarnation, now, out).is_ok()
    }

    fn enrol(
        &mut self,
        id: NodeId,
        life: Life,
        commits: u64,
        now: Time,
        out: &mut RosterOutput,
    ) -> Result<(), Objection> {
        match self.others.get_mut(&id) {
            Some(known) if known.life == life => {
                known.commits = known.commits.max(commits);
                return Ok(());
            }
            Some(known) if known.life.store != life.store || life.incarnation <= known.commits => {
                if known.life.store != life.store {
                    out.alarms.push(Alarm::IdInUse { peer: id });
                } else if life.incarnation >= known.life.incarnation {
                    // An earlier incarnation may be just a late message, which only its author can tell.
                    out.alarms.push(Alarm::StaleState { peer: id });
                }
                return Err(Objection::KnownAs { id, life: known.life, commits: known.commits });
            }
            Some(_) => {}
            None => self.make_seat(id, out)?,
        }
        self.others.insert(id, Voter::new(life, commits, now));
        out.writes.push(Write::Voter(id, Some(life)));
        Ok(())
    }

    fn make_seat(&mut self, id: NodeId, out: &mut RosterOutput) -> Result<(), Objection> {
        let seated = self.others.len() + usize::from(self.voter);
        if let Some(limit) = self.rules.voter_limit().filter(|&limit| seated >= limit) {
            out.alarms.push(Alarm::TooManyVoters { peer: id, limit });
            return Err(Objection::NoSeat { id });
        }
        if !self.rules.counts(id) {
            return Err(Objection::NoSeat { id });
        }
        if seated >= MAX_ASSUMED_VOTERS
            && self.rules.is_assumed()
            && let Some((_, oldest)) = self.others.iter().map(|(&id, voter)| (voter.met_at, id)).min()
        {
            self.others.remove(&oldest);
            out.writes.push(Write::Voter(oldest, None));
        }
        Ok(())
    }

    /// Another life under this node's id was heard. If its store is another, the one of the two
    /// that knows no voter yet is the newcomer.
    fn meet_namesake(&mut self, life: Life, commits: u64, out: &mut RosterOutput) {
        if life.store != self.life.store && !self.others.is_empty() {
            out.alarms.push(Alarm::IdInUse { peer: self.me });
        } else {
            self.compare_with_own(life, commits, true, out);
        }
    }

    /// A passer-by may have met the newcomer first, so only a voter's word can evict this node.
    fn judge(&mut self, objection: &Objection, by_voter: bool, out: &mut RosterOutput) {
        match *objection {
            Objection::KnownAs { id, life, commits } if id == self.me => {
                self.compare_with_own(life, commits, by_voter, out)
            }
            Objection::NoSeat { id } if id == self.me && self.voter && by_voter => {
                if let Some(limit) = self.rules.voter_limit() {
                    out.fatal.get_or_insert(Error::TooManyVoters { limit });
                }
            }
            Objection::KnownAs { .. } | Objection::NoSeat { .. } => {}
        }
    }

    fn compare_with_own(&self, life: Life, commits: u64, trusted: bool, out: &mut RosterOutput) {
        if life == self.life {
            return;
        }
        if life.store != self.life.store {
            if trusted && self.voter {
                out.fatal.get_or_insert(Error::IdInUse { id: self.me });
            }
        } else if commits >= self.life.incarnation {
            // Each start raises the incarnation, so enough restarts would hide the evidence. This
            // cause replaces any other, because only it makes the process store the mark.
            out.writes.push(Write::Stale);
            out.fatal = Some(Error::StaleState { id: self.me });
        }
    }
}
