//! Runs an agreement protocol on a simulated network. See `--help`, and `docs/simulator.md`.
//!
//! This is `kset simulate`, and needs no `cli` feature.

#[path = "../src/bin/kset/simulate/mod.rs"]
mod simulate;

use clap::Parser;

/// A large run makes and drops records all over its heap, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    simulate::main(&simulate::Flags::parse())
}
