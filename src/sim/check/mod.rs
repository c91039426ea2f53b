//! Checkers for any run: a simulated one, or a deployment's logs.
//!
//! [`History`] judges agreement, and [`DetectorHistory`] a failure detector.

mod agreement;
mod detector;
mod packing;
pub(super) mod verdict;

pub use agreement::History;
pub use detector::DetectorHistory;
pub use verdict::Verdict;
