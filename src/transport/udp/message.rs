//! The inside of a datagram.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use crate::base::id::NodeId;

/// The most addresses in one [`Body::Peers`].
pub(super) const MAX_INTRODUCED: usize = 32;

/// One run of one transport, drawn at random. Unlike a node's id, no two processes share it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(super) struct Session(pub(super) [u8; 8]);

/// A random number that only whoever got the ping can send back.
pub(super) type Token = [u8; 8];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Header {
    /// The cluster and protocol, so that two clusters under one key do not trade addresses.
    pub(super) label: [u8; 8],
    pub(super) session: Session,
    pub(super) id: NodeId,
    /// Counts the session's datagrams, to whomever they go.
    pub(super) number: u64,
    /// Whether it was sent to the multicast group.
    pub(super) to_group: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Body<'a> {
    /// For the node.
    Frame(&'a [u8]),
    /// Asks a session to answer, or whoever listens at a seed's address.
    Ping { token: Token, to: Option<Session>, hears_group: bool },
    /// The answer. In both, `hears_group` says that the receiver's multicasts reach the sender.
    Pong { token: Token, hears_group: bool },
    /// Where the sender reaches some other sessions.
    Peers(Vec<(Session, SocketAddr)>),
    /// Tells the group that the sender is there.
    Beacon,
}

pub(super) fn encode(header: &Header, body: &Body<'_>) -> Vec<u8> {
    // Writing to a vector fails only for a sequence of unknown length, and there is none.
    postcard::to_extend(&(header, body), Vec::with_capacity(256)).unwrap_or_default()
}

pub(super) fn decode(content: &[u8]) -> Option<(Header, Body<'_>)> {
    match postcard::take_from_bytes(content).ok()? {
        ((_, Body::Peers(peers)), _) if peers.len() > MAX_INTRODUCED => None,
        (message, []) => Some(message),
        _ => None,
    }
}
