//! A node's clock, and the one timer that an actor keeps.

use std::pin::Pin;
use std::task::{Context, Poll};

use tokio::time::{Instant, Sleep, sleep_until};

use crate::base::time::Time;

/// Time since the node started, on Tokio's clock, which a simulation may pause.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Clock(Instant);

impl Clock {
    pub(crate) fn start() -> Self {
        Self(Instant::now())
    }

    pub(crate) fn now(self) -> Time {
        Time(0) + self.0.elapsed()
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
        Self { clock, sleep: Box::pin(sleep_until(clock.0)), armed_for: None }
    }

    /// Ready if `deadline` may have passed. Otherwise the task is woken by then.
    pub(crate) fn poll(&mut self, deadline: Option<Time>, task: &mut Context<'_>) -> Poll<()> {
        if let Some(deadline) = deadline.filter(|&due| self.armed_for.is_none_or(|armed| due < armed)) {
            self.armed_for = Some(deadline);
            self.sleep.as_mut().reset(self.clock.0 + deadline.since_start());
        }
        if self.armed_for.is_none() {
            return Poll::Pending;
        }
        self.sleep.as_mut().poll(task).map(|()| self.armed_for = None)
    }
}
