//! What the endpoint asks of the sockets.

use std::net::{IpAddr, SocketAddr};

/// The two ends of a datagram's way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Path {
    pub(super) remote: SocketAddr,
    /// The address of this host that the other side uses. A stateful firewall lets in answers from
    /// that one only. With `None`, the system chooses.
    pub(super) local: Option<IpAddr>,
}

impl From<SocketAddr> for Path {
    fn from(remote: SocketAddr) -> Self {
        Self { remote, local: None }
    }
}

/// Which send buffer a datagram may take up.
///
/// Linux holds a datagram for a host that is switched off for 3 s, while it asks for the host's
/// link address, and charges it to the socket meanwhile. Two such hosts can fill a send buffer. So
/// whatever goes to an address that may be empty is kept out of the buffer that live peers need.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Queue {
    /// For the group, and for addresses that answer.
    Main,
    /// For pings to any other address. They use a second buffer.
    Search,
    /// For frames to any other address. They get half of the second buffer, and are dropped beyond it.
    Spare,
}

/// Where datagrams go.
pub(super) trait Outlet {
    fn send(&mut self, datagram: &[u8], path: Path, queue: Queue);

    /// Whether the buffer of [`Queue::Main`] is half full or more.
    fn is_congested(&self) -> bool;

    /// Whether the socket is of that address's family.
    fn reaches(&self, address: SocketAddr) -> bool;
}

/// Whether a socket at `local` can send to `address`. One at `[::]` serves both families.
pub(super) fn reaches(local: SocketAddr, address: SocketAddr) -> bool {
    local.is_ipv4() == address.is_ipv4() || (local.is_ipv6() && local.ip().is_unspecified())
}

/// Gives an IPv4 address one spelling, whichever kind of socket saw it.
pub(super) fn canonical(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(address.ip().to_canonical());
    address
}
