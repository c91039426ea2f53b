//! The protocol as pure state machines: no clock, random source, socket, disk or actix.
//!
//! Each takes an input and appends its effects to an output. Whoever drives them must hand on an
//! output's writes before its other effects, and pass all that leaves the process through the
//! [`gate::Gate`].

pub(crate) mod alpha;
pub(crate) mod config;
pub(crate) mod data;
pub(crate) mod detector;
pub(crate) mod driver;
#[cfg(any(test, feature = "internals"))]
mod engine;
pub(crate) mod gate;
#[cfg(test)]
mod model;
pub(crate) mod relay;
pub(crate) mod roster;

#[cfg(any(test, feature = "internals"))]
pub(crate) use engine::Engine;
