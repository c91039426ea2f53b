//! Starts a process's sub-actors, and gives them each other's addresses.

use std::rc::Rc;

use actix::{Addr, AsyncContext, Context, Handler};
use tracing::Span;

use crate::actor::clock::Clock;
use crate::actor::driver::{DriverActor, ObservedDriver};
#[cfg(feature = "sim")]
use crate::actor::post::Pause;
use crate::actor::post::{Addresses, Departed, Inputs, Post, Stop};
use crate::actor::sub_actor::{AlphaActor, DetectorActor, LeasesActor, RelayActor, SubActor};
use crate::base::observe::Observer;
use crate::machine::alpha::Alphas;
use crate::machine::config::Config;
use crate::machine::data::incarnation::Incarnation;
use crate::machine::data::stored::{Stored, Update};
use crate::machine::detector::{DetectorMachine, DetectorOutbox};
use crate::machine::driver::{DriverOutbox, Drivers};
use crate::machine::leases::Leases;
use crate::machine::relay::Relay;
use crate::machine::wiring::ToProcess;

/// The process's hold on its sub-actors.
///
/// They have each other's addresses, so they would live for ever. Dropping this stops them.
pub(super) struct SubActors {
    pub(super) relay: Addr<RelayActor>,
    pub(super) driver: Addr<DriverActor>,
    pub(super) leases: Addr<LeasesActor>,
    /// The clock of the lease machine.
    pub(super) lease_clock: Clock,
    pub(super) detectors: Vec<Addr<DetectorActor>>,
    alphas: Vec<Addr<AlphaActor>>,
    /// The process's own wires to them.
    pub(super) post: Post,
}

impl SubActors {
    pub(super) fn start<P>(
        config: &Config,
        incarnation: Incarnation,
        stored: &Stored,
        clock: Clock,
        span: &Span,
        observer: Option<Observer>,
        process: Addr<P>,
    ) -> Self
    where
        P: actix::Actor<Context = Context<P>>,
        P: Handler<Inputs<Update>> + Handler<Inputs<ToProcess>> + Handler<Departed>,
    {
        let (relay, driver) = (Context::<RelayActor>::new(), Context::<DriverActor>::new());
        let (leases, lease_clock) = (Context::<LeasesActor>::new(), clock.counting_suspension());
        let detectors: Vec<Context<DetectorActor>> = config.lanes().map(|_| Context::new()).collect();
        let alphas: Vec<Context<AlphaActor>> = config.lanes().map(|_| Context::new()).collect();
        let addresses = Rc::new(Addresses {
            gate: process.clone().into(),
            process: process.clone().into(),
            departures: process.into(),
            relay: relay.address().into(),
            driver: driver.address().into(),
            leases: leases.address().into(),
            detectors: detectors.iter().map(|context| context.address().into()).collect(),
            alphas: alphas.iter().map(|context| context.address().into()).collect(),
        });
        let sub_actors = Self {
            relay: relay.address(),
            driver: driver.address(),
            leases: leases.address(),
            lease_clock,
            detectors: detectors.iter().map(AsyncContext::address).collect(),
            alphas: alphas.iter().map(AsyncContext::address).collect(),
            post: Post::new(Rc::clone(&addresses)),
        };

        for (lane, (detector, alpha)) in config.lanes().zip(detectors.into_iter().zip(alphas)) {
            let mut out = DetectorOutbox::default();
            SubActor::start(detector, DetectorMachine::new(config, lane, &mut out), out, clock, &addresses);
            SubActor::start(alpha, Alphas::new(config, lane, stored), Default::default(), clock, &addresses);
        }
        let mut out = DriverOutbox::default();
        let machine = ObservedDriver::new(Drivers::new(config, stored, &mut out), span.clone(), observer);
        SubActor::start(driver, machine, out, clock, &addresses);
        let machine = Relay::new(config, incarnation, stored);
        SubActor::start(relay, machine, Default::default(), clock, &addresses);
        let machine = Leases::new(config, incarnation, stored);
        SubActor::start(leases, machine, Default::default(), lease_clock, &addresses);
        sub_actors
    }

    #[cfg(feature = "sim")]
    pub(super) fn pause(&self, pause: Pause) {
        self.relay.do_send(pause);
        self.driver.do_send(pause);
        self.leases.do_send(pause);
        self.detectors.iter().for_each(|detector| detector.do_send(pause));
        self.alphas.iter().for_each(|alpha| alpha.do_send(pause));
    }
}

impl Drop for SubActors {
    fn drop(&mut self) {
        self.relay.do_send(Stop);
        self.driver.do_send(Stop);
        self.leases.do_send(Stop);
        self.detectors.iter().for_each(|detector| detector.do_send(Stop));
        self.alphas.iter().for_each(|alpha| alpha.do_send(Stop));
    }
}
