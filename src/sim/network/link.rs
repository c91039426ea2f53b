//! What a link does to the frames that cross it.

use std::fmt;
use std::time::Duration;

use rand::Rng;

use super::rate::Rate;
use crate::base::error::ConfigError;

/// The quality of a link. By default a frame takes 1 to 3 ms and always arrives, once. There is no limit
/// on how many it carries.
///
/// Delays are rounded up to whole milliseconds. Each frame and receiver draws its own fate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Link {
    pub(crate) latency: Duration,
    pub(crate) jitter: Duration,
    pub(crate) loss: f64,
    pub(crate) duplication: f64,
    pub(crate) reordering: f64,
    pub(crate) rate: Option<Rate>,
    pub(crate) queue: Option<Duration>,
}

impl Link {
    const LONGEST: Duration = Duration::from_secs(24 * 3600);
    /// How many of its longest delays a frame may be held back for.
    const HOLD: u32 = 10;
    /// By default a queue holds this many bytes, or else this much time if that is more.
    const USUAL_QUEUE: (usize, Duration) = (8000, Duration::from_millis(100));

    /// Sets the shortest delay, from 1 ms to a day.
    #[must_use]
    pub const fn latency(mut self, delay: Duration) -> Self {
        self.latency = delay;
        self
    }

    /// Adds a uniform delay of up to `most`. Frames that are sent close together may swap.
    #[must_use]
    pub const fn jitter(mut self, most: Duration) -> Self {
        self.jitter = most;
        self
    }

    /// Sets the chance that a frame is lost.
    #[must_use]
    pub const fn loss(mut self, chance: f64) -> Self {
        self.loss = chance;
        self
    }

    /// Sets the chance that a frame arrives twice, each copy with its own delay.
    #[must_use]
    pub const fn duplication(mut self, chance: f64) -> Self {
        self.duplication = chance;
        self
    }

    /// Sets the chance that a frame is held back, for up to ten times latency plus jitter.
    #[must_use]
    pub const fn reordering(mut self, chance: f64) -> Self {
        self.reordering = chance;
        self
    }

    /// Has frames leave one after another at this rate, in each direction. Their delay begins once they
    /// have left.
    #[must_use]
    pub const fn rate(mut self, rate: Rate) -> Self {
        self.rate = Some(rate);
        self
    }

    /// Drops a frame that would have to wait longer than this for a link with a rate. The default is
    /// the time of 8 kB, and at least 100 ms.
    #[must_use]
    pub const fn queue(mut self, longest_wait: Duration) -> Self {
        self.queue = Some(longest_wait);
        self
    }

    pub(super) fn longest_wait(&self) -> Duration {
        let (bytes, least) = Self::USUAL_QUEUE;
        self.queue.unwrap_or_else(|| self.rate.map_or(least, |rate| rate.time_for(bytes).max(least)))
    }

    /// No frame takes longer than this, once it has left.
    pub(crate) fn longest_delay(&self) -> Duration {
        let held = if self.reordering > 0.0 { Self::HOLD } else { 0 };
        Duration::from_millis(millis(self.latency) + millis(self.jitter)) * (1 + held)
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        let delays = [
            ("latency", self.latency, Duration::from_millis(1)),
            ("jitter", self.jitter, Duration::ZERO),
            ("queue", self.queue.unwrap_or_default(), Duration::ZERO),
        ];
        for (name, delay, least) in delays {
            if !(least..=Self::LONGEST).contains(&delay) {
                return Err(ConfigError::new(name, format!("it is {delay:?}; choose {least:?} to a day")));
            }
        }
        let chances =
            [("loss", self.loss), ("duplication", self.duplication), ("reordering", self.reordering)];
        match chances.into_iter().find(|(_, chance)| !(0.0..=1.0).contains(chance)) {
            Some((name, chance)) => {
                Err(ConfigError::new(name, format!("it is {chance}; choose a chance from 0 to 1")))
            }
            None => Ok(()),
        }
    }

    /// How many copies of a frame arrive.
    pub(super) fn draw_copies(&self, random: &mut impl Rng) -> usize {
        if happens(self.loss, random) { 0 } else { 1 + usize::from(happens(self.duplication, random)) }
    }

    pub(super) fn draw_delay_ms(&self, random: &mut impl Rng) -> u64 {
        let (latency, jitter) = (millis(self.latency), millis(self.jitter));
        let mut delay = latency + random.random_range(0..=jitter);
        if happens(self.reordering, random) {
            delay += random.random_range(1..=u64::from(Self::HOLD) * (latency + jitter));
        }
        delay
    }
}

impl Default for Link {
    fn default() -> Self {
        let (latency, jitter) = (Duration::from_millis(1), Duration::from_millis(2));
        Self { latency, jitter, loss: 0.0, duplication: 0.0, reordering: 0.0, rate: None, queue: None }
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "latency {:?}, jitter {:?}", self.latency, self.jitter)?;
        if let Some(rate) = self.rate {
            write!(f, ", rate {rate}, queue {:?}", self.longest_wait())?;
        }
        let faults =
            [("loss", self.loss), ("duplication", self.duplication), ("reordering", self.reordering)];
        faults
            .iter()
            .filter(|(_, chance)| *chance > 0.0)
            .try_for_each(|(name, chance)| write!(f, ", {name} {chance}"))
    }
}

fn happens(chance: f64, random: &mut impl Rng) -> bool {
    chance > 0.0 && random.random_bool(chance)
}

pub(super) fn millis(delay: Duration) -> u64 {
    delay.as_secs() * 1000 + u64::from(delay.subsec_nanos().div_ceil(1_000_000))
}
