//! Runs the real actors on a simulated network.

mod adapter;
pub mod check;
mod contacts;
pub mod elections;
mod file;
pub mod members;
pub mod names;
mod network;
mod outcome;
mod protocol;
pub mod report;
mod run;
mod scenario;
pub mod swarm;
mod timeline;
pub mod trace;
mod virtual_time;

pub use check::verdict::{Property, Violation};
pub use contacts::{Contact, Contacts};
pub use file::{ScenarioError, ScenarioFile};
pub use network::{
    Endpoint, Link, MAX_NODES, Network, NetworkBuilder, NetworkChange, Rate, Traffic, TrafficSample,
};
pub use outcome::{Finding, NodeOutcome, Outcome, Reason, Record, Undecided};
pub use protocol::Protocol;
pub use run::RunProgress;
pub use scenario::{Action, Member, Movement, Scenario, Topology};
pub use timeline::{Attempt, LeaderChange, Presence, PresenceChange, Timeline};
pub use virtual_time::in_virtual_time;
