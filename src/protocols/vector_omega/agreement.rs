//! Figure 3 in x lanes: whoever leads a lane calls its Alpha, and the first value to return is decided.

use std::collections::{BTreeMap, BTreeSet};

use super::VectorOmega;
use super::detector::{self, anti_leaders};
use super::lanes::Lanes;
use super::message::{Heartbeat, Message};
use crate::base::error::{ConfigError, Error};
use crate::base::id::{IdSet, Instance, NodeId};
use crate::base::observe::{Activity, AttemptPhase, DetectorOutput};
use crate::base::time::{Jitter, Time, earliest, mix};
use crate::base::value::Value;
use crate::machine::alpha::{Outcome, Report};
use crate::machine::data::lane::Lane;
use crate::protocols::shared::machine::{Machine, Origin, Outbox, Setup};
use crate::protocols::shared::members::INSTANCES;
use crate::protocols::shared::omega::Omega;

/// The wait after a refusal doubles up to this many times.
const MAX_DOUBLINGS: u32 = 6;

/// When this process attempts in one lane of one instance.
#[derive(Clone, Copy, Debug, Default)]
struct Backoff {
    /// When it may next attempt. Unset while it attempts, or if it has no round left.
    ready_at: Option<Time>,
    refusals: u32,
    /// Some leader had no round left.
    exhausted: bool,
}

#[derive(Debug)]
struct Open {
    proposal: Value,
    backoffs: Vec<Backoff>,
}

#[derive(Debug)]
pub(crate) struct Agreement {
    setup: Setup,
    members: IdSet,
    quorum_size: usize,
    omega: Omega,
    vector: detector::VectorOmega,
    /// One a lane, from the first proposal on.
    leaders: Vec<NodeId>,
    lanes: Lanes,
    open: BTreeMap<Instance, Open>,
    decided: BTreeSet<Instance>,
    highest_round: u32,
}

impl Agreement {
    pub(crate) fn new(setup: Setup, settings: &VectorOmega) -> Result<Self, ConfigError> {
        let members = settings.membership.ids.clone();
        let quorum_size = settings.quorum_size()?;
        Ok(Self {
            setup,
            quorum_size,
            omega: Omega::new(setup.id, &members, quorum_size, setup.timing),
            vector: detector::VectorOmega::new(members.clone(), settings.x),
            leaders: Vec::new(),
            lanes: Lanes::new(setup, settings)?,
            open: BTreeMap::new(),
            decided: BTreeSet::new(),
            highest_round: 0,
            members,
        })
    }

    fn is_open(&self, instance: Instance) -> bool {
        instance < INSTANCES && !self.decided.contains(&instance)
    }

    /// Returns whether `proposal` is the first that this process has for the instance.
    fn adopt(&mut self, now: Time, instance: Instance, proposal: Value, out: &mut Outbox<Message>) -> bool {
        if !self.is_open(instance) || self.open.contains_key(&instance) {
            return false;
        }
        let backoffs = vec![Backoff { ready_at: Some(now), ..Backoff::default() }; self.lanes.len()];
        self.open.insert(instance, Open { proposal, backoffs });
        self.omega.set_awake(now, true);
        if self.leaders.is_empty() {
            self.elect(now, out);
        }
        true
    }

    /// Takes one output from each detector of the chain.
    fn elect(&mut self, now: Time, out: &mut Outbox<Message>) {
        self.vector.count(&anti_leaders(&self.members, &self.omega.leaders(self.lanes.len())));
        let earlier = std::mem::replace(&mut self.leaders, self.vector.leaders());
        for (lane, &leader) in self.leaders.iter().enumerate() {
            if earlier.get(lane) != Some(&leader) {
                let output = DetectorOutput { quorum: None, leader: Some(leader) };
                out.report(Activity::Detector { lane, output });
            }
        }
        self.lanes.see(now, self.omega.trusted().count());
    }

    fn on_heartbeat(&mut self, from: NodeId, heartbeat: &Heartbeat) {
        let (counts, unheard) = heartbeat.read(self.members.len());
        self.omega.set_unheard(from, unheard);
        // A member that is cut off names the true leaders for ever, which would keep unseating them.
        if !self.omega.is_cut_off(from) {
            self.vector.merge(counts);
        }
    }

    fn attempt(&mut self, now: Time, instance: Instance) {
        let Some(open) = self.open.get_mut(&instance) else { return };
        for (lane, (backoff, &leader)) in (0..).zip(open.backoffs.iter_mut().zip(&self.leaders)) {
            if leader == self.setup.id && backoff.ready_at.take_if(|ready| *ready <= now).is_some() {
                self.lanes.begin(now, lane, instance, open.proposal.clone());
            }
        }
    }

    fn backoff(&mut self, instance: Instance, lane: Lane) -> Option<&mut Backoff> {
        self.open.get_mut(&instance)?.backoffs.get_mut(usize::from(lane))
    }

    /// Acts on what the Alphas have done.
    fn settle(&mut self, now: Time, out: &mut Outbox<Message>) {
        for report in self.lanes.drain(|lane, body| out.publish(Message::Alpha(lane, body))) {
            self.on_report(now, report, out);
        }
    }

    fn on_report(
        &mut self,
        now: Time,
        Report { lane, round, outcome, .. }: Report,
        out: &mut Outbox<Message>,
    ) {
        let activity = |instance, phase| Activity::Attempt { lane: lane.into(), instance, round, phase };
        match outcome {
            Outcome::WroteLong(_) | Outcome::Carried(_) => {}
            Outcome::Started(instances) => {
                self.highest_round = self.highest_round.max(round);
                instances.iter().for_each(|instance| out.report(activity(instance, AttemptPhase::Started)));
            }
            Outcome::Refused(instances) => {
                for instance in instances.iter() {
                    out.report(activity(instance, AttemptPhase::Refused));
                    self.back_off(now, instance, lane);
                }
            }
            Outcome::Returned(batch) => {
                for (instance, value) in batch.iter() {
                    let value = Value::new(value);
                    out.report(activity(instance, AttemptPhase::Returned));
                    if self.decide(now, instance, &value, out) {
                        out.publish(Message::Decision(instance, value));
                    }
                }
            }
            Outcome::OutOfRounds(instances) => {
                for instance in instances.iter().filter(|&instance| self.is_open(instance)) {
                    out.publish(Message::OutOfRounds(instance, lane));
                }
            }
        }
    }

    /// Figure 3 tries again at once. But later rounds cost more writes, so two processes that both
    /// take themselves for the leader should not race each other up.
    fn back_off(&mut self, now: Time, instance: Instance, lane: Lane) {
        let Setup { id, timing, seed } = self.setup;
        let Some(backoff) = self.backoff(instance, lane) else { return };
        let longest = timing.step * (1 << backoff.refusals.min(MAX_DOUBLINGS));
        backoff.refusals = backoff.refusals.saturating_add(1);
        backoff.ready_at = Some(Jitter(mix(seed, id.0)).within(now, longest));
    }

    fn on_out_of_rounds(&mut self, instance: Instance, lane: Lane, out: &mut Outbox<Message>) {
        let Some(backoff) = self.backoff(instance, lane) else { return };
        backoff.exhausted = true;
        if self.open.get(&instance).is_some_and(|open| open.backoffs.iter().all(|backoff| backoff.exhausted))
        {
            out.refuse(instance, Error::RoundLimit { instance });
        }
    }

    /// Returns whether this is the instance's first decision here.
    fn decide(&mut self, now: Time, instance: Instance, value: &Value, out: &mut Outbox<Message>) -> bool {
        if !self.decided.insert(instance) {
            return false;
        }
        self.open.remove(&instance);
        self.lanes.close(instance);
        self.omega.set_awake(now, !self.open.is_empty());
        out.decide(instance, value.clone());
        true
    }
}

impl Machine for Agreement {
    type Message = Message;
    const INSTANCES: Instance = INSTANCES;
    const DISTINCT_IDS: bool = true;

    fn propose(&mut self, now: Time, instance: Instance, value: Value, out: &mut Outbox<Message>) {
        if self.adopt(now, instance, value.clone(), out) {
            out.publish(Message::Proposal(instance, value));
            self.attempt(now, instance);
            self.settle(now, out);
        }
    }

    fn receive(&mut self, now: Time, from: Origin, message: Message, out: &mut Outbox<Message>) {
        if !message.is_in_range(self.lanes.len()) {
            return;
        }
        self.omega.heard(now, from.id);
        match message {
            // It may come from outside the membership: `cup` has such proposers.
            Message::Proposal(instance, value) => {
                if self.adopt(now, instance, value, out) {
                    self.attempt(now, instance);
                }
            }
            _ if !self.members.contains(from.id) => {}
            Message::Heartbeat(heartbeat) => self.on_heartbeat(from.id, &heartbeat),
            Message::Alpha(lane, body) if from.id != self.setup.id => {
                self.lanes.hear(now, from.id, lane, body)
            }
            Message::OutOfRounds(instance, lane) => self.on_out_of_rounds(instance, lane, out),
            Message::Decision(instance, value) => {
                if self.decide(now, instance, &value, out) {
                    out.publish(Message::Learned(instance));
                }
            }
            Message::Alpha(..) | Message::Learned(_) => {}
        }
        self.settle(now, out);
    }

    fn tick(&mut self, now: Time, out: &mut Outbox<Message>) {
        self.lanes.tick(now);
        if self.omega.tick(now) {
            self.elect(now, out);
            out.publish(Message::Heartbeat(Heartbeat::new(self.vector.counts(), self.omega.unheard())));
            for instance in self.open.keys().copied().collect::<Vec<_>>() {
                self.attempt(now, instance);
            }
        }
        self.settle(now, out);
    }

    fn deadline(&self) -> Option<Time> {
        earliest(self.omega.deadline(), self.lanes.deadline())
    }

    fn progress(&self) -> String {
        let (in_reach, needed) = (self.omega.partners(self.setup.id), self.quorum_size);
        match self.leaders[..] {
            _ if self.open.is_empty() => "no proposal is waiting".to_owned(),
            _ if in_reach < needed => format!("{in_reach} of the {needed} processes needed are in reach"),
            [leader] => format!("a quorum is in reach and node {leader} leads"),
            ref leaders => format!("a quorum is in reach and nodes {leaders:?} lead"),
        }
    }

    fn highest_round(&self) -> u32 {
        self.highest_round
    }
}
