//! All that the transport decides, with no socket and no clock.
//!
//! An [`Endpoint`] is driven by three kinds of call, each with the time since its start: frames to
//! send (`frames.rs`), datagrams that arrive (`receive.rs`), and a tick every second (`upkeep.rs`).

mod frames;
mod peers;
mod probes;
mod receive;
mod route;
mod upkeep;
mod window;

use std::collections::{BTreeMap, VecDeque};
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use rand::seq::IteratorRandom;

use self::peers::Peers;
use self::probes::Probes;
#[cfg(test)]
pub(super) use self::{peers::MAX_PEERS, probes::MAX_PROBES};
use super::address_book::Entry;
use super::envelope::Envelope;
use super::message::{self, Body, Header, Session};
use super::outlet::{Outlet, Path, Queue};
use super::random;
use crate::base::id::NodeId;

/// How often [`Endpoint::tick`] is called.
pub(super) const TICK: Duration = Duration::from_secs(1);
/// How often a seed that answers is asked again. Its answer counts for three times as long.
const SEED_CHECK: Duration = Duration::from_secs(10);
/// The datagrams of frames that all silent addresses together may get in a tick, beyond what
/// the frames themselves earn.
const SPARE_A_TICK: usize = 256;

#[derive(Clone, Copy, Debug, Default)]
struct Seed {
    /// Who last answered there, and when. It may be a peer's second address, or our own.
    answer: Option<(Session, Duration)>,
    last_ping: Option<Duration>,
}

#[derive(Debug)]
pub(super) struct Endpoint<O> {
    pub(super) outlet: O,
    envelope: Envelope,
    /// That of the last datagram sent.
    header: Header,
    group: Option<SocketAddr>,
    /// When the group is due a beacon, unless something else is multicast before.
    next_beacon: Duration,
    seeds: BTreeMap<SocketAddr, Seed>,
    /// Where peers were before this start, until they are found. The first is the next to be pinged.
    remembered: VecDeque<Entry>,
    /// Whether a route was made since [`Endpoint::changed_addresses`] was last called.
    has_new_route: bool,
    peers: Peers,
    probes: Probes,
    /// The datagrams of frames that may still go to addresses that do not answer.
    spare: usize,
    /// Counts the ticks, to give seeds and peers their turns.
    ticks: usize,
}

impl<O: Outlet> Endpoint<O> {
    pub(super) fn new(
        id: NodeId,
        label: [u8; 8],
        envelope: Envelope,
        group: Option<SocketAddr>,
        outlet: O,
    ) -> io::Result<Self> {
        Ok(Self {
            outlet,
            envelope,
            header: Header { label, session: Session(random::draw()?), id, number: 0, to_group: false },
            group,
            next_beacon: Duration::ZERO,
            seeds: BTreeMap::new(),
            remembered: VecDeque::new(),
            has_new_route: false,
            peers: Peers::default(),
            probes: Probes::default(),
            spare: SPARE_A_TICK,
            ticks: 0,
        })
    }

    /// Pings whoever listens at `address`. Any node answers a copy of such a ping, so the answer makes
    /// no route. It only shows which session to ask.
    fn ping_address(&mut self, address: SocketAddr, now: Duration) {
        if let Some(token) = self.probes.ask((address, None), now) {
            self.send(&Body::Ping { token, to: None, hears_group: false }, address.into(), Queue::Search);
        }
    }

    /// Asks `session` to prove that it is at the end of `path`.
    fn ping(&mut self, session: Session, path: Path, queue: Queue, now: Duration) {
        let Some(token) = self.probes.ask((path.remote, Some(session)), now) else { return };
        if let Some(route) = self.peers.route_mut(session).filter(|route| route.path.remote == path.remote) {
            route.note_ping(now);
        }
        let hears_group = self.peers.is_heard_on_group(session, now);
        self.send(&Body::Ping { token, to: Some(session), hears_group }, path, queue);
    }

    /// Pings `session` over its route.
    fn ping_route(&mut self, session: Session, now: Duration) {
        let Some(route) = self.peers.route_mut(session) else { return };
        // If the peer has stopped answering, it may be our own address that no longer works.
        let path = if route.answers(now) { route.path } else { route.path.remote.into() };
        let queue =
            if route.answers(now) && !self.outlet.is_congested() { Queue::Main } else { Queue::Search };
        self.ping(session, path, queue, now);
    }

    /// Pings `session` through the group, to check that multicast passes.
    fn ping_through_group(&mut self, session: Session, now: Duration) {
        if let Some(group) = self.group
            && let Some(token) = self.probes.ask((group, Some(session)), now)
        {
            let hears_group = self.peers.is_heard_on_group(session, now);
            self.send_to_group(&Body::Ping { token, to: Some(session), hears_group }, now);
        }
    }

    /// Tells `session` where some others are. Only a proven address gets this, the one message that
    /// is much longer than what prompts it.
    fn introduce(&mut self, session: Session, most: usize, now: Duration) {
        let Some(path) = self.peers.route_mut(session).map(|route| route.path) else { return };
        let on_group = self.peers.hears_group(session);
        let news = self.peers.routes().filter(|&(other, route)| {
            let meet_anyway = on_group && self.peers.hears_group(other);
            other != session
                && route.answers(now)
                && means_the_same(route.path.remote, path.remote)
                && !meet_anyway
        });
        let news =
            news.map(|(other, route)| (other, route.path.remote)).choose_multiple(&mut rand::rng(), most);
        if !news.is_empty() {
            self.send(&Body::Peers(news), path, Queue::Main);
        }
    }

    fn send_to_group(&mut self, body: &Body<'_>, now: Duration) {
        let Some(group) = self.group else { return };
        self.next_beacon = now + self.peers.group_patience() / 4;
        if let Some(datagram) = self.wrap(body, true) {
            self.outlet.send(&datagram, group.into(), Queue::Main);
        }
    }

    fn send(&mut self, body: &Body<'_>, path: Path, queue: Queue) {
        if let Some(datagram) = self.wrap(body, false) {
            self.outlet.send(&datagram, path, queue);
        }
    }

    fn wrap(&mut self, body: &Body<'_>, to_group: bool) -> Option<Vec<u8>> {
        self.header = Header { number: self.header.number + 1, to_group, ..self.header };
        self.envelope.wrap(&message::encode(&self.header, body))
    }

    /// The sessions, routes and probes that are held.
    #[cfg(test)]
    pub(super) fn table_lens(&self) -> (usize, usize, usize) {
        (self.peers.session_count(), self.peers.route_count(), self.probes.len())
    }
}

/// Whether `address` names the same single host for us and for the peer at `peer`.
fn means_the_same(address: SocketAddr, peer: SocketAddr) -> bool {
    let local = match address.ip() {
        ip if ip.is_loopback() => !peer.ip().is_loopback(),
        IpAddr::V4(ip) => ip.is_broadcast(),
        IpAddr::V6(ip) => ip.is_unicast_link_local(),
    };
    !(local || address.ip().is_multicast() || address.ip().is_unspecified())
}
