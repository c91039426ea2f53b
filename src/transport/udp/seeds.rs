//! The addresses and host names that the user gave.

use std::net::SocketAddr;

use super::net::interfaces::Interfaces;
use super::outlet::{canonical, reaches};
use crate::base::error::ConfigError;

const MAX_SEEDS: usize = 256;

#[derive(Debug, Default)]
pub(super) struct Seeds {
    pub(super) addresses: Vec<SocketAddr>,
    /// Each as `HOST:PORT`.
    pub(super) names: Vec<String>,
}

impl Seeds {
    pub(super) fn parse(
        given: Vec<String>,
        local: SocketAddr,
        host: &Interfaces,
    ) -> Result<Self, ConfigError> {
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
                Ok(address) if host.is_broadcast(address.ip()) => {
                    return refuse(format!(
                        "{seed} is a broadcast address; give a node's own address, or use a multicast group"
                    ));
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
        Seeds::parse(vec![seed.to_owned()], ([127, 0, 0, 1], 1).into(), &Interfaces::default())
    }

    #[test]
    fn seeds_that_can_never_work_are_refused() {
        let malformed = ["gw", "gw:", "gw:0", "gw:70000", ":7", "udp://gw:7", "127.0.0.256:7", "::1:7"];
        for seed in malformed.into_iter().chain(["[::1]:7", "255.255.255.255:7"]) {
            assert!(parse(seed).unwrap_err().to_string().contains(seed), "{seed}");
        }
        assert_eq!(parse("gw-1.example:7").unwrap().names, ["gw-1.example:7"]);
    }
}
