//! Agreement that keeps working when the majority is gone.

mod actor;
mod base;
mod machine;
mod node;
#[cfg(feature = "protocols")]
pub mod protocols;
#[cfg(feature = "sim")]
pub mod sim;
pub mod storage;
pub mod transport;
mod wire;

pub use base::error::{ConfigError, Error};
pub use base::id::{Instance, NodeId};
pub use base::observe::{Activity, AttemptPhase, DetectorOutput};
pub use base::options::{Alpha, Detector, QuorumOrder};
pub use base::quorum::Quorum;
pub use base::status::{Alarm, Counters, Progress, Status};
pub use base::timing::Timing;
pub use base::value::{Decision, Event, MAX_VALUE_LEN};
pub use node::{Events, Node, NodeBuilder};
