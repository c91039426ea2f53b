//! `kset members`.

use std::time::Duration;

use axum::http::Method;
use clap::{Args, Subcommand};
use serde_json::{Value, json};

use super::Ask;
use crate::problem::{Effect, Problem};

pub const AFTER_HELP: &str = "\
To replace a machine, start the new one with a new id, the cluster's usual flags and --init --join. Then run
`kset members replace OLD NEW` on any node. The old one may go when that has returned.

--assume-lost is your word that those voters will never run again. It voids the bound on values and leaders for all
that began before, so stop them for good first.";

#[derive(Args)]
pub struct Options {
    #[command(subcommand)]
    action: Option<Action>,
    /// Ask the voters who is in reach. Without it, those count that the node hears directly
    #[arg(long, global = true)]
    poll: bool,
    /// Then print each change
    #[arg(long, global = true, conflicts_with = "poll")]
    pub watch: bool,
    /// Give up this voter, which is gone for good; repeat it for more
    #[arg(long, global = true, value_name = "ID", value_delimiter = ',')]
    assume_lost: Vec<u64>,
    /// Give up all voters but these
    #[arg(long, global = true, value_name = "ID", value_delimiter = ',')]
    assume_only: Vec<u64>,
    /// How long a change waits for the voters and the joiner to answer [default: 4s on a LAN]
    #[arg(long, global = true, value_name = "TIME", value_parser = humantime::parse_duration)]
    patience: Option<Duration>,
    /// Give up after this long, such as 30s
    #[arg(long, global = true, value_name = "TIME", value_parser = humantime::parse_duration)]
    pub timeout: Option<Duration>,
}

#[derive(Clone, Copy, Subcommand)]
enum Action {
    /// Print the voters. This is the default
    List,
    /// Give a seat to a node that was started with --join
    Add {
        id: u64,
        /// A voter of the site to add it to, if the cluster has several
        #[arg(long, value_name = "ID")]
        beside: Option<u64>,
    },
    /// Take the seat of a voter, alive or dead
    Remove { id: u64 },
    /// Give a voter's seat to a node that was started with --join
    Replace { old: u64, new: u64 },
    /// Set the most values that an instance may have
    SetK { k: usize },
    /// Change nothing but the seats of --assume-lost or --assume-only
    Recover,
}

impl Options {
    pub fn ask(&self) -> Result<Ask, Problem> {
        let assumes = !self.assume_lost.is_empty() || !self.assume_only.is_empty();
        let mut change = match self.action.unwrap_or(if assumes { Action::Recover } else { Action::List }) {
            Action::List if assumes || self.patience.is_some() => {
                return Err(Problem::bad_input(
                    "--assume-lost, --assume-only and --patience are for a change",
                ));
            }
            Action::List if self.watch => return Ok(Ask::get(&["members", "watch"])),
            Action::List if self.poll => {
                return Ok(Ask::get(&["members"])
                    .with("poll", Some(true))
                    .waiting(Effect::None, self.timeout)
                    .or_waiting_for("some voters have not answered yet"));
            }
            Action::List => return Ok(Ask::get(&["members"]).within(self.timeout)),
            _ if self.watch || self.poll => {
                return Err(Problem::bad_input("--watch and --poll are not for a change"));
            }
            Action::Add { id, beside } => json!({ "add": id, "beside": beside }),
            Action::Remove { id } => json!({ "remove": id }),
            Action::Replace { old, new } => json!({ "remove": old, "add": new }),
            Action::SetK { k } => json!({ "k": k }),
            Action::Recover => json!({}),
        };
        change["assume_lost"] = json!(self.assume_lost);
        change["assume_only"] = json!(self.assume_only);
        let ask = Ask::new(Method::POST, &["members"])
            .with("patience", self.patience.map(humantime::format_duration));
        let reason = match change["add"] {
            Value::Null => "the change gives absent voters time to answer",
            _ => "the change gives absent nodes time to answer, and the new one time to catch up",
        };
        Ok(ask.body(change.to_string()).waiting(Effect::Lasting, self.timeout).or_waiting_for(reason))
    }
}
