//! When the links are busy.

use std::collections::BTreeMap;
use std::time::Duration;

use super::link::Link;
use crate::base::time::Time;

/// Books the time that frames take on links with a rate. Frames leave in the order in which they were
/// sent, and never collide.
#[derive(Debug)]
pub(super) struct Air {
    /// Until when each one-way link is booked.
    links: BTreeMap<(usize, usize), Time>,
    /// On a shared channel: until when each node sends or hears something.
    nodes: Vec<Time>,
}

impl Air {
    pub(super) fn new(nodes: usize) -> Self {
        Self { links: BTreeMap::new(), nodes: vec![Time(0); nodes] }
    }

    /// Lets new frames pass those that wait for a link, since those were booked at another rate.
    pub(super) fn clear(&mut self, ends: (usize, usize)) {
        self.links.remove(&ends);
    }

    /// Books a link of its own for a frame. Returns how long it is until the frame has left, or `None` if
    /// the queue is too long for it.
    pub(super) fn book_link(
        &mut self,
        ends: (usize, usize),
        link: &Link,
        len: usize,
        now: Time,
    ) -> Option<Duration> {
        if link.rate.is_none() {
            return Some(Duration::ZERO);
        }
        let busy_until = self.links.entry(ends).or_default();
        *busy_until = end_of(link, len, *busy_until, now)?;
        Some(busy_until.since_start() - now.since_start())
    }

    /// The same on a shared channel. The frame waits for all the `occupied` nodes, and then holds them all.
    pub(super) fn book_channel(
        &mut self,
        occupied: &[usize],
        link: &Link,
        len: usize,
        now: Time,
    ) -> Option<Duration> {
        let busy_until = occupied.iter().map(|&node| self.nodes[node]).max().unwrap_or_default();
        let end = end_of(link, len, busy_until, now)?;
        occupied.iter().for_each(|&node| self.nodes[node] = end);
        Some(end.since_start() - now.since_start())
    }
}

fn end_of(link: &Link, len: usize, busy_until: Time, now: Time) -> Option<Time> {
    let Some(rate) = link.rate else { return Some(now) };
    (busy_until <= now + link.longest_wait()).then(|| busy_until.max(now) + rate.time_for(len))
}
