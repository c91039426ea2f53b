//! What a node shows of its inner workings.

use std::sync::Arc;

use super::id::{Instance, NodeId};

/// The user's callback for each [`Activity`].
pub(crate) type Observer = Box<dyn FnMut(Activity) + Send>;

/// What one lane's detector says now.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct DetectorOutput {
    /// The latest quorum, sorted and with this node in it. `None` is the paper's ⊥.
    pub quorum: Option<Arc<[NodeId]>>,
    /// The leader, from the detector's second quorum on (third, for Algorithm 2).
    pub leader: Option<NodeId>,
}

/// Something that a node did, for timelines and checkers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activity {
    /// A detector formed a quorum.
    #[non_exhaustive]
    Detector {
        /// Which of the y lanes, from 0.
        lane: usize,
        /// Its output from now on.
        output: DetectorOutput,
    },
    /// An attempt to decide began or ended.
    #[non_exhaustive]
    Attempt {
        /// Which of the y lanes, from 0.
        lane: usize,
        /// The instance attempted.
        instance: Instance,
        /// The attempt's round.
        round: u32,
        /// What happened.
        phase: AttemptPhase,
    },
    /// A lock-step round ended. These, from all nodes, are the graph sequence of a `stable-roots` run.
    #[non_exhaustive]
    Round {
        /// The instance that the node took part in.
        instance: Instance,
        /// The round's number on the shared clock.
        round: u64,
        /// The other nodes whose message came in time, sorted.
        heard: Arc<[NodeId]>,
        /// Whether the node has decided by the end of the round.
        decided: bool,
    },
}

/// A moment in an attempt. One that is overtaken by a decision has no end of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum AttemptPhase {
    /// It began.
    Started,
    /// It met another attempt and gave up.
    Refused,
    /// It returned a value.
    Returned,
}
