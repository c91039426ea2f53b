//! The faults of `docs/faults.md`, on the simulated network in virtual time.
#![cfg(feature = "sim")]

mod callers;
mod changes;
mod fleet;
mod growth;
mod hand_over;
mod identity;
mod links;
mod membership;
mod overload;
mod probes;
mod reasons;
mod recovery;
mod settings;
mod surplus;
mod writes;
