//! Endpoints on a network in memory, in virtual time.

mod absence;
mod datagrams;
mod discovery;
mod group;
mod replay;
// Other systems have one loopback address, and report errors in other ways.
#[cfg(target_os = "linux")]
mod sockets;

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::net::SocketAddr;
use std::time::Duration;

use super::Key;
use super::endpoint::{Endpoint, TICK};
use super::envelope::{Envelope, MAX_DATAGRAM_LEN};
use super::fuzzing::Outbox;
use super::message::{self, Body};
use crate::base::id::NodeId;
use crate::transport::DropReason;

const GROUP: u16 = u16::MAX;

/// Hosts are told apart by their port.
fn at(host: u16) -> SocketAddr {
    (if host == GROUP { [239, 0, 0, 1] } else { [192, 0, 2, 1] }, host).into()
}

fn sealed(byte: u8) -> Envelope {
    Envelope::Sealed(Key::from_bytes(&[byte; 32]).into())
}

fn endpoint(id: u64, envelope: Envelope) -> Endpoint<Outbox> {
    Endpoint::new(NodeId(id), [0; 8], envelope, None, Vec::new()).unwrap()
}

fn holds_frame(datagram: &[u8]) -> bool {
    matches!(message::decode(sealed(1).open(&mut datagram.to_vec()).unwrap()), Some((_, Body::Frame(_))))
}

#[derive(Clone)]
struct Sent {
    from: u16,
    to: u16,
    datagram: Vec<u8>,
}

#[derive(Default)]
struct Net {
    hosts: BTreeMap<u16, Endpoint<Outbox>>,
    /// Second addresses, at which a host receives and from which it never sends.
    aliases: BTreeMap<u16, u16>,
    /// Hosts that no multicast reaches.
    off_group: Vec<u16>,
    /// Hosts whose multicasts reach nobody.
    muted: Vec<u16>,
    down: bool,
    /// How long each datagram takes.
    delay: Duration,
    /// Datagrams that are on their way, each with its time of arrival.
    under_way: VecDeque<(Duration, Sent)>,
    now: Duration,
    log: Vec<Sent>,
    delivered: Vec<u16>,
    dropped: Vec<DropReason>,
}

impl Net {
    /// Hosts 1 to `count`, whose only seed is host 1.
    fn seeded(count: u16) -> Self {
        let mut net = Self::default();
        (1..=count).for_each(|host| net.start(host, host.into(), &[1]));
        net
    }

    /// Starts or restarts a host.
    fn start(&mut self, host: u16, id: u64, seeds: &[u16]) {
        let mut endpoint = endpoint(id, sealed(1));
        endpoint.set_seeds(seeds.iter().copied().map(at), self.now);
        self.hosts.insert(host, endpoint);
        self.settle();
    }

    fn inject(&mut self, Sent { from, to, datagram }: &Sent) {
        let to = *self.aliases.get(to).unwrap_or(to);
        let passes = to == GROUP && !self.muted.contains(from);
        let hears = |host: u16| host == to || (passes && !self.off_group.contains(&host));
        for (&host, endpoint) in self.hosts.iter_mut().filter(|(host, _)| hears(**host)) {
            match endpoint.receive(&mut datagram.clone(), at(*from).into(), self.now) {
                Ok(frame) => self.delivered.extend(frame.map(|_| host)),
                Err(reason) => self.dropped.push(reason),
            }
        }
    }

    fn settle(&mut self) {
        for _ in 0..100 {
            let start = self.log.len();
            for (&from, endpoint) in &mut self.hosts {
                let sent = mem::take(&mut endpoint.outlet).into_iter();
                self.log.extend(sent.map(|(datagram, to)| Sent { from, to: to.port(), datagram }));
            }
            if self.down {
                return;
            }
            self.under_way.extend(self.log[start..].iter().map(|sent| (self.now + self.delay, sent.clone())));
            let due = self.under_way.iter().take_while(|(arrival, _)| *arrival <= self.now).count();
            if due == 0 {
                return;
            }
            self.under_way.drain(..due).collect::<Vec<_>>().iter().for_each(|(_, sent)| self.inject(sent));
        }
        panic!("the endpoints never fall silent");
    }

    fn pass(&mut self, ticks: u32) {
        for _ in 0..ticks {
            self.now += TICK;
            self.hosts.values_mut().for_each(|endpoint| endpoint.tick(self.now));
            self.settle();
        }
    }

    /// Sends a frame to an id or to all. Returns where it went, and who delivered it.
    fn send(&mut self, from: u16, to: Option<u64>) -> (Vec<u16>, Vec<u16>) {
        let endpoint = self.hosts.get_mut(&from).unwrap();
        match to {
            Some(id) => endpoint.send_to(NodeId(id), b"frame", self.now),
            None => endpoint.broadcast(b"frame", self.now),
        }
        let frames = endpoint.outlet.iter().filter(|(datagram, _)| holds_frame(datagram));
        let mut targets: Vec<_> = frames.map(|(_, to)| to.port()).collect();
        self.delivered.clear();
        self.settle();
        targets.sort_unstable();
        self.delivered.sort_unstable();
        (targets, mem::take(&mut self.delivered))
    }

    /// Each host's broadcast takes one datagram to each other host, and no more.
    fn assert_full_mesh(&mut self) {
        let hosts: Vec<_> = self.hosts.keys().copied().collect();
        for &host in &hosts {
            let others: Vec<_> = hosts.iter().copied().filter(|&other| other != host).collect();
            assert_eq!(self.send(host, None), (others.clone(), others), "from host {host}");
        }
    }
}
