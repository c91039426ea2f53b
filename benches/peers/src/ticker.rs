//! The peers count ticks where kset reads a clock.

use std::time::Duration;

/// How a peer is set up.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// Also the time between heartbeats of raft, and between resends of omnipaxos.
    pub tick: Duration,
    pub election_ticks: u32,
    /// For raft, `pre_vote` and `check_quorum`. For omnipaxos, `reconnected` when a link comes up.
    pub careful: bool,
}

pub struct Ticker {
    period: Duration,
    due: Duration,
}

impl Ticker {
    /// Nodes tick out of phase, as real ones do.
    pub fn new(period: Duration, node: usize, nodes: usize) -> Self {
        Self { period, due: period * node as u32 / nodes as u32 }
    }

    pub fn due(&self) -> Duration {
        self.due
    }

    /// Whether a tick is due, which then counts as taken.
    pub fn take(&mut self, now: Duration) -> bool {
        self.due <= now && {
            self.due += self.period;
            true
        }
    }
}
