//! The sockets on the listening address.

use std::io;
use std::net::{SocketAddr, UdpSocket};

use socket2::SockRef;

use super::socket::{self, Socket};

/// The sockets that share the listening address and port. Datagrams may arrive at either.
#[derive(Debug)]
pub(crate) struct Port<S> {
    pub(crate) local: SocketAddr,
    /// What each socket asked for, in bytes.
    pub(super) buffer_len: usize,
    pub(super) main: S,
    /// It gives the other [`Queue`](crate::transport::udp::outlet::Queue)s their own send buffer. Only
    /// Linux has it.
    pub(super) side: Option<S>,
}

/// A port that no runtime knows yet.
pub(crate) type BoundPort = Port<socket2::Socket>;

impl<S> Port<S> {
    pub(super) fn sockets(&self) -> impl Iterator<Item = &S> {
        [&self.main].into_iter().chain(&self.side)
    }
}

impl BoundPort {
    pub(crate) fn bind(listen: SocketAddr, buffer_len: usize) -> io::Result<Self> {
        let main = open(listen, buffer_len)?;
        main.bind(&listen.into())?;
        let local = main.local_addr()?.as_socket().unwrap_or(listen);
        let open_side = || {
            let side = open(local, buffer_len)?;
            bind_beside(&side, local, &[SockRef::from(&main)])?;
            side.set_reuse_address(false)?;
            io::Result::Ok(side)
        };
        // A sandbox may refuse it, and the node works without.
        let side = cfg!(target_os = "linux").then(open_side).and_then(Result::ok);
        Ok(Self { local, buffer_len, main, side })
    }

    /// Must be called inside a Tokio runtime.
    pub(super) fn register(self) -> io::Result<Port<Socket>> {
        let Self { local, buffer_len, main, side } = self;
        Ok(Port {
            local,
            buffer_len,
            main: Socket::register(main)?,
            side: side.map(Socket::register).transpose()?,
        })
    }
}

fn open(listen: SocketAddr, buffer_len: usize) -> io::Result<socket2::Socket> {
    let socket = socket::open(listen, buffer_len)?;
    // Where the system refuses any of these options, the rest still works.
    if listen.is_ipv6() && listen.ip().is_unspecified() {
        let _ = socket.set_only_v6(false);
    }
    #[cfg(target_os = "linux")]
    {
        // The group has a socket of its own, and these would get its datagrams a second time.
        let _ = (socket.set_multicast_all_v4(false), socket.set_multicast_all_v6(false));
        // The address may come later, when the network is up.
        if is_missing(listen) {
            let _ =
                if listen.is_ipv4() { socket.set_freebind_v4(true) } else { socket.set_freebind_v6(true) };
        }
    }
    Ok(socket)
}

/// Binds `socket` though its address overlaps that of `ours`. They are open to sharing only for that
/// moment, so a second node is still refused the port.
pub(super) fn bind_beside(
    socket: &socket2::Socket,
    address: SocketAddr,
    ours: &[SockRef<'_>],
) -> io::Result<()> {
    let share = |shared| ours.iter().try_for_each(|ours| ours.set_reuse_address(shared));
    socket.set_reuse_address(true)?;
    let bound = share(true).and_then(|()| socket.bind(&address.into()));
    share(false).and(bound)
}

/// Whether `address` is not one of this host's at the moment.
pub(super) fn is_missing(mut address: SocketAddr) -> bool {
    address.set_port(0);
    !address.ip().is_unspecified()
        && UdpSocket::bind(address).is_err_and(|cause| cause.kind() == io::ErrorKind::AddrNotAvailable)
}
