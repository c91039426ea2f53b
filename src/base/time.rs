//! Time and chance as plain inputs, so that state machines need no clock and no random source.

use std::ops::{Add, Sub};
use std::time::Duration;

/// Microseconds since the node started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Time(pub(crate) u64);

impl Time {
    pub(crate) fn since_start(self) -> Duration {
        Duration::from_micros(self.0)
    }
}

impl Add<Duration> for Time {
    type Output = Self;

    fn add(self, wait: Duration) -> Self {
        Self(self.0.saturating_add(u64::try_from(wait.as_micros()).unwrap_or(u64::MAX)))
    }
}

impl Sub<Duration> for Time {
    type Output = Self;

    /// It stops at the start.
    fn sub(self, wait: Duration) -> Self {
        Self(self.0.saturating_sub(u64::try_from(wait.as_micros()).unwrap_or(u64::MAX)))
    }
}

/// The earlier of two deadlines, either of which may be unset.
pub(crate) fn earliest(a: Option<Time>, b: Option<Time>) -> Option<Time> {
    match (a, b) {
        (Some(a), Some(b)) => Some(a.min(b)),
        _ => a.or(b),
    }
}

/// Scrambles `input` under `seed` with the SplitMix64 finaliser. Digests use it, so it is part of
/// the wire format.
pub(crate) fn mix(seed: u64, input: u64) -> u64 {
    let mut z = (seed.rotate_left(23) ^ input).wrapping_add(0x9e37_79b9_7f4a_7c15);
    z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}

/// Waits that look random and are a pure function of a node's seed and the occasion.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Jitter(pub(crate) u64);

impl Jitter {
    /// A number in `0..=most`.
    pub(crate) fn up_to(self, most: u64, occasion: u64) -> u64 {
        mix(self.0, occasion) % most.saturating_add(1)
    }

    /// A moment between `now` and `now + most`.
    pub(crate) fn within(self, now: Time, most: Duration) -> Time {
        Time(now.0.saturating_add(self.up_to((Time(0) + most).0, now.0)))
    }
}
