//! Any bytes as a datagram, and as the content of one that has a true checksum or seal.
//!
//! Content comes out as it went in, and a message reads back the same. A datagram that is altered or
//! replayed is refused, and one that is refused gets no answer.

use std::time::Duration;

use super::{Outbox, address, envelope};
use crate::base::id::NodeId;
use crate::transport::DropReason;
use crate::transport::udp::endpoint::Endpoint;
use crate::transport::udp::envelope::MAX_DATAGRAM_LEN;
use crate::transport::udp::message::{self, Body, Header, MAX_INTRODUCED, Session};

const LABEL: [u8; 8] = [0; 8];
/// An input begins with one of these, or any other byte for a checksum. The cipher takes far longer than
/// all else, so few inputs ask for it.
const SEALED: u8 = 1;
const AS_IT_IS: u8 = 2;
const AS_IT_IS_WITH_KEY: u8 = 3;

/// Returns whether the datagram was taken.
pub fn check(input: &[u8]) -> bool {
    let &[mode, place, ref content @ ..] = input else { return false };
    let envelope = envelope(mode == SEALED || mode == AS_IT_IS_WITH_KEY);
    let is_wrapped = mode != AS_IT_IS && mode != AS_IT_IS_WITH_KEY;
    let datagram = if is_wrapped { envelope.wrap(content).unwrap() } else { content.to_vec() };
    let mut end = Endpoint::new(NodeId(1), LABEL, envelope, None, Outbox::new()).unwrap();
    let mut receive = |mut datagram: Vec<u8>| {
        end.outlet.clear();
        let frame = end.receive(&mut datagram, address(2).into(), Duration::ZERO);
        assert!(frame.is_ok() || end.outlet.is_empty());
        frame.map(|frame| frame.map(Vec::from))
    };
    if !is_wrapped {
        return receive(datagram).is_ok();
    }

    let mut altered = datagram.clone();
    altered[usize::from(place) % datagram.len()] ^= 1 << (place % 8);
    assert!(receive(altered).is_err());
    let received = receive(datagram.clone());
    let Some((header, body)) = message::decode(content).filter(|_| datagram.len() <= MAX_DATAGRAM_LEN) else {
        assert_eq!(received, Err(DropReason::Malformed));
        return false;
    };
    assert_eq!(message::decode(&message::encode(&header, &body)), Some((header, body.clone())));
    if header.label != LABEL {
        assert_eq!(received, Err(DropReason::Foreign));
        return false;
    }
    assert!(!matches!(&body, Body::Peers(peers) if peers.len() > MAX_INTRODUCED));
    assert_eq!(received, Ok(if let Body::Frame(frame) = body { Some(frame.to_vec()) } else { None }));
    assert_eq!(receive(datagram), Err(DropReason::Replayed));
    true
}

/// Each kind of message, with a checksum and with a seal.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let (session, token) = (Session([2; 8]), [3; 8]);
    let header = Header { label: LABEL, session, id: NodeId(2), number: 300, to_group: false };
    let bodies = [
        Body::Frame(b"a frame"),
        Body::Ping { token, to: None, hears_group: false },
        Body::Ping { token, to: Some(session), hears_group: true },
        Body::Pong { token, hears_group: true },
        Body::Peers(vec![(Session([4; 8]), address(4)), (session, "[2001:db8::1]:7000".parse().unwrap())]),
        Body::Beacon,
    ];
    let seeds = bodies.iter().map(|body| message::encode(&header, body)).flat_map(|content| {
        let whole = envelope(false).wrap(&content).unwrap();
        [(0, content.clone()), (SEALED, content), (AS_IT_IS, whole)]
    });
    seeds.map(|(mode, bytes)| [&[mode, 0], &bytes[..]].concat()).collect()
}
