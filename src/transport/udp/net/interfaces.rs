//! The network interfaces of this host, at one moment.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use if_addrs::IfAddr;

/// One address of one interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Address {
    pub(super) name: String,
    /// An interface that is removed and made again keeps its name, and gets a new index.
    pub(super) index: u32,
    pub(super) ip: IpAddr,
    /// Whether the interface is switched on and has a carrier.
    pub(super) is_up: bool,
    /// The broadcast addresses of its subnet: the usual one, and any that was set by hand.
    broadcasts: Vec<Ipv4Addr>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Interfaces(pub(super) Vec<Address>);

impl Interfaces {
    /// Asks the system, which can take milliseconds. The list is empty if a sandbox forbids that.
    pub(crate) fn list() -> Self {
        let all =
            if_addrs::get_if_addrs().inspect_err(|cause| tracing::debug!(%cause, "cannot list interfaces"));
        let addresses = all.into_iter().flatten().map(|interface| Address {
            index: interface.index.unwrap_or(0),
            ip: interface.ip(),
            is_up: interface.is_oper_up(),
            broadcasts: broadcasts(&interface.addr),
            name: interface.name,
        });
        Self(addresses.collect())
    }

    /// Whether `ip` stands for all hosts of a network that this host is on.
    pub(crate) fn is_broadcast(&self, ip: IpAddr) -> bool {
        let IpAddr::V4(ip) = ip else { return false };
        ip.is_broadcast() || self.0.iter().any(|address| address.broadcasts.contains(&ip))
    }

    /// The interface that has `local`. Several may have a link-local address, so its scope counts first.
    pub(super) fn holder(&self, local: SocketAddr) -> Option<&Address> {
        let holders = self.0.iter().filter(|address| address.ip == local.ip());
        holders.min_by_key(|address| address.index != scope(local))
    }
}

fn broadcasts(address: &IfAddr) -> Vec<Ipv4Addr> {
    match address {
        // Both addresses of a /31 are hosts.
        IfAddr::V4(subnet) if subnet.prefixlen < 31 && !subnet.is_loopback() => {
            // Where none is set, Linux gives the interface's own address.
            let set = subnet.broadcast.filter(|&set| set != subnet.ip && !set.is_unspecified());
            [subnet.ip | !subnet.netmask].into_iter().chain(set).collect()
        }
        _ => Vec::new(),
    }
}

/// The index of the interface that follows the `%` of an IPv6 address, or 0.
pub(super) fn scope(address: SocketAddr) -> u32 {
    match address {
        SocketAddr::V4(_) => 0,
        SocketAddr::V6(address) => address.scope_id(),
    }
}
