//! Runs an agreement protocol on a simulated network. See `--help`, and `docs/simulator.md`.

mod command;
mod flags;
mod json;
mod progress;
mod text;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use clap::Parser;
use tracing_subscriber::EnvFilter;

/// A large run makes and drops records all over its heap, which the system's allocator does slowly.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let flags = flags::Flags::parse();
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::from_default_env())
        .with_ansi(io::stderr().is_terminal())
        .with_writer(io::stderr)
        .init();
    ExitCode::from(command::execute(&flags, &mut io::stdout().lock(), &mut io::stderr()))
}
