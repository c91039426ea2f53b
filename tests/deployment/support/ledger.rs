//! The decisions of a cluster with k = 2, in which nodes 1 to 5 each run `--propose from-ID --instances`.

use std::collections::{BTreeMap, BTreeSet};

use super::Process;

/// All that the nodes have ever reported.
#[derive(Default)]
pub struct Ledger {
    /// Each node's own.
    pub decisions: BTreeMap<u16, BTreeMap<u64, String>>,
    /// The decisions and rivals of each instance.
    pub values: BTreeMap<u64, BTreeSet<String>>,
}

impl Ledger {
    /// Fails if a decision has changed, or if a value is a third one or was never proposed.
    pub fn enter(&mut self, id: u16, node: &Process) {
        for (instance, value) in node.values("decided") {
            let first = self.decisions.entry(id).or_default().entry(instance).or_insert(value.clone());
            assert_eq!(*first, value, "node {id} changed its decision");
        }
        for (instance, value) in [node.values("decided"), node.values("rival")].concat() {
            assert!((1..=5).any(|id| value == format!("from-{id}/{instance}")), "nobody proposed {value}");
            let values = self.values.entry(instance).or_default();
            values.insert(value);
            assert!(values.len() <= 2, "instance {instance} has {values:?}");
        }
    }

    /// The first instance that node `id` has not reported.
    pub fn next(&self, id: u16) -> u64 {
        (0..).find(|instance| self.decisions.get(&id).is_none_or(|own| !own.contains_key(instance))).unwrap()
    }
}
