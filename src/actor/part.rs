//! What the relay, detectors, Alphas and driver have in common.

use std::pin::Pin;
use std::task::{self, Poll};

use actix::{Actor, ActorFuture, AsyncContext, Context, Message, Recipient};

use super::clock::{Clock, Timer};
use super::message::Departed;
use crate::base::time::Time;

/// An actor whose handlers only feed its state machine. Its effects go out once the mailbox is
/// empty, so that what arrives together is answered together.
pub(super) trait Part: Actor<Context = Context<Self>> {
    const NAME: &'static str;

    /// Does what is due and sends the effects. Returns when it is due next.
    fn turn(&mut self, now: Time) -> Option<Time>;

    /// Starts the actor. `process` is told when it ends, by a panic too.
    fn run_in(self, mut context: Context<Self>, clock: Clock, process: Recipient<Departed>) {
        context.spawn(Turns { clock, timer: Timer::new(clock), process, name: Self::NAME });
        context.run(self);
    }
}

/// Actix polls this after the mailbox, at every wake.
struct Turns {
    clock: Clock,
    timer: Timer,
    process: Recipient<Departed>,
    name: &'static str,
}

impl<A: Part> ActorFuture<A> for Turns {
    type Output = ();

    fn poll(
        mut self: Pin<&mut Self>,
        actor: &mut A,
        _: &mut Context<A>,
        task: &mut task::Context<'_>,
    ) -> Poll<()> {
        loop {
            let deadline = actor.turn(self.clock.now());
            task::ready!(self.timer.poll(deadline, task));
        }
    }
}

impl Drop for Turns {
    fn drop(&mut self) {
        self.process.do_send(Departed(self.name));
    }
}

/// Moves `items` into one message, if there are any.
pub(super) fn send_any<T, M>(to: &Recipient<M>, message: fn(Vec<T>) -> M, items: &mut Vec<T>)
where
    M: Message<Result = ()> + Send,
{
    if !items.is_empty() {
        // The next turn is likely to be like this one, and growing a vector is slow.
        let next = Vec::with_capacity(items.len().min(32));
        to.do_send(message(std::mem::replace(items, next)));
    }
}

/// As [`send_any`], for a vector that is not used again.
pub(super) fn send_all<T, M>(to: &Recipient<M>, message: fn(Vec<T>) -> M, items: Vec<T>)
where
    M: Message<Result = ()> + Send,
{
    if !items.is_empty() {
        to.do_send(message(items));
    }
}

/// Implements `Handler` for each of some messages that have no answer.
macro_rules! handlers {
    ($actor:ty, $this:ident; $($message:ident($content:pat) => $body:expr;)*) => {$(
        impl actix::Handler<$message> for $actor {
            type Result = ();

            fn handle(&mut $this, $message($content): $message, _: &mut Self::Context) {
                $body;
            }
        }
    )*};
}

/// Makes a type an actor that ends on `Stop`.
macro_rules! stoppable_actor {
    ($actor:ty) => {
        impl actix::Actor for $actor {
            type Context = actix::Context<Self>;
        }

        impl actix::Handler<super::message::Stop> for $actor {
            type Result = ();

            fn handle(&mut self, _: super::message::Stop, context: &mut Self::Context) {
                actix::ActorContext::stop(context);
            }
        }
    };
}

pub(super) use {handlers, stoppable_actor};
