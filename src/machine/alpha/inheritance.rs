//! The values that one lane must carry on from earlier eras.

use std::collections::BTreeMap;

use crate::base::id::Instance;
use crate::base::value::Value;
use crate::machine::data::batch::{Batch, Batcher};
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::passage::{Legacy, Slot};
use crate::machine::data::space::Space;
#[cfg(test)]
use crate::machine::eras::mutant::Mutant;

/// An inherited value may have been returned in its era, so it takes the place of any proposal.
///
/// Acceptors need not show it. If any value was returned, every voter that has entered has closed the instance or
/// inherited one of the x values that may be, and so the new era is never offered another. It is fixed when the
/// era is entered, and only shrinks.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Inheritance(BTreeMap<(Space, Instance), Value>);

impl Inheritance {
    /// Each lane has a bound of its own, so it takes only its own values.
    pub(super) fn new(legacy: &Legacy, lane: Lane) -> Self {
        let is_own = |slot: &Slot| {
            #[cfg(test)]
            if Mutant::OtherLane.is_active() || Mutant::IgnoresLegacy.is_active() {
                return Mutant::OtherLane.is_active() && slot.lane != lane;
            }
            slot.lane == lane
        };
        let own = legacy.iter().filter(|(slot, _)| is_own(slot));
        Self(own.map(|(slot, inherited)| ((slot.space, slot.instance), inherited.value.clone())).collect())
    }

    /// What to attempt in place of `proposals`. It is `None` if nothing at all is inherited.
    #[inline]
    pub(super) fn displace(&self, space: Space, proposals: &Batch) -> Option<Vec<Batch>> {
        if self.0.is_empty() {
            return None;
        }
        let mut batcher = Batcher::default();
        for (instance, proposal) in proposals.iter() {
            batcher.push(instance, self.0.get(&(space, instance)).map_or(proposal, |value| value));
        }
        Some(batcher.drain().collect())
    }

    #[inline]
    pub(super) fn close(&mut self, space: Space, decided: InstanceSet) {
        if !self.0.is_empty() {
            decided.iter().for_each(|instance| drop(self.0.remove(&(space, instance))));
        }
    }
}
