//! What decisions cost, counted in virtual time. `-- --nocapture` prints the counts.
#![cfg(feature = "sim")]

mod batches;
mod cluster;
mod delays;
mod memory;
mod names;
mod traffic;
