//! A protocol as a pure state machine: no clock, no random source and no I/O.

use std::fmt::Debug;
use std::ops::RangeInclusive;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::base::error::{ConfigError, Error};
use crate::base::id::{Instance, NodeId};
use crate::base::observe::Activity;
use crate::base::time::Time;
use crate::base::timing::Timing;
use crate::base::value::{MAX_VALUE_LEN, Value};
use crate::wire;

/// One incarnation of one process. Processes may share an id, so each draws a random tag when it starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Origin {
    pub(crate) id: NodeId,
    pub(crate) tag: [u8; 8],
}

/// What a protocol sends.
pub(crate) trait Message: Clone + Debug + Serialize + DeserializeOwned + Send + 'static {
    type Subject: Ord + Debug + Send;

    /// A published message replaces its sender's earlier one on the same subject, which then may never
    /// arrive. One without a subject is kept for good. Whatever is sent without end needs a subject.
    fn subject(&self) -> Option<Self::Subject>;

    /// Further subjects on which it replaces its sender's messages.
    fn closes(&self) -> Option<RangeInclusive<Self::Subject>> {
        None
    }
}

/// What a machine asks for in answer to an input.
#[derive(Debug)]
pub(crate) struct Outbox<M> {
    pub(crate) published: Vec<M>,
    pub(crate) broadcasts: Vec<M>,
    pub(crate) notices: Vec<Notice>,
}

/// What the application is told.
#[derive(Clone, Debug)]
pub(crate) enum Notice {
    Decided(Instance, Value),
    /// A proposal in this instance may never be decided.
    Refused(Instance, Error),
    Activity(Activity),
    /// The node stops, which to the others is a crash.
    Failed(Error),
}

impl<M> Default for Outbox<M> {
    fn default() -> Self {
        Self { published: Vec::new(), broadcasts: Vec::new(), notices: Vec::new() }
    }
}

impl<M> Outbox<M> {
    /// Sends to every process, this one and late starters included, over any number of lossy hops.
    /// Each gets it once, and in the order of publishing.
    pub(crate) fn publish(&mut self, message: M) {
        self.published.push(message);
    }

    /// Sends once to the other processes in range. It may be lost, repeated or reordered.
    pub(crate) fn broadcast(&mut self, message: M) {
        self.broadcasts.push(message);
    }

    pub(crate) fn decide(&mut self, instance: Instance, value: Value) {
        self.notices.push(Notice::Decided(instance, value));
    }

    pub(crate) fn refuse(&mut self, instance: Instance, error: Error) {
        self.notices.push(Notice::Refused(instance, error));
    }

    /// Lets a machine inside this one act, and wraps what it sends.
    pub(crate) fn nest<Inner>(&mut self, wrap: fn(Inner) -> M, act: impl FnOnce(&mut Outbox<Inner>)) {
        let mut inner = Outbox::default();
        act(&mut inner);
        self.published.extend(inner.published.into_iter().map(wrap));
        self.broadcasts.extend(inner.broadcasts.into_iter().map(wrap));
        self.notices.append(&mut inner.notices);
    }

    pub(crate) fn report(&mut self, activity: Activity) {
        self.notices.push(Notice::Activity(activity));
    }

    pub(crate) fn fail(&mut self, error: Error) {
        self.notices.push(Notice::Failed(error));
    }
}

/// One process of a protocol.
pub(crate) trait Machine: Send + 'static {
    type Message: Message;

    /// It runs the instances below this number.
    const INSTANCES: Instance;
    /// Whether two processes with one id are a fault, so that the second is refused.
    const DISTINCT_IDS: bool;
    /// The longest encoded value that may be proposed.
    const MAX_VALUE_LEN: usize = MAX_VALUE_LEN;

    /// Called at most once for an instance, and not after its decision.
    fn propose(&mut self, now: Time, instance: Instance, value: Value, out: &mut Outbox<Self::Message>);

    fn receive(&mut self, now: Time, from: Origin, message: Self::Message, out: &mut Outbox<Self::Message>);

    /// Called once `deadline` has come. It must move the deadline past `now`, or clear it.
    fn tick(&mut self, now: Time, out: &mut Outbox<Self::Message>);

    /// When it next needs a tick. `Time(0)` asks for one at the start.
    fn deadline(&self) -> Option<Time>;

    /// What it is waiting for, in words for an operator.
    fn progress(&self) -> String;

    fn highest_round(&self) -> u32;
}

/// What the builder knows about a process, whatever its protocol.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Setup {
    pub(crate) id: NodeId,
    pub(crate) timing: Timing,
    pub(crate) seed: u64,
}

/// A parameter that all processes must share. Each frame carries its hash.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Setting {
    pub(crate) name: &'static str,
    pub(crate) hash: [u8; 4],
}

impl Setting {
    pub(crate) fn new(name: &'static str, value: &impl Serialize) -> Self {
        let mut bytes = Vec::new();
        wire::append(&mut bytes, value);
        Self { name, hash: (xxh3_64(&bytes) as u32).to_le_bytes() }
    }
}

/// A protocol's public settings, from which its machine is made.
pub(crate) trait Blueprint: Debug + Send + Sync + 'static {
    type Machine: Machine;

    /// As `simulate --protocol` spells it. Frames of other protocols are dropped.
    fn name(&self) -> &'static str;

    /// At most 16. A process that differs in one is refused, with an alarm that names it.
    fn settings(&self) -> Vec<Setting>;

    /// Refuses settings that are outside the protocol's model.
    fn build(&self, setup: Setup) -> Result<Self::Machine, ConfigError>;
}
