//! Settings with which the swarm takes a small run to a node's limits.

use std::time::Duration;

use crate::base::bounds::Bounds;
use crate::base::id::{Instance, NodeId};

/// How the nodes of `kset` depart from what the scenario says. The default changes nothing.
///
/// The script and the outcome keep their short values, and their instances counted from 0. The
/// adapter translates both on the way into a node, and back on the way out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Strain {
    pub(crate) bounds: Bounds,
    /// The nodes' number for the scenario's instance 0.
    pub(crate) first_instance: Instance,
    /// How many of the nodes' instances are left out between two of the scenario's.
    pub(crate) gap: u64,
    /// The bytes that are added to each value.
    pub(crate) padding: usize,
    /// In order of time.
    pub(crate) retirements: Vec<Retirement>,
    /// Whether the run ends once its script is over and its elections have settled, whatever else still waits.
    pub(crate) ends_with_elections: bool,
}

/// A call of `retire_below`. A node repeats it whenever it starts later.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Retirement {
    pub(crate) at: Duration,
    pub(crate) id: NodeId,
    /// One of the scenario's instances.
    pub(crate) floor: Instance,
}

impl Strain {
    /// The nodes' number for one of the scenario's instances.
    pub(crate) fn node_instance(&self, instance: Instance) -> Instance {
        self.first_instance + instance * (self.gap + 1)
    }

    /// The reverse. Any other number becomes one without a proposal, so a decision in it is a violation.
    pub(crate) fn scenario_instance(&self, instance: Instance) -> Instance {
        match instance.checked_sub(self.first_instance) {
            Some(offset) if offset.is_multiple_of(self.gap + 1) => offset / (self.gap + 1),
            _ => Instance::MAX,
        }
    }

    pub(crate) fn pad(&self, value: String) -> String {
        value + &self.filler()
    }

    /// A value whose padding is damaged stays as it is, and so is not one that was proposed.
    pub(crate) fn unpad(&self, value: &str) -> String {
        value.strip_suffix(self.filler().as_str()).unwrap_or(value).to_owned()
    }

    pub(crate) fn retirements_of(&self, id: NodeId) -> impl Iterator<Item = &Retirement> {
        self.retirements.iter().filter(move |retirement| retirement.id == id)
    }

    fn filler(&self) -> String {
        ".".repeat(self.padding)
    }
}
