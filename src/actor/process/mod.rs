//! The process actor. It owns the transport and the store, and is the only way out: frames and
//! decisions leave it after the writes that came before them are durable.

mod alarms;
mod disk;
mod journal;
mod layout;
mod parts;
mod port;
mod requests;
mod waiters;

use std::pin::Pin;
use std::sync::Arc;
use std::task::{self, Poll};

use actix::{Actor, ActorContext, ActorFuture, Addr, AsyncContext, Context, Handler};
use tokio::sync::{Semaphore, oneshot, watch};
use tracing::{Level, Span};

use self::alarms::AlarmList;
pub(crate) use self::disk::AnyStorage;
use self::disk::Disk;
pub(crate) use self::journal::Entry;
use self::journal::Journal;
use self::layout::{Content, Identity};
use self::parts::Parts;
use self::port::Port;
pub(crate) use self::requests::{Await, GetRivals, Inspect, ReadJournal, RetireBelow, Wanted};
pub(crate) use self::waiters::Answer;
use self::waiters::{MAX_OPEN_PROPOSALS, Waiters};
use super::clock::Clock;
pub(crate) use super::driver::Observer;
use super::message::{Alarms, Departed, Failed, Proposals, Received, Stop, Store, Transmit};
use super::part::handlers;
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::status::{Alarm, Counters};
use crate::base::time::mix;
use crate::machine::config::Config;
use crate::machine::data::batch::{Batch, Batcher};
use crate::machine::data::ledger::Ledger;
use crate::machine::data::packet::{Packet, Sender};
use crate::machine::data::slots::Slots;
use crate::machine::data::stored::Write;
use crate::machine::driver::Failure;
use crate::machine::gate::Gate;
use crate::machine::roster::{Roster, RosterOutput};
use crate::transport::{DropReason, Transport};
use crate::wire;

/// All that a process is made of.
pub(crate) struct Setup {
    pub(crate) config: Config,
    pub(crate) cluster: String,
    pub(crate) transport: Box<dyn Transport>,
    pub(crate) storage: Box<dyn AnyStorage>,
    pub(crate) observer: Option<Observer>,
    pub(crate) span: Span,
}

/// A running process, seen from any thread.
#[derive(Clone)]
pub(crate) struct Running {
    pub(crate) address: Addr<Process>,
    /// One for each further instance that may have an open proposal.
    pub(crate) permits: Arc<Semaphore>,
    ending: watch::Receiver<Option<Error>>,
}

impl Running {
    /// Waits until the process has dropped its transport and store, and says why it ended.
    pub(crate) async fn ended(&self) -> Error {
        let mut ending = self.ending.clone();
        while ending.changed().await.is_ok() {}
        ending.borrow().clone().unwrap_or(Error::Crashed { part: "process" })
    }
}

pub(crate) struct Process {
    id: NodeId,
    clock: Clock,
    span: Span,
    parts: Parts,
    port: Port,
    disk: Disk,
    gate: Gate,
    roster: Roster,
    /// The decisions that are durable.
    ledger: Ledger,
    journal: Journal,
    waiters: Waiters,
    /// What was proposed in this turn.
    proposals: Batcher,
    retiring: Vec<(Instance, oneshot::Sender<()>)>,
    quorum_retired_below: Instance,
    alarms: AlarmList,
    counters: Counters,
    stopping: bool,
    /// Closing it tells that the process has ended, so it is the last field to drop.
    ending: watch::Sender<Option<Error>>,
}

impl Process {
    /// Opens the store and the transport, and starts the actors on the current actix system.
    pub(crate) async fn launch(setup: Setup) -> Result<Running, Error> {
        let Setup { config, cluster, transport, storage, observer, span } = setup;
        let codec = wire::codec(&cluster, "kset", transport.max_frame_len())?;
        let drawn = |purpose| (mix(config.jitter().0, purpose) as u32).to_le_bytes();
        let identity = Identity {
            id: config.id,
            store: drawn(0),
            cluster,
            rules: config.rules.clone(),
            alpha: config.alpha,
        };
        let (disk, life, Content { stored, progress, .. }) = Disk::open(storage, identity, drawn(1)).await?;
        let mut roster = Roster::new(&config, life, &stored);
        roster.recall(&progress);
        let port = Port::open(transport, config.id, codec)?;
        tracing::info!(parent: &span, rule = %config.rules, voter = config.is_voter(), "started");

        let (mut context, clock) = (Context::new(), Clock::start());
        let permits = Arc::new(Semaphore::new(MAX_OPEN_PROPOSALS));
        let (ending, watcher) = watch::channel(None);
        let process = Self {
            id: config.id,
            clock,
            parts: Parts::start(&config, life, &stored, clock, &span, observer, &context.address()),
            span,
            port,
            disk,
            gate: Gate::default(),
            roster,
            journal: Journal::new(&stored.ledger),
            ledger: stored.ledger,
            waiters: Waiters::new(Arc::clone(&permits)),
            proposals: Batcher::default(),
            retiring: Vec::new(),
            quorum_retired_below: 0,
            alarms: AlarmList::default(),
            counters: Counters::default(),
            stopping: false,
            ending,
        };
        context.spawn(Turns);
        Ok(Running { address: context.run(process), permits, ending: watcher })
    }

    /// Ready when the process may end.
    fn turn(&mut self, task: &mut task::Context<'_>) -> Poll<()> {
        self.commit(task);
        if !self.stopping {
            self.pass_on_proposals();
            let sender = self.roster.sender(self.disk.commits());
            self.gate.take_cleared().for_each(|packet| self.port.send(&sender, &packet));
            // Frames that are left waiting fill the inbox, which then drops and counts.
            if !self.gate.is_backed_up()
                && let Poll::Ready(packets) = self.port.poll(task)
            {
                self.admit(packets, task);
            }
        }
        if self.stopping && !self.disk.is_busy() { Poll::Ready(()) } else { Poll::Pending }
    }

    fn commit(&mut self, task: &mut task::Context<'_>) {
        loop {
            // A stale store is marked as such before the node stops.
            if (!self.stopping || matches!(*self.ending.borrow(), Some(Error::StaleState { .. })))
                && let Some(writes) = self.gate.begin_commit()
            {
                self.disk.begin(writes, &self.roster.take_progress(self.clock.now()));
            }
            match self.disk.poll(task) {
                Poll::Pending => return,
                Poll::Ready(Err(error)) => return self.stop(error),
                Poll::Ready(Ok(())) => self.take_durable(),
            }
        }
    }

    fn take_durable(&mut self) {
        self.counters.commits += 1;
        // The gate is lent out, so that the writes need no copy.
        let mut gate = std::mem::take(&mut self.gate);
        for write in gate.end_commit() {
            match write {
                Write::Decided(batch) => {
                    self.ledger.decide(&batch);
                    self.waiters.decide(&batch);
                    self.counters.decisions += batch.slots().len() as u64;
                    self.log(batch.slots(), "decided");
                    self.journal.push(batch, false);
                }
                Write::Rival(instance, value) => {
                    self.ledger.add_rival(instance, value.clone());
                    self.counters.rivals += 1;
                    self.log(Slots::of(instance), "learned of a rival value");
                    self.journal.push(Batch::single(instance, &value), true);
                }
                Write::Floor(floor) => {
                    self.journal.serve_readers();
                    self.ledger.retire_below(floor);
                    self.journal.retire_below(floor);
                    self.waiters
                        .fail(|instance| (instance < floor).then_some(Error::Retired { instance, floor }));
                    self.answer_retiring();
                }
                Write::Votes(..)
                | Write::Promise(..)
                | Write::PrintedVote(..)
                | Write::Voter(..)
                | Write::Stale => {}
            }
        }
        self.gate = gate;
        self.journal.serve_readers();
    }

    fn admit(&mut self, packets: Vec<(Sender, Packet)>, task: &mut task::Context<'_>) {
        let (now, mut out) = (self.clock.now(), RosterOutput::default());
        let mut admitted = Vec::with_capacity(packets.len());
        for (sender, mut packet) in packets {
            if self.roster.is_me(&sender) {
                continue;
            }
            if self.roster.admits(&sender, &packet.items, now, &mut out) {
                packet.items.retain(|item| self.roster.admits_item(&sender, item, now, &mut out));
                admitted.push((sender.id, packet));
            } else {
                self.port.count_dropped(DropReason::Refused);
            }
        }
        if !out.writes.is_empty() || !out.packets.is_empty() {
            task.waker().wake_by_ref();
        }
        self.gate.write(&mut out.writes);
        self.transmit(out.packets);
        self.raise(out.alarms);
        match out.fatal {
            Some(error) => {
                self.stop(error);
                self.commit(task);
            }
            None if admitted.is_empty() => {}
            None => self.parts.relay.do_send(Received(admitted)),
        }
    }

    fn transmit(&mut self, packets: Vec<Packet>) {
        for packet in packets {
            if !self.gate.send(packet) {
                self.port.count_dropped(DropReason::Overload);
            }
        }
    }

    fn pass_on_proposals(&mut self) {
        if !self.proposals.is_empty() {
            self.parts.driver.do_send(Proposals(self.proposals.drain().collect()));
        }
    }

    /// Why an undecided instance cannot be waited for.
    fn refusal(&self, instance: Instance) -> Option<Error> {
        match self.ledger.floor() {
            floor if instance < floor => Some(Error::Retired { instance, floor }),
            _ => (instance < self.quorum_retired_below).then_some(Error::QuorumRetired { instance }),
        }
    }

    fn answer_retiring(&mut self) {
        for (_, reply) in self.retiring.extract_if(.., |(floor, _)| *floor <= self.ledger.floor()) {
            let _ = reply.send(());
        }
    }

    fn fail(&mut self, failure: Failure) {
        match failure {
            Failure::QuorumRetiredBelow(floor) => {
                self.quorum_retired_below = floor;
                self.waiters.fail(|instance| (instance < floor).then_some(Error::QuorumRetired { instance }));
            }
            Failure::OutOfRounds(slots) => {
                self.waiters.fail(|instance| {
                    slots.iter().any(|i| i == instance).then_some(Error::RoundLimit { instance })
                });
            }
        }
    }

    fn raise(&mut self, alarms: Vec<Alarm>) {
        for alarm in alarms {
            if self.alarms.add(&alarm) {
                tracing::error!(parent: &self.span, "{alarm}");
            }
        }
    }

    fn log(&self, slots: Slots, what: &str) {
        if tracing::enabled!(Level::DEBUG) {
            for instance in slots.iter() {
                tracing::debug!(parent: &tracing::debug_span!(parent: &self.span, "instance", instance), "{what}");
            }
        }
    }

    /// Nothing is sent from now on. The process ends when the commit under way does.
    fn stop(&mut self, cause: Error) {
        if !std::mem::replace(&mut self.stopping, true) {
            match &cause {
                Error::Stopped => tracing::info!(parent: &self.span, "shut down"),
                _ => tracing::error!(parent: &self.span, "stopped: {cause}"),
            }
            self.ending.send_replace(Some(cause));
        }
    }
}

impl Actor for Process {
    type Context = Context<Self>;
}

/// Actix polls this after the mailbox, at every wake.
struct Turns;

impl ActorFuture<Process> for Turns {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        process: &mut Process,
        context: &mut Context<Process>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        process.turn(task).map(|()| context.stop())
    }
}

handlers! {
    Process, self;
    Store(mut writes) => self.gate.write(&mut writes);
    Transmit(packets) => self.transmit(packets);
    Alarms(alarms) => self.raise(alarms);
    Failed(failures) => failures.into_iter().for_each(|failure| self.fail(failure));
    Departed(part) => self.stop(Error::Crashed { part });
}

impl Handler<Stop> for Process {
    type Result = ();

    fn handle(&mut self, _: Stop, _: &mut Self::Context) {
        self.stop(Error::Stopped);
    }
}
