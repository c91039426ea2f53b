//! The addresses and host names that the user gave.

use std::io;
use std::net::{SocketAddr, ToSocketAddrs};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use tokio::sync::watch;

use super::sockets::{canonical, reaches};
use crate::base::error::ConfigError;

const MAX_SEEDS: usize = 256;
const MAX_ADDRESSES_A_NAME: usize = 16;
/// The wait between look-ups doubles from the first to the last.
const FIRST_WAIT: Duration = Duration::from_millis(250);
const LAST_WAIT: Duration = Duration::from_secs(15);

#[derive(Debug, Default)]
pub(super) struct Seeds {
    addresses: Vec<SocketAddr>,
    names: Vec<String>,
}

/// Ends the look-ups when it is dropped.
#[derive(Debug)]
pub(super) struct Resolver {
    _alive: mpsc::Sender<()>,
}

impl Seeds {
    pub(super) fn parse(given: Vec<String>, local: SocketAddr) -> Result<Self, ConfigError> {
        let refuse = |advice: String| Err(ConfigError::new("peer", advice));
        if given.len() > MAX_SEEDS {
            return refuse(format!(
                "there are {}; give at most {MAX_SEEDS}, the rest are learned",
                given.len()
            ));
        }
        let mut seeds = Self::default();
        for seed in given {
            match seed.parse().map(canonical) {
                Ok(address) if address.ip().is_multicast() => {
                    return refuse(format!("{seed} is a group; give it as the multicast address"));
                }
                Ok(address) if !reaches(local, address) => {
                    return refuse(format!("{seed} cannot be reached from {local}; listen on [::] for both"));
                }
                Ok(address) if address.port() != 0 => seeds.addresses.push(address),
                Err(_) if is_name_and_port(&seed) => seeds.names.push(seed),
                _ => {
                    return refuse(format!("{seed:?} is not HOST:PORT, such as gw.local:7000 or [::1]:7000"));
                }
            }
        }
        Ok(seeds)
    }

    /// Publishes the addresses now, and again whenever a name comes to mean others.
    ///
    /// A look-up can block for many seconds and cannot be cancelled. So it gets a thread of its own,
    /// which neither the node nor the end of a runtime waits for.
    pub(super) fn watch(
        self,
        mut look_up: impl FnMut(&str) -> io::Result<Vec<SocketAddr>> + Send + 'static,
    ) -> io::Result<(watch::Receiver<Vec<SocketAddr>>, Resolver)> {
        let (publish, published) = watch::channel(self.addresses.clone());
        let (_alive, dropped) = mpsc::channel();
        if self.names.is_empty() {
            return Ok((published, Resolver { _alive }));
        }
        let run = move || {
            let mut found = vec![Vec::new(); self.names.len()];
            let mut wait = FIRST_WAIT;
            loop {
                for (index, name) in self.names.iter().enumerate() {
                    match look_up(name) {
                        Ok(addresses) => found[index] = addresses,
                        // What it meant before stays: a partition often takes the name server too.
                        Err(cause) if wait == FIRST_WAIT => {
                            tracing::warn!(name, %cause, "cannot resolve yet")
                        }
                        Err(cause) => tracing::debug!(name, %cause, "cannot resolve"),
                    }
                    let all: Vec<_> = self.addresses.iter().chain(found.iter().flatten()).copied().collect();
                    publish.send_if_modified(|known| std::mem::replace(known, all) != *known);
                }
                if dropped.recv_timeout(wait) != Err(RecvTimeoutError::Timeout) {
                    return;
                }
                wait = LAST_WAIT.min(wait * 2);
            }
        };
        thread::Builder::new().name("kset-resolver".to_owned()).spawn(run)?;
        Ok((published, Resolver { _alive }))
    }
}

pub(super) fn ask_the_system(name: &str) -> io::Result<Vec<SocketAddr>> {
    Ok(name.to_socket_addrs()?.map(canonical).take(MAX_ADDRESSES_A_NAME).collect())
}

fn is_name_and_port(seed: &str) -> bool {
    let Some((host, port)) = seed.split_once(':') else { return false };
    port.parse::<u16>().is_ok_and(|port| port != 0)
        && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
        // Digits and dots alone are a mistyped address.
        && host.chars().any(|c| c.is_ascii_alphabetic())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(seed: &str) -> Result<Seeds, ConfigError> {
        Seeds::parse(vec![seed.to_owned()], ([127, 0, 0, 1], 1).into())
    }

    #[test]
    fn seeds_that_can_never_work_are_refused() {
        for seed in ["gw", "gw:", "gw:0", "gw:70000", ":7", "udp://gw:7", "127.0.0.256:7", "[::1]:7", "::1:7"]
        {
            assert!(parse(seed).unwrap_err().to_string().contains(seed), "{seed}");
        }
        assert_eq!(parse("gw-1.example:7").unwrap().names, ["gw-1.example:7"]);
    }

    #[tokio::test]
    async fn a_name_is_retried_and_followed_and_outlives_its_server() {
        let at = |port| vec![SocketAddr::from(([127, 0, 0, 1], port))];
        let mut answers = [None, Some(at(1)), None, Some(at(2))].into_iter();
        let look_up = move |_: &str| answers.next().flatten().ok_or(io::ErrorKind::NotFound.into());
        let (mut published, resolver) = parse("gw:7").unwrap().watch(look_up).unwrap();
        for port in [1, 2] {
            published.changed().await.unwrap();
            assert_eq!(*published.borrow_and_update(), at(port));
        }
        drop(resolver);
        assert!(published.changed().await.is_err());
    }
}
