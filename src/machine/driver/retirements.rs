//! Which instances too many voters have retired.

use std::collections::BTreeMap;

use crate::base::id::{IdSet, Instance, NodeId};
use crate::base::quorum::Rules;
use crate::machine::config::Config;

/// The floors that other voters have published, and what follows from them for this node's calls.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Retirements {
    rules: Rules,
    /// Those above `hopeless_below`. There is at most one for each voter that the rules allow.
    floors: BTreeMap<NodeId, Instance>,
    /// Below this, the voters that have not retired an instance hold no quorum in any lane.
    hopeless_below: Instance,
}

impl Retirements {
    pub(super) fn new(config: &Config) -> Self {
        Self { rules: config.rules.clone(), floors: BTreeMap::new(), hopeless_below: 0 }
    }

    /// Returns the instance below which no lane has a quorum left, if that has risen.
    pub(super) fn note(&mut self, voter: NodeId, floor: Instance) -> Option<Instance> {
        // Under the assumed rule, new voters can always come.
        if floor <= self.hopeless_below || self.rules.is_assumed() {
            return None;
        }
        self.floors.insert(voter, floor);
        let mut floors: Vec<_> = self.floors.values().copied().collect();
        floors.sort_unstable();
        let blocked = floors.partition_point(|&floor| {
            let gone: IdSet =
                self.floors.iter().filter(|(_, theirs)| **theirs >= floor).map(|(&id, _)| id).collect();
            self.rules.lanes().iter().all(|rule| rule.room(&gone) == 0)
        });
        self.hopeless_below = *floors[..blocked].last()?;
        self.floors.retain(|_, floor| *floor > self.hopeless_below);
        Some(self.hopeless_below)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::quorum::Quorum;
    use crate::machine::config::config;

    #[test]
    fn an_instance_is_hopeless_once_the_rest_hold_no_quorum() {
        let mut retirements = Retirements::new(&config(1, &Quorum::at_most(5)));
        let notes = [(2, 10), (3, 30), (4, 20), (2, 15), (5, 40), (2, 16)];
        let results = notes.map(|(voter, floor)| retirements.note(NodeId(voter), floor));
        assert_eq!(results, [None, None, Some(10), Some(15), Some(20), None]);
    }
}
