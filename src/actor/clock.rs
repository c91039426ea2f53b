//! A node's clock, and the one timer that an actor keeps.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep_until};

use crate::base::time::Time;

/// Time since the node started, on Tokio's clock, which a simulation may pause.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock {
    start: Instant,
    /// How fast it runs, if a simulation has it drift.
    rate: Option<f64>,
    /// If it counts the time for which the machine is suspended: how much of that came before the start.
    suspended_before: Option<Duration>,
}

impl Clock {
    pub(crate) fn start() -> Self {
        Self { start: Instant::now(), rate: None, suspended_before: None }
    }

    pub(crate) fn with_rate(self, rate: Option<f64>) -> Self {
        Self { rate, ..self }
    }

    /// A clock that runs on while the machine is suspended. Tokio's stands still then, and a leader that
    /// went by it would wake up with a lease that others have long seen run out.
    pub(crate) fn counting_suspension(self) -> Self {
        // A reading is off by the time between its halves. Here that errs upwards and in `suspended` downwards,
        // so a machine that was never suspended reads exactly 0, and a simulation repeats.
        let before = (0..3).map(|_| suspension::at_most()).min();
        Self { suspended_before: before, ..self }
    }

    pub(crate) fn now(self) -> Time {
        let (suspended, awake) = (self.suspended(), self.start.elapsed());
        Time(0) + (self.rate.map_or(awake, |rate| awake.mul_f64(rate)) + suspended)
    }

    /// When it will reach `time`, to the nearest nanosecond, unless the machine is suspended first.
    pub(super) fn instant_of(self, time: Time) -> Instant {
        let awake = time.since_start().saturating_sub(self.suspended());
        self.start + self.rate.map_or(awake, |rate| awake.div_f64(rate))
    }

    /// When it will read `time` or just above, however its rate is rounded.
    fn instant_past(self, time: Time) -> Instant {
        self.instant_of(time) + self.rate.map_or(Duration::ZERO, |_| Duration::from_micros(1))
    }

    fn suspended(self) -> Duration {
        self.suspended_before.map_or(Duration::ZERO, |before| suspension::at_least().saturating_sub(before))
    }
}

/// For how long the machine has been suspended since it booted.
#[cfg(target_os = "linux")]
mod suspension {
    use std::time::Duration;

    use rustix::time::{ClockId, clock_gettime};

    pub(super) fn at_least() -> Duration {
        let all = read(ClockId::Boottime);
        all.saturating_sub(read(ClockId::Monotonic))
    }

    pub(super) fn at_most() -> Duration {
        let awake = read(ClockId::Monotonic);
        read(ClockId::Boottime).saturating_sub(awake)
    }

    fn read(clock: ClockId) -> Duration {
        clock_gettime(clock).try_into().unwrap_or_default()
    }
}

/// Elsewhere it is not known.
#[cfg(not(target_os = "linux"))]
mod suspension {
    use std::time::Duration;

    pub(super) fn at_least() -> Duration {
        Duration::ZERO
    }

    pub(super) fn at_most() -> Duration {
        Duration::ZERO
    }
}

/// Fires at a state machine's deadline, once, however long the process was suspended.
///
/// Arming a timer for every message starves the thread. So this one moves only to an earlier time:
/// a deadline that has moved later costs one early wake.
#[derive(Debug)]
pub(crate) struct Timer {
    clock: Clock,
    sleep: Pin<Box<Sleep>>,
    armed_for: Option<Time>,
}

impl Timer {
    pub(crate) fn new(clock: Clock) -> Self {
        Self { clock, sleep: Box::pin(sleep_until(clock.start)), armed_for: None }
    }

    /// Ready if `deadline` may have passed. Otherwise the task is woken by then.
    pub(crate) fn poll(&mut self, deadline: Option<Time>, task: &mut Context<'_>) -> Poll<()> {
        if let Some(deadline) = deadline.filter(|&due| self.armed_for.is_none_or(|armed| due < armed)) {
            self.armed_for = Some(deadline);
            self.sleep.as_mut().reset(self.clock.instant_past(deadline));
        }
        if self.armed_for.is_none() {
            return Poll::Pending;
        }
        self.sleep.as_mut().poll(task).map(|()| self.armed_for = None)
    }
}
