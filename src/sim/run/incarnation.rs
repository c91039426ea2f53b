//! One process from its start to its crash.

use std::collections::BTreeSet;
use std::rc::Rc;

use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use tokio::sync::{mpsc, oneshot};

use super::adapter::{Adapter, Process, Seat};
use super::candidate::{Candidate, Order};
use super::client::{Client, Watched};
use super::in_file_spelling;
use crate::base::error::Error;
use crate::base::id::Instance;
use crate::sim::members::Change;
use crate::sim::names::Call;

enum Command {
    Propose(Instance, String),
    /// With its place in the log.
    Call(usize, Call),
    /// The same.
    Change(usize, Change),
    Order(Order),
    Explain(oneshot::Sender<String>),
}

/// A process in a task of its own, so that a slow start holds up no other. Dropping this stops it.
pub(super) struct Incarnation {
    /// Holds at most the scenario's proposals, calls and orders for this node, and one question.
    commands: mpsc::UnboundedSender<Command>,
    _alive: oneshot::Sender<()>,
}

impl Incarnation {
    pub(super) fn begin<A: Adapter>(adapter: Rc<A>, seat: Seat, watched: Rc<BTreeSet<Watched>>) -> Self {
        let (commands, inbox) = mpsc::unbounded_channel();
        let (alive, ended) = oneshot::channel();
        actix::spawn(live(adapter, seat, watched, inbox, ended));
        Self { commands, _alive: alive }
    }

    pub(super) fn propose(&self, instance: Instance, value: String) {
        // If the process has failed, it has told the journal.
        let _ = self.commands.send(Command::Propose(instance, value));
    }

    pub(super) fn call(&self, place: usize, call: Call) {
        let _ = self.commands.send(Command::Call(place, call));
    }

    pub(super) fn change(&self, place: usize, change: Change) {
        let _ = self.commands.send(Command::Change(place, change));
    }

    pub(super) fn order(&self, order: Order) {
        let _ = self.commands.send(Command::Order(order));
    }

    /// Asks what the process waits for. It answers once it has started.
    pub(super) fn explain(&self) -> oneshot::Receiver<String> {
        let (reply, answer) = oneshot::channel();
        let _ = self.commands.send(Command::Explain(reply));
        answer
    }
}

async fn live<A: Adapter>(
    adapter: Rc<A>,
    seat: Seat,
    watched: Rc<BTreeSet<Watched>>,
    mut commands: mpsc::UnboundedReceiver<Command>,
    mut ended: oneshot::Receiver<()>,
) {
    let observer = seat.observer.clone();
    let process = tokio::select! {
        biased;
        _ = &mut ended => return,
        started = adapter.start(seat) => match started {
            Ok(process) => process,
            Err(Error::Config(error)) => return observer.misconfigured(error),
            Err(error) => return observer.failed(error),
        },
    };
    let propose = async |instance, value| {
        if let Err(error) = process.offer(instance, value).await {
            observer.refused(instance, error);
        }
    };
    let mut proposals = FuturesUnordered::new();
    let client = process.node().map(|node| Client { node, observer: &observer });
    let mut calls = FuturesUnordered::from_iter(client.map(|client| client.watch(&watched).boxed_local()));
    calls.extend(client.map(|client| client.watch_members().boxed_local()));
    let mut candidate = client.map(Candidate::new);
    loop {
        tokio::select! {
            biased;
            _ = &mut ended => break,
            Some(command) = commands.recv() => match command {
                Command::Propose(instance, value) => proposals.push(propose(instance, value)),
                Command::Call(place, call) => {
                    calls.extend(client.map(|client| client.call(place, call).boxed_local()));
                }
                Command::Change(place, change) => {
                    calls.extend(client.map(|client| client.change(place, change).boxed_local()));
                }
                Command::Order(order) => calls.extend(candidate.as_mut().and_then(|it| it.obey(order))),
                Command::Explain(reply) => {
                    let reason = process.why_stuck().await.unwrap_or_else(|error| error.to_string());
                    let _ = reply.send(in_file_spelling(&reason));
                }
            },
            Some(()) = proposals.next() => {}
            Some(()) = calls.next() => {}
        }
    }
    drop((proposals, calls, candidate));
    process.stop().await;
}
