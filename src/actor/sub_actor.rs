//! The actor around one state machine.

use std::pin::Pin;
use std::rc::Rc;
use std::task::{self, Poll};

use actix::{
    Actor, ActorContext, ActorFuture, AsyncContext, Context, Handler, Message, MessageResult, Recipient,
};

use super::clock::{Clock, Timer};
#[cfg(feature = "sim")]
use super::post::Pause;
use super::post::{Addresses, Departed, Inputs, Post, Stop};
use crate::base::time::Time;
use crate::machine::alpha::Alphas;
use crate::machine::detector::DetectorMachine;
use crate::machine::leases::Leases;
use crate::machine::relay::Relay;
use crate::machine::wiring::{Machine, Outbox};

pub(super) type RelayActor = SubActor<Relay>;
pub(super) type DetectorActor = SubActor<DetectorMachine>;
pub(super) type AlphaActor = SubActor<Alphas>;
pub(super) type LeasesActor = SubActor<Leases>;

/// A machine that can live in an actor.
pub(super) trait Hosted: Machine<Outbox: Unpin> + Unpin + 'static {
    /// What to call it if it ends unexpectedly.
    const NAME: &'static str;
}

impl Hosted for Relay {
    const NAME: &'static str = "relay";
}

impl Hosted for DetectorMachine {
    const NAME: &'static str = "detector";
}

impl Hosted for Alphas {
    const NAME: &'static str = "Alpha";
}

impl Hosted for Leases {
    const NAME: &'static str = "lease machine";
}

/// An actix actor whose mailbox takes the inputs of machine `M`.
///
/// Its handler only feeds the machine. Once the mailbox is empty, and at the machine's deadline, it
/// *flushes*: it ticks the machine and routes the effects.
pub(super) struct SubActor<M: Hosted> {
    machine: M,
    out: M::Outbox,
    clock: Clock,
    post: Post,
}

impl<M: Hosted> SubActor<M> {
    /// Starts the actor, with any effects that making the machine has had. The process is told when it
    /// ends, by a panic too.
    pub(super) fn start(
        mut context: Context<Self>,
        machine: M,
        out: M::Outbox,
        clock: Clock,
        addresses: &Rc<Addresses>,
    ) {
        let departures = addresses.departures.clone();
        context.spawn(Flushes { timer: Timer::new(clock), departures, name: M::NAME });
        context.run(Self { machine, out, clock, post: Post::new(Rc::clone(addresses)) });
    }

    /// Returns when to flush again.
    fn flush(&mut self) -> Option<Time> {
        self.machine.tick(self.clock.now(), &mut self.out);
        if !self.out.is_empty() {
            self.out.route(&mut self.post);
            self.post.send();
        }
        self.machine.deadline()
    }
}

impl<M: Hosted> Actor for SubActor<M> {
    type Context = Context<Self>;
}

impl<M: Hosted> Handler<Inputs<M::Input>> for SubActor<M> {
    type Result = ();

    fn handle(&mut self, Inputs(inputs): Inputs<M::Input>, _: &mut Self::Context) {
        let now = self.clock.now();
        inputs.into_iter().for_each(|input| self.machine.take(input, now, &mut self.out));
    }
}

impl<M: Hosted> Handler<Stop> for SubActor<M> {
    type Result = ();

    fn handle(&mut self, _: Stop, context: &mut Self::Context) {
        context.stop();
    }
}

#[cfg(feature = "sim")]
impl<M: Hosted> Handler<Pause> for SubActor<M> {
    type Result = ();

    fn handle(&mut self, pause: Pause, context: &mut Self::Context) {
        pause.hold::<Self>(context);
    }
}

/// Asks for what this function reads from the machine, at the time that it is given.
pub(super) struct Look<M, T>(pub(super) fn(&M, Time) -> T);

impl<M, T: 'static> Message for Look<M, T> {
    type Result = T;
}

impl<M: Hosted, T: 'static> Handler<Look<M, T>> for SubActor<M> {
    type Result = MessageResult<Look<M, T>>;

    fn handle(&mut self, Look(read): Look<M, T>, _: &mut Self::Context) -> Self::Result {
        MessageResult(read(&self.machine, self.clock.now()))
    }
}

/// A future that never ends. Actix polls it after the mailbox at every wake, and drops it with the actor.
struct Flushes {
    timer: Timer,
    departures: Recipient<Departed>,
    name: &'static str,
}

impl<M: Hosted> ActorFuture<SubActor<M>> for Flushes {
    type Output = ();

    fn poll(
        mut self: Pin<&mut Self>,
        actor: &mut SubActor<M>,
        _: &mut Context<SubActor<M>>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        loop {
            let deadline = actor.flush();
            task::ready!(self.timer.poll(deadline, task));
        }
    }
}

impl Drop for Flushes {
    fn drop(&mut self) {
        self.departures.do_send(Departed(self.name));
    }
}
