//! Who is out there, and at which address.
//!
//! A datagram's source address is not authenticated, and anyone can send an old datagram again. So
//! a session gets a route only by answering a fresh ping to that address, and keeps it while it
//! answers there.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use super::message::{Header, Session};
use super::window::Window;
use crate::base::id::NodeId;

/// The most sessions with a route, and the most without. The longest silent makes way.
pub(super) const MAX_PEERS: usize = 1024;
/// How long a route must fail to answer, while another address does, before it is given up.
const DOUBT: Duration = Duration::from_secs(2);

#[derive(Debug)]
struct Peer {
    id: NodeId,
    window: Window,
    heard: Duration,
    heard_on_group: Option<Duration>,
    /// Whether it said that our multicasts reach it.
    hears_group: bool,
}

#[derive(Debug)]
struct Route {
    address: SocketAddr,
    confirmed: Duration,
    doubted: Option<Duration>,
}

/// What an answered ping led to.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Proof {
    NewRoute,
    SameRoute,
    /// The session has a route through this other address, which should be asked too.
    Contested(SocketAddr),
}

#[derive(Debug, Default)]
pub(super) struct Peers {
    sessions: BTreeMap<Session, Peer>,
    routes: BTreeMap<Session, Route>,
}

impl Peers {
    /// Notes a datagram, and returns whether it is new.
    pub(super) fn admit(&mut self, header: &Header, from: SocketAddr, now: Duration) -> bool {
        if !self.sessions.contains_key(&header.session) {
            self.make_room();
        }
        let peer = self.sessions.entry(header.session).or_insert_with(|| Peer {
            id: header.id,
            window: Window::default(),
            heard: now,
            heard_on_group: None,
            hears_group: false,
        });
        if !peer.window.admit(header.number) {
            return false;
        }
        peer.heard = now;
        if header.to_group {
            peer.heard_on_group = Some(now);
        }
        if let Some(route) = self.routes.get_mut(&header.session).filter(|route| route.address == from) {
            (route.confirmed, route.doubted) = (now, None);
        }
        true
    }

    /// Sessions that have proved nothing push out only each other.
    fn make_room(&mut self) {
        while self.sessions.len() >= self.routes.len() + MAX_PEERS {
            let unproven = self.sessions.iter().filter(|(session, _)| !self.routes.contains_key(session));
            let Some((&oldest, _)) = unproven.min_by_key(|(_, peer)| peer.heard) else { return };
            self.sessions.remove(&oldest);
        }
    }

    /// Notes that `session` has answered a ping to `address`.
    pub(super) fn prove(&mut self, session: Session, address: SocketAddr, now: Duration) -> Proof {
        let proof = match self.routes.get_mut(&session) {
            Some(route) if route.address == address => Proof::SameRoute,
            Some(route) => {
                if now < *route.doubted.get_or_insert(now) + DOUBT {
                    return Proof::Contested(route.address);
                }
                Proof::NewRoute
            }
            None => Proof::NewRoute,
        };
        // Whoever had the address before has restarted or left.
        self.routes.retain(|&other, route| other != session && route.address != address);
        if self.routes.len() == MAX_PEERS {
            let oldest = self.routes.iter().min_by_key(|(_, route)| route.confirmed).map(|(&old, _)| old);
            self.routes.retain(|&other, _| Some(other) != oldest);
        }
        self.routes.insert(session, Route { address, confirmed: now, doubted: None });
        proof
    }

    /// The silence after which a peer counts as gone. Peers are pinged in turn, so it grows with
    /// their number.
    pub(super) fn patience(&self) -> Duration {
        Duration::from_secs(30 + 2 * self.routes.len() as u64)
    }

    /// The routes that are in use (`awake`), or those that have fallen silent.
    pub(super) fn routes(&self, awake: bool, now: Duration) -> impl Iterator<Item = (Session, SocketAddr)> {
        let patience = self.patience();
        let wanted = self.routes.iter().filter(move |(_, route)| (now < route.confirmed + patience) == awake);
        wanted.map(|(&session, route)| (session, route.address))
    }

    /// Where `session` is, if its route is in use.
    pub(super) fn address(&self, session: Session, now: Duration) -> Option<SocketAddr> {
        let route = self.routes.get(&session)?;
        (now < route.confirmed + self.patience()).then_some(route.address)
    }

    /// Every address in use under `id`: homonymous processes share one.
    pub(super) fn addresses_of(&self, id: NodeId, now: Duration) -> Vec<SocketAddr> {
        let named = |session: &Session| self.sessions.get(session).is_some_and(|peer| peer.id == id);
        self.routes(true, now).filter(|(session, _)| named(session)).map(|(_, address)| address).collect()
    }

    /// The addresses that a broadcast needs beside the group: those of peers that do not hear it,
    /// and those of `seeds` that are not known as a peer's.
    pub(super) fn audience(&self, seeds: impl Iterator<Item = SocketAddr>, now: Duration) -> Vec<SocketAddr> {
        let mut audience: BTreeSet<_> = seeds.collect();
        for (session, address) in self.routes(true, now) {
            if self.hears_group(session) {
                audience.remove(&address);
            } else {
                audience.insert(address);
            }
        }
        audience.into_iter().collect()
    }

    pub(super) fn is_heard_on_group(&self, session: Session, now: Duration) -> bool {
        let heard = self.sessions.get(&session).and_then(|peer| peer.heard_on_group);
        heard.is_some_and(|heard| now < heard + self.patience())
    }

    pub(super) fn hears_group(&self, session: Session) -> bool {
        self.sessions.get(&session).is_some_and(|peer| peer.hears_group)
    }

    pub(super) fn set_hears_group(&mut self, session: Session, hears: bool) {
        self.sessions.entry(session).and_modify(|peer| peer.hears_group = hears);
    }

    #[cfg(test)]
    pub(super) fn len(&self) -> (usize, usize) {
        (self.sessions.len(), self.routes.len())
    }
}
