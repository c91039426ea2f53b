//! What to simulate.

mod action;
mod member;
mod movement;
mod plan;
mod strain;
mod topology;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use action::Action;
pub use member::Member;
pub use movement::Movement;
pub(crate) use plan::{Stream, merge};
pub(crate) use strain::{Retirement, Strain};
pub use topology::Topology;

use super::contacts::Contacts;
use super::network::{Link, MAX_NODES, Network, NetworkBuilder, Rate};
use super::protocol::Protocol;
use crate::base::options::{Alpha, Detector};
use crate::base::quorum::Quorum;
use crate::base::timing::Timing;

/// How much each node may send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Budget {
    /// What its timing says, or else its share of the links' rate if they have one.
    Share,
    Unlimited,
    Of(Rate),
}

/// Nodes, a network and a script of faults, to run in virtual time. Settings are checked by
/// [`Scenario::run`].
///
/// ```
/// use std::time::Duration;
/// use kset::sim::{NetworkChange, Scenario};
///
/// // Six nodes in two halves, neither a majority. After ten seconds the halves meet.
/// let outcome = Scenario::new(6)
///     .k(2)
///     .at(Duration::ZERO, NetworkChange::Split(vec![vec![0, 1, 2]]))
///     .at(Duration::from_secs(10), NetworkChange::Heal)
///     .run()?;
/// assert_eq!((outcome.decided(), outcome.values(0).len(), outcome.rivals.len()), (6, 2, 6));
/// assert!(outcome.violations.is_empty());
/// # Ok::<(), kset::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Scenario {
    pub(crate) title: String,
    pub(crate) members: Vec<Member>,
    pub(crate) protocol: Protocol,
    pub(crate) k: Option<usize>,
    /// Whether a file gave k under the name `x`, which `vector-omega` uses for something else.
    pub(crate) k_is_x: bool,
    pub(crate) lanes: Option<usize>,
    pub(crate) quorum: Option<Quorum>,
    pub(crate) quorum_size: Option<usize>,
    pub(crate) detector: Option<Detector>,
    pub(crate) alpha: Option<Alpha>,
    pub(crate) timing: Option<Timing>,
    pub(crate) budget: Budget,
    pub(crate) parameters: BTreeMap<String, u64>,
    pub(crate) topology: Topology,
    pub(crate) islands: usize,
    pub(crate) network: NetworkBuilder,
    pub(crate) instances: u64,
    /// In order of time, and within one moment in the order given.
    pub(crate) script: Vec<(Duration, Action)>,
    /// How many of the lowest ids are down at first.
    crashed: usize,
    pub(crate) seed: u64,
    pub(crate) until: Option<Duration>,
    pub(crate) timeline: bool,
    pub(crate) detectors_settled: Option<Duration>,
    pub(crate) outside_assumptions: bool,
    pub(crate) strain: Strain,
}

impl Scenario {
    /// Nodes with the ids 1 to `nodes`, at the indices 0 to `nodes` − 1.
    pub fn new(nodes: usize) -> Self {
        let members = (1..=nodes as u64).map(Member::new);
        Self { network: Network::builder(nodes), ..Self::with_members(members) }
    }

    /// These nodes, indexed in this order.
    pub fn with_members(members: impl IntoIterator<Item = Member>) -> Self {
        // One too many is enough to be refused.
        let members: Vec<_> = members.into_iter().take(MAX_NODES + 1).collect();
        Self {
            title: String::new(),
            network: Network::builder(members.len()),
            members,
            protocol: Protocol::default(),
            k: None,
            k_is_x: false,
            lanes: None,
            quorum: None,
            quorum_size: None,
            detector: None,
            alpha: None,
            timing: None,
            budget: Budget::Share,
            parameters: BTreeMap::new(),
            topology: Topology::default(),
            islands: 1,
            instances: 1,
            script: Vec::new(),
            crashed: 0,
            seed: 0,
            until: None,
            timeline: false,
            detectors_settled: None,
            outside_assumptions: false,
            strain: Strain::default(),
        }
    }

    /// The nodes and links of a contact trace. The nodes keep their names, and get the ids 1 to n.
    pub fn from_contacts(contacts: impl Into<Arc<Contacts>>) -> Self {
        let contacts = contacts.into();
        let members = (1..).zip(contacts.names()).map(|(id, name)| Member::new(id).name(name));
        Self::with_members(members).topology(Topology::Contacts(contacts))
    }

    /// Sets a title for the outcome and its report.
    pub fn title(mut self, title: impl Into<String>) -> Self {
        self.title = title.into();
        self
    }

    /// Sets the protocol. The default is [`Protocol::Kset`].
    pub fn protocol(mut self, protocol: Protocol) -> Self {
        self.protocol = protocol;
        self
    }

    /// Allows up to `k` values in an instance, in place of the quorum rule's own k.
    pub fn k(mut self, k: usize) -> Self {
        self.k = Some(k);
        self.k_is_x = false;
        self
    }

    /// Splits k over `y` lanes, as [`Quorum::lanes`] does.
    pub fn lanes(mut self, y: usize) -> Self {
        self.lanes = Some(y);
        self
    }

    /// Sets the quorum rule. The default is "at most N", with N the number of voters.
    pub fn quorum(mut self, quorum: Quorum) -> Self {
        self.quorum = Some(quorum);
        self
    }

    /// Sets the size of a quorum, the paper's α, under an "at most N" or an assumed rule. The default is
    /// ⌊N/(x+1)⌋ + 1, and at least 3 for [`Protocol::KsetPaper`].
    pub fn quorum_size(mut self, size: usize) -> Self {
        self.quorum_size = Some(size);
        self
    }

    /// Sets the detector of `kset` or `kset-paper`.
    pub fn detector(mut self, detector: Detector) -> Self {
        self.detector = Some(detector);
        self
    }

    /// Sets the Alpha of a protocol that has one.
    pub fn alpha(mut self, alpha: Alpha) -> Self {
        self.alpha = Some(alpha);
        self
    }

    /// Sets the nodes' pace. The default is [`Timing::opportunistic`] on contacts, and else
    /// [`Timing::lan`].
    pub fn timing(mut self, timing: Timing) -> Self {
        self.timing = Some(timing);
        self
    }

    /// Gives each node a [budget](Timing::budget), or none. By default, nodes of `kset` get nine tenths of the
    /// links' rate, if there is one. On a shared channel that is divided among the most that hear each other.
    pub fn budget(mut self, budget: Option<Rate>) -> Self {
        self.budget = budget.map_or(Budget::Unlimited, Budget::Of);
        self
    }

    /// Sets a parameter of the protocol. One that it does not have is an error that lists its own.
    pub fn parameter(mut self, name: impl Into<String>, value: u64) -> Self {
        self.parameters.insert(name.into(), value);
        self
    }

    /// Sets who is connected to whom. The default is everyone to everyone.
    pub fn topology(mut self, topology: Topology) -> Self {
        self.topology = topology;
        self
    }

    /// Parts the nodes, in order, into `count` islands that each have the topology to themselves.
    /// Their sizes differ by one at most, and [`Heal`](super::NetworkChange::Heal) does not join them.
    pub fn islands(mut self, count: usize) -> Self {
        self.islands = count;
        self
    }

    /// Sets the quality of every link.
    pub fn link(mut self, link: Link) -> Self {
        self.network = self.network.link(link);
        self
    }

    /// Sets the chance that a frame is lost, and keeps the links' other qualities.
    pub fn loss(self, chance: f64) -> Self {
        let link = self.network.link.loss(chance);
        self.link(link)
    }

    /// Sets the links' [rate](Link::rate), and keeps their other qualities.
    pub fn rate(self, rate: Rate) -> Self {
        let link = self.network.link.rate(rate);
        self.link(link)
    }

    /// Sets the links' [queue](Link::queue), and keeps their other qualities.
    pub fn queue(self, longest_wait: Duration) -> Self {
        let link = self.network.link.queue(longest_wait);
        self.link(link)
    }

    /// See [`NetworkBuilder::shared_channel`].
    pub fn shared_channel(mut self) -> Self {
        self.network = self.network.shared_channel();
        self
    }

    /// See [`NetworkBuilder::max_frame_len`].
    pub fn max_frame_len(mut self, bytes: usize) -> Self {
        self.network = self.network.max_frame_len(bytes);
        self
    }

    /// See [`NetworkBuilder::broadcast_only`].
    pub fn broadcast_only(mut self) -> Self {
        self.network = self.network.broadcast_only();
        self
    }

    /// Runs the instances 0 to `count` − 1 side by side. The default is one. A script with
    /// [calls](Action::Call) or [campaigns](Action::Campaign) may have none.
    pub fn instances(mut self, count: u64) -> Self {
        self.instances = count;
        self
    }

    /// Makes the `count` nodes with the lowest ids dead from the start.
    pub fn crash_lowest(mut self, count: usize) -> Self {
        self.crashed = self.crashed.max(count);
        let mut by_id: Vec<_> = self.members.iter_mut().collect();
        by_id.sort_by_key(|member| member.id);
        by_id.into_iter().take(count).for_each(|member| member.down = true);
        self
    }

    /// Scripts an event. Those of one moment happen in the order given, and those at time zero before
    /// any node has done anything.
    pub fn at(mut self, time: Duration, action: impl Into<Action>) -> Self {
        let place = self.script.partition_point(|&(earlier, _)| earlier <= time);
        self.script.insert(place, (time, action.into()));
        self
    }

    /// Seeds all that is random. The same scenario and seed give the same outcome. The default is 0.
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Ends the run at this time at the latest. The default is the end of the contacts, or else ten
    /// minutes; or a minute after the last scripted event, if that is later.
    pub fn until(mut self, limit: Duration) -> Self {
        self.until = Some(limit);
        self
    }

    /// Runs the scenario even if it breaks what its protocol assumes, to show what then goes wrong. Each
    /// broken assumption becomes one of the [`Outcome::notes`](super::Outcome::notes), and so does a node
    /// that notices one and stops. The run is still held to the protocol's promises.
    pub fn outside_assumptions(mut self) -> Self {
        self.outside_assumptions = true;
        self
    }

    /// Records [`Outcome::timeline`](super::Outcome::timeline).
    pub fn record_timeline(mut self) -> Self {
        self.timeline = true;
        self
    }

    /// Judges every property of each lane's detector, in
    /// [`Outcome::detectors`](super::Outcome::detectors). "Eventually" is taken to mean from `settled`
    /// on. The nodes keep their detectors running, and the run lasts for twice `settled`, or for 25 steps
    /// past it if that is longer.
    pub fn check_detectors(mut self, settled: Duration) -> Self {
        self.detectors_settled = Some(settled);
        self
    }
}
