//! The actor that gives a protocol a clock, a transport and callers.

use std::collections::{BTreeMap, BTreeSet};
use std::pin::Pin;
use std::task::{self, Poll};

use actix::{Actor, ActorContext, ActorFuture, AsyncContext, Context, Handler, Message, MessageResult};
use bytes::Bytes;
use tokio::sync::{mpsc, oneshot, watch};

use super::machine::Notice;
use super::stack::Process;
use crate::actor::clock::{Clock, Timer};
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::observe::{Activity, AttemptPhase, Observer};
use crate::base::status::Counters;
use crate::base::value::Value;
use crate::protocols::status::Status;
use crate::transport::{Inbox, Intake, Transport};

/// Frames taken in before the timer, the mailbox and the thread's other actors get a turn.
const FRAMES_PER_TURN: usize = 64;

type Reply = oneshot::Sender<Result<Value, Error>>;

/// Asks for the decision of an instance, and may propose in it.
pub(crate) struct Await {
    pub(crate) instance: Instance,
    pub(crate) proposal: Option<Value>,
    pub(crate) reply: Reply,
}

pub(crate) struct GetStatus;

pub(crate) struct Stop;

impl Message for Await {
    type Result = ();
}

impl Message for GetStatus {
    type Result = Status;
}

impl Message for Stop {
    type Result = ();
}

pub(crate) struct Host {
    process: Box<dyn Process>,
    transport: Box<dyn Transport>,
    observer: Option<Observer>,
    clock: Clock,
    timer: Timer,
    frames: mpsc::Receiver<Bytes>,
    intake: Intake,
    counters: Counters,
    /// These four hold at most one entry for each instance that the protocol runs.
    undecided: BTreeSet<Instance>,
    decided: BTreeMap<Instance, Value>,
    refused: BTreeMap<Instance, Error>,
    /// Each caller, and whether it proposed.
    waiting: BTreeMap<Instance, Vec<(Reply, bool)>>,
    /// Why it stopped. It is the last field, so that it closes after the transport is dropped.
    fate: watch::Sender<Option<Error>>,
}

impl Host {
    /// Starts the transport, so it must be called on the thread that will run the actor.
    pub(crate) fn new(
        id: NodeId,
        clock: Clock,
        process: Box<dyn Process>,
        mut transport: Box<dyn Transport>,
        observer: Option<Observer>,
        fate: watch::Sender<Option<Error>>,
    ) -> Result<Self, Error> {
        let (inbox, frames, intake) = Inbox::channel();
        transport
            .start(id, inbox.labelled(process.label()))
            .map_err(|cause| Error::Transport(cause.into()))?;
        Ok(Self {
            process,
            transport,
            observer,
            clock,
            timer: Timer::new(clock),
            frames,
            intake,
            counters: Counters::default(),
            undecided: BTreeSet::new(),
            decided: BTreeMap::new(),
            refused: BTreeMap::new(),
            waiting: BTreeMap::new(),
            fate,
        })
    }

    /// Takes in frames, does what is due, and sends the results together.
    fn poll_all(&mut self, task: &mut task::Context<'_>) -> Result<(), Error> {
        let now = self.clock.now();
        let mut taken = 0;
        while taken < FRAMES_PER_TURN
            && let Poll::Ready(Some(frame)) = self.frames.poll_recv(task)
        {
            taken += 1;
            if let Err(reason) = self.process.receive(now, &frame) {
                self.intake.count_dropped(reason);
            }
        }
        self.process.tick(now);
        self.flush()?;
        if self.timer.poll(self.process.deadline(), task).is_ready() || taken == FRAMES_PER_TURN {
            task.waker().wake_by_ref();
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Error> {
        let notices = self.process.flush(&mut |frame| {
            self.counters.frames_sent += 1;
            self.counters.bytes_sent += frame.len() as u64;
            self.transport.broadcast(frame);
        });
        for notice in notices {
            match notice {
                Notice::Decided(instance, value) => self.on_decided(instance, value),
                Notice::Refused(instance, error) => self.on_refused(instance, error),
                Notice::Activity(activity) => self.on_activity(activity),
                Notice::Failed(error) => return Err(error),
            }
        }
        Ok(())
    }

    fn on_decided(&mut self, instance: Instance, value: Value) {
        if self.decided.contains_key(&instance) {
            return;
        }
        self.counters.decisions += 1;
        self.undecided.remove(&instance);
        for (caller, _) in self.waiting.remove(&instance).unwrap_or_default() {
            let _ = caller.send(Ok(value.clone()));
        }
        self.decided.insert(instance, value);
    }

    /// Callers that only wait go on waiting: another leader may yet decide.
    fn on_refused(&mut self, instance: Instance, error: Error) {
        for (caller, _) in self.waiting.entry(instance).or_default().extract_if(.., |(_, proposed)| *proposed)
        {
            let _ = caller.send(Err(error.clone()));
        }
        self.refused.insert(instance, error);
    }

    fn on_activity(&mut self, activity: Activity) {
        match activity {
            Activity::Detector { .. } => self.counters.detector_steps += 1,
            Activity::Attempt { phase: AttemptPhase::Started, .. } => self.counters.attempts += 1,
            Activity::Attempt { phase: AttemptPhase::Refused, .. } => self.counters.attempts_refused += 1,
            Activity::Attempt { .. } | Activity::Round { .. } => {}
        }
        if let Some(observer) = &mut self.observer {
            observer(activity);
        }
    }

    fn end(&mut self, why: Error, context: &mut Context<Self>) {
        self.fate.send_modify(|fate| _ = fate.get_or_insert(why));
        context.terminate();
    }
}

/// Drives the host. Actix polls it whenever the actor wakes, so also after every message.
struct Pump;

impl ActorFuture<Host> for Pump {
    type Output = ();

    fn poll(
        self: Pin<&mut Self>,
        host: &mut Host,
        context: &mut Context<Host>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        if host.fate.borrow().is_some() {
            return Poll::Ready(());
        }
        let Err(error) = host.poll_all(task) else { return Poll::Pending };
        host.end(error, context);
        Poll::Ready(())
    }
}

impl Actor for Host {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.spawn(Pump);
    }
}

impl Handler<Await> for Host {
    type Result = ();

    fn handle(&mut self, Await { instance, proposal, reply }: Await, _: &mut Context<Self>) {
        if let Some(value) = self.decided.get(&instance) {
            let _ = reply.send(Ok(value.clone()));
            return;
        }
        if let Some(error) = self.refused.get(&instance).filter(|_| proposal.is_some()) {
            let _ = reply.send(Err(error.clone()));
            return;
        }
        let callers = self.waiting.entry(instance).or_default();
        if callers.len() == callers.capacity() {
            callers.retain(|(caller, _)| !caller.is_closed());
        }
        callers.push((reply, proposal.is_some()));
        if let Some(value) = proposal
            && self.undecided.insert(instance)
        {
            self.process.propose(self.clock.now(), instance, value);
        }
    }
}

impl Handler<GetStatus> for Host {
    type Result = MessageResult<GetStatus>;

    fn handle(&mut self, _: GetStatus, _: &mut Context<Self>) -> Self::Result {
        let counters = self.intake.fill(self.counters);
        MessageResult(Status { undecided: self.undecided.len(), counters, ..self.process.status() })
    }
}

impl Handler<Stop> for Host {
    type Result = ();

    fn handle(&mut self, _: Stop, context: &mut Context<Self>) {
        self.end(Error::Stopped, context);
    }
}
