//! The settings of a UDP transport.

use std::io;
use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use super::Udp;
use super::address_book::AddressBook;
use super::envelope::Envelope;
use super::key::Keyring;
use super::net::group::Group;
use super::net::interfaces::Interfaces;
use super::net::port::BoundPort;
use super::outlet::canonical;
use super::running::Unstarted;
use super::seeds::Seeds;
use crate::base::error::ConfigError;

/// Room for a burst of large values.
const DEFAULT_BUFFER_LEN: usize = 2 << 20;
/// The least holds the parts of one large value.
const BUFFER_LENS: RangeInclusive<usize> = 32 << 10..=1 << 30;

/// Makes a [`Udp`]. It needs either [`key`](Self::key) or [`insecure`](Self::insecure).
///
/// Addresses are given as text or as a [`SocketAddr`], and are checked by [`bind`](Self::bind).
#[derive(Clone, Debug)]
#[must_use]
pub struct UdpBuilder {
    listen: String,
    peers: Vec<String>,
    group: Option<String>,
    interface: Option<String>,
    hops: u8,
    address_book: Option<PathBuf>,
    buffer_len: usize,
    keys: Option<Keyring>,
    insecure: bool,
}

impl UdpBuilder {
    pub(super) fn new(listen: String) -> Self {
        Self {
            listen,
            peers: Vec::new(),
            group: None,
            interface: None,
            hops: 1,
            address_book: None,
            buffer_len: DEFAULT_BUFFER_LEN,
            keys: None,
            insecure: false,
        }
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

    /// Joins a multicast group, such as `239.255.70.1:7400` or `[ff02::7400%wlan0]:7400`, and so
    /// needs no seeds.
    ///
    /// The group uses the interface that [`interface`](Self::interface) or the `%` names, or else that
    /// of the listening address. Otherwise the routing table chooses. The node waits for an interface
    /// that is missing, and joins again whenever it is made anew or its address changes.
    pub fn multicast(mut self, group: impl ToString) -> Self {
        self.group = Some(group.to_string());
        self
    }

    /// Names the interface for the multicast group, such as `wlan0`. It need not exist yet.
    ///
    /// Listen on `0.0.0.0` or `[::]`, and the node follows the interface's address as DHCP changes it.
    /// Unicasts still go wherever the routing table sends them.
    pub fn interface(mut self, name: impl Into<String>) -> Self {
        self.interface = Some(name.into());
        self
    }

    /// Sets the hop limit (TTL) of multicasts. The default of 1 keeps them on the local link.
    pub fn multicast_hops(mut self, hops: u8) -> Self {
        self.hops = hops;
        self
    }

    /// Keeps the addresses of up to 128 peers in `file`, and tries them at the next start. Nodes that
    /// have met then meet again though their seeds are gone. A node on port 0 takes its last port
    /// again if that is free, since its peers look for it there.
    ///
    /// Each node needs a file of its own, in a directory that exists once the node starts. A file that
    /// is missing, damaged or cannot be written never stops the node.
    pub fn remember_peers(mut self, file: impl Into<PathBuf>) -> Self {
        self.address_book = Some(file.into());
        self
    }

    /// Sets the size of each socket's send and receive buffers, from 32 KiB to 1 GiB. The default is
    /// 2 MiB. Linux grants at most `net.core.wmem_max` and `net.core.rmem_max`.
    pub fn socket_buffer(mut self, bytes: usize) -> Self {
        self.buffer_len = bytes;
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
    /// The network need not be up. The node waits for the group's interface, and on Linux for the
    /// listening address, and says so in [`Status::alarms`](crate::Status::alarms).
    ///
    /// # Errors
    /// If a setting is wrong (of the kind `InvalidInput`), or the listening port or the group's port
    /// cannot be bound.
    pub fn bind(self) -> io::Result<Udp> {
        let invalid = |cause| io::Error::new(io::ErrorKind::InvalidInput, cause);
        let listen = listening_address(&self.listen).map_err(invalid)?;
        let mut group = self.group(listen).map_err(invalid)?;
        let envelope = envelope(self.keys, self.insecure).map_err(invalid)?;
        let host = Interfaces::list();
        let seeds = Seeds::parse(self.peers, listen, &host).map_err(invalid)?;
        if !BUFFER_LENS.contains(&self.buffer_len) {
            let advice = format!("it is {} bytes; choose 32 KiB to 1 GiB", self.buffer_len);
            return Err(invalid(ConfigError::new("socket_buffer", advice)));
        }

        let address_book = self.address_book.map(|path| (path.clone(), AddressBook::read(&path)));
        let last_port = address_book.as_ref().and_then(|(_, book)| book.port);
        let port = bind_port(listen, last_port, self.buffer_len)?;
        if let Some(group) = &mut group {
            group.try_out(&port, &host).map_err(|cause| {
                let advice = "give the group a port that no program on this machine listens on";
                io::Error::new(cause.kind(), format!("cannot join {}: {cause}; {advice}", group.address))
            })?;
        }
        Ok(Udp::new(Unstarted { port, group, envelope, seeds, address_book }))
    }

    fn group(&self, listen: SocketAddr) -> Result<Option<Group>, ConfigError> {
        let refuse = |advice: String| Err(ConfigError::new("interface", advice));
        let Some(text) = &self.group else {
            return match &self.interface {
                Some(name) => refuse(format!("{name:?} would carry multicasts only; give a group too")),
                None => Ok(None),
            };
        };
        let (address, zone) = group_address(text, listen)?;
        let has_index = matches!(address, SocketAddr::V6(group) if group.scope_id() != 0);
        match (self.interface.as_deref(), zone) {
            (Some(name), _) if has_index || zone.is_some_and(|zone| zone != name) => {
                refuse(format!("it is {name:?}, and {text:?} has one too; give only one of them"))
            }
            (Some(""), _) => refuse("it is empty; give a name such as wlan0".to_owned()),
            (name, zone) => Ok(Some(Group::new(address, name.or(zone).map(str::to_owned), self.hops))),
        }
    }
}

fn bind_port(listen: SocketAddr, last_port: Option<u16>, buffer_len: usize) -> io::Result<BoundPort> {
    if let (0, Some(last_port)) = (listen.port(), last_port) {
        let mut again = listen;
        again.set_port(last_port);
        if let Ok(port) = BoundPort::bind(again, buffer_len) {
            return Ok(port);
        }
    }
    BoundPort::bind(listen, buffer_len).map_err(|cause| {
        let advice = "choose a free port, and an address of this machine";
        io::Error::new(cause.kind(), format!("cannot listen on {listen}: {cause}; {advice}"))
    })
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

/// The group, and the interface's name if one follows a `%`.
fn group_address(text: &str, listen: SocketAddr) -> Result<(SocketAddr, Option<&str>), ConfigError> {
    // The standard parser takes only an index after the `%`.
    let named = text.split_once('%').and_then(|(ip, rest)| {
        let (name, port) = rest.split_once(']').filter(|(name, _)| !name.is_empty())?;
        Some((format!("{ip}]{port}").parse().ok()?, Some(name)))
    });
    let advice = match text.parse::<SocketAddr>().ok().map(|group| (group, None)).or(named) {
        Some((group, name)) if group.ip().is_multicast() && group.port() != 0 => {
            if group.is_ipv4() == listen.is_ipv4() {
                return Ok((group, name));
            }
            format!("{group} and the listening address {listen} differ; make both IPv4 or both IPv6")
        }
        _ => format!("{text:?} is not GROUP:PORT, such as 239.255.70.1:7400 or [ff02::7400%eth0]:7400"),
    };
    Err(ConfigError::new("multicast", advice))
}
