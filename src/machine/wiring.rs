//! What the machines of one process say to each other, and who gets what. This is the only wiring.
//!
//! ```text
//!                 process ── store, transport
//!                    │
//!                  relay
//!          ┌─────────┼─────────┬─────────┐
//!      detector ── Alpha ── driver ── leases
//!        (y)        (y)
//! ```
//!
//! A [`Machine`] takes typed inputs and gathers its effects in an [`Outbox`]. Routing an outbox turns
//! those into inputs of other machines, and hands them to some [`Wires`]. The actors' wires are actix
//! mailboxes. Those of the benchmarks' `Engine` are plain calls.
//!
//! **Every outbox hands on its updates before anything else.** So whatever another machine does in
//! answer reaches the [`Gate`](super::gate::Gate) after them, and waits there until they are durable.

use std::sync::Arc;
use std::time::Duration;

use super::alpha::{AlphaOutbox, Alphas, Report};
use super::config::Config;
use super::data::batch::Batch;
use super::data::doubt::Doubt;
use super::data::era::Era;
use super::data::incarnation::StoreId;
use super::data::instances::InstanceSet;
use super::data::lane::Lane;
use super::data::lease::Terms;
use super::data::packet::Packet;
use super::data::probe::Ask;
use super::data::record::{Kind, Publication, Record};
use super::data::space::{Space, TopicId};
use super::data::stored::Update;
use super::data::vote::Vote;
use super::detector::{Detection, DetectorMachine, DetectorOutbox};
use super::driver::{DriverOutbox, Drivers, Failure};
use super::eras::{CallId, Heritage, Wish};
use super::leases::{CampaignId, LeaseReport, Leases, LeasesOutbox};
use super::relay::{EraEvent, Relay, RelayOutbox};
use crate::base::id::{Instance, NodeId};
use crate::base::members::{ChangeError, Membership};
use crate::base::status::Alarm;
use crate::base::time::Time;
use crate::base::value::Value;

/// A message to the process, which owns the store, the transport and the application's calls.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ToProcess {
    /// Send this once all earlier updates are durable.
    Transmit(Packet),
    Raise(Alarm),
    /// Round trips call for this retry time.
    Retry(Duration),
    Fail(Space, Failure),
    /// This version of a setting is late enough for a call that has asked for a probe.
    Probed(Ask, Instance),
    Lease(LeaseReport),
    /// The node has learned of these eras.
    Eras(Vec<Arc<Era>>),
    /// It has entered the latest.
    Entered,
    /// A call about the voters is over. Say so once all earlier updates are durable.
    Ended(CallId, Box<Result<Membership, ChangeError>>),
    /// The membership may have changed.
    MembersMoved,
}

/// A message to the relay.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ToRelay {
    /// A packet of a sender that the roster has admitted.
    Received(NodeId, Packet),
    /// A packet of release 0.1.
    Overheard(Packet),
    Publish(Publication),
    /// An own attempt has returned these values.
    Decide(Space, Batch),
    /// The application retires the instances below this.
    Retire(Space, Instance),
    /// Hand out the records of this kind once more.
    Redeliver(Kind),
    Probe(Ask),
    /// A record seems to be lost.
    SuspectLoss,
    /// So many voters are known beyond N.
    Surplus(usize),
    /// No call waits for this probe any more.
    Abandon(Ask),
    /// The application asks for a change of the voters, or for a poll.
    Wish(Box<Wish>),
    ListMembers(CallId),
    /// The roster has admitted this voter of the first era, or has forgotten it.
    Founder(NodeId, Option<StoreId>),
    /// An Alpha's answer to [`ToAlpha::Seal`]. All that it says later is of a later era.
    SealedVotes(Lane, Vec<(Space, Vote)>),
    /// The same of the lease machine.
    SealedLeases(Duration),
}

/// A message to one lane's detector.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ToDetector {
    Heard(Arc<Record>),
    /// Whether an instance is waiting.
    Needed(bool),
    /// Begin anew with these settings.
    Era(Arc<Config>),
}

/// A message to one lane's Alpha.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ToAlpha {
    /// Attempt with these proposals.
    Begin(Space, Batch),
    /// Enter these proposals in the carried round.
    Carry(Space, Batch),
    Heard(Arc<Record>),
    Detected(Detection),
    Doubt(Doubt),
    /// These instances are decided.
    Close(Space, InstanceSet),
    /// The instances below this are retired.
    Retire(Space, Instance),
    /// The era is over. Hand in all votes.
    Seal,
    Enter(Arc<Heritage>),
}

/// A message to the driver.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ToDriver {
    /// The application's values.
    Propose(Space, Batch),
    Heard(Arc<Record>),
    Detected(Detection),
    Report(Report),
    /// These instances are decided.
    Close(Space, InstanceSet),
    /// The instances below this are retired.
    Retire(Space, Instance),
    /// Whether a proposal is to come soon, and must not wait for the detectors.
    Expect(bool),
    /// A new era has these settings.
    Era(Arc<Config>),
    Enter(Arc<Heritage>),
}

/// A message to the lease machine.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum ToLeases {
    /// The application campaigns with this payload.
    Campaign(CampaignId, Terms, Value),
    /// It gives up its lease, and may still be at work.
    Resign(CampaignId),
    /// It is done with the campaign.
    Withdraw(CampaignId),
    Heard(Arc<Record>),
    /// This value of a version of an election is stored.
    Version(TopicId, Instance, Value),
    Doubt(Doubt),
    /// The era is over. Support nobody, and hand in the lease time.
    Seal,
    /// A new era has these settings.
    Era(Arc<Config>),
    Enter(Arc<Heritage>),
}

/// Carries messages within one process. Those to one receiver must arrive in order, and updates must
/// reach the gate before anything that a later message causes.
pub(crate) trait Wires {
    /// How many lanes there are.
    fn lanes(&self) -> Lane;
    /// Takes all of `updates`, which may be none, to the gate.
    fn store(&mut self, updates: &mut Vec<Update>);
    fn to_process(&mut self, message: ToProcess);
    fn to_relay(&mut self, message: ToRelay);
    fn to_detector(&mut self, lane: Lane, message: ToDetector);
    fn to_alpha(&mut self, lane: Lane, message: ToAlpha);
    fn to_driver(&mut self, message: ToDriver);
    fn to_leases(&mut self, message: ToLeases);
}

/// A pure state machine, as its host drives it: any number of [`take`](Self::take)s, then a
/// [`tick`](Self::tick), then [`Outbox::route`]. So what arrives together is answered together.
pub(crate) trait Machine {
    type Input;
    type Outbox: Outbox;

    fn take(&mut self, input: Self::Input, now: Time, out: &mut Self::Outbox);
    /// Does what is due by `now`.
    fn tick(&mut self, now: Time, out: &mut Self::Outbox);
    /// When to tick again, if no input comes first.
    fn deadline(&self) -> Option<Time>;
}

/// The effects that a machine has gathered.
pub(crate) trait Outbox: Default {
    fn is_empty(&self) -> bool;
    /// Hands on all effects, and is then empty.
    fn route(&mut self, wires: &mut impl Wires);
}

/// Whether the Alpha of a record's lane gets it.
fn is_for_alpha(kind: Kind) -> bool {
    matches!(kind, Kind::Request | Kind::Reply | Kind::BlockRequest | Kind::BlockReply)
}

/// Whether the driver gets it. From requests it learns that another node is at work.
pub(crate) fn is_for_driver(kind: Kind) -> bool {
    matches!(kind, Kind::Retired | Kind::Proposal | Kind::Request)
}

fn is_for_leases(kind: Kind) -> bool {
    matches!(kind, Kind::Slate | Kind::Renewal | Kind::Answers)
}

#[inline]
fn route_record(record: Arc<Record>, wires: &mut impl Wires) {
    let (kind, lane) = (record.body.kind(), record.lane);
    if is_for_driver(kind) {
        if is_for_alpha(kind) {
            wires.to_alpha(lane, ToAlpha::Heard(Arc::clone(&record)));
        }
        wires.to_driver(ToDriver::Heard(record));
    } else if is_for_alpha(kind) {
        wires.to_alpha(lane, ToAlpha::Heard(record));
    } else if is_for_leases(kind) {
        wires.to_leases(ToLeases::Heard(record));
    } else if kind == Kind::Detector {
        wires.to_detector(lane, ToDetector::Heard(record));
    }
}

/// Most lists have one item or none, and for those a `Vec::drain` costs more than the work.
#[inline]
fn drain_each<T>(items: &mut Vec<T>, mut take: impl FnMut(T)) {
    if items.len() > 1 {
        items.reverse();
    }
    while let Some(item) = items.pop() {
        take(item);
    }
}

/// Tells the Alphas, the lease machine and the relay what the roster now knows against the rule.
pub(crate) fn route_doubt(doubt: Doubt, wires: &mut impl Wires) {
    (0..wires.lanes()).for_each(|lane| wires.to_alpha(lane, ToAlpha::Doubt(doubt)));
    wires.to_leases(ToLeases::Doubt(doubt));
    wires.to_relay(ToRelay::Surplus(doubt.surplus));
    // An Alpha owes answers if it has abstained, or if its replies named more surplus voters.
    wires.to_relay(ToRelay::Redeliver(Kind::Request));
}

fn route_era_event(event: EraEvent, wires: &mut impl Wires) {
    match event {
        EraEvent::Begun { eras, config, seals } => {
            if seals {
                (0..wires.lanes()).for_each(|lane| wires.to_alpha(lane, ToAlpha::Seal));
                wires.to_leases(ToLeases::Seal);
            }
            (0..wires.lanes()).for_each(|lane| wires.to_detector(lane, ToDetector::Era(Arc::clone(&config))));
            wires.to_leases(ToLeases::Era(Arc::clone(&config)));
            wires.to_driver(ToDriver::Era(config));
            wires.to_process(ToProcess::Eras(eras));
        }
        EraEvent::Entered(heritage) => {
            let config = Arc::new(heritage.config.clone());
            for lane in 0..wires.lanes() {
                wires.to_alpha(lane, ToAlpha::Enter(Arc::clone(&heritage)));
                wires.to_detector(lane, ToDetector::Era(Arc::clone(&config)));
            }
            wires.to_leases(ToLeases::Enter(Arc::clone(&heritage)));
            wires.to_driver(ToDriver::Enter(heritage));
            wires.to_process(ToProcess::Entered);
        }
        EraEvent::Propose(batch) => wires.to_driver(ToDriver::Propose(Space::Succession, batch)),
        EraEvent::Ended(call, result) => wires.to_process(ToProcess::Ended(call, result)),
        EraEvent::Moved => wires.to_process(ToProcess::MembersMoved),
    }
}

impl Machine for Relay {
    type Input = ToRelay;
    type Outbox = RelayOutbox;

    #[inline(always)]
    fn take(&mut self, input: ToRelay, now: Time, out: &mut RelayOutbox) {
        match input {
            ToRelay::Received(from, packet) => self.receive(from, &packet, now, out),
            ToRelay::Overheard(packet) => self.overhear(&packet, now, out),
            ToRelay::Publish(publication) => self.publish(publication, now),
            ToRelay::Decide(space, batch) => self.decide(space, &batch, now, out),
            ToRelay::Probe(ask) => self.probe(ask, now, out),
            ToRelay::Abandon(ask) => self.abandon_probe(ask),
            ToRelay::Retire(space, floor) => self.retire_below(space, floor, now, out),
            ToRelay::Redeliver(kind) => self.redeliver(kind, now, out),
            ToRelay::SuspectLoss => self.stir(now),
            ToRelay::Surplus(surplus) => self.allow_for(surplus),
            ToRelay::Wish(wish) => self.wish(*wish, now, out),
            ToRelay::ListMembers(call) => {
                out.era_events.push(EraEvent::Ended(call, Box::new(Ok(self.membership()))))
            }
            ToRelay::Founder(id, store) => self.meet_founder(id, store),
            ToRelay::SealedVotes(lane, votes) => self.take_votes(lane, &votes, out),
            ToRelay::SealedLeases(lease_time) => self.take_lease_time(lease_time),
        }
    }

    fn tick(&mut self, now: Time, out: &mut RelayOutbox) {
        Self::tick(self, now, out);
    }

    fn deadline(&self) -> Option<Time> {
        Some(Self::deadline(self))
    }
}

impl Outbox for RelayOutbox {
    fn is_empty(&self) -> bool {
        self.updates.is_empty()
            && self.packets.is_empty()
            && self.alarms.is_empty()
            && self.retry.is_none()
            && self.floors.is_empty()
            && self.probed.is_empty()
            && self.closed.is_empty()
            && self.era_events.is_empty()
            && self.heard.is_empty()
            && self.heard_again.is_empty()
    }

    fn route(&mut self, wires: &mut impl Wires) {
        // A decision or a floor must be stored before an Alpha drops the votes that it makes needless.
        wires.store(&mut self.updates);
        drain_each(&mut self.packets, |packet| wires.to_process(ToProcess::Transmit(packet)));
        drain_each(&mut self.alarms, |alarm| wires.to_process(ToProcess::Raise(alarm)));
        if let Some(retry) = self.retry.take() {
            wires.to_process(ToProcess::Retry(retry));
        }
        drain_each(&mut self.probed, |(ask, version)| wires.to_process(ToProcess::Probed(ask, version)));
        // The records that follow are of the latest era.
        drain_each(&mut self.era_events, |event| route_era_event(event, wires));
        drain_each(&mut self.floors, |(space, floor)| {
            (0..wires.lanes()).for_each(|lane| wires.to_alpha(lane, ToAlpha::Retire(space, floor)));
            wires.to_driver(ToDriver::Retire(space, floor));
        });
        drain_each(&mut self.closed, |(space, decided)| {
            (0..wires.lanes()).for_each(|lane| wires.to_alpha(lane, ToAlpha::Close(space, decided)));
            wires.to_driver(ToDriver::Close(space, decided));
        });
        drain_each(&mut self.heard, |record| route_record(record, wires));
        drain_each(&mut self.heard_again, |record| wires.to_alpha(record.lane, ToAlpha::Heard(record)));
    }
}

impl Machine for DetectorMachine {
    type Input = ToDetector;
    type Outbox = DetectorOutbox;

    #[inline(always)]
    fn take(&mut self, input: ToDetector, now: Time, out: &mut DetectorOutbox) {
        match input {
            ToDetector::Heard(record) => self.hear(&record, out),
            ToDetector::Needed(needed) => self.set_needed(needed, now),
            ToDetector::Era(config) => self.begin_era(&config, now, out),
        }
    }

    fn tick(&mut self, now: Time, out: &mut DetectorOutbox) {
        Self::tick(self, now, out);
    }

    fn deadline(&self) -> Option<Time> {
        Self::deadline(self)
    }
}

impl Outbox for DetectorOutbox {
    fn is_empty(&self) -> bool {
        self.publications.is_empty() && self.detections.is_empty()
    }

    fn route(&mut self, wires: &mut impl Wires) {
        drain_each(&mut self.publications, |publication| wires.to_relay(ToRelay::Publish(publication)));
        drain_each(&mut self.detections, |detection| {
            wires.to_alpha(detection.lane, ToAlpha::Detected(detection.clone()));
            wires.to_driver(ToDriver::Detected(detection));
        });
    }
}

impl Machine for Alphas {
    type Input = ToAlpha;
    type Outbox = AlphaOutbox;

    #[inline(always)]
    fn take(&mut self, input: ToAlpha, now: Time, out: &mut AlphaOutbox) {
        match input {
            ToAlpha::Begin(space, proposals) => self.begin(space, &proposals, now, out),
            ToAlpha::Carry(space, proposals) => self.carry(space, &proposals, out),
            ToAlpha::Heard(record) => self.hear(&record, now, out),
            ToAlpha::Detected(detection) => self.see(detection, now, out),
            ToAlpha::Doubt(doubt) => self.allow_for(doubt, out),
            ToAlpha::Close(space, decided) => self.close(space, decided, out),
            ToAlpha::Retire(space, floor) => self.retire_below(space, floor, out),
            ToAlpha::Seal => self.seal(out),
            ToAlpha::Enter(heritage) => self.enter(&heritage, out),
        }
    }

    fn tick(&mut self, now: Time, out: &mut AlphaOutbox) {
        Self::tick(self, now, out);
    }

    fn deadline(&self) -> Option<Time> {
        Self::deadline(self)
    }
}

impl Outbox for AlphaOutbox {
    fn is_empty(&self) -> bool {
        self.updates.is_empty()
            && self.publications.is_empty()
            && self.reports.is_empty()
            && self.sealed.is_empty()
    }

    fn route(&mut self, wires: &mut impl Wires) {
        // A vote must be stored before it is shown, and before anything is decided on it.
        wires.store(&mut self.updates);
        drain_each(&mut self.publications, |publication| wires.to_relay(ToRelay::Publish(publication)));
        drain_each(&mut self.reports, |report| wires.to_driver(ToDriver::Report(report)));
        drain_each(&mut self.sealed, |(lane, votes)| wires.to_relay(ToRelay::SealedVotes(lane, votes)));
    }
}

impl Machine for Drivers {
    type Input = ToDriver;
    type Outbox = DriverOutbox;

    #[inline(always)]
    fn take(&mut self, input: ToDriver, now: Time, out: &mut DriverOutbox) {
        match input {
            ToDriver::Propose(space, batch) => self.propose(space, &batch, now, out),
            ToDriver::Heard(record) => self.hear(&record, now, out),
            ToDriver::Detected(detection) => self.see(detection, out),
            ToDriver::Report(report) => self.take_report(report, now, out),
            ToDriver::Close(space, decided) => self.close(space, decided, now, out),
            ToDriver::Retire(space, floor) => self.retire_below(space, floor, out),
            ToDriver::Expect(is_expected) => self.expect_proposal(is_expected, out),
            ToDriver::Era(config) => self.begin_era(&config, now),
            ToDriver::Enter(heritage) => {
                self.begin_era(&heritage.config, now);
                self.inherit(&heritage.legacy, heritage.floor, now, out);
            }
        }
    }

    fn tick(&mut self, now: Time, out: &mut DriverOutbox) {
        Self::tick(self, now, out);
    }

    fn deadline(&self) -> Option<Time> {
        Self::deadline(self)
    }
}

impl Outbox for DriverOutbox {
    fn is_empty(&self) -> bool {
        self.attempts.is_empty()
            && self.carried.is_empty()
            && self.decisions.is_empty()
            && self.publications.is_empty()
            && self.failures.is_empty()
            && !self.wants_proposals
            && self.needed.is_none()
    }

    fn route(&mut self, wires: &mut impl Wires) {
        drain_each(&mut self.carried, |(space, proposals)| {
            wires.to_alpha(0, ToAlpha::Carry(space, proposals))
        });
        // The first lane goes first, so that a healthy network decides its value alone.
        self.attempts.sort_by_key(|&(lane, ..)| lane);
        drain_each(&mut self.attempts, |(lane, space, proposals)| {
            wires.to_alpha(lane, ToAlpha::Begin(space, proposals))
        });
        drain_each(&mut self.decisions, |(space, batch)| wires.to_relay(ToRelay::Decide(space, batch)));
        drain_each(&mut self.publications, |publication| wires.to_relay(ToRelay::Publish(publication)));
        drain_each(&mut self.failures, |(space, failure)| wires.to_process(ToProcess::Fail(space, failure)));
        if std::mem::take(&mut self.wants_proposals) {
            wires.to_relay(ToRelay::Redeliver(Kind::Proposal));
        }
        if let Some(needed) = self.needed.take() {
            (0..wires.lanes()).for_each(|lane| wires.to_detector(lane, ToDetector::Needed(needed)));
        }
    }
}

impl Machine for Leases {
    type Input = ToLeases;
    type Outbox = LeasesOutbox;

    fn take(&mut self, input: ToLeases, now: Time, out: &mut LeasesOutbox) {
        match input {
            ToLeases::Campaign(id, terms, payload) => self.campaign(id, terms, payload),
            ToLeases::Resign(id) => self.resign(id, out),
            ToLeases::Withdraw(id) => self.withdraw(id),
            ToLeases::Heard(record) => self.hear(&record, now, out),
            ToLeases::Version(election, version, value) => self.learn(election, version, &value),
            ToLeases::Doubt(doubt) => self.allow_for(doubt),
            ToLeases::Seal => self.seal(out),
            ToLeases::Era(config) => self.begin_era(&config),
            ToLeases::Enter(heritage) => self.enter(&heritage.config, heritage.lease_time, now),
        }
    }

    fn tick(&mut self, now: Time, out: &mut LeasesOutbox) {
        Self::tick(self, now, out);
    }

    fn deadline(&self) -> Option<Time> {
        Self::deadline(self)
    }
}

impl Outbox for LeasesOutbox {
    fn is_empty(&self) -> bool {
        self.updates.is_empty()
            && self.records.is_empty()
            && self.proposals.is_empty()
            && self.reports.is_empty()
            && self.expects_proposal.is_empty()
            && !self.wants_slates
            && self.sealed.is_none()
            && !self.suspects_loss
    }

    fn route(&mut self, wires: &mut impl Wires) {
        // A lease time must be stored before a support that long is shown.
        wires.store(&mut self.updates);
        drain_each(&mut self.reports, |report| wires.to_process(ToProcess::Lease(report)));
        drain_each(&mut self.records, |body| {
            wires.to_relay(ToRelay::Publish(Publication::to_everyone(0, body)))
        });
        drain_each(&mut self.proposals, |(election, version, value)| {
            wires.to_driver(ToDriver::Propose(Space::Topic(election), Batch::single(version, &value)));
        });
        drain_each(&mut self.expects_proposal, |is_expected| wires.to_driver(ToDriver::Expect(is_expected)));
        if std::mem::take(&mut self.wants_slates) {
            wires.to_relay(ToRelay::Redeliver(Kind::Slate));
        }
        if std::mem::take(&mut self.suspects_loss) {
            wires.to_relay(ToRelay::SuspectLoss);
        }
        if let Some(lease_time) = self.sealed.take() {
            wires.to_relay(ToRelay::SealedLeases(lease_time));
        }
    }
}
