//! `kset node`: the node of the `node` example, with the HTTP API and a word to systemd.

use std::process::ExitCode;
use std::time::Duration;

use clap::Args;
use kset::Node;

use crate::files::{ApiToken, read_text};
use crate::node::{self, options::Pace};
use crate::problem::Problem;
use crate::server::Listener;

pub const AFTER_HELP: &str = "\
It runs until SIGINT or SIGTERM. SIGHUP reads the key file again, and SIGUSR1 prints the status.
Exit status: 0 after a signal, 2 for bad input, 1 for a fault such as a full disk.

A flag such as --max-nodes may also be KSET_MAX_NODES in the environment, or max-nodes in the
file of --config. The command line comes first, and then the environment.

Example, after `kset keygen key`. Any 2 of these 5 nodes can decide:
  kset node --id 1 --listen 127.0.0.1:7001 --max-nodes 5 --k 2 --data n1 --init --key-file key --http 127.0.0.1:7101
  kset node --id 2 --listen 127.0.0.1:7002 --max-nodes 5 --k 2 --data n2 --init --key-file key --peer 127.0.0.1:7001";

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    node: node::options::Options,
    /// Create the state and exit, for a node that a service manager will start
    #[arg(long)]
    init_only: bool,
}

pub fn run(mut options: Options, http: Option<&str>, token: Option<ApiToken>) -> Result<ExitCode, Problem> {
    let keys = options.node.key_file.as_deref().and_then(|file| read_text("key file", file).ok());
    if token.as_ref().zip(keys).is_some_and(|(token, keys)| token.occurs_in(&keys)) {
        return Err(Problem::bad_input(
            "the API's token is a key of the cluster, and would be sent in the clear; make another with `kset keygen`",
        ));
    }
    // The port is taken before the state is touched, so that a slip in it leaves nothing behind.
    let listener = http.map(|address| Listener::bind(address, token)).transpose()?;
    let address = listener.as_ref().map(Listener::address);
    // Some time after the node itself takes a quorum's answers for overdue.
    let patience = Duration::from_secs(match options.node.timing {
        Pace::Lan => 1,
        Pace::Wan => 4,
        Pace::Opportunistic => 20,
    });
    options.node.init |= options.init_only;
    options.node.stops_after_init = options.init_only;
    Ok(node::execute(options.node, address, async |node| {
        if let Some(listener) = listener {
            // It outlives the node, and so does each lease that it has lent. To drop one sooner would free
            // the election while its client may still be working.
            tokio::spawn(listener.serve(node.clone(), patience)?);
        }
        report_to_systemd(node).await;
        std::future::pending().await
    }))
}

/// Says that the node is ready, and then, for as long as it answers, that it is alive.
///
/// Readiness does not wait for a quorum, or the first node of a fleet could never finish starting.
#[cfg(target_os = "linux")]
async fn report_to_systemd(node: &Node<String>) {
    use sd_notify::{NotifyState, notify, watchdog_enabled};

    const PAUSE: Duration = Duration::from_secs(5);

    if std::env::var_os("NOTIFY_SOCKET").is_none() {
        return;
    }
    let pause = watchdog_enabled().map_or(PAUSE, |limit| PAUSE.min(limit / 3));
    while let Ok(status) = node.status().await {
        let line = status.to_string().replace(char::is_control, " ");
        // The socket blocks if nobody reads it.
        let tell = move || notify(&[NotifyState::Ready, NotifyState::Watchdog, NotifyState::Status(&line)]);
        if let Err(cause) = node::off_thread(tell).await.flatten() {
            tracing::warn!("cannot report to systemd: {cause}");
        }
        tokio::time::sleep(pause).await;
    }
}

#[cfg(not(target_os = "linux"))]
async fn report_to_systemd(_: &Node<String>) {}
