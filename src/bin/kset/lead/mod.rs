//! `kset lead`: campaigns through a node, and runs a command only while it leads.
//!
//! The node lends this process its lease, a short time at once ([`lease`]). The command runs under a guard
//! ([`guard`]), which is told each new deadline. So silence anywhere ends the command, and nothing need arrive for that.

mod clock;
#[cfg(target_os = "linux")]
mod guard;
#[cfg(target_os = "linux")]
mod job;
pub mod lease;
#[cfg(target_os = "linux")]
mod processes;

use std::ffi::OsString;
use std::process::ExitCode;
use std::time::Duration;

use axum::http::Method;
use clap::Args;
use futures::StreamExt;
use serde_json::json;
use tokio::sync::watch;
use tokio::time::{Instant, sleep};

use self::lease::{Deadlines, Lease};
#[cfg(target_os = "linux")]
pub use self::processes::{mortal, run_as_helper};
#[cfg(not(target_os = "linux"))]
pub use self::unsupported::{self as job, mortal, run_as_helper};
use crate::client::{self, Ask, Client, Common};
use crate::node::signals::{Requests, Signals};
use crate::problem::{Effect, Problem};
use crate::terminal::{self, Output};

const RETRY_PAUSE: Duration = Duration::from_millis(250);
/// How long a node that is out of reach at first is waited for. The two are often started together.
const START_TIME: Duration = Duration::from_secs(5);
/// A node usually listens within this time, so a shorter wait is not worth a warning.
const QUIET_TIME: Duration = Duration::from_millis(500);

pub const AFTER_HELP: &str = "\
It campaigns again after each loss, until SIGINT or SIGTERM. --timeout bounds the wait for its first lease.
If COMMAND ends by itself, the lease is released, and the exit status is COMMAND's.

COMMAND has the token in KSET_TOKEN. Before the lease can pass to another, it gets SIGTERM, and then it and all
its descendants get SIGKILL. That is also so if the node hangs or dies, and if this process is stopped or killed.

It cannot be done while the guard process between the two is stopped as well, or while the machine sleeps. So
send the token to whatever must obey one leader, and have that refuse any below the highest that it has seen.

Up to k commands may run at once while the network is split. With --strict it is one.";

#[derive(Args)]
pub struct Options {
    #[arg(value_parser = client::parse_name)]
    name: String,
    /// The lease time: for how long a leader that has died keeps others from leading [default: 5s on a LAN]
    #[arg(long, value_name = "TIME", value_parser = humantime::parse_duration)]
    ttl: Option<Duration>,
    /// What `kset leader` tells of this leader, such as its address
    #[arg(long, allow_negative_numbers = true)]
    value: Option<String>,
    /// The highest is preferred for a vacant election [default: 0]
    #[arg(long, value_name = "N", allow_negative_numbers = true)]
    priority: Option<i32>,
    /// The most time that COMMAND has between SIGTERM and SIGKILL. It has less if the lease is running out
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = humantime::parse_duration)]
    grace: Duration,
    #[command(flatten)]
    common: Common,
    /// What to run while leading
    #[arg(last = true)]
    command: Vec<OsString>,
}

impl Options {
    fn campaign(&self, limit: Option<Duration>) -> Ask {
        let ask = self.common.ask(Method::POST, &["elections", &self.name, "leases"]);
        ask.with("ttl", self.ttl.map(humantime::format_duration))
            .with("priority", self.priority)
            .body(self.value.as_deref().map(terminal::json_of).unwrap_or_default())
            .waiting(Effect::None, limit)
    }
}

/// SIGINT, SIGTERM and SIGHUP, which from now on do not kill the process.
pub fn stop_requests() -> Result<Requests, Problem> {
    let Signals { stop, reload_keys: hangup, .. } = Signals::listen().map_err(Problem::fault)?;
    Ok(futures::stream::select(stop, hangup).boxed_local())
}

pub async fn run(options: &Options, client: &Client, output: Output) -> Result<ExitCode, Problem> {
    let mut stop = stop_requests()?;
    let runner = (!options.command.is_empty()).then(|| job::Runner::new(&options.command)).transpose()?;
    let mut is_first = true;
    loop {
        let mut lease = tokio::select! {
            lease = win(options, client, is_first) => lease?,
            _ = stop.next() => return Ok(ExitCode::SUCCESS),
        };
        is_first = false;
        let mut exit = Ok(None);
        // A token can rise while its lease lasts. The command is then started again, with the new one.
        while matches!(exit, Ok(None)) && lease.is_usable() {
            exit = tenure(&mut lease, runner.as_ref(), options.grace, &mut stop, output).await;
        }
        lease.release().await;
        if let Some(exit) = exit? {
            return Ok(exit);
        }
    }
}

/// Fails if the node does not answer within [`START_TIME`], so that a wrong address is not tried for ever.
async fn reach_node(options: &Options, client: &Client) -> Result<(), Problem> {
    let (ask, mut has_warned) = (options.common.read(&["elections", &options.name]), false);
    let limit = options.common.timeout.map_or(START_TIME, |limit| limit.min(START_TIME));
    let began = Instant::now();
    loop {
        match client.call(&ask).await {
            Err(problem) if client::is_passing(&problem) && began.elapsed() < limit => {
                if began.elapsed() < QUIET_TIME {
                    sleep(RETRY_PAUSE).await;
                } else {
                    pause_after(&problem, &mut has_warned).await;
                }
            }
            answer => return answer.map(drop),
        }
    }
}

async fn pause_after(problem: &Problem, has_warned: &mut bool) {
    if !std::mem::replace(has_warned, true) {
        terminal::note(format_args!("warning: {}; trying again", problem.message));
    }
    sleep(RETRY_PAUSE).await;
}

/// A node that has answered once is waited for, however long it is away.
async fn win<'a>(options: &Options, client: &'a Client, is_first: bool) -> Result<Lease<'a>, Problem> {
    let (ask, mut has_warned) = (options.campaign(options.common.timeout.filter(|_| is_first)), false);
    if is_first {
        reach_node(options, client).await?;
    }
    loop {
        match Lease::win(client, &ask).await {
            Err(problem)
                if client::is_passing(&problem) && !(is_first && options.common.timeout.is_some()) =>
            {
                pause_after(&problem, &mut has_warned).await;
            }
            lease => return lease,
        }
    }
}

/// Leads with one token. When it returns, nothing of the command is left. Returns the exit status, if it is time to exit.
async fn tenure(
    lease: &mut Lease<'_>,
    runner: Option<&job::Runner<'_>>,
    grace: Duration,
    stop: &mut Requests,
    output: Output,
) -> Result<Option<ExitCode>, Problem> {
    let token = lease.token().to_owned();
    output.print(&json!({ "event": "leading", "token": token }), |_| {
        vec![format!("leading with token {token}")]
    })?;

    let (deadlines, latest) = watch::channel(lease.deadlines());
    let wind_down = || deadlines.send_modify(|deadlines| deadlines.wind_down(grace));
    let renew = async {
        loop {
            lease.renew_when_due().await;
            deadlines.send_modify(|deadlines| deadlines.extend(lease.deadlines()));
            if lease.is_lost() || lease.token() != token {
                wind_down();
            }
        }
    };
    let mut stopped = None;
    let listen = async {
        stop.next().await;
        stopped = Some(ExitCode::SUCCESS);
        wind_down();
        std::future::pending().await
    };
    let work = async {
        match runner {
            Some(runner) => runner.run(&token, latest).await,
            None => {
                Deadlines::reached(latest, |deadlines| deadlines.terminate_at).await;
                Ok(None)
            }
        }
    };
    let exit = tokio::select! {
        exit = work => exit?,
        never = renew => never,
        never = listen => never,
    };
    output.print(&json!({ "event": "lost" }), |_| vec!["not leading".to_owned()])?;
    Ok(stopped.or(exit))
}

/// Only Linux lets a process find all that a command has started.
#[cfg(not(target_os = "linux"))]
mod unsupported {
    use super::*;

    pub struct Runner<'a>(std::convert::Infallible, std::marker::PhantomData<&'a ()>);

    impl<'a> Runner<'a> {
        pub fn new(_: &'a [OsString]) -> Result<Self, Problem> {
            Err(Problem::bad_input("`kset lead` runs a command only on Linux"))
        }

        pub async fn run(&self, _: &str, _: watch::Receiver<Deadlines>) -> Result<Option<ExitCode>, Problem> {
            match self.0 {}
        }
    }

    pub fn mortal(program: &std::ffi::OsStr) -> std::process::Command {
        std::process::Command::new(program)
    }

    pub fn run_as_helper(_: &[OsString]) -> Option<Result<ExitCode, Problem>> {
        None
    }
}
