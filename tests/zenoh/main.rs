//! The Zenoh transport, on loopback and with all scouting off.
#![cfg(feature = "zenoh")]

mod names;
mod scenarios;
mod sessions;
mod troubles;
