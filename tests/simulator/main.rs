//! The simulator as its users meet it: checkers, scenario files, faults and the command line.
#![cfg(feature = "sim")]

mod advice;
mod air;
mod checkers;
mod command_line;
mod elections;
mod faults;
mod files;
mod members;
mod names;
mod real_time;

/// The example's own code, which `cargo test --test` would not otherwise build.
#[path = "../../src/bin/kset/simulate"]
mod simulate {
    pub mod command;
    pub mod flags;
    mod json;
    mod progress;
    mod text;
}

use std::time::Duration;

const fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}
