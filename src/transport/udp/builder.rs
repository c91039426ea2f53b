//! The settings of a UDP transport.

use std::io;
use std::net::SocketAddr;

use super::Udp;
use super::envelope::Envelope;
use super::key::Keyring;
use super::seeds::Seeds;
use super::sockets::{Bound, canonical};
use crate::base::error::ConfigError;

/// Makes a [`Udp`]. It needs either [`key`](Self::key) or [`insecure`](Self::insecure).
///
/// Addresses are given as text or as a [`SocketAddr`], and are checked by [`bind`](Self::bind).
#[derive(Clone, Debug)]
#[must_use]
pub struct UdpBuilder {
    listen: String,
    peers: Vec<String>,
    group: Option<String>,
    hops: u8,
    keys: Option<Keyring>,
    insecure: bool,
}

impl UdpBuilder {
    pub(super) fn new(listen: String) -> Self {
        Self { listen, peers: Vec::new(), group: None, hops: 1, keys: None, insecure: false }
    }

    /// Adds a seed, as `HOST:PORT`. One that is running is enough to learn of the other nodes.
    ///
    /// Seeds are tried for ever, and host names are looked up again every 15 s, so a seed need not
    /// exist yet. It may be this node itself. There can be 256.
    pub fn peer(self, seed: impl ToString) -> Self {
        self.peers([seed])
    }

    /// Adds several seeds, as [`peer`](Self::peer) does.
    pub fn peers(mut self, seeds: impl IntoIterator<Item: ToString>) -> Self {
        self.peers.extend(seeds.into_iter().map(|seed| seed.to_string()));
        self
    }

    /// Joins a multicast group, such as `239.255.70.1:7400` or `[ff02::7400%2]:7400`, and so needs
    /// no seeds.
    ///
    /// An IPv4 group uses the interface of the listening address, and an IPv6 group the interface
    /// whose index follows the `%`. Otherwise the routing table chooses.
    pub fn multicast(mut self, group: impl ToString) -> Self {
        self.group = Some(group.to_string());
        self
    }

    /// Sets the hop limit (TTL) of multicasts. The default of 1 keeps them on the local link.
    pub fn multicast_hops(mut self, hops: u8) -> Self {
        self.hops = hops;
        self
    }

    /// Encrypts and authenticates every datagram, with a [`Key`](super::Key) or a [`Keyring`].
    pub fn key(mut self, keys: impl Into<Keyring>) -> Self {
        self.keys = Some(keys.into());
        self
    }

    /// Goes without a key. **Anyone who can reach the port can then read values and forge
    /// decisions.** It suits a network that is itself private, such as a WireGuard mesh.
    pub fn insecure(mut self) -> Self {
        self.insecure = true;
        self
    }

    /// Opens the sockets. Nothing is sent until the node starts.
    ///
    /// # Errors
    /// If a setting is wrong (of the kind `InvalidInput`), the address cannot be bound, or the group
    /// cannot be joined.
    pub fn bind(self) -> io::Result<Udp> {
        let invalid = |cause| io::Error::new(io::ErrorKind::InvalidInput, cause);
        let envelope = envelope(self.keys, self.insecure).map_err(invalid)?;
        let listen = listening_address(&self.listen).map_err(invalid)?;
        let group = self.group.map(|group| group_address(&group, listen)).transpose().map_err(invalid)?;
        let seeds = Seeds::parse(self.peers, listen).map_err(invalid)?;

        let mut bound = Bound::new(listen).map_err(|cause| {
            let advice = "choose a free port, and an address of this machine";
            io::Error::new(cause.kind(), format!("cannot listen on {listen}: {cause}; {advice}"))
        })?;
        if let Some(group) = group {
            bound.join(group, self.hops).map_err(|cause| {
                let advice = "add a route for the group, or name the interface: by listening on its IPv4 \
                              address, or with %INDEX after an IPv6 group";
                io::Error::new(cause.kind(), format!("cannot join {group}: {cause}; {advice}"))
            })?;
        }
        Ok(Udp::new(bound, envelope, seeds))
    }
}

fn envelope(keys: Option<Keyring>, insecure: bool) -> Result<Envelope, ConfigError> {
    match (keys, insecure) {
        (Some(keys), false) => Ok(Envelope::Sealed(keys)),
        (None, true) => Ok(Envelope::Plain),
        (None, false) => Err(ConfigError::new("key", "give one, or choose `insecure` to go without")),
        (Some(_), true) => Err(ConfigError::new("key", "`insecure` is chosen too; choose one of them")),
    }
}

fn listening_address(text: &str) -> Result<SocketAddr, ConfigError> {
    let address = text.parse().ok().map(canonical).filter(|address| !address.ip().is_multicast());
    let advice = || format!("{text:?} is not a local IP:PORT, such as 0.0.0.0:7000 or [::]:7000");
    address.ok_or_else(|| ConfigError::new("listen", advice()))
}

fn group_address(text: &str, listen: SocketAddr) -> Result<SocketAddr, ConfigError> {
    let advice = match text.parse::<SocketAddr>() {
        Ok(group) if group.ip().is_multicast() && group.port() != 0 => {
            if group.is_ipv4() == listen.is_ipv4() {
                return Ok(group);
            }
            format!("{group} and the listening address {listen} differ; make both IPv4 or both IPv6")
        }
        _ => format!("{text:?} is not GROUP:PORT, such as 239.255.70.1:7400 or [ff02::7400%2]:7400"),
    };
    Err(ConfigError::new("multicast", advice))
}
