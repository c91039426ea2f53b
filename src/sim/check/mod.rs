//! Checkers for any run: a simulated one, or a deployment's logs.
//!
//! [`History`] judges agreement, and [`DetectorHistory`] a failure detector.

mod agreement;
mod detector;
mod packing;

pub use agreement::History;
pub use detector::DetectorHistory;

use super::outcome::{Property, Violation};

/// What a finite run shows of a property.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub enum Verdict {
    /// The run has the property.
    Holds,
    /// The run does not.
    Broken(Violation),
    /// The run does not tell, for this reason.
    Unknown(String),
}

impl Verdict {
    fn broken(property: Property, evidence: String) -> Self {
        Self::Broken(Violation { property, evidence })
    }
}
