//! Any bytes as a script for three endpoints, and for someone who alters and forges their datagrams.

use std::time::Duration;

use super::{Outbox, address, envelope};
use crate::base::id::NodeId;
use crate::transport::udp::endpoint::Endpoint;
use crate::transport::udp::envelope::Envelope;

/// Three endpoints, and between them someone who has their key.
#[derive(Debug)]
pub struct Link {
    envelope: Envelope,
    ends: [Endpoint<Outbox>; 3],
    now: Duration,
}

impl Link {
    /// With a key, or without.
    pub fn new(sealed: bool) -> Self {
        let envelope = envelope(sealed);
        let ends = [0, 1, 2].map(|id| {
            let group = (id > 0).then(|| ([239, 0, 0, 1], 7000).into());
            let mut end =
                Endpoint::new(NodeId(id), [0; 8], envelope.clone(), group, Vec::new()).expect("a session");
            end.set_seeds([address(1)], Duration::ZERO);
            end
        });
        Self { envelope, ends, now: Duration::ZERO }
    }

    /// Sends `frame` in a datagram, and returns what comes out of it.
    pub fn carry(&mut self, frame: &[u8]) -> Option<Vec<u8>> {
        self.ends[0].broadcast(&frame[..frame.len().min(crate::transport::DEFAULT_FRAME_LEN)], self.now);
        let (mut datagram, _) = self.ends[0].outlet.pop()?;
        self.ends[1].receive(&mut datagram, address(0).into(), self.now).ok()?.map(Vec::from)
    }

    /// Reads `script` as steps of an action, its hosts, a length and that many bytes.
    pub fn play(&mut self, mut script: &[u8]) {
        while let Some((&[action, hosts, len], rest)) = script.split_first_chunk() {
            let bytes;
            (bytes, script) = rest.split_at(rest.len().min(len.into()));
            let (sender, receiver) = (hosts % 3, usize::from(hosts / 3 % 3));
            let end = &mut self.ends[usize::from(sender)];
            let mut datagram = match action % 8 {
                0 => bytes.to_vec(),
                1 => self.envelope.wrap(bytes).unwrap_or_default(),
                2 => {
                    self.now += Duration::from_secs((action / 8).into());
                    end.tick(self.now);
                    end.send_to(NodeId(receiver as u64), bytes, self.now);
                    end.broadcast(bytes, self.now);
                    continue;
                }
                kind => {
                    let Some((mut datagram, _)) = end.outlet.pop() else { continue };
                    if kind == 3 {
                        alter(&mut datagram, bytes);
                        datagram
                    } else {
                        let mut content =
                            self.envelope.open(&mut datagram).map(Vec::from).unwrap_or_default();
                        alter(&mut content, bytes);
                        self.envelope.wrap(&content).unwrap_or_default()
                    }
                }
            };
            let from = address(if action < 128 { sender } else { hosts });
            let _ = self.ends[receiver].receive(&mut datagram, from.into(), self.now);
        }
    }
}

/// Applies pairs of a place and a mask. A place past the end appends, and a last odd byte cuts.
fn alter(bytes: &mut Vec<u8>, changes: &[u8]) {
    let (pairs, cut) = changes.as_chunks();
    for &[place, mask] in pairs {
        match bytes.get_mut(usize::from(place)) {
            Some(byte) => *byte ^= mask,
            None => bytes.push(mask),
        }
    }
    cut.iter().for_each(|&len| bytes.truncate(len.into()));
}
