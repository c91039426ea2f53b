//! Topics, claims and settings, on the simulated network in virtual time.
#![cfg(feature = "sim")]

mod bad_input;
mod claims;
mod crew;
mod elections;
mod settings;
mod strict;
mod topics;
