//! Lock-step rounds, from a clock that the processes share.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use super::shared::machine::Setting;
use crate::base::error::ConfigError;
use crate::base::time::Time;

/// The number of a lock-step round. The first is 1.
pub(super) type Round = u64;

/// When lock-step rounds begin and end. Every process of a cluster needs the same.
///
/// A process sends at the start of a round and listens until its end. So a round must be longer
/// than a message's delay plus the difference between two clocks. The shared clock is read once,
/// when the process starts, and followed on the monotonic clock from then on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rounds {
    length: Duration,
    start: Start,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Start {
    System(SystemTime),
    Local(Instant),
}

impl Rounds {
    const LENGTHS: std::ops::RangeInclusive<Duration> =
        Duration::from_millis(1)..=Duration::from_secs(86_400);

    /// Rounds of `length`, from 1 ms to a day, counted from the Unix epoch on the system clock.
    pub const fn every(length: Duration) -> Self {
        Self { length, start: Start::System(UNIX_EPOCH) }
    }

    /// Lets round 1 begin at `start` on the system clock.
    #[must_use]
    pub const fn starting_at(mut self, start: SystemTime) -> Self {
        self.start = Start::System(start);
        self
    }

    /// Lets round 1 begin at `start`, for processes inside one program. It follows Tokio's clock,
    /// so in virtual time give it a `tokio::time::Instant`.
    #[must_use]
    pub fn starting_at_instant(mut self, start: impl Into<Instant>) -> Self {
        self.start = Start::Local(start.into());
        self
    }

    pub(super) fn setting(&self) -> Setting {
        let start = match self.start {
            Start::System(start) => Some(start.duration_since(UNIX_EPOCH).map_err(|early| early.duration())),
            Start::Local(_) => None,
        };
        Setting::new("round length or start", &(self.length, start))
    }

    /// Reads the shared clock, for a process that starts now.
    pub(super) fn schedule(&self) -> Result<Schedule, ConfigError> {
        if !Self::LENGTHS.contains(&self.length) {
            let advice = format!("they last {:?}; choose between 1 ms and a day", self.length);
            return Err(ConfigError::new("rounds", advice));
        }
        let micros = |span: Duration| span.as_micros() as i128;
        let start = match self.start {
            Start::System(start) => {
                start.duration_since(SystemTime::now()).map_or_else(|past| -micros(past.duration()), micros)
            }
            Start::Local(start) => {
                let now = tokio::time::Instant::now().into_std();
                micros(start.saturating_duration_since(now)) - micros(now.saturating_duration_since(start))
            }
        };
        Ok(Schedule { length: micros(self.length), start })
    }
}

/// [`Rounds`] on one process's own clock, in microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Schedule {
    pub(super) length: i128,
    /// Negative if round 1 began before the process did.
    pub(super) start: i128,
}

impl Schedule {
    /// It is 0 before the first round.
    pub(super) fn round_at(self, now: Time) -> Round {
        saturate((i128::from(now.0) - self.start).div_euclid(self.length) + 1)
    }

    pub(super) fn start_of(self, round: Round) -> Time {
        Time(saturate(self.start + (i128::from(round) - 1) * self.length))
    }
}

fn saturate(number: i128) -> u64 {
    number.clamp(0, u64::MAX.into()) as u64
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_round_holds_its_start_and_not_its_end() {
        let ahead = Schedule { length: 10, start: 25 };
        assert_eq!([0, 24, 25, 34, 35].map(|now| ahead.round_at(Time(now))), [0, 0, 1, 1, 2]);
        assert_eq!(ahead.start_of(2), Time(35));
        let behind = Schedule { length: 10, start: -25 };
        assert_eq!([0, 4, 5].map(|now| behind.round_at(Time(now))), [3, 3, 4]);
        assert_eq!([3, 4].map(|round| behind.start_of(round)), [Time(0), Time(5)]);
    }

    #[test]
    fn the_system_clock_numbers_the_rounds() {
        let hours = Rounds::every(Duration::from_secs(3600));
        let round = |start| hours.starting_at(start).schedule().unwrap().round_at(Time(0));
        assert_eq!(round(SystemTime::now() - Duration::from_secs(9000)), 3);
        assert_eq!(round(SystemTime::now() + Duration::from_secs(9000)), 0);
    }

    #[test]
    fn impossible_lengths_are_refused() {
        for length in [Duration::ZERO, Duration::MAX] {
            assert_eq!(Rounds::every(length).schedule().unwrap_err().setting(), "rounds");
        }
    }
}
