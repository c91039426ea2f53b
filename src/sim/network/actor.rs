//! The actor that carries frames.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::task::{self, Poll};
use std::time::Duration;

use actix::{Actor, ActorContext, ActorFuture, AsyncContext, Context, Handler, Message, MessageResult};
use bytes::Bytes;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use tokio::sync::OwnedSemaphorePermit;

use super::NetworkBuilder;
use super::air::Air;
use super::graph::{Graph, NetworkChange};
use super::link::{Link, millis};
use super::meter::Meter;
use crate::actor::clock::{Clock, Timer};
use crate::base::id::NodeId;
use crate::base::time::Time;
use crate::transport::Inbox;

/// Messages that may be under way. More are dropped and counted.
const MAX_IN_FLIGHT: usize = 1 << 23;

pub(super) struct NetworkActor {
    graph: Graph,
    listeners: Vec<Option<Listener>>,
    /// For each node, the serial below which its endpoints are dead.
    unplugged_below: Vec<u64>,
    max_frame_len: usize,
    is_shared: bool,
    air: Air,
    random: ChaCha8Rng,
    /// By the millisecond of their arrival, in the order in which they were sent.
    in_flight: BTreeMap<u64, Vec<Delivery>>,
    in_flight_len: usize,
    meter: Meter,
    clock: Clock,
    timer: Timer,
}

pub(super) struct Listener {
    pub(super) id: NodeId,
    pub(super) inbox: Inbox,
    /// Tells this endpoint from an earlier one at the same index.
    pub(super) serial: u64,
}

struct Delivery {
    from: u32,
    to: u32,
    frame: Bytes,
}

pub(super) struct Attach {
    pub(super) node: usize,
    pub(super) listener: Listener,
}

pub(super) struct Detach {
    pub(super) node: usize,
    pub(super) serial: u64,
}

/// Cuts off every endpoint of a node that has a lower serial, started or not.
pub(super) struct Unplug {
    pub(super) node: usize,
    pub(super) below: u64,
}

pub(super) struct Transmit {
    pub(super) from: usize,
    pub(super) serial: u64,
    pub(super) only_to: Option<NodeId>,
    pub(super) frame: Bytes,
    /// Its place in the mailbox, which actix does not bound.
    pub(super) _place: OwnedSemaphorePermit,
}

pub(super) struct Apply(pub(super) NetworkChange);

pub(super) struct ReadMeter;

impl Message for Attach {
    type Result = ();
}

impl Message for Detach {
    type Result = ();
}

impl Message for Unplug {
    type Result = ();
}

impl Message for Transmit {
    type Result = ();
}

impl Message for Apply {
    type Result = ();
}

impl Message for ReadMeter {
    type Result = Meter;
}

impl NetworkActor {
    pub(super) fn new(graph: Graph, settings: &NetworkBuilder) -> Self {
        let NetworkBuilder { max_frame_len, is_shared, seed, .. } = *settings;
        let clock = Clock::start();
        Self {
            listeners: (0..graph.nodes()).map(|_| None).collect(),
            unplugged_below: vec![0; graph.nodes()],
            air: Air::new(graph.nodes()),
            graph,
            max_frame_len,
            is_shared,
            random: ChaCha8Rng::seed_from_u64(seed),
            in_flight: BTreeMap::new(),
            in_flight_len: 0,
            meter: Meter::default(),
            clock,
            timer: Timer::new(clock),
        }
    }

    fn now_ms(&self) -> u64 {
        self.clock.now().0 / 1000
    }

    fn next_arrival(&self) -> Option<Time> {
        self.in_flight.first_key_value().map(|(&due_ms, _)| Time(due_ms * 1000))
    }

    /// Books the shared channel for a frame. See [`Air::book_link`].
    fn book_channel(&mut self, from: usize, len: usize) -> Option<Duration> {
        let mut occupied: Vec<_> = self.graph.hearers(from).collect();
        let link = self.graph.slowest(from, &occupied);
        occupied.push(from);
        let wait = self.air.book_channel(&occupied, &link, len, self.clock.now())?;
        self.meter.total.airtime += airtime(&link, len);
        Some(wait)
    }

    fn deliver_due(&mut self) {
        let now_ms = self.now_ms();
        while let Some(due) = self.in_flight.first_entry().filter(|first| *first.key() <= now_ms) {
            let deliveries = due.remove();
            self.in_flight_len -= deliveries.len();
            for Delivery { from, to, frame } in deliveries {
                match &self.listeners[to as usize] {
                    Some(listener) if self.graph.passes(from as usize, to as usize) => {
                        listener.inbox.deliver(frame);
                    }
                    _ => self.meter.total.lost += 1,
                }
            }
        }
    }
}

fn airtime(link: &Link, len: usize) -> Duration {
    link.rate.map_or(Duration::ZERO, |rate| rate.time_for(len))
}

impl Actor for NetworkActor {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.spawn(Courier);
    }
}

/// Delivers frames when they are due, and stops the actor once nobody holds its address.
struct Courier;

impl ActorFuture<NetworkActor> for Courier {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        network: &mut NetworkActor,
        context: &mut Context<NetworkActor>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        if !context.connected() {
            context.stop();
            return Poll::Ready(());
        }
        while network.timer.poll(network.next_arrival(), task).is_ready() {
            network.deliver_due();
        }
        Poll::Pending
    }
}

impl Handler<Attach> for NetworkActor {
    type Result = ();

    fn handle(&mut self, Attach { node, listener }: Attach, _: &mut Context<Self>) {
        if listener.serial >= self.unplugged_below[node] {
            self.listeners[node] = Some(listener);
        }
    }
}

impl Handler<Detach> for NetworkActor {
    type Result = ();

    fn handle(&mut self, Detach { node, serial }: Detach, _: &mut Context<Self>) {
        self.listeners[node].take_if(|listener| listener.serial == serial);
    }
}

impl Handler<Unplug> for NetworkActor {
    type Result = ();

    fn handle(&mut self, Unplug { node, below }: Unplug, _: &mut Context<Self>) {
        self.unplugged_below[node] = below;
        self.listeners[node] = None;
    }
}

impl Handler<Transmit> for NetworkActor {
    type Result = ();

    fn handle(&mut self, Transmit { from, serial, only_to, frame, .. }: Transmit, _: &mut Context<Self>) {
        if self.listeners[from].as_ref().is_none_or(|sender| sender.serial != serial) {
            return;
        }
        self.meter.total.frames += 1;
        if frame.len() > self.max_frame_len {
            self.meter.total.oversized += 1;
            return;
        }
        let (now, now_ms, len) = (self.clock.now(), self.now_ms(), frame.len());
        let on_channel = self.is_shared.then(|| self.book_channel(from, len));
        let is_addressed = |listener: &Listener| only_to.is_none_or(|id| id == listener.id);
        let mut messages = 0;
        for to in self.graph.hearers(from).filter(|&to| self.listeners[to].as_ref().is_some_and(is_addressed))
        {
            messages += 1;
            let link = self.graph.quality(from, to);
            let on_link = || {
                let wait = self.air.book_link((from, to), &link, len, now)?;
                self.meter.total.airtime += airtime(&link, len);
                Some(wait)
            };
            let Some(wait) = on_channel.unwrap_or_else(on_link) else {
                self.meter.total.congested += 1;
                continue;
            };
            let left_ms = now_ms + millis(wait);
            let copies = link.draw_copies(&mut self.random);
            self.meter.total.lost += u64::from(copies == 0);
            if self.in_flight_len + copies > MAX_IN_FLIGHT {
                self.meter.total.overflowed += 1;
                continue;
            }
            self.in_flight_len += copies;
            for _ in 0..copies {
                let due = self.in_flight.entry(left_ms + link.draw_delay_ms(&mut self.random)).or_default();
                due.push(Delivery { from: from as u32, to: to as u32, frame: frame.clone() });
            }
        }
        self.meter.count(now_ms, messages, frame.len());
    }
}

impl Handler<Apply> for NetworkActor {
    type Result = ();

    fn handle(&mut self, Apply(change): Apply, _: &mut Context<Self>) {
        // What is due by now crossed the graph as it was, whichever timer happened to fire first.
        self.deliver_due();
        if let NetworkChange::OneRate(from, to, rate) = change
            && self.graph.quality(from, to).rate != Some(rate)
        {
            self.air.clear((from, to));
        }
        self.graph.apply(&change);
    }
}

impl Handler<ReadMeter> for NetworkActor {
    type Result = MessageResult<ReadMeter>;

    fn handle(&mut self, _: ReadMeter, _: &mut Context<Self>) -> Self::Result {
        // Counting nothing makes the periods reach the present.
        self.meter.count(self.now_ms(), 0, 0);
        MessageResult(self.meter.clone())
    }
}
