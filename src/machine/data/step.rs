//! Steps: the clock that a detector keeps by counting quorums.

use std::ops::{Add, AddAssign};

use serde::{Deserialize, Serialize};

/// The number that a voter publishes in the step detector. It is compared with other voters' steps,
/// and can jump, since a voter catches up with whoever is furthest ahead.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Step(pub(crate) u64);

/// A length of time, as a number of quorums that this node's detector has formed. A wait that is
/// measured so stretches with the network, and stands still while there is no quorum.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct StepCount(pub(crate) u64);

impl StepCount {
    pub(crate) const ZERO: Self = Self(0);
    pub(crate) const ONE: Self = Self(1);
}

impl Add<StepCount> for Step {
    type Output = Self;

    /// It saturates, since a step from the network may be any number.
    fn add(self, count: StepCount) -> Self {
        Self(self.0.saturating_add(count.0))
    }
}

impl Add for StepCount {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl AddAssign for StepCount {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}
