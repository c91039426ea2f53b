//! Campaigns in an election, and shows each check of the lease.

use std::time::{Duration, SystemTime};

use kset::{Error, Node};
use tokio::time::timeout;

use super::console::Console;
use super::options::Options;
use super::output::Line;

/// A real leader would check before each piece of work.
const CHECK: Duration = Duration::from_millis(250);

pub async fn campaign(node: &Node<String>, options: &Options, console: &Console) -> Result<(), Error> {
    let Some(name) = &options.campaign else { return Ok(()) };
    let election = options.lease_time.into_iter().fold(node.election(name), |it, time| it.lease_time(time));
    loop {
        let lease = election.campaign(()).await?;
        let mut held = true;
        while held {
            let unix_ms = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
            held = lease.is_held();
            console.print(&Line::Lease { held, token: lease.token().to_string(), unix_ms });
            let _ = timeout(CHECK, lease.lost()).await;
        }
    }
}
