//! What the runner needs from a protocol.

use super::observer::Observer;
use super::store::Store;
use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::quorum::Rules;
use crate::node::Node;
use crate::sim::check::verdict::Violation;
use crate::sim::network::Endpoint;

/// All that one process gets when it starts.
pub(crate) struct Seat {
    pub(crate) id: NodeId,
    pub(crate) voter: bool,
    pub(crate) joins: bool,
    /// How fast its clock runs, where 1 is true time.
    pub(crate) clock_rate: f64,
    /// New at every start.
    pub(crate) seed: u64,
    pub(crate) endpoint: Endpoint,
    /// Holds what its earlier incarnations stored.
    pub(crate) store: Store,
    /// Where it reports its decisions, and all else that it does.
    pub(crate) observer: Observer,
}

/// One protocol, set up for one scenario. Its futures run on the simulation's actix system.
pub(crate) trait Adapter: 'static {
    type Process: Process;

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
}

/// A running process of any protocol.
pub(crate) trait Process {
    /// Proposes. Calls run side by side and may last until the decision, or be dropped by a crash.
    async fn offer(&self, instance: Instance, value: String) -> Result<(), Error>;

    /// What an undecided process waits for, as a clause in lower case. It must not wait for a timer.
    async fn why_stuck(&self) -> Result<String, Error>;

    /// The node on which to make calls, if the protocol has settings and claims.
    fn node(&self) -> Option<&Node<String>> {
        None
    }

    /// Stops it. The runner has already cut it off from its network, store and observer.
    async fn stop(self);
}
