//! The messages between a node's actors. Most carry all that one turn produced.

use std::sync::Arc;

use actix::Message;

use crate::base::id::{Instance, NodeId};
use crate::base::status::Alarm;
use crate::machine::alpha::Report;
use crate::machine::data::batch::Batch;
use crate::machine::data::doubt::Doubt;
use crate::machine::data::packet::Packet;
use crate::machine::data::record::{Publication, Record, Topic};
use crate::machine::data::slots::Slots;
use crate::machine::data::stored::Write;
use crate::machine::detector::Sight;
use crate::machine::driver::Failure;

macro_rules! messages {
    ($($(#[$doc:meta])* $name:ident($content:ty);)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        pub(super) struct $name(pub(super) $content);

        impl Message for $name {
            type Result = ();
        }
    )*};
}

messages! {
    /// Alpha or relay to process.
    Store(Vec<Write>);
    /// Relay to process: send these once all earlier writes are stored.
    Transmit(Vec<Packet>);
    /// Relay to process.
    Alarms(Vec<Alarm>);
    /// Driver to process.
    Failed(Vec<Failure>);
    /// Any part to process, as it ends.
    Departed(&'static str);
    /// Process to relay: packets of admitted senders.
    Received(Vec<(NodeId, Packet)>);
    /// Process to relay: packets of release 0.1.
    Overheard(Vec<Packet>);
    /// Driver or process to relay: hand out the open records of this topic again.
    Redeliver(Topic);
    /// Process to the Alphas.
    Doubted(Doubt);
    /// Any part to relay.
    Publish(Vec<Publication>);
    /// Driver to relay: an own attempt returned these values.
    Decide(Vec<Batch>);
    /// Process to relay, and from there to the Alphas and the driver.
    Retire(Instance);
    /// Relay to the parts that they concern: records that are new here.
    Heard(Vec<Arc<Record>>);
    /// Relay to the Alphas and the driver: these instances are decided.
    Close(Vec<Slots>);
    /// Driver to detectors: whether an instance is waiting.
    Needed(bool);
    /// Detector to its Alpha and the driver.
    Detected(Sight);
    /// Process to driver: the application's values.
    Proposals(Vec<Batch>);
    /// Driver to Alpha.
    Begin(Vec<Batch>);
    /// Alpha to driver.
    Reports(Vec<Report>);
}

/// Ends an actor.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stop;

impl Message for Stop {
    type Result = ();
}
