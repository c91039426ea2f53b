//! The [fuzz targets](crate::fuzzing) for datagrams. No socket is opened.

pub mod datagrams;
pub mod endpoints;

use std::net::SocketAddr;

use super::Key;
use super::envelope::{Envelope, MAX_DATAGRAM_LEN};
use super::outlet::{Outlet, Path, Queue};

/// Datagrams that were sent, and where to.
pub(super) type Outbox = Vec<(Vec<u8>, SocketAddr)>;

impl Outlet for Outbox {
    fn send(&mut self, datagram: &[u8], path: Path, _: Queue) {
        assert!(datagram.len() <= MAX_DATAGRAM_LEN);
        self.push((datagram.to_vec(), path.remote));
    }

    fn is_congested(&self) -> bool {
        false
    }

    fn reaches(&self, _: SocketAddr) -> bool {
        true
    }
}

fn envelope(sealed: bool) -> Envelope {
    if sealed { Envelope::Sealed(Key::from_bytes(&[1; 32]).into()) } else { Envelope::Plain }
}

fn address(host: u8) -> SocketAddr {
    ([192, 0, 2, host], 7000).into()
}
