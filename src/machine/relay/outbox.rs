//! The effects of the relay.

use std::sync::Arc;
use std::time::Duration;

use crate::base::id::Instance;
use crate::base::members::{ChangeError, Membership};
use crate::base::status::Alarm;
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::era::Era;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::packet::Packet;
use crate::machine::data::probe::Ask;
use crate::machine::data::record::Record;
use crate::machine::data::space::Space;
use crate::machine::data::stored::Update;
use crate::machine::eras::{CallId, Heritage};

/// The effects of the relay. The updates must be handed on first.
#[derive(Debug, Default)]
pub(crate) struct RelayOutbox {
    pub(crate) updates: Vec<Update>,
    pub(crate) packets: Vec<Packet>,
    pub(crate) alarms: Vec<Alarm>,
    /// The retry time, if round trips have changed it.
    pub(crate) retry: Option<Duration>,
    /// Floors that have risen.
    pub(crate) floors: Vec<(Space, Instance)>,
    /// Instances that were just decided.
    pub(crate) closed: Vec<(Space, InstanceSet)>,
    /// Requests for a probe that have ended, each with a version that is late enough for it.
    pub(crate) probed: Vec<(Ask, Instance)>,
    pub(crate) era_events: Vec<EraEvent>,
    /// Records that are new here. Each is of a lane that exists.
    pub(crate) heard: Vec<Arc<Record>>,
    /// Requests that may be old ones, for which the table had no room. They are answered, but the
    /// driver is not told. It would take each copy for a sign of life, and wait for ever.
    pub(crate) heard_again: Vec<Arc<Record>>,
}

/// What the other machines and the process must know of a change of the voters.
#[derive(Debug)]
pub(crate) enum EraEvent {
    /// The node has learned of these eras. If it `seals`, its machines must hand in what they have.
    Begun {
        eras: Vec<Arc<Era>>,
        config: Arc<Config>,
        seals: bool,
    },
    Entered(Arc<Heritage>),
    /// A proposal for [`Space::Succession`].
    Propose(Batch),
    Ended(CallId, Box<Result<Membership, ChangeError>>),
    /// The [`Membership`] may have changed.
    Moved,
}
