//! One UDP socket that knows which of the host's addresses each datagram uses.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll, ready};

use quinn_udp::{RecvMeta, Transmit, UdpSocketState};
use socket2::{Domain, SockRef, Type};
use tokio::io::Interest;
use tokio::net::UdpSocket;

use crate::transport::udp::outlet::{Path, canonical};

/// The system may hand over several datagrams of one sender at once, up to this many bytes.
pub(crate) const RECEIVE_LEN: usize = 1 << 16;

/// What one receive put into the buffer.
#[derive(Debug)]
pub(crate) struct Arrival {
    pub(crate) path: Path,
    len: usize,
    /// The length of each datagram but the last.
    stride: usize,
}

impl Arrival {
    pub(crate) fn datagrams<'a>(&self, buffer: &'a mut [u8]) -> impl Iterator<Item = &'a mut [u8]> + use<'a> {
        let empty = (self.len == 0).then(<&mut [u8]>::default);
        let len = self.len.min(buffer.len());
        buffer[..len].chunks_mut(self.stride.max(1)).chain(empty)
    }
}

/// A socket that is not bound yet, with buffers of `buffer_len` bytes or as many as the system grants.
pub(super) fn open(address: SocketAddr, buffer_len: usize) -> io::Result<socket2::Socket> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
    // Smaller buffers only lose more.
    let _ = (socket.set_recv_buffer_size(buffer_len), socket.set_send_buffer_size(buffer_len));
    Ok(socket)
}

#[derive(Debug)]
pub(super) struct Socket {
    io: UdpSocket,
    state: UdpSocketState,
    is_ipv6: bool,
}

impl Socket {
    /// Must be called inside a Tokio runtime.
    pub(super) fn register(socket: socket2::Socket) -> io::Result<Self> {
        let state = UdpSocketState::new((&socket).into())?;
        // `quinn-udp` forbids fragments, as QUIC must. A radio with a small MTU needs them.
        #[cfg(target_os = "linux")]
        rustix::net::sockopt::set_ip_mtu_discover(&socket, rustix::net::sockopt::Ipv4PathMtuDiscovery::WANT)?;
        let is_ipv6 = socket.local_addr()?.is_ipv6();
        Ok(Self { io: UdpSocket::from_std(socket.into())?, state, is_ipv6 })
    }

    pub(super) fn options(&self) -> SockRef<'_> {
        SockRef::from(&self.io)
    }

    pub(super) fn send(&self, datagram: &[u8], path: Path) -> io::Result<()> {
        let spell = |ip| match ip {
            IpAddr::V4(ip) if self.is_ipv6 => ip.to_ipv6_mapped().into(),
            _ => ip,
        };
        let mut destination = path.remote;
        destination.set_ip(spell(destination.ip()));
        let send_from = |src_ip| {
            let transmit =
                Transmit { destination, ecn: None, contents: datagram, segment_size: None, src_ip };
            self.state.try_send((&self.io).into(), &transmit)
        };
        match send_from(path.local.map(spell)) {
            // The host may have lost that address since.
            Err(cause) if path.local.is_some() && cause.kind() != io::ErrorKind::WouldBlock => {
                send_from(None)
            }
            sent => sent,
        }
    }

    pub(super) fn poll_receive(
        &self,
        context: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<Arrival>> {
        let mut meta = [RecvMeta::default()];
        loop {
            ready!(self.io.poll_recv_ready(context))?;
            let receive = || self.state.recv((&self.io).into(), &mut [IoSliceMut::new(buffer)], &mut meta);
            match self.io.try_io(Interest::READABLE, receive) {
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {}
                Err(cause) => return Poll::Ready(Err(cause)),
                Ok(_) => break,
            }
        }
        let [RecvMeta { addr, len, stride, dst_ip, .. }] = meta;
        let local = dst_ip.map(|ip| ip.to_canonical()).filter(|ip| !ip.is_multicast());
        Poll::Ready(Ok(Arrival { path: Path { remote: canonical(addr), local }, len, stride }))
    }

    /// Linux calls a UDP socket writable until its send buffer is half full.
    #[cfg(target_os = "linux")]
    pub(super) fn is_half_full(&self) -> bool {
        use rustix::event::{PollFd, PollFlags, Timespec, poll};

        let mut polled = [PollFd::new(&self.io, PollFlags::OUT)];
        poll(&mut polled, Some(&Timespec::default())).is_ok() && !polled[0].revents().contains(PollFlags::OUT)
    }

    #[cfg(not(target_os = "linux"))]
    pub(super) fn is_half_full(&self) -> bool {
        false
    }
}
