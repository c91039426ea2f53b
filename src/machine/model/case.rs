//! The size of one check.

use crate::base::quorum::Quorum;
use crate::machine::alpha::ladder::mutant::Mutant;
use crate::machine::data::rung::Round;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Schedule {
    /// Any record that was ever sent may reach any node at any time, any number of times.
    Messages,
    /// A node's latest request reaches another, and the reply comes back at once or never.
    Calls,
    /// As `Calls`, with attempts one after another in the order of their rounds. One instance only.
    Serial,
}

#[derive(Clone, Debug)]
pub(super) struct Case {
    pub(super) quorum: Quorum,
    /// They have the ids 0 to `nodes` − 1.
    pub(super) nodes: usize,
    pub(super) schedule: Schedule,
    pub(super) rounds: Round,
    /// An attempt may start while at most this many earlier ones in its instance have returned no
    /// new value, or none yet.
    pub(super) spare: u8,
    /// The most attempts in all instances together. A batch counts once.
    pub(super) attempts: u8,
    pub(super) instances: usize,
    /// How many values may enter the carried round of instance 0. Under `Serial` that comes first.
    pub(super) carried: u8,
    pub(super) loses_replies: bool,
    /// Whether a reader may wait for more than a quorum.
    pub(super) patient: bool,
    pub(super) budget: Budget,
    /// Each of these must break the bound at this size.
    pub(super) mutants: &'static [Mutant],
}

/// How often each of these may still happen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Budget {
    pub(super) restarts: u8,
    /// A node stores a decision or retires instance 0, and drops its votes there.
    pub(super) closings: u8,
    pub(super) block_reads: u8,
}

impl Case {
    pub(super) fn new(
        schedule: Schedule,
        (quorum, nodes): (Quorum, usize),
        rounds: Round,
        mutants: &'static [Mutant],
    ) -> Self {
        Self {
            quorum,
            nodes,
            schedule,
            rounds,
            spare: 1,
            attempts: u8::BITS as u8,
            instances: 1,
            carried: 0,
            loses_replies: false,
            patient: false,
            budget: Budget::default(),
            mutants,
        }
    }
}
