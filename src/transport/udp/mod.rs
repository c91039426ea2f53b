//! Frames in UDP datagrams.
//!
//! `endpoint` decides what to send to whom, with no I/O, so that its tests run in virtual time. `net`
//! owns the sockets. `running` joins the two, and gives them the clock and the seeds.

mod address_book;
mod builder;
mod endpoint;
mod envelope;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) mod fuzzing;
mod key;
mod message;
mod names;
mod net;
mod outlet;
mod random;
mod running;
mod seeds;
#[cfg(test)]
mod tests;

use std::io;
use std::net::SocketAddr;

pub use builder::UdpBuilder;
use bytes::Bytes;
pub use key::{Key, Keyring};

use self::running::{Running, Unstarted};
use super::{Inbox, Transport};
use crate::base::id::NodeId;

/// A transport over IPv4 or IPv6, by multicast, by unicast from a few seeds, or both.
///
/// Datagrams are at most 1,200 bytes. Up to 1,024 peers are learned from their own datagrams and
/// from each other. The node's Tokio runtime must have I/O enabled, as every default one has.
///
/// ```
/// use kset::transport::{Key, Udp};
///
/// let key: Key = "5e".repeat(32).parse()?; // Make yours with `openssl rand -hex 32`.
/// let udp = Udp::builder("127.0.0.1:0").peer("localhost:7001").key(key).bind()?;
/// assert_ne!(udp.local_addr().port(), 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Udp {
    local: SocketAddr,
    unstarted: Option<Unstarted>,
    running: Option<Running>,
}

impl Udp {
    /// Begins a transport that listens on `IP:PORT`. Port 0 takes any free one, `0.0.0.0` is every
    /// IPv4 address, and `[::]` every address of both families. Those two follow the host's addresses
    /// as they change.
    pub fn builder(listen: impl ToString) -> UdpBuilder {
        UdpBuilder::new(listen.to_string())
    }

    /// The address that it listens on.
    pub fn local_addr(&self) -> SocketAddr {
        self.local
    }

    fn new(unstarted: Unstarted) -> Self {
        Self { local: unstarted.port.local, unstarted: Some(unstarted), running: None }
    }
}

impl Transport for Udp {
    fn start(&mut self, id: NodeId, inbox: Inbox) -> io::Result<()> {
        let Some(unstarted) = self.unstarted.take() else {
            return Err(io::Error::other("this transport was started before; bind a new one"));
        };
        self.running = Some(Running::start(unstarted, id, inbox)?);
        Ok(())
    }

    fn broadcast(&mut self, frame: Bytes) {
        if let Some(running) = &self.running {
            running.with_endpoint(|endpoint, now| endpoint.broadcast(&frame, now));
        }
    }

    fn send_to(&mut self, peer: NodeId, frame: Bytes) {
        if let Some(running) = &self.running {
            running.with_endpoint(|endpoint, now| endpoint.send_to(peer, &frame, now));
        }
    }
}
