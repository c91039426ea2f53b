//! Where the node's frames go.

use std::cell::OnceCell;
use std::net::SocketAddr;
use std::time::Duration;

use super::route::Standing;
use super::{Endpoint, SEED_CHECK, SPARE_A_TICK, Seed};
use crate::base::id::NodeId;
use crate::transport::udp::message::{Body, Session};
use crate::transport::udp::outlet::{Outlet, Path, Queue};

/// What each frame earns for addresses that do not answer. However many they are, they cost a busy
/// node no more than this many peers do.
const SPARE_A_FRAME: usize = 2;
/// Each look at the send buffer is a system call, so one serves for this many datagrams.
const SENDS_A_LOOK: usize = 16;

impl<O: Outlet> Endpoint<O> {
    pub(crate) fn broadcast(&mut self, frame: &[u8], now: Duration) {
        self.send_to_group(&Body::Frame(frame), now);
        let mut sessions = self.peers.select(|_, route| route.is_in_use(now));
        sessions.retain(|&session| !self.group_serves(session, now));
        // A seed that does not answer gets frames too: the link may be one-way.
        let seeds = self.seeds.iter().filter(|(address, seed)| self.is_silent(**address, seed, now));
        let seeds = seeds.map(|(&address, _)| address.into()).collect();
        self.unicast(frame, &sessions, seeds, now);
    }

    pub(crate) fn send_to(&mut self, id: NodeId, frame: &[u8], now: Duration) {
        // Homonymous processes share an id.
        match self.peers.select(|_, route| route.id == id && route.is_in_use(now)).as_slice() {
            [] => self.broadcast(frame, now),
            sessions => self.unicast(frame, sessions, Vec::new(), now),
        }
    }

    /// Whether `session` can be relied on to get the frame that was just multicast. If it has been
    /// silent on the group, this checks that multicast still passes.
    fn group_serves(&mut self, session: Session, now: Duration) -> bool {
        if self.group.is_none() || !self.peers.hears_group(session) {
            return false;
        }
        let Some(route) = self.peers.route_mut(session) else { return false };
        if !route.group.note_frame(now) {
            return true;
        }
        let has_failed = route.group_failed_since(now).is_some();
        if has_failed && !route.group.peer_knows {
            // The ping says that the peer's multicasts do not arrive, so the peer turns to unicast too.
            route.group.peer_knows = true;
            self.ping_route(session, now);
        }
        self.ping_through_group(session, now);
        !has_failed
    }

    /// Whether neither a peer nor this node is known to be at a seed's address.
    fn is_silent(&self, address: SocketAddr, seed: &Seed, now: Duration) -> bool {
        let has_answered = seed.answer.is_some_and(|(session, at)| {
            let is_known = session == self.header.session || self.peers.address(session, now).is_some();
            is_known && now < at + 3 * SEED_CHECK
        });
        !has_answered && !self.peers.is_occupied(address, now)
    }

    /// Sends `frame` to each of `sessions` that answers. The others, and the `silent` addresses, share
    /// what is spare.
    fn unicast(&mut self, frame: &[u8], sessions: &[Session], mut silent: Vec<Path>, now: Duration) {
        if sessions.is_empty() && silent.is_empty() {
            return;
        }
        let Some(datagram) = self.wrap(&Body::Frame(frame), false) else { return };
        let mut congested = OnceCell::new();
        for (place, &session) in sessions.iter().enumerate() {
            if place.is_multiple_of(SENDS_A_LOOK) {
                congested.take();
            }
            let Some(route) = self.peers.route_mut(session) else { continue };
            let is_trusted = match route.standing(now) {
                Standing::Fresh => true,
                // Peers that have just left may be what fills the buffer, and this may be one of them.
                Standing::Quiet => !*congested.get_or_init(|| self.outlet.is_congested()),
                Standing::Doubtful | Standing::Lost => false,
            };
            if is_trusted {
                self.outlet.send(&datagram, route.path, Queue::Main);
            } else {
                silent.push(route.path);
            }
            if route.note_frame(now) || !is_trusted {
                self.ping_route(session, now);
            }
        }

        self.spare = SPARE_A_TICK.min(self.spare + SPARE_A_FRAME);
        // The same ones come first for a whole tick, so that they get all parts of a long message.
        let first = self.ticks % silent.len().max(1);
        silent.rotate_left(first);
        silent.truncate(self.spare);
        self.spare -= silent.len();
        for path in silent {
            self.outlet.send(&datagram, path, Queue::Spare);
        }
    }
}
