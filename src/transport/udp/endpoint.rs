//! All that the transport decides, with no socket and no clock.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use rand::seq::IteratorRandom;

use super::envelope::Envelope;
use super::message::{self, Body, Header, MAX_INTRODUCED, Session};
use super::peers::{Peers, Proof};
use super::probes::{Probes, Question};
use crate::base::id::NodeId;
use crate::transport::DropReason;

/// How often [`Endpoint::tick`] is called.
pub(super) const TICK: Duration = Duration::from_secs(1);
/// How often a seed that answers is asked again. Its answer counts for three times as long.
const SEED_CHECK: Duration = Duration::from_secs(10);
/// Every few ticks, one peer is told of a few others, in case its first introductions were lost.
const GOSSIP_TICKS: usize = 3;
const GOSSIP_LEN: usize = 8;

/// Where datagrams go.
pub(super) trait Outlet {
    fn send(&mut self, datagram: &[u8], to: SocketAddr);

    /// Whether the socket is of that address's family.
    fn reaches(&self, address: SocketAddr) -> bool;
}

#[derive(Debug)]
pub(super) struct Endpoint<O> {
    pub(super) outlet: O,
    envelope: Envelope,
    /// That of the last datagram sent.
    header: Header,
    group: Option<SocketAddr>,
    next_beacon: Duration,
    /// Who last answered at each seed, and when. It may be a peer's second address, or our own.
    seeds: BTreeMap<SocketAddr, Option<(Session, Duration)>>,
    peers: Peers,
    probes: Probes,
    /// Where broadcasts go, kept until anything that it depends on changes.
    audience: Option<Vec<SocketAddr>>,
    ticks: usize,
}

impl<O: Outlet> Endpoint<O> {
    pub(super) fn new(
        id: NodeId,
        label: [u8; 8],
        envelope: Envelope,
        group: Option<SocketAddr>,
        outlet: O,
    ) -> Self {
        Self {
            outlet,
            envelope,
            header: Header { label, session: Session(rand::random()), id, number: 0, to_group: false },
            group,
            next_beacon: Duration::ZERO,
            seeds: BTreeMap::new(),
            peers: Peers::default(),
            probes: Probes::default(),
            audience: None,
            ticks: 0,
        }
    }

    pub(super) fn set_seeds(&mut self, seeds: impl IntoIterator<Item = SocketAddr>, now: Duration) {
        let usable = seeds.into_iter().filter(|&seed| self.outlet.reaches(seed));
        self.seeds = usable.map(|seed| (seed, self.seeds.get(&seed).copied().flatten())).collect();
        self.audience = None;
        self.ping_seeds(now);
    }

    pub(super) fn broadcast(&mut self, frame: &[u8], now: Duration) {
        self.send_to_group(&Body::Frame(frame), now);
        let audience = self.audience.take().unwrap_or_else(|| {
            // A seed that has never answered gets frames too: the link may be one-way.
            let unknown = self.seeds.iter().filter(|(_, answer)| !self.is_known(**answer, now));
            self.peers.audience(unknown.map(|(&seed, _)| seed), now)
        });
        self.send(&Body::Frame(frame), &audience);
        self.audience = Some(audience);
    }

    pub(super) fn send_to(&mut self, id: NodeId, frame: &[u8], now: Duration) {
        match self.peers.addresses_of(id, now).as_slice() {
            [] => self.broadcast(frame, now),
            addresses => self.send(&Body::Frame(frame), addresses),
        }
    }

    /// Returns the frame in `datagram`, if it holds one for the node.
    pub(super) fn receive<'a>(
        &mut self,
        datagram: &'a mut [u8],
        from: SocketAddr,
        now: Duration,
    ) -> Result<Option<&'a [u8]>, DropReason> {
        let (header, body) = message::decode(self.envelope.open(datagram)?).ok_or(DropReason::Malformed)?;
        if header.label != self.header.label {
            return Err(DropReason::Foreign);
        }
        let sender = header.session;
        if sender == self.header.session {
            // The group echoes, and a seed may be this very node, which is worth finding out.
            if matches!(body, Body::Ping { to: None, .. } | Body::Pong { .. }) {
                self.handle(sender, body, from, now);
            }
            return Ok(None);
        }
        let joins_group = header.to_group && !self.peers.is_heard_on_group(sender, now);
        let was_at = self.peers.address(sender, now);
        if !self.peers.admit(&header, from, now) {
            return Err(DropReason::Replayed);
        }
        // A host with several addresses may answer from another than was asked, and asking that one
        // after every answer would never end.
        let is_routed_answer = was_at.is_some() && matches!(body, Body::Pong { .. });
        let frame = self.handle(sender, body, from, now);
        let is_at = self.peers.address(sender, now);
        if is_at != was_at {
            self.audience = None;
        }
        if joins_group || (is_at != Some(from) && !is_routed_answer) {
            self.ping((from, Some(sender)), now);
        }
        Ok(frame)
    }

    fn handle<'a>(
        &mut self,
        sender: Session,
        body: Body<'a>,
        from: SocketAddr,
        now: Duration,
    ) -> Option<&'a [u8]> {
        match body {
            // Frames need no proof of address: the protocols allow for any delay and repetition.
            Body::Frame(frame) => return Some(frame),
            Body::Ping { token, to: None, .. } => self.pong(sender, token, from, now),
            Body::Ping { token, to, hears_group } if to == Some(self.header.session) => {
                self.note_hears_group(sender, hears_group);
                self.pong(sender, token, from, now);
            }
            Body::Pong { token, hears_group } => {
                if let Some(question) = self.probes.answer(token, sender, now) {
                    self.note_hears_group(sender, hears_group);
                    self.answered(question, sender, now);
                }
            }
            Body::Peers(peers) => {
                for (session, address) in peers {
                    let is_new = session != self.header.session && self.peers.address(session, now).is_none();
                    if is_new && means_the_same(address, from) && self.outlet.reaches(address) {
                        self.ping((address, Some(session)), now);
                    }
                }
            }
            Body::Ping { .. } | Body::Beacon => {}
        }
        None
    }

    fn note_hears_group(&mut self, session: Session, hears: bool) {
        if self.peers.hears_group(session) != hears {
            self.peers.set_hears_group(session, hears);
            self.audience = None;
        }
    }

    fn answered(&mut self, (address, asked): Question, session: Session, now: Duration) {
        self.audience = None;
        if asked.is_none() {
            // Any node answers a copy of such a ping, so this makes no route.
            self.seeds.entry(address).and_modify(|answer| *answer = Some((session, now)));
            return;
        }
        match self.peers.prove(session, address, now) {
            Proof::NewRoute => {
                tracing::debug!(%address, "found a peer");
                self.introduce(session, address, MAX_INTRODUCED, now);
            }
            Proof::Contested(current) => {
                // Both addresses may work for good, and then every frame would raise the question.
                self.probes.put_off((address, asked), now);
                self.ping((current, asked), now);
            }
            Proof::SameRoute => {}
        }
    }

    /// Keeps routes alive and looks for lost ones, at a cost that does not grow with their number.
    pub(super) fn tick(&mut self, now: Duration) {
        self.ticks = self.ticks.wrapping_add(1);
        self.audience = None;
        self.ping_seeds(now);
        if self.next_beacon <= now {
            self.send_to_group(&Body::Beacon, now);
        }
        for awake in [true, false] {
            let turn = self.ticks % self.peers.routes(awake, now).count().max(1);
            let chosen = self.peers.routes(awake, now).nth(turn);
            if let Some((session, address)) = chosen {
                self.ping((address, Some(session)), now);
            }
        }
        if self.ticks.is_multiple_of(GOSSIP_TICKS)
            && let Some((session, address)) = self.peers.routes(true, now).choose(&mut rand::rng())
        {
            self.introduce(session, address, GOSSIP_LEN, now);
        }
    }

    fn ping_seeds(&mut self, now: Duration) {
        let due = self.seeds.iter().filter(|(_, answer)| answer.is_none_or(|(_, at)| at + SEED_CHECK <= now));
        for seed in due.map(|(&seed, _)| seed).collect::<Vec<_>>() {
            self.ping((seed, None), now);
        }
    }

    /// Whether a seed's answer came from a session that needs no frames at the seed's address.
    fn is_known(&self, answer: Option<(Session, Duration)>, now: Duration) -> bool {
        answer.is_some_and(|(session, at)| {
            now < at + 3 * SEED_CHECK
                && (session == self.header.session || self.peers.address(session, now).is_some())
        })
    }

    /// Only a proven address gets this, the one message that is much longer than what prompts it.
    fn introduce(&mut self, session: Session, address: SocketAddr, most: usize, now: Duration) {
        let on_group = self.peers.hears_group(session);
        let news = self.peers.routes(true, now).filter(|&(other, at)| {
            other != session && means_the_same(at, address) && !(on_group && self.peers.hears_group(other))
        });
        let news = news.choose_multiple(&mut rand::rng(), most);
        if !news.is_empty() {
            self.send(&Body::Peers(news), &[address]);
        }
    }

    fn ping(&mut self, (address, to): Question, now: Duration) {
        if let Some(token) = self.probes.ask((address, to), now) {
            let hears_group = to.is_some_and(|session| self.peers.is_heard_on_group(session, now));
            self.send(&Body::Ping { token, to, hears_group }, &[address]);
        }
    }

    fn pong(&mut self, asker: Session, token: message::Token, address: SocketAddr, now: Duration) {
        self.send(&Body::Pong { token, hears_group: self.peers.is_heard_on_group(asker, now) }, &[address]);
    }

    fn send_to_group(&mut self, body: &Body<'_>, now: Duration) {
        if let Some(group) = self.group {
            self.next_beacon = now + self.peers.patience() / 4;
            let datagram = self.wrap(body, true);
            self.outlet.send(&datagram, group);
        }
    }

    fn send(&mut self, body: &Body<'_>, addresses: &[SocketAddr]) {
        if !addresses.is_empty() {
            let datagram = self.wrap(body, false);
            addresses.iter().for_each(|&address| self.outlet.send(&datagram, address));
        }
    }

    fn wrap(&mut self, body: &Body<'_>, to_group: bool) -> Vec<u8> {
        self.header = Header { number: self.header.number + 1, to_group, ..self.header };
        self.envelope.wrap(&message::encode(&self.header, body))
    }

    /// The sessions, routes and probes that are held.
    #[cfg(test)]
    pub(super) fn table_lens(&self) -> (usize, usize, usize) {
        (self.peers.len().0, self.peers.len().1, self.probes.len())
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
