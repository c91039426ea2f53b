//! This node's probes, and its answers to those of others.
//!
//! # Why a probe makes a read fresh
//!
//! A version is decided only after a quorum has acknowledged it. Each member then holds a value in that
//! version until it knows a decision there or later. The responders to a strict or a wide probe meet
//! that quorum, and they answer after the read has begun. So the highest version that they show is no
//! lower than any that was decided before. The read then waits until this node has such a version.

use std::collections::BTreeMap;
use std::time::Duration;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use crate::base::id::{IdSet, Instance, NodeId};
use crate::base::quorum::{Rule, Rules};
use crate::base::time::{Time, earliest};
use crate::machine::config::Config;
use crate::machine::data::carried::Stage;
use crate::machine::data::passage::Legacy;
use crate::machine::data::probe::{Ask, Need, Probe};
use crate::machine::data::record::{Author, Body};
use crate::machine::data::space::{Space, TopicId};
use crate::machine::data::stored::Stored;
use crate::machine::data::vote::{Held, Vote};

/// One probe asks about at most this many settings. The rest wait for the next.
pub(super) const MAX_SETTINGS: usize = 256;
/// A version that a responder only held may never be decided, if that responder dies. So the probe is
/// repeated when the version has not come within this many step times.
const FINISH_STEPS: u32 = 8;

/// What this node knows of one setting, besides its decisions.
#[derive(Clone, Copy, Debug, Default)]
struct Setting {
    /// The highest version in which it has a decision, or has shown a value that it holds.
    highest: Instance,
    /// When it last learned a version.
    learned_at: Option<Time>,
}

/// The probes with one [`Need`]. One is out at a time, so those of a need that a minority cannot meet do
/// not hold up the others.
#[derive(Debug, Default)]
struct Channel {
    /// Requests that have come since the probe that is out was sent. The latest of each setting, in
    /// the order of the first, so that none is passed over for ever.
    queued: IndexMap<(TopicId, bool), Ask, FxBuildHasher>,
    out: Option<Outstanding>,
}

#[derive(Debug)]
struct Outstanding {
    author: Author,
    asks: Vec<Ask>,
    sent_at: Time,
    responders: IdSet,
    surplus: u16,
}

/// A request whose probe has shown a version that this node does not have yet.
#[derive(Debug)]
struct Finishing {
    ask: Ask,
    version: Instance,
    until: Time,
}

/// Takes [`Ask`]s, and ends each once this node has a version that is late enough for it.
///
/// The relay tells it of every version that it learns and every vote that it publishes. It sends what
/// [`Probes::next`] gives, and brings back each new copy to [`Probes::hear`].
#[derive(Debug)]
pub(super) struct Probes {
    /// This node's id, if it is a voter.
    responder: Option<NodeId>,
    rules: Rules,
    strict: Rule,
    wide: Rule,
    /// The voters beyond N that this node knows of.
    surplus: u16,
    step: Duration,
    heartbeat: Duration,
    settings: BTreeMap<TopicId, Setting>,
    /// By [`Need`].
    channels: [Channel; 3],
    finishing: Vec<Finishing>,
}

impl Probes {
    pub(super) fn new(config: &Config, stored: &Stored) -> Self {
        let mut probes = Self {
            responder: config.is_voter().then_some(config.id),
            rules: config.rules.clone(),
            strict: config.rules.strict(),
            wide: config.rules.wide(),
            surplus: 0,
            step: config.timing.step,
            heartbeat: config.timing.heartbeat,
            settings: BTreeMap::new(),
            channels: Default::default(),
            finishing: Vec::new(),
        };
        for (setting, stored) in
            stored.spaces.named().filter_map(|(space, stored)| Some((space.setting()?, stored)))
        {
            let held = stored.votes.values().flatten().filter(|vote| vote.rung().is_some());
            let highest =
                held.flat_map(|vote| vote.instances().iter()).fold(stored.ledger.floor(), Instance::max);
            probes.settings.insert(setting, Setting { highest, learned_at: None });
        }
        probes.inherit(&stored.legacy);
        probes
    }

    /// Takes the rule of a new era, or a seat in it. The probes that are out are asked again.
    pub(super) fn begin_era(&mut self, config: &Config) {
        self.responder = config.is_voter().then_some(config.id);
        (self.rules, self.strict, self.wide) =
            (config.rules.clone(), config.rules.strict(), config.rules.wide());
        let unanswered = Vec::from_iter(self.channels.iter_mut().filter_map(|channel| channel.out.take()));
        unanswered.into_iter().flat_map(|own| own.asks).for_each(|ask| self.queue(ask));
    }

    /// A version that was decided in an earlier era may be known here only as an inherited value.
    pub(super) fn inherit(&mut self, legacy: &Legacy) {
        for (setting, version) in
            legacy.keys().filter_map(|slot| Some((slot.space.setting()?, slot.instance)))
        {
            let known = self.settings.entry(setting).or_default();
            known.highest = known.highest.max(version);
        }
    }

    /// Takes note of what this node is about to publish. Every vote that is counted anywhere passes here.
    #[inline]
    pub(super) fn note_published(&mut self, space: Space, body: &Body) {
        let Some(setting) = space.setting() else { return };
        let holds = match body {
            Body::Write { .. } | Body::Ack { .. } | Body::Vote(Vote { held: Held::Values(..), .. }) => true,
            Body::Carried(carried) => matches!(carried.stage, Stage::Holds(_)),
            _ => false,
        };
        if holds {
            let known = self.settings.entry(setting).or_default();
            known.highest = body.instances().iter().fold(known.highest, Instance::max);
        }
    }

    /// Takes note that this node now has `version` of a setting, and ends the requests that waited for it.
    pub(super) fn note_learned(
        &mut self,
        setting: TopicId,
        version: Instance,
        now: Time,
        ended: &mut Vec<(Ask, Instance)>,
    ) {
        let known = self.settings.entry(setting).or_default();
        *known = Setting { highest: known.highest.max(version), learned_at: Some(now) };
        let finished =
            self.finishing.extract_if(.., |wait| wait.ask.setting == setting && wait.version <= version);
        ended.extend(finished.map(|wait| (wait.ask, version)));
    }

    /// Whether a writer needs no probe: it has just learned a version, or its `level` neighbours will do.
    pub(super) fn is_in_touch(&self, ask: &Ask, level: impl Iterator<Item = NodeId>, now: Time) -> bool {
        let learned_at = self.settings.get(&ask.setting).and_then(|known| known.learned_at);
        learned_at.is_some_and(|at| now < at + self.heartbeat)
            || self.shortfall(ask.need, &level.chain(self.responder).collect(), 0).is_none()
    }

    pub(super) fn queue(&mut self, ask: Ask) {
        let queued = self.channels[ask.need as usize].queued.entry((ask.setting, ask.trusts_recent_contact));
        let latest = queued.or_insert(ask);
        latest.ticket = latest.ticket.max(ask.ticket);
    }

    /// Forgets the queued requests like `ask`, for which no call waits any more.
    pub(super) fn abandon(&mut self, ask: Ask) {
        self.channels[ask.need as usize].queued.shift_remove(&(ask.setting, ask.trusts_recent_contact));
    }

    pub(super) fn allow_for(&mut self, surplus: usize) {
        self.surplus = surplus.try_into().unwrap_or(u16::MAX);
    }

    /// A probe to publish now under `author`, if one is due. It has this node's own answer.
    pub(super) fn next(&mut self, author: impl FnOnce() -> Author, now: Time) -> Option<(Author, Probe)> {
        let channel =
            self.channels.iter_mut().find(|channel| channel.out.is_none() && !channel.queued.is_empty())?;
        let count = channel.queued.len().min(MAX_SETTINGS);
        let asks: Vec<_> = channel.queued.drain(..count).map(|(_, ask)| ask).collect();
        let (need, author) = (asks.first()?.need, author());
        let highest = asks.iter().map(|ask| (ask.setting, 0)).collect();
        channel.out =
            Some(Outstanding { author, asks, sent_at: now, responders: IdSet::default(), surplus: 0 });
        let question = Probe { need, highest, responders: Vec::new(), surplus: 0 };
        Some((author, self.answer(&question).unwrap_or(question)))
    }

    /// This node's answer to `probe`, unless it is no voter or has answered already.
    pub(super) fn answer(&self, probe: &Probe) -> Option<Probe> {
        let me = self.responder.filter(|me| !probe.responders.contains(me))?;
        let own = |&(setting, _): &(TopicId, Instance)| {
            (setting, self.settings.get(&setting).map_or(0, |known| known.highest))
        };
        Some(Probe {
            need: probe.need,
            highest: probe.highest.iter().map(own).collect(),
            responders: vec![me],
            surplus: self.surplus,
        })
    }

    /// Takes a new copy of any probe, where `latest` gives the versions that this node has. Returns
    /// whether it is an own one that shows this node to be behind.
    pub(super) fn hear(
        &mut self,
        author: &Author,
        probe: &Probe,
        latest: impl Fn(TopicId) -> Instance,
        now: Time,
        ended: &mut Vec<(Ask, Instance)>,
    ) -> bool {
        let responders: IdSet = probe.responders.iter().copied().collect();
        let is_answered = self.shortfall(probe.need, &responders, probe.surplus).is_none();
        let channel = &mut self.channels[probe.need as usize];
        // Answers to any earlier probe may be older than the read.
        let Some(own) = channel.out.as_mut().filter(|own| own.author == *author) else { return false };
        own.responders = responders;
        own.surplus = probe.surplus;
        let Some(own) = channel.out.take_if(|_| is_answered) else { return false };
        let waited_before = self.finishing.len();
        for (ask, &(_, version)) in own.asks.into_iter().zip(&probe.highest) {
            match latest(ask.setting) {
                known if known >= version => ended.push((ask, known)),
                _ => self.finishing.push(Finishing { ask, version, until: now + self.step * FINISH_STEPS }),
            }
        }
        self.finishing.len() > waited_before
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.finishing.iter().map(|wait| Some(wait.until)).fold(None, earliest)
    }

    /// Queues the requests again whose version has not come.
    #[inline]
    pub(super) fn tick(&mut self, now: Time) {
        while let Some(index) = self.finishing.iter().position(|wait| wait.until <= now) {
            let Finishing { ask, .. } = self.finishing.swap_remove(index);
            self.queue(ask);
        }
    }

    /// When the oldest probe that is out was sent.
    pub(super) fn oldest_out(&self) -> Option<Time> {
        self.channels.iter().filter_map(|channel| Some(channel.out.as_ref()?.sent_at)).min()
    }

    /// For a probe that has been out for some steps, how many have answered and how many must.
    pub(super) fn overdue(&self, now: Time) -> Option<(usize, usize)> {
        let mut out = self.channels.iter().filter_map(|channel| channel.out.as_ref());
        let own = out.find(|own| now >= own.sent_at + self.step * FINISH_STEPS)?;
        self.shortfall(own.asks.first()?.need, &own.responders, own.surplus)
    }

    /// Unless `nodes` meet the `need`, how many of them count and how many are needed.
    fn shortfall(&self, need: Need, nodes: &IdSet, their_surplus: u16) -> Option<(usize, usize)> {
        let rule = match need {
            Need::Quorum => {
                let reaches = self.rules.lanes().iter().map(|rule| rule.reach(nodes));
                let nearest = reaches.min_by_key(|&(have, needed)| needed.saturating_sub(have));
                return nearest.filter(|(have, needed)| have < needed);
            }
            Need::Strict => &self.strict,
            Need::Wide => &self.wide,
        };
        let rule = rule.with_voters(
            self.rules.voter_limit().unwrap_or(0) + usize::from(self.surplus.max(their_surplus)),
        );
        let (have, needed) = rule.reach(nodes);
        (!rule.is_quorum(nodes, None)).then_some((have, needed.max(have + 1)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::quorum::Quorum;
    use crate::base::topic::TopicKind;
    use crate::machine::config::config;
    use crate::machine::data::batch::batch;
    use crate::machine::data::carried::Carried;
    use crate::machine::data::rung::Rung;
    use crate::machine::data::space::topic;

    #[test]
    fn a_version_that_is_held_in_the_carried_round_is_reported_to_fresh_reads() {
        let mut probes = Probes::new(&config(3, &Quorum::at_most(3)), &Stored::default());
        let setting = topic("speed", TopicKind::Setting, false);
        for (version, stage) in [(7, Stage::Holds(Rung::new(&[1]).unwrap())), (8, Stage::Granted)] {
            let carried = Carried { value: batch(version, "v"), stage };
            probes.note_published(Space::Topic(setting), &Body::Carried(Box::new(carried)));
        }
        assert_eq!(probes.settings[&setting].highest, 7);
    }

    #[test]
    fn a_surplus_voter_does_not_make_up_the_majority_of_a_fresh_read() {
        let mut probes = Probes::new(&config(3, &Quorum::at_most(3)), &Stored::default());
        let (two, three) = (IdSet::from_iter([3, 4].map(NodeId)), IdSet::from_iter([2, 3, 4].map(NodeId)));
        for need in [Need::Strict, Need::Wide] {
            for (known_here, known_there, shortfall) in
                [(0, 0, None), (1, 0, Some((2, 3))), (0, 1, Some((2, 3)))]
            {
                probes.allow_for(known_here);
                assert_eq!(probes.shortfall(need, &two, known_there), shortfall);
                assert_eq!(probes.shortfall(need, &three, known_there), None);
            }
        }
    }
}
