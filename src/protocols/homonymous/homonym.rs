//! One process: its detectors, and a consensus for each instance.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::repeat_n;

use serde::{Deserialize, Serialize};

use super::MAX_PROCESSES;
use super::census::{Breach, Census, Ident};
use super::classes::Multiset;
use super::consensus::{self, Consensus, Rule, Slot};
use super::polling::{Polling, Probe};
use crate::base::error::ConfigError;
use crate::base::id::{Instance, NodeId};
use crate::base::observe::{Activity, AttemptPhase, DetectorOutput};
use crate::base::time::{Time, earliest};
use crate::base::value::Value;
use crate::protocols::rounds::Round;
use crate::protocols::shared::machine::{self, Machine, Origin, Outbox, Setup};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    Probe(Probe),
    Ident(Ident),
    /// An IDENT that is flooded hop by hop. Reliable delivery keeps the order of a process's
    /// messages, so there a backlog of votes could hold it up past its step.
    Echo(Origin, Ident),
    Consensus(Instance, consensus::Message),
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Poll,
    Reply(NodeId),
    Ident,
    Consensus(Instance, Slot),
}

impl machine::Message for Message {
    type Subject = Subject;

    fn subject(&self) -> Option<Subject> {
        Some(match self {
            Self::Probe(Probe::Poll { .. }) => Subject::Poll,
            Self::Probe(Probe::Reply(reply)) => Subject::Reply(reply.to),
            Self::Ident(_) | Self::Echo(..) => Subject::Ident,
            Self::Consensus(instance, message) => Subject::Consensus(*instance, message.slot()),
        })
    }
}

/// Where quorums come from.
#[derive(Debug)]
pub(super) enum Electorate {
    /// The algorithm never sees `heard`. It only serves to notice that `processes` is too low.
    Counted { processes: usize, heard: BTreeSet<Origin> },
    /// With the last step counted for each process, since its IDENT comes by many paths.
    Surveyed { census: Census, counted: BTreeMap<Origin, Round> },
}

#[derive(Debug)]
pub(crate) struct Homonym {
    id: NodeId,
    polling: Polling,
    electorate: Electorate,
    open: BTreeMap<Instance, Consensus>,
    decided: BTreeSet<Instance>,
    highest_round: u32,
    /// An assumption has failed, so nothing more may be sent or decided.
    stopped: bool,
}

impl Homonym {
    pub(super) fn new(Setup { id, timing, .. }: Setup, electorate: Electorate) -> Self {
        Self {
            id,
            polling: Polling::new(id, timing.step),
            electorate,
            open: BTreeMap::new(),
            decided: BTreeSet::new(),
            highest_round: 0,
            stopped: false,
        }
    }

    /// Gives `input` to the consensus of `instance`, and lets it go as far as it can.
    fn drive(&mut self, instance: Instance, out: &mut Outbox<Message>, input: impl FnOnce(&mut Consensus)) {
        if self.stopped || instance >= Self::INSTANCES || self.decided.contains(&instance) {
            return;
        }
        let consensus = self.open.entry(instance).or_insert_with(|| Consensus::new(self.id));
        let before = consensus.round();
        input(consensus);
        let rule = match &self.electorate {
            Electorate::Counted { processes, .. } => Rule::Majority(*processes),
            Electorate::Surveyed { census, .. } => Rule::Sigma(census.quorums()),
        };
        for message in consensus.advance(self.polling.trusted().leader(), rule) {
            out.publish(Message::Consensus(instance, message));
        }
        if consensus.round() > before {
            let round = consensus.round().try_into().unwrap_or(u32::MAX);
            self.highest_round = self.highest_round.max(round);
            out.report(Activity::Attempt { lane: 0, instance, round, phase: AttemptPhase::Started });
        }
        if let Some(value) = consensus.decision() {
            out.decide(instance, value.clone());
            self.open.remove(&instance);
            self.decided.insert(instance);
        }
    }

    /// Counts and passes on the first copy of an IDENT.
    fn count(&mut self, origin: Origin, ident: Ident, out: &mut Outbox<Message>) {
        let Electorate::Surveyed { census, counted } = &mut self.electorate else { return };
        if counted.get(&origin).is_some_and(|&step| step >= ident.step) {
            return;
        }
        counted.insert(origin, ident.step);
        match if counted.len() > MAX_PROCESSES { Err(Breach::Crowded) } else { census.handle_ident(ident) } {
            Ok(()) => out.broadcast(Message::Echo(origin, ident)),
            Err(breach) => self.stop(breach, out),
        }
    }

    fn outputs(&self) -> DetectorOutput {
        let ids = match &self.electorate {
            Electorate::Counted { .. } => Some(self.polling.trusted()),
            Electorate::Surveyed { census, .. } => census.latest(),
        };
        let spell =
            |ids: &Multiset| ids.iter().flat_map(|(id, count)| repeat_n(id, count as usize)).collect();
        DetectorOutput {
            quorum: ids.filter(|ids| !ids.is_empty()).map(spell),
            leader: self.polling.trusted().leader().map(|leader| leader.id),
        }
    }

    fn stop(&mut self, why: impl Into<ConfigError>, out: &mut Outbox<Message>) {
        self.stopped = true;
        out.fail(why.into().into());
    }
}

impl Machine for Homonym {
    type Message = Message;

    const INSTANCES: Instance = 1024;
    const DISTINCT_IDS: bool = false;

    fn propose(&mut self, _: Time, instance: Instance, value: Value, out: &mut Outbox<Message>) {
        self.drive(instance, out, |consensus| consensus.propose(value));
    }

    fn receive(&mut self, _: Time, from: Origin, message: Message, out: &mut Outbox<Message>) {
        if self.stopped {
            return;
        }
        if let Electorate::Counted { processes, heard } = &mut self.electorate
            && heard.insert(from)
            && heard.len() > *processes
        {
            let advice = format!(
                "it is {processes}, but more have taken part, so two majorities need not intersect; every \
                 restart counts as one more, so start a new cluster with a higher number"
            );
            return self.stop(ConfigError::new("processes", advice), out);
        }
        match message {
            Message::Probe(probe) => {
                out.published.extend(self.polling.handle_probe(probe).map(Message::Probe))
            }
            Message::Ident(ident) => self.count(from, ident, out),
            Message::Echo(origin, ident) => self.count(origin, ident, out),
            Message::Consensus(instance, message) => {
                self.drive(instance, out, |consensus| consensus.handle_message(message));
            }
        }
    }

    fn tick(&mut self, now: Time, out: &mut Outbox<Message>) {
        let before = self.outputs();
        if let Electorate::Surveyed { census, .. } = &mut self.electorate {
            match census.handle_timeout(now) {
                Ok(ident) => out.published.extend(ident.map(Message::Ident)),
                Err(breach) => return self.stop(breach, out),
            }
        }
        // Nobody reads HΩ while no instance is open, so an idle process only answers polls.
        if !self.open.is_empty() {
            out.published.extend(self.polling.handle_timeout(now).map(Message::Probe));
        }
        let output = self.outputs();
        if output != before {
            out.report(Activity::Detector { lane: 0, output });
        }
        for instance in self.open.keys().copied().collect::<Vec<_>>() {
            self.drive(instance, out, |_| {});
        }
    }

    fn deadline(&self) -> Option<Time> {
        let step = match &self.electorate {
            Electorate::Counted { .. } => None,
            Electorate::Surveyed { census, .. } => Some(census.deadline()),
        };
        earliest(step, (!self.open.is_empty()).then(|| self.polling.deadline())).filter(|_| !self.stopped)
    }

    fn progress(&self) -> String {
        let Some((round, awaited)) =
            self.open.values().find_map(|open| Some((open.round(), open.awaited()?)))
        else {
            return "no instance is open".to_owned();
        };
        let needed = match &self.electorate {
            Electorate::Counted { processes, .. } => {
                format!("{} of {processes} are needed", processes / 2 + 1)
            }
            Electorate::Surveyed { census, .. } => match census.latest() {
                Some(ids) => format!("the latest quorum has {}", ids.len()),
                None => "the first step has not ended".to_owned(),
            },
        };
        let trusted = self.polling.trusted().len();
        format!("round {round} waits for {awaited}; {trusted} in reach, and {needed}")
    }

    fn highest_round(&self) -> u32 {
        self.highest_round
    }
}
