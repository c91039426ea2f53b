//! Measures kset on a real disk: beside etcd, and when it starts. `docs/performance.md` has the method and
//! the figures. It needs Linux, and `etcd` on the path.

mod comparison;
mod etcd;
mod load;
mod members;
mod start;
mod system;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result};
use clap::{Arg, ArgMatches, Command, value_parser};

fn flags() -> Command {
    let count = |name: &'static str, help| {
        Arg::new(name).long(name).help(help).value_name("N").value_parser(value_parser!(u64).range(1..))
    };
    let directory = Arg::new("directory")
        .long("directory")
        .help("Keeps all state below this, and so chooses the disk")
        .value_parser(value_parser!(PathBuf))
        .default_value(concat!(env!("CARGO_MANIFEST_DIR"), "/target"))
        .global(true);
    Command::new("on-disk").subcommand_required(true).arg(directory).subcommands([
        Command::new("etcd")
            .about("Compares five kset processes with five of etcd")
            .arg(count("slices", "How many slices of 400 ms to time for each contender").default_value("15")),
        Command::new("start")
            .about("Times the start of a node that has stored many decisions")
            .arg(count("decisions", "How many it has stored").default_value("1000000")),
        // The processes that those two start.
        Command::new("member").hide(true).arg(count("id", "").required(true)),
        Command::new("restart").hide(true).arg(count("decisions", "").required(true)),
    ])
}

async fn run(flags: &ArgMatches) -> Result<()> {
    let (command, flags) = flags.subcommand().expect("one is required");
    let count = |name| *flags.get_one::<u64>(name).expect("it is required, or has a default");
    let directory: &PathBuf = flags.get_one("directory").expect("it has a default");
    match command {
        "etcd" => comparison::run(scratch_in(directory)?.path(), count("slices")).await,
        "start" => start::run(scratch_in(directory)?.path(), count("decisions")).await,
        "member" => members::serve(directory, count("id")).await,
        _ => start::restart(directory, count("decisions")).await,
    }
}

fn scratch_in(directory: &Path) -> Result<tempfile::TempDir> {
    std::fs::create_dir_all(directory)
        .and_then(|()| tempfile::tempdir_in(directory))
        .with_context(|| format!("cannot write in {}", directory.display()))
}

fn main() -> ExitCode {
    match actix::System::new().block_on(run(&flags().get_matches())) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
