//! The commands that are one request each.

use std::process::ExitCode;
use std::time::Duration;

use axum::http::Method;
use clap::{Args, Subcommand};
use kset::MAX_NAME_LEN;
use serde_json::{Value, json};
use tokio::time::timeout;

use super::{Ask, Client, members, text};
use crate::problem::{Code, EXIT_NO, Effect, Problem};
use crate::terminal::{Output, each, json_of};

#[derive(Subcommand)]
pub enum Request {
    /// Write a setting
    Set {
        #[arg(value_parser = parse_name)]
        name: String,
        /// JSON, or a word that is taken as a string
        #[arg(allow_negative_numbers = true)]
        value: String,
        /// Write only if the setting has this version, which is 0 before the first write
        #[arg(long, value_name = "N")]
        if_version: Option<u64>,
        #[command(flatten)]
        common: Common,
    },
    /// Print the value of a setting
    Get {
        #[arg(value_parser = parse_name)]
        name: String,
        /// Ask other nodes, and miss no write that has succeeded
        #[arg(long)]
        fresh: bool,
        #[command(flatten)]
        common: Common,
    },
    /// Print the value of a setting, and then each change
    Watch(Named),
    /// Remove the value of a setting
    Delete(Named),
    /// List the settings, the leaders, or the claims of a topic
    List {
        /// List only the names that begin so
        #[arg(conflicts_with = "leaders")]
        prefix: Option<String>,
        /// List the claims of this topic
        #[arg(long, value_name = "TOPIC", value_parser = parse_name)]
        claims: Option<String>,
        /// The number of those claims [default: 0]
        #[arg(long, value_name = "N", requires = "claims")]
        number: Option<u64>,
        /// List the leader of each election
        #[arg(long, conflicts_with = "claims")]
        leaders: bool,
        #[command(flatten)]
        common: Common,
    },
    /// Claim a name, and print the winner's value. The exit status is 3 if that is another
    Claim {
        #[arg(value_parser = parse_name)]
        topic: String,
        #[arg(value_parser = parse_name)]
        name: String,
        /// JSON, or a word that is taken as a string
        #[arg(allow_negative_numbers = true)]
        value: String,
        /// The claim's number, such as a shift. A name can be claimed once under each [default: 0]
        #[arg(long, value_name = "N")]
        number: Option<u64>,
        /// Tells apart the claimants of one node
        #[arg(long, value_name = "K", value_parser = parse_name)]
        key: Option<String>,
        #[command(flatten)]
        common: Common,
    },
    /// Free a topic's claims with lower numbers for good, on every node
    Retire {
        #[arg(value_parser = parse_name)]
        topic: String,
        /// The lowest number to keep
        #[arg(long, value_name = "N")]
        below: u64,
        #[command(flatten)]
        common: Common,
    },
    /// Print the leader that the node hears in an election
    Leader {
        #[command(flatten)]
        election: Named,
        /// Then print each change
        #[arg(long)]
        watch: bool,
    },
    /// List or change the voters, or set k
    #[command(after_help = members::AFTER_HELP)]
    Members(members::Options),
    /// Print whether a quorum answers, what the node waits for, and its alarms and counters
    Status {
        /// Give up after this long, such as 2s
        #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
        timeout: Option<Duration>,
    },
}

#[derive(Args)]
pub struct Named {
    #[arg(value_parser = parse_name)]
    name: String,
    #[command(flatten)]
    common: Common,
}

/// The flags of every command that names a topic.
#[derive(Args, Clone, Copy)]
pub struct Common {
    /// The topic has k = 1, and needs a majority
    #[arg(long)]
    pub strict: bool,
    /// Give up after this long, such as 2s
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    pub timeout: Option<Duration>,
}

impl Common {
    pub fn ask(self, method: Method, path: &[&str]) -> Ask {
        Ask::new(method, path).with("strict", self.strict.then_some(true))
    }

    pub fn read(self, path: &[&str]) -> Ask {
        self.ask(Method::GET, path).within(self.timeout)
    }

    fn write(self, method: Method, path: &[&str]) -> Ask {
        self.ask(method, path).waiting(Effect::Lasting, self.timeout)
    }
}

/// An empty name would make the path that of another route.
pub fn parse_name(name: &str) -> Result<String, String> {
    match name.len() {
        1..=MAX_NAME_LEN => Ok(name.to_owned()),
        len => Err(format!("it takes {len} bytes; give one of 1 to {MAX_NAME_LEN}")),
    }
}

type AsText = fn(&Value) -> Vec<String>;

impl Request {
    pub async fn run(self, client: &Client, output: Output) -> Result<ExitCode, Problem> {
        let (ask, as_text): (Ask, AsText) = match self {
            Self::Set { name, value, if_version, common } => {
                let ask = common.write(Method::PUT, &["settings", &name]);
                (ask.with("if_version", if_version).body(json_of(&value)), text::version)
            }
            Self::Get { name, fresh: false, common } => (common.read(&["settings", &name]), text::value),
            Self::Get { name, fresh: true, common } => {
                let ask = common.ask(Method::GET, &["settings", &name]).with("fresh", Some(true));
                (ask.waiting(Effect::None, common.timeout), text::value)
            }
            Self::Delete(Named { name, common }) => {
                (common.write(Method::DELETE, &["settings", &name]), text::version)
            }
            Self::Claim { topic, name, value, number, key, common } => {
                let ask = common.write(Method::POST, &["claims", &topic, &name]);
                (ask.with("number", number).with("key", key).body(json_of(&value)), text::claim)
            }
            Self::Retire { topic, below, common } => {
                (common.write(Method::DELETE, &["claims", &topic]).with("below", Some(below)), text::retired)
            }
            Self::Leader { election, watch: false } => {
                (election.common.read(&["elections", &election.name]), text::holders)
            }
            Self::Status { timeout } => (Ask::get(&["status"]).within(timeout), text::status),
            Self::Members(options) if !options.watch => (options.ask()?, text::members),

            Self::Members(options) => {
                return follow(client, options.ask()?, options.timeout, output, text::members).await;
            }
            Self::Watch(Named { name, common }) => {
                let ask = common.read(&["settings", &name, "watch"]);
                return follow(client, ask, common.timeout, output, text::change).await;
            }
            Self::Leader { election: Named { name, common }, .. } => {
                let ask = common.read(&["elections", &name, "watch"]);
                return follow(client, ask, common.timeout, output, text::holders).await;
            }
            Self::List { prefix, claims, number, leaders, common } => {
                let (ask, key, as_text): (_, _, AsText) = match claims {
                    Some(topic) => (common.read(&["claims", &topic]), "claims", text::claims),
                    None if leaders => (Ask::get(&["elections"]), "leaders", text::leaders),
                    None => (Ask::get(&["settings"]), "settings", text::settings),
                };
                let ask = ask.with("prefix", prefix).with("number", number).within(common.timeout);
                let mut items = all_pages(client, &ask, key).await?;
                items.retain(|item| !common.strict || item["strict"] != false);
                return output.print(&json!({ key: items }), as_text).map(|_| ExitCode::SUCCESS);
            }
        };
        let answer = client.call_aloud(&ask).await?;
        output.print(&answer, as_text)?;
        Ok(if answer["mine"] == false { EXIT_NO.into() } else { ExitCode::SUCCESS })
    }
}

async fn all_pages(client: &Client, ask: &Ask, key: &str) -> Result<Vec<Value>, Problem> {
    let (mut items, mut page) = (Vec::new(), client.call(ask).await?);
    loop {
        items.extend(each(&page[key]).cloned());
        let Some(next) = page["next"].as_str() else { return Ok(items) };
        page = client.call(&ask.clone().with("after", Some(next))).await?;
    }
}

/// Prints each event until the reader has gone, or the timeout has passed.
async fn follow(
    client: &Client,
    ask: Ask,
    limit: Option<Duration>,
    output: Output,
    as_text: AsText,
) -> Result<ExitCode, Problem> {
    let print_all = async {
        let mut events = client.follow(ask).await?;
        while output.print(&events.next().await?, as_text)? {}
        Ok(ExitCode::SUCCESS)
    };
    let ended = timeout(limit.unwrap_or(Duration::MAX), print_all).await;
    ended.unwrap_or_else(|_| Err(Problem::new(Code::Timeout, "--timeout has passed, and ends the watch")))
}
