//! Who is out there, and at which address.
//!
//! A datagram's source address is not authenticated, and anyone can send an old datagram again. So
//! a session gets a route only by answering a fresh ping to that address, and keeps it while it
//! answers there.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use super::route::Route;
use super::window::Window;
use crate::transport::udp::message::{Header, Session};
use crate::transport::udp::outlet::Path;

/// The most sessions with a route, and the most without. The longest silent makes way.
pub(crate) const MAX_PEERS: usize = 1024;
/// How long a route must fail to answer, while another address does, before it is given up.
const CONTEST: Duration = Duration::from_secs(2);

#[derive(Debug, Default)]
struct Peer {
    window: Window,
    first_heard: Duration,
    last_heard: Duration,
    /// When its latest multicast arrived.
    heard_on_group: Option<Duration>,
    /// Whether it said that our multicasts reach it.
    hears_group: bool,
}

/// What a datagram meant for its sender's route.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Admission {
    /// It has arrived before, and changes nothing.
    Replayed,
    New,
    /// It is new, and came over a route that was lost.
    Revived,
}

/// What an answered ping led to.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Proof {
    NewRoute,
    SameRoute,
    /// The session has a route through another address, which should be asked too.
    Contested,
}

#[derive(Debug, Default)]
pub(super) struct Peers {
    sessions: BTreeMap<Session, Peer>,
    routes: BTreeMap<Session, Route>,
    /// The session that each route's address leads to.
    occupants: BTreeMap<SocketAddr, Session>,
}

impl Peers {
    /// Notes a datagram.
    pub(super) fn admit(&mut self, header: &Header, from: Path, now: Duration) -> Admission {
        if !self.sessions.contains_key(&header.session) {
            self.make_room();
        }
        let peer = self
            .sessions
            .entry(header.session)
            .or_insert_with(|| Peer { first_heard: now, ..Peer::default() });
        if !peer.window.admit(header.number) {
            return Admission::Replayed;
        }
        peer.last_heard = now;
        if header.to_group {
            peer.heard_on_group = Some(now);
        }
        let Some(route) = self.routes.get_mut(&header.session) else { return Admission::New };
        if header.to_group {
            route.group.note_multicast();
        }
        if route.path.remote != from.remote {
            return Admission::New;
        }
        let admission = if route.is_in_use(now) { Admission::New } else { Admission::Revived };
        route.confirm(now);
        route.path.local = from.local.or(route.path.local);
        admission
    }

    /// Sessions that have proved nothing push out only each other.
    fn make_room(&mut self) {
        while self.sessions.len() >= self.routes.len() + MAX_PEERS {
            let unproven = self.sessions.iter().filter(|(session, _)| !self.routes.contains_key(session));
            let Some((&oldest, _)) = unproven.min_by_key(|(_, peer)| peer.last_heard) else { return };
            self.sessions.remove(&oldest);
        }
    }

    /// Takes `proven`, over which `session` has just answered a ping, as its route if it should be.
    pub(super) fn prove(&mut self, session: Session, proven: Route, now: Duration) -> Proof {
        let address = proven.path.remote;
        if let Some(route) = self.routes.get_mut(&session) {
            if route.path.remote == address {
                route.confirm(now);
                route.note_round_trip(proven.round_trip);
                return Proof::SameRoute;
            }
            if now < *route.contested.get_or_insert(now) + CONTEST {
                return Proof::Contested;
            }
        }
        self.forget_route(session);
        // Whoever had the address before has restarted or left.
        if let Some(&former) = self.occupants.get(&address) {
            self.forget_route(former);
        }
        if self.routes.len() == MAX_PEERS
            && let Some((&oldest, _)) = self.routes.iter().min_by_key(|(_, route)| route.confirmed)
        {
            self.forget_route(oldest);
        }
        self.occupants.insert(address, session);
        self.routes.insert(session, proven);
        Proof::NewRoute
    }

    fn forget_route(&mut self, session: Session) {
        if let Some(route) = self.routes.remove(&session) {
            self.occupants.remove(&route.path.remote);
        }
    }

    /// Forgets the lost routes of nodes that have since restarted on another port.
    ///
    /// Homonymous processes share an id, so the id alone shows nothing. The successor must be on the
    /// same host, and must have appeared only after the other fell silent.
    pub(super) fn forget_superseded(&mut self, now: Duration) {
        let host = |route: &Route| (route.id, route.path.remote.ip());
        let mut latest_start = BTreeMap::new();
        for (session, route) in &self.routes {
            let start = self.sessions.get(session).map(|peer| (peer.first_heard, *session));
            let latest = latest_start.entry(host(route)).or_insert(start);
            *latest = start.max(*latest);
        }
        let superseded = self.select(|session, route| {
            let successor = latest_start[&host(route)].filter(|&(_, successor)| successor != session);
            !route.is_in_use(now) && successor.is_some_and(|(start, _)| route.confirmed <= start)
        });
        superseded.into_iter().for_each(|session| self.forget_route(session));
    }

    pub(super) fn routes(&self) -> impl Iterator<Item = (Session, &Route)> {
        self.routes.iter().map(|(&session, route)| (session, route))
    }

    /// The sessions whose routes are `wanted`.
    pub(super) fn select(&self, wanted: impl Fn(Session, &Route) -> bool) -> Vec<Session> {
        self.routes().filter(|&(session, route)| wanted(session, route)).map(|(session, _)| session).collect()
    }

    /// All routes, from the one that was confirmed last.
    pub(super) fn latest_first(&self) -> Vec<(Session, &Route)> {
        let mut routes: Vec<_> = self.routes().collect();
        routes.sort_by_key(|(_, route)| Reverse(route.confirmed));
        routes
    }

    pub(super) fn route_mut(&mut self, session: Session) -> Option<&mut Route> {
        self.routes.get_mut(&session)
    }

    /// Where `session` is, if its route is in use.
    pub(super) fn address(&self, session: Session, now: Duration) -> Option<SocketAddr> {
        self.routes.get(&session).filter(|route| route.is_in_use(now)).map(|route| route.path.remote)
    }

    /// Whether a route that is in use leads to `address`.
    pub(super) fn is_occupied(&self, address: SocketAddr, now: Duration) -> bool {
        self.occupants.get(&address).is_some_and(|&session| self.address(session, now).is_some())
    }

    /// How long a peer's multicast counts as a sign that its multicasts arrive. It grows with the
    /// number of peers, so that a large group needs few beacons.
    pub(super) fn group_patience(&self) -> Duration {
        Duration::from_secs(30 + 2 * self.routes.len() as u64)
    }

    /// Whether the multicasts of `session` arrive. A failed check outweighs all that arrived before it.
    pub(super) fn is_heard_on_group(&self, session: Session, now: Duration) -> bool {
        let failed_since = self.routes.get(&session).and_then(|route| route.group_failed_since(now));
        let heard = self.sessions.get(&session).and_then(|peer| peer.heard_on_group);
        heard > failed_since && heard.is_some_and(|heard| now < heard + self.group_patience())
    }

    pub(super) fn hears_group(&self, session: Session) -> bool {
        self.sessions.get(&session).is_some_and(|peer| peer.hears_group)
    }

    pub(super) fn set_hears_group(&mut self, session: Session, hears: bool) {
        self.sessions.entry(session).and_modify(|peer| peer.hears_group = hears);
    }

    pub(super) fn route_count(&self) -> usize {
        self.routes.len()
    }

    #[cfg(test)]
    pub(super) fn session_count(&self) -> usize {
        self.sessions.len()
    }
}
