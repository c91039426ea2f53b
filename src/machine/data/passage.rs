//! What a node keeps on its way from one era to the next.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::era::EraNumber;
use super::lane::Lane;
use super::rung::Rung;
use super::space::Space;
use crate::base::id::{Instance, NodeId};
use crate::base::value::Value;

/// How far this node has come into the latest era that it knows.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Passage {
    /// The last era that it has entered, and so that of its stored votes. A joiner has entered none.
    pub(crate) entered: Option<EraNumber>,
    /// The sources of the latest era whose whole state it has merged, or has from a node that had. Sorted.
    pub(crate) covers: Vec<NodeId>,
    /// The highest floor of the default space that it has merged. It casts no vote below that.
    pub(crate) floor: Instance,
    /// Whether a wide set is known to have entered the latest era.
    pub(crate) is_complete: bool,
}

impl Default for Passage {
    /// That of a founder.
    fn default() -> Self {
        Self { entered: Some(0), covers: Vec::new(), floor: 0, is_complete: true }
    }
}

/// One instance in one lane.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Slot {
    pub(crate) space: Space,
    pub(crate) instance: Instance,
    pub(crate) lane: Lane,
}

/// A value that a voter held when it sealed. It keeps its era and rung for good.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Inherited {
    pub(crate) era: EraNumber,
    pub(crate) rung: Rung,
    pub(crate) value: Value,
}

/// For each open slot, the highest value of earlier eras that a node knows.
pub(crate) type Legacy = BTreeMap<Slot, Inherited>;
