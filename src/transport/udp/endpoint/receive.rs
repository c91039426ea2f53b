//! What a datagram that arrives leads to.

use std::time::Duration;

use super::peers::{Admission, Proof};
use super::route::Route;
use super::{Endpoint, means_the_same};
use crate::transport::DropReason;
use crate::transport::udp::message::{self, Body, Header, MAX_INTRODUCED, Token};
use crate::transport::udp::outlet::{Outlet, Path, Queue};

/// The rest after a check of the group has passed, for each known peer. However many peers there
/// are, a node thus makes at most 40 checks a second while multicast works.
const REST_A_PEER: Duration = Duration::from_millis(25);
/// The lost routes that are pinged at once when one of them is heard again.
const PINGS_AFTER_REVIVAL: usize = 32;

impl<O: Outlet> Endpoint<O> {
    /// Returns the frame in `datagram`, if it holds one for the node.
    pub(crate) fn receive<'a>(
        &mut self,
        datagram: &'a mut [u8],
        from: Path,
        now: Duration,
    ) -> Result<Option<&'a [u8]>, DropReason> {
        let (header, body) = message::decode(self.envelope.open(datagram)?).ok_or(DropReason::Malformed)?;
        if header.label != self.header.label {
            return Err(DropReason::Foreign);
        }
        let sender = header.session;
        if sender == self.header.session {
            // The group echoes, and a seed may be this very node, which is worth finding out.
            if !header.to_group && matches!(body, Body::Ping { to: None, .. } | Body::Pong { .. }) {
                self.handle(&header, body, from, now);
            }
            return Ok(None);
        }
        let joins_group = header.to_group && !self.peers.is_heard_on_group(sender, now);
        let had_route = self.peers.address(sender, now).is_some();
        match self.peers.admit(&header, from, now) {
            Admission::Replayed => return Err(DropReason::Replayed),
            Admission::Revived => self.ping_recently_lost(now),
            Admission::New => {}
        }
        // A host with several addresses may answer from another than was asked, and asking that one
        // after every answer would never end.
        let is_routed_answer = had_route && matches!(body, Body::Pong { .. });
        let frame = self.handle(&header, body, from, now);
        let is_off_route = self.peers.address(sender, now) != Some(from.remote);
        if joins_group || (is_off_route && !is_routed_answer) {
            self.ping(sender, from, Queue::Main, now);
        }
        Ok(frame)
    }

    fn handle<'a>(&mut self, header: &Header, body: Body<'a>, from: Path, now: Duration) -> Option<&'a [u8]> {
        match body {
            // Frames need no proof of address: the protocols allow for any delay and repetition.
            Body::Frame(frame) => return Some(frame),
            Body::Ping { token, to: None, .. } => self.pong(header, token, from, now),
            Body::Ping { token, to, hears_group } if to == Some(self.header.session) => {
                self.peers.set_hears_group(header.session, hears_group);
                self.pong(header, token, from, now);
            }
            Body::Pong { token, hears_group } => self.take_pong(header, token, hears_group, from, now),
            Body::Peers(peers) => {
                for (session, address) in peers {
                    let is_new = session != self.header.session && self.peers.address(session, now).is_none();
                    if is_new && means_the_same(address, from.remote) && self.outlet.reaches(address) {
                        self.ping(session, address.into(), Queue::Search, now);
                    }
                }
            }
            Body::Ping { .. } | Body::Beacon => {}
        }
        None
    }

    /// Answers a ping the way it came, so that a check of the group tests both directions.
    fn pong(&mut self, ping: &Header, token: Token, from: Path, now: Duration) {
        let pong = Body::Pong { token, hears_group: self.peers.is_heard_on_group(ping.session, now) };
        if ping.to_group && self.group.is_some() {
            self.send_to_group(&pong, now);
        } else {
            self.send(&pong, from, Queue::Main);
        }
    }

    fn take_pong(&mut self, pong: &Header, token: Token, hears_group: bool, from: Path, now: Duration) {
        let session = pong.session;
        let Some(((address, asked), round_trip)) = self.probes.answer(token, session, now) else { return };
        self.peers.set_hears_group(session, hears_group);
        if asked.is_none() {
            self.seeds.entry(address).and_modify(|seed| seed.answer = Some((session, now)));
        } else if Some(address) == self.group {
            let rest = REST_A_PEER * self.peers.route_count() as u32;
            if let Some(route) = self.peers.route_mut(session) {
                route.group.pass(now + rest);
            }
        } else {
            let route = Route::new(pong.id, Path { remote: address, local: from.local }, round_trip, now);
            self.take_proof(pong, route, now);
        }
    }

    fn take_proof(&mut self, &Header { session, id, .. }: &Header, route: Route, now: Duration) {
        let address = route.path.remote;
        match self.peers.prove(session, route, now) {
            Proof::NewRoute => {
                tracing::debug!(%address, "found a peer");
                self.has_new_route = true;
                self.remembered.retain(|entry| entry.id != id && entry.address != address);
                self.introduce(session, MAX_INTRODUCED, now);
                // The node may have restarted, and left another address.
                let namesakes = self
                    .peers
                    .select(|other, route| other != session && route.id == id && !route.owes_answer());
                namesakes.into_iter().for_each(|namesake| self.ping_route(namesake, now));
            }
            Proof::Contested => {
                // Both addresses may work for good, and then every frame would raise the question.
                self.probes.put_off((address, Some(session)), now);
                self.ping_route(session, now);
            }
            Proof::SameRoute => {}
        }
    }

    /// When one lost peer is back, a partition may have healed, and the others may be back too.
    fn ping_recently_lost(&mut self, now: Duration) {
        let lost = self.peers.latest_first().into_iter().filter(|(_, route)| !route.is_in_use(now));
        let lost: Vec<_> = lost.map(|(session, _)| session).take(PINGS_AFTER_REVIVAL).collect();
        lost.into_iter().for_each(|session| self.ping_route(session, now));
    }
}
