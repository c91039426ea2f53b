//! Looking for peers, and keeping their routes alive.

use std::net::SocketAddr;
use std::time::Duration;

use rand::seq::IndexedRandom;

use super::route::Route;
use super::{Endpoint, SEED_CHECK, SPARE_A_TICK};
use crate::transport::udp::address_book::{Entry, MAX_ENTRIES};
use crate::transport::udp::message::Body;
use crate::transport::udp::outlet::Outlet;

/// The most pings in a tick: to seeds, to lost routes, and to peers that failed a check of the group.
const SEED_PINGS: usize = 64;
const LOST_PINGS: usize = 4;
const GROUP_PINGS: usize = 4;
/// The remembered addresses that a node with no peer pings in a tick. One with a peer pings one.
const LONELY_PINGS: usize = 16;
/// A lost route is due a ping when the last one is this share of its silence ago.
const LOST_PING_SHARE: f64 = 1.0 / 8.0;
/// Every few ticks, one peer is told of a few others, in case its first introductions were lost.
const GOSSIP_TICKS: usize = 3;
const GOSSIP_LEN: usize = 8;
/// How long a peer must answer by unicast and not through the group before the operator is told.
const GROUP_TROUBLE: Duration = Duration::from_secs(3);

impl<O: Outlet> Endpoint<O> {
    /// Replaces the seeds, and pings those that are new.
    pub(crate) fn set_seeds(&mut self, seeds: impl IntoIterator<Item = SocketAddr>, now: Duration) {
        let kept = |address| (address, self.seeds.get(&address).copied().unwrap_or_default());
        self.seeds = seeds.into_iter().map(kept).collect();
        let new = self.seeds.iter().filter(|(_, seed)| seed.last_ping.is_none());
        for address in new.map(|(&address, _)| address).collect::<Vec<_>>() {
            self.ping_seed(address, now);
        }
    }

    /// Looks for peers where they were before this start.
    pub(crate) fn remember(&mut self, entries: Vec<Entry>, now: Duration) {
        self.remembered = entries.into_iter().filter(|entry| self.outlet.reaches(entry.address)).collect();
        self.ping_remembered(MAX_ENTRIES, now);
    }

    /// The addresses to remember for the next start, if a peer was found since the last call.
    pub(crate) fn changed_addresses(&mut self) -> Option<Vec<Entry>> {
        std::mem::take(&mut self.has_new_route).then(|| {
            let routes = self.peers.latest_first().into_iter();
            let found = routes.map(|(_, route)| Entry { id: route.id, address: route.path.remote });
            found.chain(self.remembered.iter().copied()).take(MAX_ENTRIES).collect()
        })
    }

    pub(crate) fn has_peers(&self, now: Duration) -> bool {
        self.peers.routes().any(|(_, route)| route.is_in_use(now))
    }

    /// Whether some peer that heard the group has answered only by unicast for a while.
    pub(crate) fn is_multicast_blocked(&self, now: Duration) -> bool {
        self.peers.routes().any(|(_, route)| {
            let failed_since = route.group_failed_since(now);
            route.answers(now) && failed_since.is_some_and(|since| since + GROUP_TROUBLE <= route.confirmed)
        })
    }

    /// Keeps routes alive and looks for lost ones. While peers answer, the cost does not grow with
    /// their number.
    pub(crate) fn tick(&mut self, now: Duration) {
        self.ticks = self.ticks.wrapping_add(1);
        self.spare = SPARE_A_TICK;
        self.peers.forget_superseded(now);
        if self.next_beacon <= now {
            self.send_to_group(&Body::Beacon, now);
        }
        self.ping_seeds(now);
        self.ping_remembered(if self.has_peers(now) { 1 } else { LONELY_PINGS }, now);
        self.ping_routes_in_use(now);
        self.ping_lost_routes(now);
        self.check_group_again(now);
        if self.ticks.is_multiple_of(GOSSIP_TICKS)
            && let Some(&session) = self.peers.select(|_, route| route.answers(now)).choose(&mut rand::rng())
        {
            self.introduce(session, GOSSIP_LEN, now);
        }
    }

    fn ping_seeds(&mut self, now: Duration) {
        let due =
            self.seeds.iter().filter(|(_, seed)| seed.answer.is_none_or(|(_, at)| at + SEED_CHECK <= now));
        let mut due: Vec<_> = due.map(|(&address, seed)| (seed.last_ping, address)).collect();
        due.sort_unstable();
        due.into_iter().take(SEED_PINGS).for_each(|(_, address)| self.ping_seed(address, now));
    }

    fn ping_seed(&mut self, address: SocketAddr, now: Duration) {
        self.seeds.entry(address).and_modify(|seed| seed.last_ping = Some(now));
        self.ping_address(address, now);
    }

    fn ping_remembered(&mut self, most: usize, now: Duration) {
        for _ in 0..most.min(self.remembered.len()) {
            self.ping_address(self.remembered[0].address, now);
            self.remembered.rotate_left(1);
        }
    }

    /// Pings one in its turn, and all that owe an answer, so that no route is lost with one datagram.
    fn ping_routes_in_use(&mut self, now: Duration) {
        let in_use = self.peers.select(|_, route| route.is_in_use(now));
        let in_turn = in_use.get(self.ticks % in_use.len().max(1)).copied();
        let owing = self.peers.select(|_, route| route.is_in_use(now) && route.owes_answer());
        owing.into_iter().chain(in_turn).for_each(|session| self.ping_route(session, now));
    }

    /// The longer a route has been silent, the rarer its pings. So a peer that was out of reach for a
    /// moment does not wait behind many that left long ago.
    fn ping_lost_routes(&mut self, now: Duration) {
        let urgency = |route: &Route| {
            now.saturating_sub(route.last_ping).div_duration_f64(now.saturating_sub(route.confirmed))
        };
        let lost = self.peers.routes().filter(|(_, route)| !route.is_in_use(now));
        let mut lost: Vec<_> = lost.map(|(session, route)| (urgency(route), session)).collect();
        lost.sort_by(|a, b| b.0.total_cmp(&a.0));
        for (place, (urgency, session)) in lost.into_iter().take(LOST_PINGS).enumerate() {
            // One goes out in any case, so that even a long partition heals quickly.
            if place == 0 || urgency >= LOST_PING_SHARE {
                self.ping_route(session, now);
            }
        }
    }

    fn check_group_again(&mut self, now: Duration) {
        let failed =
            self.peers.select(|_, route| route.is_in_use(now) && route.group_failed_since(now).is_some());
        for &session in failed.choose_multiple(&mut rand::rng(), GROUP_PINGS) {
            self.ping_through_group(session, now);
            self.ping_route(session, now);
        }
    }
}
