//! Membership of the multicast group, through whatever happens to its interface.
//!
//! A membership belongs to one interface index, and dies with it in silence. Nothing repairs it in
//! place on every system, so the socket that holds it is closed and opened anew.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use socket2::SockRef;

use super::interfaces::{Address, Interfaces, scope};
use super::port::{self, BoundPort, Port};
use super::socket::{self, Socket};

/// A member hears its own multicasts. If it has not for this many ticks, it joins again.
const DEAF_TICKS: u32 = 2;

/// The interface for the group, as the system's calls take it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Choice {
    /// Zero leaves an IPv6 group to the routing table.
    index: u32,
    /// The unspecified address leaves an IPv4 group to the routing table.
    ipv4: Ipv4Addr,
}

#[derive(Debug)]
struct Membership {
    listener: Socket,
    /// What the choice of the interface rested on. A change calls for a new membership.
    basis: Vec<Address>,
    /// The ticks since a multicast was sent, if the listener has heard nothing since.
    deaf_ticks: Option<u32>,
}

#[derive(Debug)]
pub(crate) struct Group {
    /// With no scope, since that would pin sends to an index.
    pub(crate) address: SocketAddr,
    hops: u8,
    /// The interface that the user named, or the one that `index` stood for when it was first seen.
    name: Option<String>,
    /// The index that the user gave, or 0.
    index: u32,
    membership: Option<Membership>,
}

impl Group {
    pub(crate) fn new(address: SocketAddr, name: Option<String>, hops: u8) -> Self {
        let index = scope(address);
        Self { address: (address.ip(), address.port()).into(), hops, name, index, membership: None }
    }

    /// Fails if waiting for the network would not help, as when another program has the group's port.
    pub(crate) fn try_out(&mut self, port: &BoundPort, host: &Interfaces) -> io::Result<()> {
        let Ok(choice) = self.choose(port.local, host) else { return Ok(()) };
        let ours: Vec<_> = port.sockets().map(SockRef::from).collect();
        match self.join(choice, &ours, port.buffer_len) {
            Err(cause)
                if matches!(cause.kind(), io::ErrorKind::AddrInUse | io::ErrorKind::PermissionDenied) =>
            {
                Err(cause)
            }
            _ => Ok(()),
        }
    }

    /// Joins the group, or joins it again if need be. The error tells the operator what is in the way.
    pub(super) fn refresh(&mut self, port: &Port<Socket>, host: &Interfaces) -> Result<(), String> {
        let choice = self.choose(port.local, host).inspect_err(|_| self.membership = None)?;
        let basis: Vec<_> = host
            .0
            .iter()
            .filter(|address| choice.index == 0 || address.index == choice.index)
            .cloned()
            .collect();
        let down = basis.first().filter(|address| choice.index != 0 && !address.is_up);
        let down = down.map(|address| format!("interface {:?} is down; check its link", address.name));

        // The old socket closes first. Closing it later would undo a new membership of the same index.
        self.membership.take_if(|membership| {
            membership.deaf_ticks = membership.deaf_ticks.map(|ticks| ticks + 1);
            membership.basis != basis || membership.deaf_ticks >= Some(DEAF_TICKS)
        });
        if self.membership.is_none() {
            let ours: Vec<_> = port.sockets().map(Socket::options).collect();
            let listener =
                self.join(choice, &ours, port.buffer_len).and_then(Socket::register).map_err(|cause| {
                    let advice = "bring the network up, and add a route for the group or name its interface";
                    format!("cannot join {} yet ({cause}); {advice}", self.address)
                })?;
            tracing::debug!(group = %self.address, ?choice, "joined the group");
            self.membership = Some(Membership { listener, basis, deaf_ticks: None });
        }
        down.map_or(Ok(()), Err)
    }

    fn choose(&mut self, local: SocketAddr, host: &Interfaces) -> Result<Choice, String> {
        let usable = || host.0.iter().filter(|address| address.ip.is_ipv4() == self.address.is_ipv4());
        let by_name = usable().find(|address| Some(&address.name) == self.name.as_ref());
        let by_index = || usable().find(|address| self.index != 0 && address.index == self.index);
        if let Some(address) = by_name.or_else(by_index) {
            self.name.get_or_insert_with(|| address.name.clone());
            return Ok(Choice { index: address.index, ipv4: ipv4_or_any(address.ip) });
        }
        if let Some(name) = &self.name {
            let family = if self.address.is_ipv4() { "IPv4" } else { "IPv6" };
            return Err(format!(
                "interface {name:?} is missing or has no {family} address; bring it up, or name another"
            ));
        }
        // An IPv6 address on the loopback interface is a router's own, and says nothing of the link.
        let is_loopback = |index| host.0.iter().any(|other| other.index == index && other.ip.is_loopback());
        let holder = host.holder(local).map(|address| address.index).filter(|&index| !is_loopback(index));
        let index = if self.index == 0 { holder.unwrap_or(scope(local)) } else { self.index };
        Ok(Choice { index, ipv4: ipv4_or_any(local.ip()) })
    }

    /// Makes the first of `ours` send on the chosen interface, and returns a socket that listens there.
    fn join(&self, choice: Choice, ours: &[SockRef<'_>], buffer_len: usize) -> io::Result<socket2::Socket> {
        let (sender, listener) = (&ours[0], socket::open(self.address, buffer_len)?);
        // Several nodes on one host share the group's port, so the listener stays open to sharing.
        if self.address.is_ipv6() {
            listener.set_only_v6(true)?;
        }
        port::bind_beside(&listener, self.listening_address(choice), ours)?;
        match self.address.ip() {
            IpAddr::V4(group) => {
                listener.join_multicast_v4(&group, &choice.ipv4)?;
                sender.set_multicast_if_v4(&choice.ipv4)?;
                sender.set_multicast_ttl_v4(self.hops.into())?;
            }
            IpAddr::V6(group) => {
                listener.join_multicast_v6(&group, choice.index)?;
                sender.set_multicast_if_v6(choice.index)?;
                sender.set_multicast_hops_v6(self.hops.into())?;
            }
        }
        Ok(listener)
    }

    /// The group's own address keeps other traffic to its port out, but it cannot always be bound.
    fn listening_address(&self, choice: Choice) -> SocketAddr {
        match self.address {
            SocketAddr::V4(_) if cfg!(unix) => self.address,
            SocketAddr::V4(group) => (Ipv4Addr::UNSPECIFIED, group.port()).into(),
            SocketAddr::V6(mut group) => {
                // A group of one link (ff02::) is an address only together with its interface.
                let needs_index = group.ip().segments()[0] & 0xf <= 2;
                if !cfg!(unix) || (needs_index && choice.index == 0) {
                    group.set_ip(Ipv6Addr::UNSPECIFIED);
                } else if needs_index {
                    group.set_scope_id(choice.index);
                }
                group.into()
            }
        }
    }

    pub(super) fn listener(&self) -> Option<&Socket> {
        self.membership.as_ref().map(|membership| &membership.listener)
    }

    pub(super) fn leave(&mut self) {
        self.membership = None;
    }

    /// Notes that a multicast is about to be sent. Returns `false` if there is no interface for it.
    pub(super) fn note_send(&mut self) -> bool {
        self.membership.as_mut().map(|membership| membership.deaf_ticks.get_or_insert(0)).is_some()
    }

    pub(super) fn note_arrival(&mut self) {
        if let Some(membership) = &mut self.membership {
            membership.deaf_ticks = None;
        }
    }
}

fn ipv4_or_any(ip: IpAddr) -> Ipv4Addr {
    match ip {
        IpAddr::V4(ip) => ip,
        IpAddr::V6(_) => Ipv4Addr::UNSPECIFIED,
    }
}
