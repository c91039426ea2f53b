//! The faults of `docs/faults.md`, on the simulated network in virtual time.
#![cfg(feature = "sim")]

mod callers;
mod fleet;
mod growth;
mod identity;
mod links;
mod membership;
mod overload;
mod probes;
mod reasons;
mod settings;
mod surplus;
mod writes;
