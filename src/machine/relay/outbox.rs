//! The effects of the relay.

use std::sync::Arc;

use crate::base::id::Instance;
use crate::base::status::Alarm;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::packet::Packet;
use crate::machine::data::record::Record;
use crate::machine::data::stored::Update;

/// The effects of the relay. The updates must be handed on first.
#[derive(Debug, Default)]
pub(crate) struct RelayOutbox {
    pub(crate) updates: Vec<Update>,
    pub(crate) packets: Vec<Packet>,
    pub(crate) alarms: Vec<Alarm>,
    /// The lowest instance that is not retired, if that has risen.
    pub(crate) floor: Option<Instance>,
    /// Instances that were just decided.
    pub(crate) closed: Vec<InstanceSet>,
    /// Records that are new here. Each is of a lane that exists.
    pub(crate) heard: Vec<Arc<Record>>,
}
