//! Figure 1, for many instances on one Σ_z.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use super::sigma::Sigma;
use crate::base::id::{IdSet, Instance, NodeId};
use crate::base::observe::{Activity, DetectorOutput};
use crate::base::time::Time;
use crate::base::value::Value;
use crate::protocols::shared::machine::{self, Machine, Origin, Outbox, Setup};
use crate::protocols::shared::members::{INSTANCES, Membership};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Message {
    Query(u64),
    Reply {
        to: NodeId,
        query: u64,
    },
    /// The paper's VAL.
    Proposal(Instance, Value),
    /// The paper's DEC. Delivery passes it on, so its receivers need not.
    Decision(Instance, Value),
}

#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Subject {
    Query,
    Reply(NodeId),
    Instance(Instance),
}

impl machine::Message for Message {
    type Subject = Subject;

    fn subject(&self) -> Option<Subject> {
        Some(match *self {
            Self::Query(_) => Subject::Query,
            Self::Reply { to, .. } => Subject::Reply(to),
            Self::Proposal(instance, _) | Self::Decision(instance, _) => Subject::Instance(instance),
        })
    }
}

#[derive(Debug)]
pub(crate) struct Groups {
    me: NodeId,
    membership: Membership,
    sigma: Sigma,
    proposals: BTreeMap<Instance, Value>,
    decided: BTreeSet<Instance>,
}

impl Groups {
    pub(super) fn new(setup: Setup, membership: Membership, quorum_size: usize) -> Self {
        let sigma = Sigma::new(quorum_size, setup.timing.step);
        Self { me: setup.id, membership, sigma, proposals: BTreeMap::new(), decided: BTreeSet::new() }
    }

    /// The first z groups have ⌊n/(z+1)⌋ members each, and the last has the rest.
    pub(super) fn group(&self, id: NodeId) -> Option<usize> {
        let Membership { ids, z, .. } = &self.membership;
        Some((self.membership.place(id)? / (ids.len() / (z + 1))).min(*z))
    }

    fn is_open(&self, instance: Instance) -> bool {
        instance < INSTANCES && !self.decided.contains(&instance)
    }

    /// Returns whether this is the instance's first decision here.
    fn learn(&mut self, instance: Instance, value: &Value, out: &mut Outbox<Message>) -> bool {
        let is_first = self.is_open(instance);
        if is_first {
            self.decided.insert(instance);
            self.proposals.remove(&instance);
            out.decide(instance, value.clone());
        }
        is_first
    }

    /// The bound counts one announced value for each process, so it announces only its own decision.
    fn announce(&mut self, instance: Instance, value: Value, out: &mut Outbox<Message>) {
        if self.learn(instance, &value, out) {
            out.publish(Message::Decision(instance, value));
        }
    }

    fn on_quorum(&mut self, mut quorum: IdSet, out: &mut Outbox<Message>) {
        // The z + 1 groups are disjoint, so there is one in which this never holds.
        if quorum.as_slice().iter().all(|&id| self.group(id) == self.group(self.me)) {
            for (instance, value) in std::mem::take(&mut self.proposals) {
                self.announce(instance, value, out);
            }
        }
        quorum.insert(self.me);
        let output = DetectorOutput { quorum: Some(quorum.as_slice().into()), leader: None };
        out.report(Activity::Detector { lane: 0, output });
    }
}

impl Machine for Groups {
    type Message = Message;
    const INSTANCES: Instance = INSTANCES;
    const DISTINCT_IDS: bool = true;

    fn propose(&mut self, _: Time, instance: Instance, value: Value, out: &mut Outbox<Message>) {
        if self.is_open(instance) && !self.proposals.contains_key(&instance) {
            self.proposals.insert(instance, value.clone());
            out.publish(Message::Proposal(instance, value));
        }
    }

    fn receive(&mut self, now: Time, from: Origin, message: Message, out: &mut Outbox<Message>) {
        let Some(group) = self.group(from.id) else { return };
        match message {
            // Others need replies also after this process has decided.
            Message::Query(query) => out.publish(Message::Reply { to: from.id, query }),
            Message::Reply { to, query } if to == self.me => {
                if let Some(quorum) = self.sigma.on_reply(now, from.id, query) {
                    self.on_quorum(quorum, out);
                }
            }
            Message::Reply { .. } => {}
            Message::Proposal(instance, value) if Some(group) < self.group(self.me) => {
                self.announce(instance, value, out);
            }
            // The paper has everyone propose. A process with no proposal takes the first that it hears.
            Message::Proposal(instance, value) => self.propose(now, instance, value, out),
            Message::Decision(instance, value) => _ = self.learn(instance, &value, out),
        }
    }

    fn tick(&mut self, _: Time, out: &mut Outbox<Message>) {
        out.publish(Message::Query(self.sigma.begin_query()));
    }

    fn deadline(&self) -> Option<Time> {
        self.sigma.deadline().filter(|_| !self.proposals.is_empty())
    }

    fn progress(&self) -> String {
        match self.sigma.shortfall() {
            _ if self.proposals.is_empty() => "no proposal is waiting".to_owned(),
            Some((replied, needed)) => format!("{replied} of the {needed} processes needed have replied"),
            None => "a quorum is in reach, and no other group has answered the proposal yet".to_owned(),
        }
    }

    fn highest_round(&self) -> u32 {
        0
    }
}
