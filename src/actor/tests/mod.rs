//! Each actor on its own, with a probe in the place of all the others.

mod alpha;
mod detector;
mod driver;
mod eras;
mod leases;
mod papers;
mod process;
mod relay;

use std::any::Any;
use std::cell::RefCell;
use std::rc::Rc;
use std::time::Duration;

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message};
use tokio::time::{pause, sleep};

use super::clock::Clock;
use super::post::{Addresses, Inputs};
use super::sub_actor::{AlphaActor, DetectorActor, Hosted, SubActor};
use crate::base::id::NodeId;
use crate::base::observe::DetectorOutput;
use crate::base::quorum::Quorum;
use crate::machine::alpha::Alphas;
use crate::machine::config::{Config, config};
use crate::machine::data::record::Body;
use crate::machine::data::stored::Stored;
use crate::machine::detector::{Detection, DetectorMachine};
use crate::machine::wiring::ToRelay;

type Seen = Rc<RefCell<Vec<Box<dyn Any>>>>;

/// Takes any message, and keeps them in their order.
struct Probe(Seen);

impl Actor for Probe {
    type Context = Context<Self>;
}

impl<M: Message<Result = ()> + 'static> Handler<M> for Probe {
    type Result = ();

    fn handle(&mut self, message: M, _: &mut Self::Context) {
        self.0.borrow_mut().push(Box::new(message));
    }
}

/// The surroundings of one actor, on a paused clock.
struct Rig {
    config: Config,
    clock: Clock,
    addresses: Rc<Addresses>,
    seen: Seen,
}

impl Rig {
    /// Node 1 of 3.
    fn new() -> Self {
        Self::with(config(1, &Quorum::at_most(3)))
    }

    fn with(config: Config) -> Self {
        pause();
        let seen = Seen::default();
        let probe = Probe(seen.clone()).start();
        let addresses = Addresses {
            gate: probe.clone().into(),
            process: probe.clone().into(),
            departures: probe.clone().into(),
            relay: probe.clone().into(),
            driver: probe.clone().into(),
            leases: probe.clone().into(),
            detectors: vec![probe.clone().into()],
            alphas: vec![probe.into()],
        };
        Self { config, clock: Clock::start(), addresses: Rc::new(addresses), seen }
    }

    fn start<M: Hosted>(&self, machine: M, out: M::Outbox) -> Addr<SubActor<M>> {
        let context = Context::new();
        let address = context.address();
        SubActor::start(context, machine, out, self.clock, &self.addresses);
        address
    }

    fn detector(&self) -> Addr<DetectorActor> {
        let mut out = Default::default();
        self.start(DetectorMachine::new(&self.config, 0, &mut out), out)
    }

    fn alpha(&self) -> Addr<AlphaActor> {
        self.start(Alphas::new(&self.config, 0, &Stored::default()), Default::default())
    }

    /// Forgets what was seen, and lets `millis` pass.
    async fn run(&self, millis: u64) {
        self.seen.borrow_mut().clear();
        sleep(Duration::from_millis(millis)).await;
    }

    /// The inputs of type `T` that were sent, in order.
    fn all<T: Clone + 'static>(&self) -> Vec<T> {
        let seen = self.seen.borrow();
        seen.iter()
            .filter_map(|message| message.downcast_ref())
            .flat_map(|Inputs(all)| Vec::<T>::clone(all))
            .collect()
    }

    /// How many messages came before the first inputs of type `T`.
    fn place<T: 'static>(&self) -> usize {
        self.seen.borrow().iter().position(|message| message.is::<Inputs<T>>()).unwrap()
    }

    fn published(&self) -> Vec<Body> {
        let body =
            |message| if let ToRelay::Publish(publication) = message { Some(publication.body) } else { None };
        self.all().into_iter().filter_map(body).collect()
    }
}

fn tell<M: Hosted<Input: Send>>(actor: &Addr<SubActor<M>>, input: M::Input) {
    actor.do_send(Inputs(vec![input]));
}

/// A step with the quorum {1, 2}.
fn led_by(leader: u64) -> Detection {
    let output = DetectorOutput { quorum: Some([1, 2].map(NodeId).into()), leader: Some(NodeId(leader)) };
    Detection { lane: 0, output, alive: 2, stepped: true }
}
