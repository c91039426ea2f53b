//! One node as a process, with UDP, a key and a disk. Run it with `--help`.
//!
//! This is `kset node` without its HTTP API, so it needs no `cli` feature.

#[path = "../src/bin/kset/node/mod.rs"]
mod node;

use clap::Parser;

fn main() -> std::process::ExitCode {
    node::execute(node::options::Options::parse(), None, async |_| std::future::pending().await)
}
