//! The `Node` API, on the simulated network.
#![cfg(feature = "sim")]

mod api;
mod cluster;
mod values;
