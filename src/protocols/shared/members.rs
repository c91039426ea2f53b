//! A known membership, and the size of its Σ_z quorums.

use super::delivery::MAX_ORIGINS;
use super::machine::Setting;
use crate::base::error::ConfigError;
use crate::base::id::{IdSet, Instance, NodeId};

/// The protocols with numbered instances run those below this. They never forget a decision, so this
/// bounds their memory.
pub(crate) const INSTANCES: Instance = 1024;

/// Bouzid and Travers's model: n known processes, of which t may crash.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Membership {
    pub(crate) ids: IdSet,
    pub(crate) z: usize,
    /// Unset for as many as z allows.
    pub(crate) crashes: Option<usize>,
}

impl Membership {
    pub(crate) fn new(ids: impl IntoIterator<Item = impl Into<NodeId>>) -> Self {
        Self { ids: ids.into_iter().map(Into::into).collect(), z: 1, crashes: None }
    }

    /// n − t. Among any z + 1 sets of that size, two meet.
    pub(crate) fn quorum_size(&self) -> Result<usize, ConfigError> {
        let (n, z) = (self.ids.len(), self.z);
        if !(1..=MAX_ORIGINS).contains(&n) {
            return Err(ConfigError::new("members", format!("there are {n}; list 1 to {MAX_ORIGINS}")));
        }
        if !(1..=n).contains(&z) {
            return Err(ConfigError::new("z", format!("it is {z}; for {n} members, choose 1 to {n}")));
        }
        let most = n - (n / (z + 1) + 1);
        match self.crashes.unwrap_or(most) {
            t if t <= most => Ok(n - t),
            t => {
                let advice = format!(
                    "it is {t}, but Σ_z needs t < zn/(z+1); for n = {n} and z = {z}, allow at most {most}, or raise z"
                );
                Err(ConfigError::new("crashes", advice))
            }
        }
    }

    /// Where `id` stands among the members, from 0.
    pub(crate) fn place(&self, id: NodeId) -> Option<usize> {
        self.ids.as_slice().binary_search(&id).ok()
    }

    pub(crate) fn own_place(&self, me: NodeId) -> Result<usize, ConfigError> {
        self.place(me).ok_or_else(|| ConfigError::new("members", format!("node {me} is not one; list it")))
    }

    pub(crate) fn settings(&self) -> Vec<Setting> {
        vec![
            Setting::new("member list", &self.ids.as_slice()),
            Setting::new("z", &self.z),
            Setting::new("number of crashes", &self.quorum_size().ok()),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crashes_are_allowed_exactly_while_z_plus_one_quorums_cannot_be_disjoint() {
        for (n, z) in (1..=12).flat_map(|n| (1..=n).map(move |z| (n, z))) {
            for t in 0..=n {
                let membership = Membership { z, crashes: Some(t), ..Membership::new(1..=n as u64) };
                assert_eq!(membership.quorum_size().ok(), ((n - t) * (z + 1) > n).then_some(n - t));
            }
        }
    }
}
