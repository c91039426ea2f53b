//! Set agreement from quorums and x leaders, of which only one has to settle.
//!
//! This is Figures 2 and 3 of Bouzid and Travers, "(anti-Ω^x × Σ_z)-based k-set agreement
//! algorithms". x lanes run side by side, each an Alpha on Σ_z that is driven by one entry of
//! vector-Ω^x. A lane decides at most z values, so k = xz. With x = z = 1 it is consensus.
//!
//! Heartbeats give Ω^x, its complement is anti-Ω^x, and counting that one's outputs gives vector-Ω^x.
//! The first n − t replies to a read or a write are its Σ_z quorum.

mod agreement;
mod detector;
mod lanes;
mod message;
#[cfg(test)]
mod tests;

pub(super) use self::agreement::Agreement;
pub(super) use self::message::{Message, Subject};
use super::Protocol;
use super::shared::machine::{Blueprint, Setting, Setup};
use super::shared::members::Membership;
use crate::base::error::ConfigError;
use crate::base::id::NodeId;
use crate::base::options::Alpha;
use crate::base::quorum::Quorum;

/// The most lanes. Each open instance takes two messages a lane, and a process can carry 16,384.
const MAX_X: usize = 7;
/// With more members, the printed Alpha's second round is beyond reach for most of them.
const MAX_PRINTED_MEMBERS: usize = 10;

/// The settings of `vector-omega`. Every member must be given the same.
///
/// ```
/// use kset::protocols::vector_omega::VectorOmega;
///
/// // Any 3 of the 7 can decide, as long as one of two leaders settles.
/// let protocol = VectorOmega::new(1..=7).x(2).z(2);
/// assert_eq!((protocol.max_values()?, protocol.max_crashes()?), (4, 4));
/// # Ok::<(), kset::ConfigError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VectorOmega {
    membership: Membership,
    x: usize,
    alpha: Alpha,
}

impl VectorOmega {
    /// For these 1 to 1,024 members, in any order.
    pub fn new(members: impl IntoIterator<Item = impl Into<NodeId>>) -> Self {
        Self { membership: Membership::new(members), x: 1, alpha: Alpha::Ladder }
    }

    /// Runs `x` lanes, up to 7, each with its own leader. The default is 1.
    #[must_use]
    pub fn x(mut self, x: usize) -> Self {
        self.x = x;
        self
    }

    /// Lets up to `z` quorums be disjoint, which allows more crashes and more values. The default is
    /// 1, and the most is [`Quorum::MAX_X`].
    #[must_use]
    pub fn z(mut self, z: usize) -> Self {
        self.membership.z = z;
        self
    }

    /// Makes a quorum of the first n − `t` replies. By default t is the largest below zn/(z+1).
    #[must_use]
    pub fn crashes(mut self, t: usize) -> Self {
        self.membership.crashes = Some(t);
        self
    }

    /// Chooses the Alpha. The default is the ladder.
    ///
    /// [`Alpha::Printed`] is Figure 2, for study, with up to 10 members of any ids. The i-th member
    /// uses the rounds i, i + n, and so on. Round r takes 2^r writes, so a few changes of leader end
    /// in [`Error::RoundLimit`](crate::Error::RoundLimit).
    #[must_use]
    pub fn alpha(mut self, alpha: Alpha) -> Self {
        self.alpha = alpha;
        self
    }

    /// The most values that an instance can have: xz.
    ///
    /// # Errors
    /// If the settings are outside the model.
    pub fn max_values(&self) -> Result<usize, ConfigError> {
        self.quorum_size().map(|_| self.x * self.membership.z)
    }

    /// How many members may crash without keeping the rest from deciding.
    ///
    /// # Errors
    /// If the settings are outside the model.
    pub fn max_crashes(&self) -> Result<usize, ConfigError> {
        Ok(self.membership.ids.len() - self.quorum_size()?)
    }

    fn quorum_size(&self) -> Result<usize, ConfigError> {
        let size = self.membership.quorum_size()?;
        let n = self.membership.ids.len();
        for (name, value, most) in [("x", self.x, MAX_X), ("z", self.membership.z, Quorum::MAX_X)] {
            if !(1..=most.min(n)).contains(&value) {
                let advice = format!("it is {value}; for {n} members, choose 1 to {}", most.min(n));
                return Err(ConfigError::new(name, advice));
            }
        }
        if self.alpha == Alpha::Printed && n > MAX_PRINTED_MEMBERS {
            let advice = format!(
                "the printed one takes 2^r writes in round r, too many for {n} members; use the ladder, or \
                 at most {MAX_PRINTED_MEMBERS} members"
            );
            return Err(ConfigError::new("alpha", advice));
        }
        Ok(size)
    }
}

impl Blueprint for VectorOmega {
    type Machine = Agreement;

    fn name(&self) -> &'static str {
        "vector-omega"
    }

    fn settings(&self) -> Vec<Setting> {
        let own = [Setting::new("x", &self.x), Setting::new("alpha", &self.alpha)];
        self.membership.settings().into_iter().chain(own).collect()
    }

    fn build(&self, setup: Setup) -> Result<Agreement, ConfigError> {
        Agreement::new(setup, self)
    }
}

impl From<VectorOmega> for Protocol {
    fn from(settings: VectorOmega) -> Self {
        Self::new(settings)
    }
}
