//! The four properties of k-set agreement.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Debug, Display};

use super::verdict::{Property, Violation};
use crate::base::id::Instance;

/// What nodes, named by `N`, proposed and decided. Entries may come in any order.
///
/// ```
/// use kset::sim::{Property, check::History};
///
/// let mut history = History::new();
/// history.proposed(0, "north");
/// history.proposed(0, "south");
/// history.decided("drone 1", 0, "north");
/// history.decided("drone 2", 0, "south");
/// assert!(history.safety(2).is_empty());
/// assert_eq!(history.safety(1)[0].property, Property::Bound);
/// assert!(history.termination(["drone 1", "drone 3"]).is_err());
/// ```
#[derive(Clone, Debug)]
pub struct History<N, V> {
    proposals: BTreeMap<Instance, BTreeSet<V>>,
    decisions: BTreeMap<(Instance, N), V>,
    /// Each value that was decided or reported as a rival, with the first node that did so.
    values: BTreeMap<Instance, BTreeMap<V, N>>,
    first_change: Option<Violation>,
}

impl<N, V> Default for History<N, V> {
    fn default() -> Self {
        Self {
            proposals: BTreeMap::new(),
            decisions: BTreeMap::new(),
            values: BTreeMap::new(),
            first_change: None,
        }
    }
}

impl<N: Clone + Ord + Display, V: Clone + Ord + Debug> History<N, V> {
    /// An empty history.
    pub fn new() -> Self {
        Self::default()
    }

    /// Records that some node proposed `value`.
    pub fn proposed(&mut self, instance: Instance, value: V) {
        self.proposals.entry(instance).or_default().insert(value);
    }

    /// Records a decision. Record it each time that the node reports it, also after a restart.
    pub fn decided(&mut self, node: N, instance: Instance, value: V) {
        let first = self.decisions.entry((instance, node.clone())).or_insert_with(|| value.clone());
        if *first != value && self.first_change.is_none() {
            let evidence = format!("node {node} decided both {first:?} and {value:?} in instance {instance}");
            self.first_change = Some(Violation { property: Property::Finality, evidence });
        }
        self.rival(node, instance, value);
    }

    /// Records that `node` was told of a value decided elsewhere. It counts towards k even if the
    /// node that decided it crashed before it could say so.
    pub fn rival(&mut self, node: N, instance: Instance, value: V) {
        self.values.entry(instance).or_default().entry(value).or_insert(node);
    }

    pub(crate) fn has_proposal(&self, instance: Instance) -> bool {
        self.proposals.contains_key(&instance)
    }

    pub(crate) fn has_rivals(&self) -> bool {
        self.values.values().any(|values| values.len() > 1)
    }

    /// Checks that every decided value was proposed in its instance.
    ///
    /// # Errors
    /// With the first value that was not.
    pub fn validity(&self) -> Result<(), Violation> {
        for (instance, values) in &self.values {
            let is_proposed = |value| self.proposals.get(instance).is_some_and(|all| all.contains(value));
            if let Some((value, node)) = values.iter().find(|(value, _)| !is_proposed(*value)) {
                let evidence =
                    format!("node {node} has {value:?} in instance {instance}, which nobody proposed");
                return Err(Violation { property: Property::Validity, evidence });
            }
        }
        Ok(())
    }

    /// Checks that no instance has more than `k` values.
    ///
    /// # Errors
    /// With k + 1 values of the first instance that has.
    pub fn bound(&self, k: usize) -> Result<(), Violation> {
        let Some((instance, values)) = self.values.iter().find(|(_, values)| values.len() > k) else {
            return Ok(());
        };
        let shown: Vec<_> =
            values.iter().take(k + 1).map(|(value, node)| format!("{value:?} at node {node}")).collect();
        let evidence =
            format!("instance {instance} has {} values, over k = {k}: {}", values.len(), shown.join(", "));
        Err(Violation { property: Property::Bound, evidence })
    }

    /// Checks that no node changed a decision.
    ///
    /// # Errors
    /// With the first change.
    pub fn finality(&self) -> Result<(), Violation> {
        self.first_change.clone().map_or(Ok(()), Err)
    }

    /// The violations of validity, the k bound and finality: at most one of each.
    pub fn safety(&self, k: usize) -> Vec<Violation> {
        [self.validity(), self.bound(k), self.finality()].into_iter().filter_map(Result::err).collect()
    }

    /// Checks that each of the `correct` nodes decided every instance that has a proposal.
    ///
    /// # Errors
    /// With the first node that did not.
    pub fn termination(&self, correct: impl IntoIterator<Item = N>) -> Result<(), Violation> {
        for node in correct {
            let is_open = |&&instance: &&Instance| !self.decisions.contains_key(&(instance, node.clone()));
            if let Some(instance) = self.proposals.keys().find(is_open) {
                let evidence = format!("node {node} has not decided instance {instance}");
                return Err(Violation { property: Property::Termination, evidence });
            }
        }
        Ok(())
    }
}
