//! Actix mailboxes as the wires between a node's machines.

use std::rc::Rc;

use actix::{Message, Recipient};

use crate::machine::data::lane::Lane;
use crate::machine::data::stored::Update;
use crate::machine::wiring::{ToAlpha, ToDetector, ToDriver, ToLeases, ToProcess, ToRelay, Wires};

/// All that one actor has for another at one time, in order. A mailbox costs far more for each
/// message than for each element of one.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Inputs<T>(pub(super) Vec<T>);

impl<T> Message for Inputs<T> {
    type Result = ();
}

/// Tells the process that the sub-actor of this name has ended.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Departed(pub(super) &'static str);

impl Message for Departed {
    type Result = ();
}

/// Ends an actor.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stop;

impl Message for Stop {
    type Result = ();
}

/// Has an actor do nothing for this long, as under SIGSTOP.
#[cfg(feature = "sim")]
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pause(pub(crate) std::time::Duration);

#[cfg(feature = "sim")]
impl Message for Pause {
    type Result = ();
}

#[cfg(feature = "sim")]
impl Pause {
    pub(super) fn hold<A: actix::Actor<Context = actix::Context<A>>>(self, context: &mut A::Context) {
        actix::AsyncContext::wait(context, actix::fut::wrap_future(tokio::time::sleep(self.0)));
    }
}

/// The mailboxes of one node.
pub(super) struct Addresses {
    /// The process, for updates.
    pub(super) gate: Recipient<Inputs<Update>>,
    pub(super) process: Recipient<Inputs<ToProcess>>,
    pub(super) departures: Recipient<Departed>,
    pub(super) relay: Recipient<Inputs<ToRelay>>,
    pub(super) driver: Recipient<Inputs<ToDriver>>,
    pub(super) leases: Recipient<Inputs<ToLeases>>,
    /// One for each lane.
    pub(super) detectors: Vec<Recipient<Inputs<ToDetector>>>,
    /// One for each lane.
    pub(super) alphas: Vec<Recipient<Inputs<ToAlpha>>>,
}

/// What has gathered for one receiver.
enum Parcel {
    Process(Vec<ToProcess>),
    Relay(Vec<ToRelay>),
    Driver(Vec<ToDriver>),
    Leases(Vec<ToLeases>),
    Detector(Lane, Vec<ToDetector>),
    Alpha(Lane, Vec<ToAlpha>),
}

/// One actor's [`Wires`]. It gathers messages until [`Post::send`], and then sends each receiver one
/// parcel. Updates are sent at once, so they arrive ahead of every parcel.
pub(super) struct Post {
    addresses: Rc<Addresses>,
    /// In the order of their first messages.
    parcels: Vec<Parcel>,
}

impl Post {
    pub(super) fn new(addresses: Rc<Addresses>) -> Self {
        Self { addresses, parcels: Vec::new() }
    }

    pub(super) fn send(&mut self) {
        let to = &self.addresses;
        for parcel in self.parcels.drain(..) {
            match parcel {
                Parcel::Process(messages) => to.process.do_send(Inputs(messages)),
                Parcel::Relay(messages) => to.relay.do_send(Inputs(messages)),
                Parcel::Driver(messages) => to.driver.do_send(Inputs(messages)),
                Parcel::Leases(messages) => to.leases.do_send(Inputs(messages)),
                Parcel::Detector(lane, messages) => to.detectors[usize::from(lane)].do_send(Inputs(messages)),
                Parcel::Alpha(lane, messages) => to.alphas[usize::from(lane)].do_send(Inputs(messages)),
            }
        }
    }

    /// Adds `message` to the parcel that `open` accepts, or else to a `new` one.
    #[inline]
    fn add<T>(
        &mut self,
        message: T,
        open: impl Fn(&mut Parcel) -> Option<&mut Vec<T>>,
        new: impl FnOnce(Vec<T>) -> Parcel,
    ) {
        match self.parcels.iter_mut().rev().find_map(open) {
            Some(messages) => messages.push(message),
            None => {
                // A parcel seldom stays at one message, and growing a vector is slow. So is
                // allocating more than a kilobyte.
                let mut messages = Vec::with_capacity(6);
                messages.push(message);
                self.parcels.push(new(messages));
            }
        }
    }
}

impl Wires for Post {
    fn lanes(&self) -> Lane {
        self.addresses.alphas.len() as Lane
    }

    fn store(&mut self, updates: &mut Vec<Update>) {
        if !updates.is_empty() {
            let next = Vec::with_capacity(updates.len().min(32));
            self.addresses.gate.do_send(Inputs(std::mem::replace(updates, next)));
        }
    }

    fn to_process(&mut self, message: ToProcess) {
        self.add(
            message,
            |parcel| if let Parcel::Process(all) = parcel { Some(all) } else { None },
            Parcel::Process,
        );
    }

    fn to_relay(&mut self, message: ToRelay) {
        self.add(
            message,
            |parcel| if let Parcel::Relay(all) = parcel { Some(all) } else { None },
            Parcel::Relay,
        );
    }

    fn to_driver(&mut self, message: ToDriver) {
        self.add(
            message,
            |parcel| if let Parcel::Driver(all) = parcel { Some(all) } else { None },
            Parcel::Driver,
        );
    }

    fn to_leases(&mut self, message: ToLeases) {
        self.add(
            message,
            |parcel| if let Parcel::Leases(all) = parcel { Some(all) } else { None },
            Parcel::Leases,
        );
    }

    fn to_detector(&mut self, lane: Lane, message: ToDetector) {
        self.add(
            message,
            |parcel| match parcel {
                Parcel::Detector(of, all) if *of == lane => Some(all),
                _ => None,
            },
            |all| Parcel::Detector(lane, all),
        );
    }

    fn to_alpha(&mut self, lane: Lane, message: ToAlpha) {
        self.add(
            message,
            |parcel| match parcel {
                Parcel::Alpha(of, all) if *of == lane => Some(all),
                _ => None,
            },
            |all| Parcel::Alpha(lane, all),
        );
    }
}
