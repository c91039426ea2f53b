//! The process actor. It owns the transport and the store, and is the only way out: frames and
//! decisions leave it after the writes that came before them are durable.

mod clients;
mod disk;
mod health;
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
use tokio::sync::{Semaphore, watch};
use tracing::Span;

use self::clients::Clients;
pub(crate) use self::clients::Wanted;
pub(crate) use self::disk::AnyStorage;
use self::disk::Disk;
use self::health::{Health, Signs};
pub(crate) use self::journal::Entry;
use self::layout::Identity;
use self::parts::Parts;
use self::port::Port;
pub(crate) use self::requests::{Await, GetRivals, Inspect, ReadJournal, RetireBelow};
pub(crate) use self::waiters::Answer;
use super::clock::{Clock, Timer};
pub(crate) use super::driver::Observer;
use super::message::{
    Alarms, Departed, Doubted, Failed, Overheard, Proposals, Received, Redeliver, Stop, Store, Transmit,
};
use super::part::handlers;
use crate::base::error::Error;
use crate::base::status::{Alarm, Counters};
use crate::base::time::{Time, earliest, mix};
use crate::machine::config::Config;
use crate::machine::data::packet::{Item, Packet, Sender, Support};
use crate::machine::data::record::Topic;
use crate::machine::data::stored::Write;
use crate::machine::gate::Gate;
use crate::machine::roster::{Roster, RosterOutput};
use crate::transport::{DropReason, Transport};
use crate::wire::Framing;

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
    clock: Clock,
    parts: Parts,
    port: Port,
    disk: Disk,
    gate: Gate,
    roster: Roster,
    clients: Clients,
    health: Health,
    /// Dropping it tells that the process has ended, so it is the last field.
    ending: Ending,
}

/// Whether the process is stopping, and why.
struct Ending {
    span: Span,
    cause: watch::Sender<Option<Error>>,
    has_begun: bool,
    /// Whether the waiting writes must still be stored, because a refusal is among them.
    stores_first: bool,
}

impl Ending {
    /// Nothing is sent from now on. The first cause stays.
    fn begin(&mut self, cause: Error) {
        if !std::mem::replace(&mut self.has_begun, true) {
            match &cause {
                Error::Stopped => tracing::info!(parent: &self.span, "shut down"),
                _ => tracing::error!(parent: &self.span, "stopped: {cause}"),
            }
            self.cause.send_replace(Some(cause));
        }
    }
}

impl Process {
    /// Opens the store and the transport, and starts the actors on the current actix system.
    pub(crate) async fn launch(setup: Setup) -> Result<Running, Error> {
        let Setup { config, cluster, transport, storage, observer, span } = setup;
        let framing = Framing::new(&cluster, "kset", transport.max_frame_len())?;
        let drawn = |purpose| (mix(config.jitter().0, purpose) as u32).to_le_bytes();
        let identity = Identity {
            id: config.id,
            store: drawn(0),
            cluster,
            rules: config.rules.clone(),
            alpha: config.alpha,
        };
        let (disk, life, stored) = Disk::open(storage, &config, identity, drawn(1)).await?;
        let port = Port::open(transport, &config, framing)?;
        tracing::info!(parent: &span, rule = %config.rules, voter = config.is_voter(), "started");

        let (mut context, clock) = (Context::new(), Clock::start());
        let permits = Arc::new(Semaphore::new(config.bounds.open_proposals));
        let (cause, ending) = watch::channel(None);
        let mut process = Self {
            clock,
            parts: Parts::start(&config, life, &stored, clock, &span, observer, &context.address()),
            port,
            disk,
            gate: Gate::new(config.bounds.gate_backlog),
            roster: Roster::new(&config, life, &stored),
            clients: Clients::new(span.clone(), stored.ledger, Arc::clone(&permits)),
            health: Health::new(span.clone(), config.timing),
            ending: Ending { span, cause, has_begun: false, stores_first: false },
        };
        process.pass_on_doubt(Time(0));
        context.spawn(Turns(Timer::new(clock)));
        Ok(Running { address: context.run(process), permits, ending })
    }

    /// Does all that can be done now. Ready when the process may end.
    fn turn(&mut self, task: &mut task::Context<'_>) -> Poll<()> {
        let now = self.clock.now();
        self.commit(now, task);
        if !self.ending.has_begun {
            self.pass_on_proposals();
            let sender = self.roster.sender();
            self.gate.take_cleared().for_each(|packet| self.port.send(&sender, &packet));
            // Frames that are left waiting fill the inbox, which then drops and counts.
            if !self.gate.is_backed_up()
                && let Poll::Ready(packets) = self.port.poll(now, task)
            {
                self.admit(packets, now, task);
            }
        }
        if self.ending.has_begun {
            return if self.disk.committing_since().is_some() { Poll::Pending } else { Poll::Ready(()) };
        }
        self.pass_on_doubt(now);
        self.port.request_missing(&self.roster.sender(), now);
        if self.health.is_check_due(now) {
            self.check_health(now);
        }
        Poll::Pending
    }

    fn deadline(&self) -> Option<Time> {
        earliest(self.port.deadline(), self.roster.deadline()).filter(|_| !self.ending.has_begun)
    }

    /// Commits what waits at the gate, for as long as the store keeps up.
    fn commit(&mut self, now: Time, task: &mut task::Context<'_>) {
        loop {
            if (!self.ending.has_begun || self.ending.stores_first)
                && let Some(writes) = self.gate.begin_commit()
            {
                self.disk.begin(writes, &self.roster.take_progress(now), now);
            }
            match self.disk.poll(task) {
                Poll::Pending => return,
                Poll::Ready(Err(error)) => return self.ending.begin(error),
                Poll::Ready(Ok(())) => {
                    let durable = self.gate.end_commit();
                    self.roster.count_commit(durable.as_slice());
                    self.clients.take_durable(durable);
                }
            }
        }
    }

    fn admit(&mut self, packets: Vec<(Sender, Packet)>, now: Time, task: &mut task::Context<'_>) {
        let mut out = RosterOutput::default();
        let (mut admitted, mut overheard) = (Vec::with_capacity(packets.len()), Vec::new());
        for (sender, mut packet) in packets {
            if self.roster.is_me(&sender) {
                continue;
            }
            if !self.roster.admits(&sender, &packet.items, now, &mut out) {
                self.port.count_dropped(DropReason::Refused);
            } else if sender.supports == Support::VERSION_1 {
                out.alarms.push(Alarm::OldRelease { peer: sender.id });
                overheard.push(packet);
            } else if let Some(Item::Missing(_)) = packet.items.first() {
                self.repeat_fragments(&sender, &packet);
            } else {
                self.health.clear_peer(sender.id, now);
                packet.items.retain(|item| self.roster.admits_item(&sender, item, now, &mut out));
                admitted.push((sender.id, packet));
            }
        }
        if !out.writes.is_empty() || !out.packets.is_empty() {
            task.waker().wake_by_ref();
        }
        out.writes.extend(out.refusal.map(Write::Refused));
        self.gate.write(&mut out.writes);
        self.transmit(out.packets);
        self.raise(out.alarms);
        if let Some(refusal) = out.refusal {
            self.ending.begin(self.roster.error(refusal));
            self.ending.stores_first = true;
            return self.commit(now, task);
        }
        // The Alphas must know of surplus voters before they count any reply that came with the news.
        self.pass_on_doubt(now);
        if !admitted.is_empty() {
            self.parts.relay.do_send(Received(admitted));
        }
        if !overheard.is_empty() {
            self.parts.relay.do_send(Overheard(overheard));
        }
    }

    fn repeat_fragments(&mut self, asker: &Sender, request: &Packet) {
        for item in request.items.iter().filter(|_| request.link.to == Some(self.roster.sender().id)) {
            if let Item::Missing(missing) = item {
                self.port.repeat(asker.id, *missing);
            }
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
        if let Some(proposals) = self.clients.take_proposals() {
            self.parts.driver.do_send(Proposals(proposals));
        }
    }

    fn pass_on_doubt(&mut self, now: Time) {
        if let Some(doubt) = self.roster.take_doubt(now) {
            self.parts.alphas.iter().for_each(|alpha| alpha.do_send(Doubted(doubt)));
            // An Alpha that has abstained owes answers.
            self.parts.relay.do_send(Redeliver(Topic::Request));
        }
    }

    fn raise(&mut self, alarms: Vec<Alarm>) {
        alarms.into_iter().for_each(|alarm| self.health.raise(alarm, self.clock.now()));
    }

    fn check_health(&mut self, now: Time) {
        let signs = Signs {
            counters: self.counters(),
            standing: self.roster.standing_alarms().chain(self.port.alarms()).collect(),
            floor: self.clients.floor(),
            committing_since: self.disk.committing_since(),
            is_waiting: self.clients.is_waiting(),
        };
        self.health.check(signs, now);
    }

    fn counters(&self) -> Counters {
        let me = self.roster.sender();
        let commits = me.commits - me.life.incarnation;
        self.port.fill(self.clients.fill(Counters { commits, ..Counters::default() }))
    }
}

impl Actor for Process {
    type Context = Context<Self>;
}

/// Actix polls this after the mailbox, at every wake.
struct Turns(Timer);

impl ActorFuture<Process> for Turns {
    type Output = ();

    fn poll(
        mut self: Pin<&mut Self>,
        process: &mut Process,
        context: &mut Context<Process>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        while process.turn(task).is_pending() {
            task::ready!(self.0.poll(process.deadline(), task));
        }
        context.stop();
        Poll::Ready(())
    }
}

handlers! {
    Process, self;
    Store(mut writes) => self.gate.write(&mut writes);
    Transmit(packets) => self.transmit(packets);
    Alarms(alarms) => self.raise(alarms);
    Failed(failures) => failures.into_iter().for_each(|failure| self.clients.fail(failure));
    Departed(part) => self.ending.begin(Error::Crashed { part });
}

impl Handler<Stop> for Process {
    type Result = ();

    fn handle(&mut self, _: Stop, _: &mut Self::Context) {
        self.ending.begin(Error::Stopped);
    }
}
