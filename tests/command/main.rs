//! The `kset` command and its HTTP API, on real processes.
#![cfg(target_os = "linux")]

mod api;
mod bounds;
mod fleet;
mod gate;
mod http;
mod lead;
mod measure;
mod members;
mod requests;
mod setup;
mod soak;
#[allow(dead_code, reason = "the tests of deployment use the rest")]
#[path = "../deployment/support/mod.rs"]
mod support;
mod upgrade;
