//! A seeded network of pure [`Stack`]s, for tests that look inside a machine.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytes::Bytes;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::machine::{Blueprint, Machine, Notice, Setup};
use super::stack::{Process, Stack};
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::time::Time;
use crate::base::timing::Timing;
use crate::base::value::Value;
use crate::transport::DEFAULT_FRAME_LEN;

pub(crate) struct Member<M: Machine> {
    pub(crate) stack: Stack<M>,
    pub(crate) alive: bool,
    pub(crate) decisions: BTreeMap<Instance, u64>,
    pub(crate) errors: Vec<Error>,
}

/// Processes are addressed by their place, from 0, as they may share an id. Values are numbers.
pub(crate) struct TestNet<M: Machine> {
    pub(crate) members: Vec<Member<M>>,
    pub(crate) now: Time,
    pub(crate) loss: f64,
    pub(crate) duplication: f64,
    /// Each frame takes from 1 ms to this.
    pub(crate) most_delay_ms: u64,
    /// Whether a frame from the first place reaches the second.
    pub(crate) linked: Box<dyn Fn(usize, usize) -> bool>,
    pub(crate) frames_sent: u64,
    random: ChaCha8Rng,
    in_flight: BTreeMap<Time, Vec<(usize, Bytes)>>,
}

impl<M: Machine> TestNet<M> {
    /// A complete network that loses nothing.
    pub(crate) fn new<B: Blueprint<Machine = M>>(seed: u64, all: impl IntoIterator<Item = (u64, B)>) -> Self {
        let mut net = Self {
            members: Vec::new(),
            now: Time(0),
            loss: 0.0,
            duplication: 0.0,
            most_delay_ms: 5,
            linked: Box::new(|_, _| true),
            frames_sent: 0,
            random: ChaCha8Rng::seed_from_u64(seed),
            in_flight: BTreeMap::new(),
        };
        all.into_iter().for_each(|(id, blueprint)| net.join(id, &blueprint));
        net
    }

    pub(crate) fn join(&mut self, id: u64, blueprint: &impl Blueprint<Machine = M>) {
        let setup = Setup { id: NodeId(id), timing: Timing::lan(), seed: self.random.random() };
        let stack = Stack::new(blueprint, setup, "test", DEFAULT_FRAME_LEN).unwrap();
        self.members.push(Member { stack, alive: true, decisions: BTreeMap::new(), errors: Vec::new() });
    }

    pub(crate) fn machine(&self, place: usize) -> &M {
        self.members[place].stack.machine()
    }

    pub(crate) fn crash(&mut self, place: usize) {
        self.members[place].alive = false;
    }

    pub(crate) fn propose(&mut self, place: usize, instance: Instance, value: u64) {
        if self.members[place].alive && !self.members[place].decisions.contains_key(&instance) {
            self.members[place].stack.propose(self.now, instance, Value::encode(&value).unwrap());
            self.flush(place);
        }
    }

    /// Each live process proposes its place plus one.
    pub(crate) fn propose_everywhere(&mut self, instance: Instance) {
        (0..self.members.len()).for_each(|place| self.propose(place, instance, place as u64 + 1));
    }

    /// The values decided, by crashed processes too.
    pub(crate) fn values(&self, instance: Instance) -> BTreeSet<u64> {
        self.members.iter().filter_map(|member| member.decisions.get(&instance)).copied().collect()
    }

    /// Returns whether all live processes decide within a minute.
    pub(crate) fn decide(&mut self, instance: Instance) -> bool {
        let is_done = |member: &Member<M>| !member.alive || member.decisions.contains_key(&instance);
        self.run_until(60_000, |net| net.members.iter().all(is_done))
    }

    pub(crate) fn run(&mut self, millis: u64) {
        self.run_until(millis, |_| false);
    }

    /// Returns whether `done` came true within `millis`.
    pub(crate) fn run_until(&mut self, millis: u64, done: impl Fn(&Self) -> bool) -> bool {
        let end = self.now + Duration::from_millis(millis);
        while !done(self) {
            let live = self.members.iter().filter(|member| member.alive);
            let deadlines = live.filter_map(|member| member.stack.deadline());
            let next = deadlines.chain(self.in_flight.keys().next().copied()).min();
            let Some(next) = next.filter(|&next| next <= end) else {
                self.now = end;
                return false;
            };
            self.now = self.now.max(next);
            self.step();
        }
        true
    }

    fn step(&mut self) {
        for (place, frame) in self.in_flight.remove(&self.now).unwrap_or_default() {
            if self.members[place].alive {
                let _ = self.members[place].stack.receive(self.now, &frame);
            }
        }
        for place in 0..self.members.len() {
            if self.members[place].alive {
                self.members[place].stack.tick(self.now);
                self.flush(place);
            }
        }
    }

    fn flush(&mut self, from: usize) {
        let (member, mut frames) = (&mut self.members[from], Vec::new());
        for notice in member.stack.flush(&mut |frame| frames.push(frame)) {
            match notice {
                Notice::Decided(instance, value) => {
                    let earlier = member.decisions.insert(instance, value.decode().unwrap());
                    assert_eq!(earlier, None, "place {from} decided twice");
                }
                Notice::Refused(_, error) => member.errors.push(error),
                Notice::Activity(_) => {}
                Notice::Failed(error) => {
                    member.alive = false;
                    member.errors.push(error);
                }
            }
        }
        for frame in frames {
            self.frames_sent += 1;
            for to in (0..self.members.len()).filter(|&to| to != from && (self.linked)(from, to)) {
                for _ in 0..=u8::from(self.random.random_bool(self.duplication)) {
                    let delay = Duration::from_millis(self.random.random_range(1..=self.most_delay_ms));
                    if !self.random.random_bool(self.loss) {
                        self.in_flight.entry(self.now + delay).or_default().push((to, frame.clone()));
                    }
                }
            }
        }
    }
}
