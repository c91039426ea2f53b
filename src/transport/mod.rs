//! How frames travel between nodes.
//!
//! A transport may lose, repeat, delay and reorder frames. It must not alter them.

mod inbox;
#[cfg(feature = "udp")]
pub(crate) mod udp;
#[cfg(feature = "zenoh")]
mod zenoh;

use std::io;

pub use bytes::Bytes;
pub(crate) use inbox::Intake;
pub use inbox::{DropReason, Inbox};
#[cfg(feature = "udp")]
pub use udp::{Key, Keyring, Udp, UdpBuilder};

#[cfg(feature = "zenoh")]
pub use self::zenoh::Zenoh;
use crate::base::id::NodeId;

/// The frame length that a transport takes unless it says otherwise. It leaves 100 bytes of a
/// 1,200-byte datagram for the transport's own header.
pub const DEFAULT_FRAME_LEN: usize = 1100;

/// An unreliable broadcast to whoever is near.
///
/// The node calls it from its own thread, inside a Tokio runtime, so no method may block. The node
/// drops the transport when it stops, and that must end any task that the transport spawned.
///
/// ```
/// use kset::NodeId;
/// use kset::transport::{Bytes, Inbox, Transport};
/// use tokio::{sync::broadcast, task::JoinSet};
///
/// /// Every node that holds a clone of the sender hears every other.
/// struct Bus(broadcast::Sender<Bytes>, JoinSet<()>);
///
/// impl Transport for Bus {
///     fn start(&mut self, _: NodeId, inbox: Inbox) -> std::io::Result<()> {
///         let mut frames = self.0.subscribe();
///         self.1.spawn(async move {
///             loop {
///                 if let Ok(frame) = frames.recv().await {
///                     inbox.deliver(frame);
///                 }
///             }
///         });
///         Ok(())
///     }
///
///     fn broadcast(&mut self, frame: Bytes) {
///         let _ = self.0.send(frame);
///     }
/// }
/// ```
pub trait Transport: Send + 'static {
    /// Begins to deliver frames to `inbox`. It is called once, before anything is sent. The node's
    /// own broadcasts may be delivered or not.
    ///
    /// # Errors
    /// If the transport cannot work at all. The node then does not start.
    fn start(&mut self, id: NodeId, inbox: Inbox) -> io::Result<()>;

    /// Sends `frame` to every node in range, or drops it.
    fn broadcast(&mut self, frame: Bytes);

    /// Sends `frame`, which only `peer` needs. By default it is broadcast.
    fn send_to(&mut self, peer: NodeId, frame: Bytes) {
        let _ = peer;
        self.broadcast(frame);
    }

    /// The longest frame that it carries, from 160 to 65,535 bytes. Longer messages are sent in parts.
    fn max_frame_len(&self) -> usize {
        DEFAULT_FRAME_LEN
    }
}

impl<T: Transport + ?Sized> Transport for Box<T> {
    fn start(&mut self, id: NodeId, inbox: Inbox) -> io::Result<()> {
        (**self).start(id, inbox)
    }

    fn broadcast(&mut self, frame: Bytes) {
        (**self).broadcast(frame);
    }

    fn send_to(&mut self, peer: NodeId, frame: Bytes) {
        (**self).send_to(peer, frame);
    }

    fn max_frame_len(&self) -> usize {
        (**self).max_frame_len()
    }
}
