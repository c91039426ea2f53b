//! A node's place on a simulated network.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;

use super::Network;
use super::actor::{Attach, Detach, Listener, Transmit};
use super::graph::check_index;
use crate::base::id::NodeId;
use crate::transport::{Inbox, Transport};

/// The [`Transport`] of one node of a [`Network`]. A node does not hear its own frames.
#[derive(Debug)]
pub struct Endpoint {
    network: Network,
    node: usize,
    serial: u64,
    started: bool,
}

impl Endpoint {
    pub(super) fn new(network: Network, node: usize) -> Self {
        let serial = network.0.endpoints.fetch_add(1, Relaxed);
        Self { network, node, serial, started: false }
    }

    fn transmit(&self, only_to: Option<NodeId>, frame: Bytes) {
        let (shared, from, serial) = (&self.network.0, self.node, self.serial);
        if !self.started {
            return;
        }
        match Arc::clone(&shared.mailbox_places).try_acquire_owned() {
            Ok(place) => shared.actor.do_send(Transmit { from, serial, only_to, frame, _place: place }),
            Err(_) => drop(shared.overflowed.fetch_add(1, Relaxed)),
        }
    }
}

impl Transport for Endpoint {
    fn start(&mut self, id: NodeId, inbox: Inbox) -> io::Result<()> {
        let shared = &self.network.0;
        check_index(self.node, shared.nodes)
            .map_err(|cause| io::Error::new(io::ErrorKind::InvalidInput, cause))?;
        self.started = true;
        shared
            .actor
            .do_send(Attach { node: self.node, listener: Listener { id, inbox, serial: self.serial } });
        Ok(())
    }

    fn broadcast(&mut self, frame: Bytes) {
        self.transmit(None, frame);
    }

    fn send_to(&mut self, peer: NodeId, frame: Bytes) {
        self.transmit(self.network.0.unicast.then_some(peer), frame);
    }

    fn max_frame_len(&self) -> usize {
        self.network.0.max_frame_len
    }
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        if self.started {
            self.network.0.actor.do_send(Detach { node: self.node, serial: self.serial });
        }
    }
}
