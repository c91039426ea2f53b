//! CONSENSUS: find the sink, let it agree, and take its decision.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::detector::Listener;
use super::discovery::{Collect, Sink};
use crate::base::error::ConfigError;
use crate::base::id::{IdSet, Instance, NodeId};
use crate::base::time::Time;
use crate::base::value::Value;
use crate::protocols::shared::delivery::MAX_ORIGINS;
use crate::protocols::shared::machine::{self, Machine, Message as _, Origin, Outbox, Setup};
use crate::protocols::shared::members::INSTANCES;
use crate::protocols::vector_omega::{self as inner, Agreement, VectorOmega};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Message {
    /// For one hop, to and from a participant detector that listens.
    Hello {
        wants_reply: bool,
    },
    /// The answer to COLLECT: what the sender's detector returned, and never what it learned since.
    Knows(Vec<NodeId>),
    /// The answer to SINK: the sender's finished view, sorted.
    View(Vec<NodeId>),
    Inner(inner::Message),
}

impl machine::Message for Message {
    type Subject = inner::Subject;

    fn subject(&self) -> Option<Self::Subject> {
        if let Self::Inner(message) = self { message.subject() } else { None }
    }

    fn closes(&self) -> Option<RangeInclusive<Self::Subject>> {
        if let Self::Inner(message) = self { message.closes() } else { None }
    }
}

#[derive(Debug)]
enum Role {
    /// SINK has not returned. What is meant for the agreement waits, one message a sender and subject.
    Unknown {
        held: BTreeMap<(Origin, Option<inner::Subject>), inner::Message>,
        proposals: BTreeMap<Instance, Value>,
    },
    Inside(Box<Agreement>),
    Outside {
        decided: BTreeSet<Instance>,
    },
}

#[derive(Debug)]
pub(crate) struct Consensus {
    setup: Setup,
    crashes: usize,
    listener: Option<Listener>,
    /// When it last answered a greeting. One answer serves all neighbours.
    greeted_at: Option<Time>,
    collect: Collect,
    sink: Sink,
    role: Role,
}

impl Consensus {
    pub(super) fn new(setup: Setup, crashes: usize, listener: Listener) -> Self {
        Self {
            setup,
            crashes,
            listener: Some(listener),
            greeted_at: None,
            collect: Collect::new(setup.id, crashes),
            sink: Sink::default(),
            role: Role::Unknown { held: BTreeMap::new(), proposals: BTreeMap::new() },
        }
    }

    pub(super) fn view(&self) -> Option<&IdSet> {
        self.collect.view()
    }

    /// Whether this process is in the sink.
    pub(super) fn verdict(&self) -> Option<bool> {
        match self.role {
            Role::Unknown { .. } => None,
            Role::Inside(_) => Some(true),
            Role::Outside { .. } => Some(false),
        }
    }

    fn on_hello(&mut self, now: Time, from: NodeId, wants_reply: bool, out: &mut Outbox<Message>) {
        if let Some(listener) = &mut self.listener {
            listener.heard(from);
        } else if wants_reply && self.greeted_at.is_none_or(|then| then + self.setup.timing.retry <= now) {
            self.greeted_at = Some(now);
            out.broadcast(Message::Hello { wants_reply: false });
        }
    }

    fn on_knows(&mut self, from: NodeId, detected: Vec<NodeId>, out: &mut Outbox<Message>) {
        if self.view().is_some() {
            return;
        }
        self.collect.on_answer(from, detected);
        if let Some(view) = self.view() {
            out.publish(Message::View(view.as_slice().to_vec()));
        } else if self.collect.is_overfull() {
            let advice = format!("it leads to over {MAX_ORIGINS} nodes; use a Node for so large a fleet");
            out.fail(ConfigError::new("participant detector", advice).into());
        }
    }

    fn on_view(&mut self, now: Time, from: NodeId, view: Vec<NodeId>, out: &mut Outbox<Message>) {
        if self.verdict().is_some() {
            return;
        }
        self.sink.on_view(from, view);
        let Some(view) = self.view() else { return };
        let role = match self.sink.verdict(view, self.crashes) {
            None => return,
            Some(false) => Role::Outside { decided: BTreeSet::new() },
            Some(true) if view.len() > 2 * self.crashes => {
                // One lane and majorities make consensus. Its Ω watches only the sink.
                match Agreement::new(self.setup, &VectorOmega::new(view.as_slice().iter().copied())) {
                    Ok(agreement) => Role::Inside(Box::new(agreement)),
                    Err(error) => return out.fail(error.into()),
                }
            }
            Some(true) => {
                let (sink, needed) = (view.as_slice(), 2 * self.crashes + 1);
                let advice =
                    format!("the sink is {sink:?}, and it needs {needed} nodes; enlarge it or allow fewer");
                return out.fail(ConfigError::new("crashes", advice).into());
            }
        };
        self.sink = Sink::default();
        if let Role::Unknown { held, proposals } = std::mem::replace(&mut self.role, role) {
            proposals.into_iter().for_each(|(instance, value)| self.propose(now, instance, value, out));
            held.into_iter().for_each(|((from, _), message)| self.on_inner(now, from, message, out));
        }
    }

    fn on_inner(&mut self, now: Time, from: Origin, message: inner::Message, out: &mut Outbox<Message>) {
        let is_known = self.view().is_some_and(|view| view.contains(from.id));
        match (&mut self.role, message) {
            (Role::Unknown { held, .. }, message) => {
                if message.is_in_range(1) {
                    held.insert((from, message.subject()), message);
                }
            }
            (Role::Inside(agreement), message) => {
                out.nest(Message::Inner, |out| agreement.receive(now, from, message, out));
            }
            (Role::Outside { decided }, inner::Message::Decision(instance, value)) => {
                if is_known && instance < INSTANCES && decided.insert(instance) {
                    out.decide(instance, value);
                    out.publish(Message::Inner(inner::Message::Learned(instance)));
                }
            }
            (Role::Outside { .. }, _) => {}
        }
    }
}

impl Machine for Consensus {
    type Message = Message;
    const INSTANCES: Instance = INSTANCES;
    const DISTINCT_IDS: bool = true;

    fn propose(&mut self, now: Time, instance: Instance, value: Value, out: &mut Outbox<Message>) {
        match &mut self.role {
            Role::Unknown { proposals, .. } => _ = proposals.insert(instance, value),
            Role::Inside(agreement) => {
                out.nest(Message::Inner, |out| agreement.propose(now, instance, value, out))
            }
            // The sink takes it only if it has no proposal of its own.
            Role::Outside { .. } => out.publish(Message::Inner(inner::Message::Proposal(instance, value))),
        }
    }

    fn receive(&mut self, now: Time, from: Origin, message: Message, out: &mut Outbox<Message>) {
        match message {
            Message::Hello { .. } if from.id == self.setup.id => {}
            Message::Hello { wants_reply } => self.on_hello(now, from.id, wants_reply, out),
            Message::Knows(ids) | Message::View(ids) if ids.len() > MAX_ORIGINS => {}
            Message::Knows(detected) => self.on_knows(from.id, detected, out),
            Message::View(view) => self.on_view(now, from.id, view, out),
            Message::Inner(message) => self.on_inner(now, from, message, out),
        }
    }

    fn tick(&mut self, now: Time, out: &mut Outbox<Message>) {
        if let Role::Inside(agreement) = &mut self.role {
            out.nest(Message::Inner, |out| agreement.tick(now, out));
        } else if let Some(listener) = &mut self.listener {
            let Some(detected) = listener.tick(now) else {
                return out.broadcast(Message::Hello { wants_reply: true });
            };
            self.listener = None;
            out.publish(Message::Knows(detected.as_slice().to_vec()));
        }
    }

    fn deadline(&self) -> Option<Time> {
        match &self.role {
            Role::Inside(agreement) => agreement.deadline(),
            _ => self.listener.as_ref().map(Listener::deadline),
        }
    }

    fn progress(&self) -> String {
        match (&self.role, &self.listener, self.view()) {
            (Role::Inside(agreement), ..) => format!("in the sink, where {}", agreement.progress()),
            (Role::Outside { .. }, ..) => "outside the sink, which decides for it".to_owned(),
            (_, Some(listener), _) => listener.progress(),
            (.., None) => {
                let (responded, needed) = self.collect.tally();
                format!("collecting: {responded} of the {needed} processes needed have said whom they know")
            }
            (.., Some(view)) => {
                let (acks, needed) =
                    (self.sink.acks(view).unwrap_or(0), view.len().saturating_sub(self.crashes));
                format!("looking for the sink: {acks} of the {needed} processes needed have the same view")
            }
        }
    }

    fn highest_round(&self) -> u32 {
        if let Role::Inside(agreement) = &self.role { agreement.highest_round() } else { 0 }
    }
}
