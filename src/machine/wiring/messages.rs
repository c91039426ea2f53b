//! What each machine, and the process, can be told.

use std::sync::Arc;
use std::time::Duration;

use crate::base::id::{Instance, NodeId};
use crate::base::members::{ChangeError, Membership};
use crate::base::status::Alarm;
use crate::base::value::Value;
use crate::machine::alpha::Report;
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::doubt::Doubt;
use crate::machine::data::era::Era;
use crate::machine::data::incarnation::StoreId;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::lease::Terms;
use crate::machine::data::packet::Packet;
use crate::machine::data::probe::Ask;
use crate::machine::data::record::{Kind, Publication, Record};
use crate::machine::data::space::{Space, TopicId};
use crate::machine::data::vote::Vote;
use crate::machine::detector::Detection;
use crate::machine::driver::Failure;
use crate::machine::eras::{CallId, Heritage, Wish};
use crate::machine::leases::{CampaignId, LeaseReport};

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
