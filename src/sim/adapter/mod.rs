//! The seam between the runner and the protocols, each of which has one adapter.

mod abilities;
mod crash_stop;
mod cup;
mod homonymous;
mod kset;
mod participant;
mod quorum_only;
mod stable_roots;
mod vector_omega;

pub(crate) use abilities::Abilities;

use self::crash_stop::CrashStop;
use super::network::Endpoint;
use super::outcome::{Outcome, Violation};
use super::protocol::Protocol;
use super::run::{Observer, RunProgress, Store, run};
use super::scenario::Scenario;
use crate::base::error::{ConfigError, Error};
use crate::base::id::{Instance, NodeId};
use crate::base::quorum::Rules;

/// Runs `scenario` through the adapter of its protocol.
pub(super) fn dispatch(scenario: &Scenario, progress: &mut dyn FnMut(RunProgress)) -> Result<Outcome, Error> {
    match scenario.protocol {
        Protocol::Kset | Protocol::KsetPaper => run::<kset::Kset>(scenario, progress),
        Protocol::QuorumOnly => run::<CrashStop<quorum_only::QuorumOnlyPlanner>>(scenario, progress),
        Protocol::VectorOmega => run::<CrashStop<vector_omega::VectorOmegaPlanner>>(scenario, progress),
        Protocol::Cup => run::<CrashStop<cup::CupPlanner>>(scenario, progress),
        Protocol::StableRoots => run::<stable_roots::Roots>(scenario, progress),
        Protocol::Homonymous | Protocol::HomonymousSigma => run::<homonymous::Homonyms>(scenario, progress),
    }
}

/// All that one process gets when it starts.
pub(crate) struct Seat {
    pub(crate) id: NodeId,
    pub(crate) voter: bool,
    /// New at every start.
    pub(crate) seed: u64,
    pub(crate) endpoint: Endpoint,
    /// Holds what its earlier lives stored.
    pub(crate) store: Store,
    /// Where it reports its decisions, and all else that it does.
    pub(crate) observer: Observer,
}

/// One protocol, set up for one scenario. Its futures run on the simulation's actix system.
pub(crate) trait Adapter: Sized + 'static {
    /// A running process.
    type Process;

    /// The runner refuses a scenario that asks for more.
    const ABILITIES: Abilities;

    /// Picks the protocol's defaults for a scenario that is valid, or says why it cannot run it.
    fn new(scenario: &Scenario) -> Result<Self, ConfigError>;

    /// The most values in an instance. It is asked when the run has ended.
    fn k(&self) -> usize;

    /// The settings in words, for [`Outcome::settings`].
    fn settings(&self) -> String;

    /// The protocol's own promises that were broken. It is asked when the run has ended.
    fn audit(&self) -> Vec<Violation> {
        Vec::new()
    }

    /// What it has to add to [`Outcome::notes`]. It is asked when the run has ended.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    /// The quorum rules, if it has any. They let the runner tell when no quorum was in reach.
    fn rules(&self) -> Option<Rules> {
        None
    }

    /// The id that the node at index `node` runs under.
    fn id(&self, node: usize, given: NodeId) -> NodeId {
        let _ = node;
        given
    }

    /// Starts a process, and whatever tells `seat.observer` of its decisions. A crash may drop the
    /// future. [`Error::Config`] ends the run, and any other error leaves this node down.
    async fn start(&self, seat: Seat) -> Result<Self::Process, Error>;

    /// Proposes. Calls run side by side and may last until the decision, or be dropped by a crash.
    async fn propose(&self, process: &Self::Process, instance: Instance, value: String) -> Result<(), Error>;

    /// What an undecided process waits for, as a clause in lower case. It must not wait for a timer.
    async fn why_stuck(&self, process: &Self::Process) -> String;

    /// Stops a process. The runner has already cut it off from its network, store and observer.
    async fn stop(&self, process: Self::Process);
}
