//! Measures round trips, so that nothing is sent again while it is merely on its way.

use std::time::Duration;

use crate::base::id::NodeId;
use crate::base::time::Time;
use crate::base::timing::Timing;
use crate::machine::config::Config;
use crate::machine::data::packet::Timestamps;

/// A longer round trip is taken for the echo of an earlier incarnation's clock.
const LONGEST: Duration = Duration::from_secs(3600);

/// Beacons carry the sender's clock, and echo that of one neighbour, as in Babel (RFC 9616). So a
/// measurement costs no frame of its own, and includes the waits for stores, budgets and links.
#[derive(Debug)]
pub(super) struct RoundTrips {
    me: NodeId,
    timing: Timing,
    /// Where this incarnation's clock begins, in milliseconds. It is random.
    origin: u32,
    /// The clock that was heard last, and when.
    to_echo: Option<(NodeId, u32, Time)>,
    /// The newest comes first. Only the shortest counts, so one stalled neighbour slows nothing.
    latest: [Duration; 3],
}

impl RoundTrips {
    pub(super) fn new(config: &Config) -> Self {
        let origin = config.jitter().up_to(u32::MAX.into(), 0) as u32;
        Self { me: config.id, timing: config.timing, origin, to_echo: None, latest: Default::default() }
    }

    /// The time after which something may count as lost. It is never below the one that was set, and
    /// stays below the heartbeat, so that beacons can still come fast after a change.
    pub(super) fn retry(&self) -> Duration {
        let shortest = self.latest.into_iter().min().unwrap_or_default();
        (shortest * 5 / 4).min(self.timing.heartbeat / 2).max(self.timing.retry)
    }

    /// What a beacon says. A quiet one is spared the bytes, unless somebody waits for a measurement.
    pub(super) fn stamp(&mut self, is_stirred: bool, now: Time) -> Option<Timestamps> {
        let echo = self.to_echo.take().map(|(id, clock, heard_at)| {
            (id, clock.wrapping_add(millis(now).wrapping_sub(millis(heard_at))).to_le_bytes())
        });
        let wants_echo = is_stirred || self.retry() > self.timing.retry;
        let clock = wants_echo.then(|| self.clock(now).to_le_bytes());
        (clock.is_some() || echo.is_some()).then_some(Timestamps { clock, echo })
    }

    pub(super) fn hear(&mut self, from: NodeId, stamps: &Timestamps, now: Time) {
        if let Some(clock) = stamps.clock {
            self.to_echo = Some((from, u32::from_le_bytes(clock), now));
        }
        let Some((_, echo)) = stamps.echo.filter(|&(id, _)| id == self.me) else { return };
        // Rounding and drift can put an echo a little ahead of the clock.
        let millis = self.clock(now).wrapping_sub(u32::from_le_bytes(echo)).cast_signed();
        if Duration::from_millis(millis.unsigned_abs().into()) <= LONGEST {
            self.latest.rotate_right(1);
            self.latest[0] = Duration::from_millis(millis.max(0).unsigned_abs().into());
        }
    }

    fn clock(&self, now: Time) -> u32 {
        self.origin.wrapping_add(millis(now))
    }
}

fn millis(time: Time) -> u32 {
    (time.0 / 1000) as u32
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::quorum::Quorum;
    use crate::machine::config::config;

    #[test]
    fn the_retry_time_rises_after_three_long_round_trips_and_falls_after_one_short_one() {
        let [mut near, mut far] = [1, 2].map(|id| RoundTrips::new(&config(id, &Quorum::at_most(3))));
        let at = |millis: u64| Time(millis * 1000);
        let retries = [400, 400, 400, 9000, 9000, 9000, 2].map(|trip| {
            // The other's clock is far ahead, and it holds the echo for five seconds.
            far.hear(NodeId(1), &near.stamp(true, at(0)).unwrap(), at(70_000));
            near.hear(NodeId(2), &far.stamp(false, at(75_000)).unwrap(), at(5000 + trip));
            near.retry().as_millis()
        });
        assert_eq!(retries, [20, 20, 500, 500, 500, 1000, 20]);
        assert_eq!(far.stamp(false, at(80_000)), None);
    }
}
