//! Runs the real actors on a simulated network.

pub mod report;
pub mod trace;
