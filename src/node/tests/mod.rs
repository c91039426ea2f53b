//! A test for each row of `docs/limits.md`: it passes the bound, lifts the load, and sees all decided.
//!
//! They are inside the crate so that they can shrink the bounds. Each also shows that its load did
//! reach the bound: by a counter, by the status, or against the same run with the usual bounds.

mod fleet;
mod members;
mod queues;
mod rates;
mod settings;
mod tables;
