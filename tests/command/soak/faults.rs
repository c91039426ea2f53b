//! Deals the faults, and demands progress after them.

use std::collections::BTreeMap;
use std::thread;
use std::time::Duration;

use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::K;
use super::checks::resources::Usage;
use super::checks::tenures;
use super::clients::{BULK, Clients, History};
use super::hosts::{HOSTS, Host, Hosts};
use super::nodes::{ELDER, Nodes};
use crate::support::eventually;

const SAMPLING: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    Split,
    OneWayCut,
    Pause,
    Kill,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Change {
    Replace,
    RemoveAndAdd,
    LowerAndRaiseK,
}

const FAULTS: [Fault; 4] = [Fault::Split, Fault::OneWayCut, Fault::Pause, Fault::Kill];
const CHANGES: [Change; 3] = [Change::Replace, Change::RemoveAndAdd, Change::LowerAndRaiseK];

pub struct Storm<'a> {
    hosts: &'a Hosts,
    nodes: Nodes<'a>,
    clients: &'a Clients<'a>,
    random: ChaCha8Rng,
    /// The faults that are yet to come before any comes again.
    deck: Vec<Fault>,
    dealt: BTreeMap<Fault, usize>,
    usage: Vec<[Usage; 2]>,
}

impl<'a> Storm<'a> {
    pub fn new(hosts: &'a Hosts, nodes: Nodes<'a>, clients: &'a Clients<'a>, random: ChaCha8Rng) -> Self {
        Self { hosts, nodes, clients, random, deck: Vec::new(), dealt: BTreeMap::new(), usage: Vec::new() }
    }

    /// However short `duration` is, the run has a replacement and every kind of fault.
    pub fn rage(&mut self, duration: Duration) {
        self.await_progress();
        self.split_until_the_bound_is_reached();
        for change in CHANGES.into_iter().cycle() {
            self.change(change);
            for _ in 0..2 {
                if self.hosts.now() >= duration && self.dealt.len() == FAULTS.len() {
                    return;
                }
                self.strike();
                self.mend();
            }
            self.await_progress();
        }
    }

    /// Waits until all is well again, and returns the samples of what the nodes have used.
    pub fn end(mut self) -> Vec<[Usage; 2]> {
        self.await_progress();
        self.clients.stop();
        let read = |host| self.hosts.ask(host, &format!("GET {BULK}"), "").unwrap();
        let is_level = || self.nodes.hosts().into_iter().all(|host| read(host) == read(ELDER));
        eventually(|| is_level().then_some(()), || "one value of the ordinary setting everywhere".into());
        self.hosts.note(format_args!(
            "the end, in era {}, after {:?}",
            self.members(ELDER)["era"],
            self.dealt
        ));
        self.nodes.hosts().into_iter().for_each(|host| self.nodes.kill(host));
        std::mem::take(&mut self.usage)
    }

    /// A run in which k was never reached would say little about the bound.
    fn split_until_the_bound_is_reached(&mut self) {
        self.hosts.note("a split that lasts until both sides have leaders and winners");
        self.split(&[1, 2]);
        self.await_history("k leaders and k winners", |history| {
            tenures::most_at_once(&history.ordinary.tenures).len() >= K && history.ordinary.claims.most() >= K
        });
        self.mend();
    }

    /// Deals up to three faults, one on top of the other.
    fn strike(&mut self) {
        for _ in 0..self.random.random_range(1..=3) {
            if self.deck.is_empty() {
                self.deck = FAULTS.into();
                self.deck.shuffle(&mut self.random);
            }
            let fault = self.deck.pop().unwrap();
            *self.dealt.entry(fault).or_default() += 1;
            self.inflict(fault);
            // Some end within a lease, and some outlast it.
            let millis = self.random.random_range(100..4000);
            self.wait(Duration::from_millis(millis));
        }
    }

    fn inflict(&mut self, fault: Fault) {
        let mut some = self.nodes.hosts();
        some.retain(|&host| fault != Fault::Kill || host != ELDER);
        some.shuffle(&mut self.random);
        some.truncate(*[1, 1, 2, 2, 3, 4].choose(&mut self.random).unwrap());
        self.hosts.note(format_args!("{fault:?} of hosts {some:?}"));
        match fault {
            Fault::Split => self.split(&some),
            Fault::OneWayCut => self.hosts.cut(&some, &others(&some)),
            Fault::Pause => some.iter().for_each(|&host| self.nodes.signal(host, "STOP")),
            Fault::Kill => {
                some.iter().for_each(|&host| self.nodes.kill(host));
                // A node that is back at once meets the leases and votes of its last life.
                if self.random.random() {
                    self.hosts.note("all run again");
                    self.nodes.revive();
                }
            }
        }
    }

    fn split(&self, side: &[Host]) {
        self.hosts.cut(side, &others(side));
        self.hosts.cut(&others(side), side);
    }

    fn mend(&mut self) {
        self.hosts.heal();
        self.nodes.revive();
        self.hosts.note("mended");
        let millis = self.random.random_range(0..2000);
        self.wait(Duration::from_millis(millis));
    }

    fn change(&mut self, change: Change) {
        let host = *self.nodes.hosts()[1..].choose(&mut self.random).unwrap();
        let id = self.nodes.id(host);
        let has_seat = |members: &Value| members["voters"].as_array().unwrap().contains(&id.into());
        match change {
            Change::Replace => {
                let joiner = self.nodes.join();
                self.make(&json!({ "remove": id, "add": joiner }), |members| !has_seat(members));
                self.nodes.scrap(host);
            }
            Change::RemoveAndAdd => {
                self.make(&json!({ "remove": id }), |members| !has_seat(members));
                self.make(&json!({ "add": id }), has_seat);
            }
            Change::LowerAndRaiseK => {
                for k in [1, K] {
                    self.make(&json!({ "k": k }), |members| members["k"] == k);
                }
            }
        }
    }

    /// Asks for a change just before faults strike, and after them until it is made.
    fn make(&mut self, change: &Value, is_made: impl Fn(&Value) -> bool) {
        let (hosts, asker) = (self.hosts, *self.nodes.hosts().choose(&mut self.random).unwrap());
        let ask = || {
            hosts.note(format_args!("host {asker} asks for {change}"));
            let answer = hosts.ask(asker, "POST /v1/members?timeout=10s", &change.to_string());
            let outcome = answer.as_ref().map(|answer| answer["message"].as_str().unwrap_or("made"));
            hosts.note(format_args!("{change}: {outcome:?}"));
        };
        thread::scope(|scope| {
            scope.spawn(ask);
            // From a millisecond to a second, so that each step of a change is hit on a machine of any speed.
            thread::sleep(Duration::from_millis(1 << self.random.random_range(0..=10)));
            self.strike();
            self.mend();
        });
        eventually(
            || {
                let is_done = is_made(&self.members(asker));
                if !is_done {
                    ask();
                    thread::sleep(SAMPLING);
                }
                is_done.then_some(())
            },
            || format!("the change {change}"),
        );
        for host in self.nodes.hosts() {
            self.nodes.await_answer(host, "GET /v1/members", |members| {
                is_made(members) && members["hand_over"].is_null()
            });
        }
    }

    fn members(&self, host: Host) -> Value {
        self.hosts.ask(host, "GET /v1/members", "").unwrap()
    }

    /// Waits until every node has served a write and claims, and both elections have had a leader.
    fn await_progress(&mut self) {
        let (since, hosts) = (self.hosts.now(), self.nodes.hosts());
        self.await_history("progress everywhere", |history| history.has_progress(&hosts, since));
        self.hosts.note(format_args!("all is served again, after {:.2?}", self.hosts.now() - since));
    }

    #[track_caller]
    fn await_history(&mut self, what: &str, is_so: impl Fn(&History) -> bool) {
        let clients = self.clients;
        let look = || {
            self.wait(SAMPLING);
            is_so(&clients.history()).then_some(())
        };
        eventually(look, || format!("{what}; last served: {:?}", clients.history().served));
    }

    fn wait(&mut self, time: Duration) {
        let end = self.hosts.now() + time;
        while let Some(left) = end.checked_sub(self.hosts.now()) {
            thread::sleep(left.min(SAMPLING));
            self.usage.push(self.nodes.usage());
        }
    }
}

impl Drop for Storm<'_> {
    fn drop(&mut self) {
        self.clients.stop();
    }
}

fn others(some: &[Host]) -> Vec<Host> {
    HOSTS.filter(|host| !some.contains(host)).collect()
}
