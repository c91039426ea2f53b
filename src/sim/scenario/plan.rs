//! What follows from a scenario's settings, and whether they can work.

use std::collections::BTreeSet;
use std::time::Duration;

use super::topology::contact_changes;
use super::{Action, Budget, Scenario, Topology};
use crate::base::error::ConfigError;
use crate::base::quorum::Quorum;
use crate::base::time::mix;
use crate::base::timing::Timing;
use crate::sim::elections::{Campaigns, check_clock_rate, check_pause};
use crate::sim::names::{Call, Topics};
use crate::sim::network::{Graph, NetworkChange, check_index};
use crate::sim::protocol::Protocol;

const DEFAULT_LIMIT: Duration = Duration::from_secs(600);
const AFTER_SCRIPT: Duration = Duration::from_secs(60);
const LONGEST_RUN: Duration = Duration::from_secs(3653 * 86_400);
/// Detectors are watched for at least this many steps. A dead leader shows within about ten.
const WATCHED_STEPS: u32 = 25;
/// The most decisions in a run, all of which its outcome lists.
const MAX_DECISIONS: u64 = 2_000_000;

/// The users of a scenario's seed, each of which gets a seed of its own.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Stream {
    Network,
    Movement,
    Node { node: usize, incarnation: u32 },
}

impl Scenario {
    pub(crate) fn seed_of(&self, stream: Stream) -> u64 {
        let number = match stream {
            Stream::Network => 0,
            Stream::Movement => 1,
            Stream::Node { node, incarnation } => (node as u64 + 1) << 32 | u64::from(incarnation),
        };
        mix(mix(0, self.seed), number)
    }

    /// The nodes' timing, with their budget.
    pub(crate) fn pace(&self) -> Timing {
        let timing = self.given_timing();
        match self.budget {
            Budget::Share => self.share().map_or(timing, |bytes| timing.budget(bytes)),
            Budget::Unlimited => Timing { budget: None, ..timing },
            Budget::Of(rate) => timing.budget(rate.bytes()),
        }
    }

    /// The bytes a second that a node gets for its budget because none was given, if it does.
    pub(crate) fn share(&self) -> Option<u64> {
        let is_open = self.budget == Budget::Share && self.given_timing().budget.is_none();
        let rate = self.network.link.rate.filter(|_| is_open && self.keeps_budgets())?;
        let nodes = self.members.len();
        let sharers = match &self.topology {
            _ if !self.network.is_shared => 1,
            Topology::Line | Topology::Ring | Topology::OneWayRing => 3,
            Topology::Grid => 5,
            // Contacts are mostly of a few at a time.
            Topology::Contacts(_) => 4,
            _ => nodes.div_ceil(self.islands.max(1)),
        };
        Some((rate.bytes() * 9 / 10 / sharers.min(nodes).max(1) as u64).max(1))
    }

    pub(crate) fn keeps_budgets(&self) -> bool {
        matches!(self.protocol, Protocol::Kset | Protocol::KsetPaper)
    }

    /// The timing that was set, or the default for the topology.
    pub(crate) fn given_timing(&self) -> Timing {
        let on_contacts = matches!(self.topology, Topology::Contacts(_));
        self.timing.unwrap_or(if on_contacts { Timing::opportunistic() } else { Timing::lan() })
    }

    pub(crate) fn voters(&self) -> usize {
        self.members.iter().filter(|member| member.voter).count()
    }

    /// The script's calls on settings and claims.
    pub(crate) fn calls(&self) -> impl Iterator<Item = &Call> {
        self.script.iter().filter_map(|(_, action)| match action {
            Action::Call(_, call) => Some(call),
            _ => None,
        })
    }

    pub(crate) fn has_elections(&self) -> bool {
        self.script.iter().any(|(_, action)| matches!(action, Action::Campaign(..)))
    }

    pub(crate) fn has_changes(&self) -> bool {
        self.script.iter().any(|(_, action)| matches!(action, Action::Change(..)))
    }

    /// The quorum rule that was set, or else `default`, with the k and y that were set.
    pub(crate) fn quorum_or(&self, default: Quorum) -> Quorum {
        let quorum = self.lanes.into_iter().fold(self.quorum.clone().unwrap_or(default), Quorum::lanes);
        self.k.into_iter().fold(quorum, Quorum::k)
    }

    /// The run goes on until then even if all have decided, so that its detectors can be judged.
    pub(crate) fn earliest_end(&self) -> Duration {
        let watched = |settled: Duration| settled.max(self.pace().step.saturating_mul(WATCHED_STEPS));
        self.detectors_settled.map_or(Duration::ZERO, |settled| settled.saturating_add(watched(settled)))
    }

    /// When the run ends at the latest.
    pub(crate) fn limit(&self) -> Duration {
        self.until.unwrap_or_else(|| {
            let usual = if let Topology::Contacts(contacts) = &self.topology {
                contacts.span()
            } else {
                DEFAULT_LIMIT
            };
            let usual = usual.max(self.earliest_end());
            self.script.last().map_or(usual, |(last, _)| usual.max(last.saturating_add(AFTER_SCRIPT)))
        })
    }

    /// The network before any of [`Scenario::network_changes`].
    pub(crate) fn initial_graph(&self) -> Graph {
        let nodes = self.members.len();
        let mut graph = Graph::disconnected(nodes, self.network.link);
        for island in 0..self.islands {
            self.topology
                .connect(island * nodes / self.islands..(island + 1) * nodes / self.islands, &mut graph);
        }
        graph
    }

    /// The changes that contacts or movement make, in order of time.
    pub(crate) fn topology_changes(&self) -> Box<dyn Iterator<Item = (Duration, NetworkChange)> + '_> {
        match &self.topology {
            Topology::Contacts(contacts) => Box::new(contact_changes(contacts.contacts())),
            Topology::Moving(movement) => {
                Box::new(movement.changes(self.members.len(), self.seed_of(Stream::Movement), self.limit()))
            }
            _ => Box::new(std::iter::empty()),
        }
    }

    /// Every change of the network, scripted or not, in order of time.
    pub(crate) fn network_changes(&self) -> impl Iterator<Item = (Duration, NetworkChange)> {
        merge(self.topology_changes(), self.scripted_changes())
    }

    fn scripted_changes(&self) -> impl Iterator<Item = (Duration, NetworkChange)> {
        self.script.iter().filter_map(|(at, action)| match action {
            Action::Network(change) => Some((*at, change.clone())),
            _ => None,
        })
    }

    /// Checks all that does not depend on the protocol.
    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        self.network.validate()?;
        self.pace().validate()?;
        let nodes = self.members.len();
        let refuse = |setting, advice: String| Err(ConfigError::new(setting, advice));
        let mut names = BTreeSet::new();
        if let Some(twin) = self.members.iter().find(|member| !names.insert(&member.name)) {
            return refuse("name", format!("two nodes are named {:?}; give each its own name", twin.name));
        }
        if self.k == Some(0) {
            return refuse("k", "it is 0; choose 1 for consensus, or more".to_owned());
        }
        if self.crashed > nodes {
            return refuse("crash", format!("it is {}, and there are only {nodes} nodes", self.crashed));
        }
        let most = MAX_DECISIONS / nodes as u64;
        let least = u64::from(self.calls().next().is_none() && !self.has_elections());
        if !(least..=most).contains(&self.instances) {
            return refuse(
                "instances",
                format!("it is {}; for {nodes} nodes choose {least} to {most}", self.instances),
            );
        }
        if self.limit() > LONGEST_RUN {
            return refuse("until", "the run would last over ten years; set an earlier end".to_owned());
        }
        self.validate_topology()?;
        self.validate_capacity()?;
        let mut topics = Topics::among(nodes);
        self.calls().try_for_each(|call| topics.admit(call))?;
        self.members.iter().try_for_each(check_clock_rate)?;
        let mut campaigns = Campaigns::default();
        self.script.iter().try_for_each(|(_, action)| campaigns.admit(action))?;
        self.script.iter().try_for_each(|(_, action)| self.validate_action(action))
    }

    fn validate_capacity(&self) -> Result<(), ConfigError> {
        if self.pace().budget.is_some() && !self.keeps_budgets() {
            return Err(ConfigError::new("budget", format!("{} keeps to none; remove it", self.protocol)));
        }
        let setting = match self.network.link {
            link if link.rate.is_some() => return Ok(()),
            link if link.queue.is_some() => "queue",
            _ if self.network.is_shared => "shared_channel",
            _ => return Ok(()),
        };
        let sets_rate = |(_, change)| match change {
            NetworkChange::AllLinks(link) | NetworkChange::OneLink(_, _, link) => link.rate.is_some(),
            change => matches!(change, NetworkChange::OneRate(..)),
        };
        let has_rates = match &self.topology {
            Topology::Contacts(contacts) => contacts.contacts().iter().any(|contact| contact.rate.is_some()),
            _ => false,
        };
        if has_rates || self.scripted_changes().any(sets_rate) {
            return Ok(());
        }
        Err(ConfigError::new(
            setting,
            "no frame takes any time, so it would do nothing; give the links a rate",
        ))
    }

    fn validate_topology(&self) -> Result<(), ConfigError> {
        let (nodes, islands) = (self.members.len(), self.islands);
        if !(1..=nodes).contains(&islands) {
            return Err(ConfigError::new("islands", format!("there are {islands}; choose 1 to {nodes}")));
        }
        if islands > 1 && !self.topology.is_shape() {
            return Err(ConfigError::new(
                "islands",
                "they need a topology such as `complete` or `grid`; script a split instead",
            ));
        }
        match &self.topology {
            Topology::Contacts(contacts) if contacts.names().len() > nodes => {
                let advice =
                    format!("they name {} nodes, and the scenario has {nodes}", contacts.names().len());
                Err(ConfigError::new("contacts", advice))
            }
            Topology::Moving(movement) => movement.validate(nodes),
            Topology::Links(links) => links
                .iter()
                .try_for_each(|&(from, to)| NetworkChange::ConnectOneWay(from, to).validate(nodes)),
            _ => Ok(()),
        }
    }

    pub(crate) fn validate_action(&self, action: &Action) -> Result<(), ConfigError> {
        action.node().map_or(Ok(()), |node| check_index(node, self.members.len()))?;
        match *action {
            Action::Network(ref change) => change.validate(self.members.len()),
            Action::Call(_, ref call) => call.validate(),
            Action::Campaign(_, ref campaign) => campaign.validate(self.pace()),
            Action::Pause(_, length) => check_pause(length),
            Action::Change(..) if self.detectors_settled.is_some() => {
                Err(ConfigError::new("check_detectors", "it judges one rule; remove it, or change no voters"))
            }
            Action::Change(_, ref change) => {
                change.nodes().try_for_each(|node| check_index(node, self.members.len()))
            }
            Action::Propose(_, instance, _) if instance >= self.instances => {
                let advice =
                    format!("a proposal is for instance {instance}, counted from 0; run more instances");
                Err(ConfigError::new("instances", advice))
            }
            Action::SlowStore(_, delay) if delay > LONGEST_RUN => {
                Err(ConfigError::new("slow_store", "a write would take over ten years; choose less"))
            }
            _ => Ok(()),
        }
    }
}

/// Two lists in order of time as one. At the same moment, `first` goes first.
pub(crate) fn merge<T>(
    first: impl Iterator<Item = (Duration, T)>,
    second: impl Iterator<Item = (Duration, T)>,
) -> impl Iterator<Item = (Duration, T)> {
    let (mut first, mut second) = (first.peekable(), second.peekable());
    std::iter::from_fn(move || {
        let due = second.peek().map_or(Duration::MAX, |&(at, _)| at);
        first.next_if(|&(at, _)| at <= due).or_else(|| second.next())
    })
}
