//! What a scenario's script can do.

use std::time::Duration;

use humantime::format_duration;

use super::member::Member;
use crate::base::id::Instance;
use crate::sim::elections::Campaign;
use crate::sim::members::Change;
use crate::sim::names::Call;
use crate::sim::network::NetworkChange;

/// A scripted event. Nodes are given by their index, from 0.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Action {
    /// Changes the network.
    Network(NetworkChange),
    /// Stops a node at once. It keeps only what it has stored.
    Crash(usize),
    /// Starts a node from its store, and repeats its proposals. One that runs is crashed first.
    Start(usize),
    /// Makes a node propose a value in an instance, now or when it next starts.
    Propose(usize, Instance, String),
    /// Makes a node's next write fail and change nothing. That stops the node.
    FailWrite(usize),
    /// Makes a node's next write report a failure although it took effect. That stops the node.
    FailAfterWrite(usize),
    /// Makes each of a node's writes take this long. A write takes effect halfway through.
    SlowStore(usize, Duration),
    /// Does nothing, but the run lasts until then.
    Wait,
    /// Makes a node call on a setting or on claims. Unlike a proposal, it is not repeated after a restart.
    Call(usize, Call),
    /// Makes a node campaign in an election. Each campaign is a candidate of its own.
    Campaign(usize, Campaign),
    /// Ends a node's campaigns in the election of this name, and drops any lease that they have won.
    Resign(usize, String),
    /// Stops a node for this long, as SIGSTOP would, while its clock runs on. If it is paused already, this
    /// pause follows that one.
    Pause(usize, Duration),
    /// Makes a node ask for a change of the voters or of k. It is not repeated after a restart.
    Change(usize, Change),
}

impl From<NetworkChange> for Action {
    fn from(change: NetworkChange) -> Self {
        Self::Network(change)
    }
}

impl Action {
    /// The node that it acts on, unless it acts on the network.
    pub(crate) fn node(&self) -> Option<usize> {
        match *self {
            Self::Crash(node)
            | Self::Start(node)
            | Self::Propose(node, ..)
            | Self::Call(node, _)
            | Self::Campaign(node, _)
            | Self::Resign(node, _)
            | Self::Pause(node, _)
            | Self::Change(node, _)
            | Self::FailWrite(node)
            | Self::FailAfterWrite(node)
            | Self::SlowStore(node, _) => Some(node),
            Self::Network(_) | Self::Wait => None,
        }
    }

    /// The action in words, if it does anything. Calls have a record of their own.
    pub(crate) fn describe(&self, members: &[Member]) -> Option<String> {
        let name = |node: &usize| members[*node].name.as_str();
        Some(match self {
            Self::Network(change) => match change {
                NetworkChange::Connect(a, b) => format!("{} and {} connect", name(a), name(b)),
                NetworkChange::Disconnect(a, b) => format!("{} and {} disconnect", name(a), name(b)),
                NetworkChange::ConnectOneWay(from, to) => format!("{} hears {}", name(to), name(from)),
                NetworkChange::DisconnectOneWay(from, to) | NetworkChange::Cut(from, to) => {
                    format!("{} no longer hears {}", name(to), name(from))
                }
                NetworkChange::Split(groups) => {
                    let listed: usize = groups.iter().map(Vec::len).sum();
                    let sizes = groups.iter().map(Vec::len).chain([members.len() - listed]);
                    let sizes: Vec<_> = sizes.filter(|&size| size > 0).map(|size| size.to_string()).collect();
                    format!("the network splits into {}", sizes.join(" + "))
                }
                NetworkChange::Heal => "the network heals".to_owned(),
                NetworkChange::Leave(node) => format!("{} leaves", name(node)),
                NetworkChange::Join(node) => format!("{} joins", name(node)),
                NetworkChange::AllLinks(link) => format!("links now have {link}"),
                NetworkChange::OneRate(from, to, rate) => {
                    format!("the link from {} to {} now carries {rate}", name(from), name(to))
                }
                NetworkChange::OneLink(from, to, link) => {
                    format!("the link from {} to {} now has {link}", name(from), name(to))
                }
            },
            Self::Crash(node) => format!("{} crashes", name(node)),
            Self::Start(node) => format!("{} starts", name(node)),
            Self::Propose(node, instance, value) => {
                format!("{} proposes {value:?} in instance {instance}", name(node))
            }
            Self::FailWrite(node) | Self::FailAfterWrite(node) => {
                format!("the next write of {} will fail", name(node))
            }
            Self::SlowStore(node, delay) => {
                format!("writes of {} take {}", name(node), format_duration(*delay))
            }
            Self::Campaign(node, campaign) => format!("{} {campaign}", name(node)),
            Self::Resign(node, election) => format!("{} withdraws from {election:?}", name(node)),
            Self::Pause(node, length) => format!("{} is paused for {}", name(node), format_duration(*length)),
            Self::Change(node, change) => format!("{} asks to {}", name(node), change.describe(members)),
            Self::Wait | Self::Call(..) => return None,
        })
    }
}
