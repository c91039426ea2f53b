//! What a voter says in the carried round, which has no leader.

use serde::{Deserialize, Serialize};

use super::batch::Batch;
use super::rung::{Round, Rung};
use crate::base::id::Instance;

pub(crate) const CARRIED_ROUND: Round = 1;
/// Every voter repeats the value, so a longer one is left to a leader.
pub(crate) const MAX_CARRIED_LEN: usize = 512;

/// How far one voter has come in one instance.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Carried {
    /// One proposed value. It also names the ballot.
    pub(crate) value: Batch,
    pub(crate) stage: Stage,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Stage {
    /// It knows of the value, and has promised nothing.
    Aware,
    /// It has granted round 1 to the value.
    Granted,
    /// It has granted that, and holds the value on this rung.
    Holds(Rung),
}

impl Carried {
    /// `None` if no correct node could have said it.
    pub(crate) fn instance(&self) -> Option<Instance> {
        let is_of_round = !matches!(self.stage, Stage::Holds(rung) if rung.round() != CARRIED_ROUND);
        let (instance, value) = self.value.iter().next()?;
        (is_of_round && self.value.instances().len() == 1 && value.len() <= MAX_CARRIED_LEN)
            .then_some(instance)
    }
}
