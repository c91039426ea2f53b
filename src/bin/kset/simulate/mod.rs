//! Runs an agreement protocol on a simulated network: `kset simulate`, and the `simulate` example.

mod command;
mod flags;
mod json;
mod progress;
mod text;

use std::io::{self, IsTerminal};
use std::process::ExitCode;

use tracing_subscriber::EnvFilter;

pub use self::flags::Flags;

pub fn main(flags: &Flags) -> ExitCode {
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::from_default_env())
        .with_ansi(io::stderr().is_terminal())
        .with_writer(io::stderr)
        .init();
    ExitCode::from(command::execute(flags, &mut io::stdout().lock(), &mut io::stderr()))
}
