//! The machines of the run: their network, the API of each, and the clock that they share.

use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::ops::RangeInclusive;
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::http::{Unanswered, try_request};
use crate::support::Lan;

pub type Host = u16;

/// One more than there are voters, for the joiner of a replacement.
pub const HOSTS: RangeInclusive<Host> = 1..=6;
/// Each host has a loopback of its own, so no cut parts a client from its node.
pub const API: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 7100));

pub struct Hosts {
    pub lan: Lan,
    began: Instant,
}

impl Hosts {
    pub fn new() -> Self {
        let lan = Lan::new("soak", *HOSTS.end());
        for host in HOSTS {
            lan.ip(host, "link set lo up");
            lan.run(
                host,
                "nft add table ip cuts ; add chain ip cuts in { type filter hook input priority 0 ; }",
            );
        }
        Self { lan, began: Instant::now() }
    }

    /// The time since the run began.
    pub fn now(&self) -> Duration {
        self.began.elapsed()
    }

    pub fn note(&self, event: impl std::fmt::Display) {
        println!("{:8.2} {event}", self.now().as_secs_f64());
    }

    /// Asks the node that runs on `host`, if any does.
    pub fn ask(&self, host: Host, line: &str, body: &str) -> Result<Value, Unanswered> {
        self.lan.enter(host);
        try_request(API, line, body)
    }

    /// Drops in silence all that `from` sends to `to`.
    pub fn cut(&self, from: &[Host], to: &[Host]) {
        let senders = Vec::from_iter(from.iter().map(|host| format!("10.70.0.{host}"))).join(",");
        for &host in to {
            self.lan.run(host, &format!("nft add rule ip cuts in ip saddr {{ {senders} }} drop"));
        }
    }

    pub fn heal(&self) {
        HOSTS.for_each(|host| self.lan.run(host, "nft flush chain ip cuts in"));
    }
}
