//! Set agreement from quorums alone, with no leader and no time-out.
//!
//! This is Figure 1 of Bouzid and Travers, "(anti-Ω^x × Σ_z)-based k-set agreement algorithms". The
//! n members are split by id into z + 1 groups. A process decides the first proposal that it hears
//! from a lower group, or its own if a quorum lies inside its group. At most n − ⌊n/(z+1)⌋ values
//! are decided, and no protocol on Σ_z alone does better.

mod machine;
mod sigma;
#[cfg(test)]
mod tests;

use self::machine::Groups;
use super::Protocol;
use super::shared::machine::{Blueprint, Setting, Setup};
use super::shared::members::Membership;
use crate::base::error::ConfigError;
use crate::base::id::NodeId;

/// The settings of `quorum-only`. Every member must be given the same.
///
/// ```
/// use kset::protocols::quorum_only::QuorumOnly;
///
/// let protocol = QuorumOnly::new(1..=7).z(2);
/// assert_eq!((protocol.max_values()?, protocol.max_crashes()?), (5, 4));
/// # Ok::<(), kset::ConfigError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct QuorumOnly(Membership);

impl QuorumOnly {
    /// For these 2 to 1,024 members, in any order.
    pub fn new(members: impl IntoIterator<Item = impl Into<NodeId>>) -> Self {
        Self(Membership::new(members))
    }

    /// Lets up to `z` quorums be disjoint, which allows more crashes and more values. The default is 1.
    #[must_use]
    pub fn z(mut self, z: usize) -> Self {
        self.0.z = z;
        self
    }

    /// Makes a quorum of the first n − `t` replies. By default t is the largest below zn/(z+1).
    #[must_use]
    pub fn crashes(mut self, t: usize) -> Self {
        self.0.crashes = Some(t);
        self
    }

    /// The most values that an instance can have: n − ⌊n/(z+1)⌋.
    ///
    /// # Errors
    /// If the settings are outside the model.
    pub fn max_values(&self) -> Result<usize, ConfigError> {
        self.quorum_size()?;
        Ok(self.0.ids.len() - self.0.ids.len() / (self.0.z + 1))
    }

    /// How many members may crash without keeping the rest from deciding.
    ///
    /// # Errors
    /// If the settings are outside the model.
    pub fn max_crashes(&self) -> Result<usize, ConfigError> {
        Ok(self.0.ids.len() - self.quorum_size()?)
    }

    fn quorum_size(&self) -> Result<usize, ConfigError> {
        let (n, z) = (self.0.ids.len(), self.0.z);
        if n < 2 {
            return Err(ConfigError::new("members", format!("there are {n}; list 2 or more")));
        }
        if !(1..n).contains(&z) {
            let advice =
                format!("it is {z}; each of the z + 1 groups needs a member, so choose 1 to {}", n - 1);
            return Err(ConfigError::new("z", advice));
        }
        self.0.quorum_size()
    }
}

impl Blueprint for QuorumOnly {
    type Machine = Groups;

    fn name(&self) -> &'static str {
        "quorum-only"
    }

    fn settings(&self) -> Vec<Setting> {
        self.0.settings()
    }

    fn build(&self, setup: Setup) -> Result<Groups, ConfigError> {
        let quorum_size = self.quorum_size()?;
        self.0.own_place(setup.id)?;
        Ok(Groups::new(setup, self.0.clone(), quorum_size))
    }
}

impl From<QuorumOnly> for Protocol {
    fn from(settings: QuorumOnly) -> Self {
        Self::new(settings)
    }
}
