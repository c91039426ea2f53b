//! The `kset` command: a node with an HTTP API, and that API's client. `docs/command.md` is its manual.
//!
//! It uses only the library's public API. The `node` and `simulate` examples include the modules of those names.

mod client;
mod daemon;
mod defaults;
mod demo;
mod files;
mod lead;
mod node;
mod problem;
mod server;
mod simulate;
mod terminal;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};

use crate::client::Client;
use crate::files::ApiToken;
use crate::problem::Problem;
use crate::terminal::Output;

const AFTER_HELP: &str = "\
Start with `kset demo`. Values are JSON, and a word that is not JSON is a string.

Exit status:
  0  done
  1  the node is out of reach or has stopped
  2  bad input, or a request that this cluster can never serve
  3  no: the setting is unset, the version differs, the claim is another's, or the number is retired
  4  --timeout passed, or the outcome is unknown";

/// Settings, claims and leaders for a fleet, which keep working when the majority is gone
#[derive(Parser)]
#[command(name = "kset", version, after_help = AFTER_HELP)]
struct Cli {
    #[command(flatten)]
    shared: Shared,
    #[command(subcommand)]
    command: Command,
}

/// The flags that a node and its clients have in common.
#[derive(Args)]
#[command(next_help_heading = "Shared options")]
struct Shared {
    /// The address of the node's HTTP API. A node has none without it [env: KSET_HTTP]
    #[arg(long, global = true, value_name = "HOST:PORT", value_parser = client::parse_address)]
    http: Option<String>,
    /// A file with the API's token, which it must have beyond loopback [env: KSET_HTTP_TOKEN_FILE]
    #[arg(long, global = true, value_name = "FILE")]
    http_token_file: Option<PathBuf>,
    /// A TOML file with flags of `kset node`. Other commands take the two above from it [env: KSET_CONFIG]
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Print one JSON object a line
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Start five nodes on this machine, stop three, and see the other two go on
    Demo(demo::Options),
    /// Write a new key, or a token for the API, to a file that only you can read
    Keygen { file: PathBuf },
    /// Run one node, with UDP, a disk and, if asked for, the HTTP API
    #[command(after_help = daemon::AFTER_HELP)]
    Node(Box<daemon::Options>),
    #[command(flatten)]
    Request(client::Request),
    /// Campaign in an election, and run a command only while leading
    #[command(after_help = lead::AFTER_HELP)]
    Lead(lead::Options),
    /// Run a protocol on a simulated network, in virtual time, and check its safety
    Simulate(Box<simulate::Flags>),
    /// Print the completions for a shell
    Completions { shell: clap_complete::Shell },
}

fn main() -> ExitCode {
    let words: Vec<_> = std::env::args_os().collect();
    if let Some(outcome) = lead::run_as_helper(&words) {
        return finish(outcome, Output { json: false });
    }
    match defaults::complete(Cli::command(), words).map(Cli::parse_from) {
        Ok(Cli { shared, command }) => {
            // The lines of a node are events.
            let json = shared.json && !matches!(command, Command::Node(_));
            finish(run(command, &shared), Output { json })
        }
        Err(problem) => finish(Err(problem), Output { json: false }),
    }
}

fn run(command: Command, shared: &Shared) -> Result<ExitCode, Problem> {
    let output = Output { json: shared.json };
    let token = || shared.http_token_file.as_deref().map(ApiToken::from_file).transpose();
    let client = || match &shared.http {
        Some(address) => Ok(Client::new(address, token()?)),
        None => Err(Problem::bad_input("name a node with --http HOST:PORT, or in KSET_HTTP")),
    };
    match command {
        Command::Demo(options) => block_on(demo::run(options, output)),
        Command::Keygen { file } => files::write_key(&file).map(|()| ExitCode::SUCCESS),
        Command::Node(options) => daemon::run(*options, shared.http.as_deref(), token()?),
        Command::Request(request) => block_on(request.run(&client()?, output)),
        Command::Lead(options) => block_on(lead::run(&options, &client()?, output)),
        Command::Simulate(flags) => Ok(simulate::main(&flags)),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "kset", &mut script);
            io::stdout().write_all(&script).map(|()| ExitCode::SUCCESS).map_err(Problem::fault)
        }
    }
}

fn block_on(work: impl Future<Output = Result<ExitCode, Problem>>) -> Result<ExitCode, Problem> {
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Problem::fault)?;
    let outcome = runtime.block_on(work);
    // The look-up of a host's name may still hang.
    runtime.shutdown_background();
    outcome
}

fn finish(outcome: Result<ExitCode, Problem>, output: Output) -> ExitCode {
    outcome.unwrap_or_else(|problem| {
        let _ = output.print(&serde_json::json!(problem), |_| Vec::new());
        terminal::note(format_args!("error: {}", problem.message));
        ExitCode::from(problem.exit_status())
    })
}
