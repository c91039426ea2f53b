//! Starts a process's sub-actors, and connects them.

use actix::{Addr, AsyncContext, Context, Handler};
use tracing::Span;

use super::Process;
use crate::actor::alpha::AlphaActor;
use crate::actor::clock::Clock;
use crate::actor::detector::DetectorActor;
use crate::actor::driver::{DriverActor, DriverStatus, Observer};
use crate::actor::message::{Close, Heard, Retire, Stop};
use crate::actor::part::Part;
use crate::actor::relay::{Follower, RelayActor};
use crate::machine::alpha::{AlphaMachine, AlphaOutput};
use crate::machine::config::Config;
use crate::machine::data::record::Life;
use crate::machine::data::stored::Stored;
use crate::machine::detector::{DetectorEffects, DetectorMachine};
use crate::machine::driver::{Driver, DriverOutput};
use crate::machine::relay::{Relay, RelayOutput};

/// They hold each other's addresses, so they would live for ever. Dropping this stops them.
pub(super) struct Parts {
    pub(super) relay: Addr<RelayActor>,
    pub(super) driver: Addr<DriverActor>,
    pub(super) detectors: Vec<Addr<DetectorActor>>,
    pub(super) alphas: Vec<Addr<AlphaActor>>,
}

impl Parts {
    pub(super) fn start(
        config: &Config,
        life: Life,
        stored: &Stored,
        clock: Clock,
        span: &Span,
        observer: Option<Observer>,
        process: &Addr<Process>,
    ) -> Self {
        let (relay, driver) = (Context::<RelayActor>::new(), Context::<DriverActor>::new());
        let mut parts =
            Self { relay: relay.address(), driver: driver.address(), detectors: vec![], alphas: vec![] };
        for lane in config.lanes() {
            let (detector, alpha) = (Context::<DetectorActor>::new(), Context::<AlphaActor>::new());
            parts.detectors.push(detector.address());
            parts.alphas.push(alpha.address());
            let mut out = DetectorEffects::default();
            DetectorActor {
                machine: DetectorMachine::new(config, lane, &mut out),
                out,
                clock,
                relay: relay.address().into(),
                alpha: alpha.address().into(),
                driver: driver.address().into(),
            }
            .run_in(detector, clock, process.clone().into());
            AlphaActor {
                machine: AlphaMachine::new(config, lane, stored),
                out: AlphaOutput::default(),
                clock,
                store: process.clone().into(),
                relay: relay.address().into(),
                driver: driver.address().into(),
            }
            .run_in(alpha, clock, process.clone().into());
        }
        let mut out = DriverOutput::default();
        DriverActor {
            machine: Driver::new(config, stored, &mut out),
            out,
            clock,
            span: span.clone(),
            status: DriverStatus::default(),
            observer,
            publish: relay.address().into(),
            decide: relay.address().into(),
            redeliver: relay.address().into(),
            failed: process.clone().into(),
            detectors: parts.detectors.iter().cloned().map(Into::into).collect(),
            alphas: parts.alphas.iter().cloned().map(Into::into).collect(),
        }
        .run_in(driver, clock, process.clone().into());
        RelayActor {
            machine: Relay::new(config, life, stored.ledger.clone()),
            out: RelayOutput::default(),
            clock,
            store: process.clone().into(),
            transmit: process.clone().into(),
            alarms: process.clone().into(),
            detectors: parts.detectors.iter().cloned().map(Into::into).collect(),
            alphas: parts.alphas.iter().map(follower).collect(),
            driver: follower(&parts.driver),
        }
        .run_in(relay, clock, process.clone().into());
        parts
    }
}

fn follower<A: Part + Handler<Heard> + Handler<Close> + Handler<Retire>>(actor: &Addr<A>) -> Follower {
    Follower { heard: actor.clone().into(), close: actor.clone().into(), retire: actor.clone().into() }
}

impl Drop for Parts {
    fn drop(&mut self) {
        self.relay.do_send(Stop);
        self.driver.do_send(Stop);
        self.detectors.iter().for_each(|detector| detector.do_send(Stop));
        self.alphas.iter().for_each(|alpha| alpha.do_send(Stop));
    }
}
