//! The pace of a node.

use std::time::Duration;

use super::error::ConfigError;

/// How often a node speaks. These times affect speed, traffic and how short a lease may be, but never safety.
///
/// ```
/// use std::time::Duration;
/// use kset::Timing;
///
/// let slow_radio = Timing::wan().heartbeat(Duration::from_secs(30));
/// assert_ne!(slow_radio, Timing::default());
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Timing {
    pub(crate) retry: Duration,
    pub(crate) heartbeat: Duration,
    pub(crate) step: Duration,
    pub(crate) patience: Duration,
    /// In bytes a second.
    pub(crate) budget: Option<u64>,
    pub(crate) carried: bool,
}

impl Timing {
    pub(crate) const LONGEST: Duration = Duration::from_secs(24 * 3600);

    const fn from_millis(retry: u64, heartbeat: u64, step: u64, patience: u64) -> Self {
        Self {
            retry: Duration::from_millis(retry),
            heartbeat: Duration::from_millis(heartbeat),
            step: Duration::from_millis(step),
            patience: Duration::from_millis(patience),
            budget: None,
            carried: false,
        }
    }

    /// For round trips of a few milliseconds: retry 20 ms, heartbeat 2 s, step and patience 40 ms.
    /// This is the default.
    pub const fn lan() -> Self {
        Self::from_millis(20, 2_000, 40, 40)
    }

    /// For round trips of up to a few hundred milliseconds: retry 200 ms, heartbeat 5 s, step and
    /// patience 400 ms.
    pub const fn wan() -> Self {
        Self::from_millis(200, 5_000, 400, 400)
    }

    /// For nodes that meet now and then, for 20 s or more: retry 1 s, heartbeat 15 s, step and
    /// patience 2 s, and the [carried round](Self::carried).
    pub const fn opportunistic() -> Self {
        Self::from_millis(1_000, 15_000, 2_000, 2_000).carried(true)
    }

    /// With `true`, a [`Node`](crate::Node) begins each instance with a round that has no leader. News then has to
    /// cross the network about half as often, which pays where nodes meet rarely.
    ///
    /// On a good network it costs more: every voter sends each instance's value to all, and a stable leader
    /// loses its shortcut. Values over 512 bytes are left to a leader. Give every node the same, though any
    /// mix is safe.
    #[must_use]
    pub const fn carried(mut self, carried: bool) -> Self {
        self.carried = carried;
        self
    }

    /// Has a [`Node`](crate::Node) send at most so many bytes of frames a second. Decisions then go first,
    /// then votes, steps and repairs. By default there is no budget.
    ///
    /// Give each node its share of a thin link, less the transport's own headers. Times that are too short
    /// for the budget are lengthened: the retry time to that of 128 bytes, the step and the patience to twice
    /// that, and the heartbeat until an idle node uses under 1%. To choose your own, set them afterwards.
    ///
    /// ```
    /// use kset::Timing;
    ///
    /// // Ten nodes share a channel of 5 kbit/s.
    /// let radio = Timing::wan().budget(5000 / 8 / 10);
    /// assert_ne!(radio, Timing::wan());
    /// ```
    #[must_use]
    pub const fn budget(self, bytes_a_second: u64) -> Self {
        const fn at_least(time: Duration, bytes: u64, budget: u64) -> Duration {
            match (bytes * 1000).checked_div(budget) {
                Some(millis) if millis as u128 > time.as_millis() => Duration::from_millis(millis),
                _ => time,
            }
        }
        Self {
            retry: at_least(self.retry, 128, bytes_a_second),
            heartbeat: at_least(self.heartbeat, 100 * 128, bytes_a_second),
            step: at_least(self.step, 2 * 128, bytes_a_second),
            patience: at_least(self.patience, 2 * 128, bytes_a_second),
            budget: Some(bytes_a_second),
            ..self
        }
    }

    /// Sets the shortest wait before something that may have been lost is sent again. A `Node` waits longer
    /// while it measures longer round trips, up to half a heartbeat.
    #[must_use]
    pub const fn retry(mut self, wait: Duration) -> Self {
        self.retry = wait;
        self
    }

    /// Sets the longest silence of an idle node (the paper's γ). A contact shorter than this may go
    /// unused. Among more than four neighbours the silence grows in proportion to their number.
    #[must_use]
    pub const fn heartbeat(mut self, wait: Duration) -> Self {
        self.heartbeat = wait;
        self
    }

    /// Sets the shortest time between two steps of a detector. A dead leader is replaced after
    /// about ten steps. Among n ≥ 100 voters, steps are n/50 times as far apart.
    #[must_use]
    pub const fn step(mut self, wait: Duration) -> Self {
        self.step = wait;
        self
    }

    /// Sets how long a leader with a bare quorum waits for one more answer before it goes on. More
    /// answers mean fewer writes, and less chance of a second value.
    #[must_use]
    pub const fn patience(mut self, wait: Duration) -> Self {
        self.patience = wait;
        self
    }

    /// How long the budget takes for so many bytes. Without one, that is no time.
    pub(crate) fn time_for(&self, bytes: u64) -> Duration {
        Duration::from_micros(self.budget.map_or(0, |budget| bytes.saturating_mul(1_000_000) / budget))
    }

    /// Half of a lease time must be enough to repeat a renewal many times, and to replace a detector's leader.
    pub(crate) fn shortest_lease_time(&self) -> Duration {
        (self.retry * 40).max(self.step * 20)
    }

    pub(crate) fn default_lease_time(&self) -> Duration {
        (self.shortest_lease_time() * 2).clamp(Duration::from_secs(5), Self::LONGEST)
    }

    pub(crate) fn default_max_lease_time(&self) -> Duration {
        (self.default_lease_time() * 12).min(Self::LONGEST)
    }

    /// How long a change of the voters waits for answers. Even an idle node speaks twice in that time.
    pub(crate) fn default_roll_time(&self) -> Duration {
        (self.heartbeat * 2).max(self.step * 50)
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        if self.budget == Some(0) {
            return Err(ConfigError::new("budget", "it is 0; allow at least one byte a second"));
        }
        let millisecond = Duration::from_millis(1);
        let ranges = [
            ("retry", self.retry, millisecond),
            ("heartbeat", self.heartbeat, self.retry),
            ("step", self.step, millisecond),
            ("patience", self.patience, Duration::ZERO),
        ];
        match ranges.into_iter().find(|&(_, value, least)| value < least || value > Self::LONGEST) {
            Some((name, value, least)) => {
                Err(ConfigError::new(name, format!("it is {value:?}; choose between {least:?} and a day")))
            }
            None => Ok(()),
        }
    }
}

impl Default for Timing {
    fn default() -> Self {
        Self::lan()
    }
}
