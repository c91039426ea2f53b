//! The operating system's side: binding, joining a group, and sending.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::UdpSocket;

use super::endpoint::Outlet;
use crate::transport::{DropReason, Inbox};

/// Room for a burst of large values. The system may grant less.
const BUFFER_LEN: usize = 2 << 20;

/// Sockets that are bound, and not yet known to a runtime.
#[derive(Debug)]
pub(super) struct Bound {
    main: Socket,
    /// Receives from the group, unless the main socket does.
    listener: Option<Socket>,
    pub(super) local: SocketAddr,
    pub(super) group: Option<SocketAddr>,
}

impl Bound {
    pub(super) fn new(listen: SocketAddr) -> io::Result<Self> {
        let main = open(listen)?;
        if listen.is_ipv6() && listen.ip().is_unspecified() {
            // Where the system refuses, IPv6 still works.
            let _ = main.set_only_v6(false);
        }
        main.bind(&listen.into())?;
        let local = main.local_addr()?.as_socket().unwrap_or(listen);
        Ok(Self { main, listener: None, local, group: None })
    }

    pub(super) fn join(&mut self, group: SocketAddr, hops: u8) -> io::Result<()> {
        match self.local.ip() {
            IpAddr::V4(interface) => {
                self.main.set_multicast_if_v4(&interface)?;
                self.main.set_multicast_ttl_v4(hops.into())?;
            }
            IpAddr::V6(_) => {
                self.main.set_multicast_if_v6(interface_index(group, self.local))?;
                self.main.set_multicast_hops_v6(hops.into())?;
            }
        }
        if !(self.local.ip().is_unspecified() && self.local.port() == group.port()) {
            let listener = open(group)?;
            // Several nodes on one host share the group's port.
            listener.set_reuse_address(true)?;
            listener.bind(&listening_address(group, self.local).into())?;
            self.listener = Some(listener);
        }
        self.group = Some(group);
        join(self.listener.as_ref().unwrap_or(&self.main), group, self.local)
    }

    /// Must be called inside a Tokio runtime.
    pub(super) fn register(self, inbox: Inbox) -> io::Result<Sockets> {
        let all = [self.main].into_iter().chain(self.listener);
        let all = all.map(|socket| UdpSocket::from_std(socket.into())).collect::<io::Result<_>>()?;
        Ok(Sockets { all, local: self.local, group: self.group, inbox, errors: 0 })
    }
}

fn open(address: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    // Smaller buffers only lose more.
    let _ = (socket.set_recv_buffer_size(BUFFER_LEN), socket.set_send_buffer_size(BUFFER_LEN));
    Ok(socket)
}

/// The group's own address keeps other traffic to its port out, but not every system can bind it.
fn listening_address(group: SocketAddr, local: SocketAddr) -> SocketAddr {
    match group {
        SocketAddr::V4(_) if cfg!(unix) => group,
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, group.port()).into(),
        SocketAddr::V6(mut address) => {
            address.set_scope_id(interface_index(group, local));
            if !cfg!(unix) || address.scope_id() == 0 {
                address.set_ip(std::net::Ipv6Addr::UNSPECIFIED);
            }
            address.into()
        }
    }
}

/// Zero leaves the choice to the routing table.
fn interface_index(group: SocketAddr, local: SocketAddr) -> u32 {
    let scope = |address| if let SocketAddr::V6(address) = address { address.scope_id() } else { 0 };
    if scope(group) == 0 { scope(local) } else { scope(group) }
}

fn join(socket: &Socket, group: SocketAddr, local: SocketAddr) -> io::Result<()> {
    match (group.ip(), local.ip()) {
        (IpAddr::V4(ip), IpAddr::V4(interface)) => socket.join_multicast_v4(&ip, &interface),
        (IpAddr::V4(ip), IpAddr::V6(_)) => socket.join_multicast_v4(&ip, &Ipv4Addr::UNSPECIFIED),
        (IpAddr::V6(ip), _) => socket.join_multicast_v6(&ip, interface_index(group, local)),
    }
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

#[derive(Debug)]
pub(super) struct Sockets {
    /// The first one sends.
    pub(super) all: Vec<UdpSocket>,
    local: SocketAddr,
    group: Option<SocketAddr>,
    pub(super) inbox: Inbox,
    errors: u64,
}

impl Sockets {
    /// An interface that went away and came back has forgotten the group.
    pub(super) fn rejoin(&self) {
        if let (Some(group), Some(socket)) = (self.group, self.all.last()) {
            // It fails while the socket is a member, and while there is no interface.
            let _ = join(&SockRef::from(socket), group, self.local);
        }
    }

    pub(super) fn count_error(&mut self, cause: &io::Error, sending_to: Option<SocketAddr>) {
        self.inbox.count_dropped(DropReason::TransportError);
        self.errors += 1;
        // A link that stays down must not fill the log.
        if self.errors.is_power_of_two() {
            tracing::warn!(%cause, ?sending_to, so_far = self.errors, "a UDP send or receive failed");
        }
    }
}

impl Outlet for Sockets {
    fn send(&mut self, datagram: &[u8], to: SocketAddr) {
        let target = match to {
            SocketAddr::V4(to) if self.local.is_ipv6() => (to.ip().to_ipv6_mapped(), to.port()).into(),
            _ => to,
        };
        // Tokio's `try_send_to` would refuse until the runtime has first polled the socket.
        if let Err(cause) = SockRef::from(&self.all[0]).send_to(datagram, &target.into()) {
            self.count_error(&cause, Some(to));
        }
    }

    fn reaches(&self, address: SocketAddr) -> bool {
        reaches(self.local, address)
    }
}
