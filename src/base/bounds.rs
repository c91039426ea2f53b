//! The sizes of a node's queues and tables.

/// How much a node holds at most. `docs/limits.md` says what happens at each bound.
///
/// Applications always get the defaults. Tests and the swarm shrink the bounds to reach them quickly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Bounds {
    /// Instances with an undecided proposal of this node. It must be 64 or more, since
    /// `propose_all` takes room for a whole page at once.
    pub(crate) open_proposals: usize,
    /// Named topics and claimed names together, beyond which a call adds no further one.
    pub(crate) named_spaces: usize,
    /// Frames that wait for the node.
    pub(crate) inbox_frames: usize,
    /// Writes and packets that wait for the store before the node stops reading frames.
    pub(crate) gate_backlog: usize,
    /// Long items of which only some fragments have arrived.
    pub(crate) unfinished_items: usize,
    /// Bytes of long items that were sent, and are kept to repeat lost fragments.
    pub(crate) repeatable_bytes: usize,
    /// Bytes that wait for the budget, if there is one.
    pub(crate) paced_bytes: usize,
    /// Other nodes' records about open instances.
    pub(crate) carried_records: usize,
    /// The bytes of those records.
    pub(crate) carried_bytes: usize,
    /// Requests and replies that are too new to be in a digest.
    pub(crate) parked_records: usize,
    /// Nodes whose records are carried, beyond the voters that the rule allows.
    pub(crate) spare_origins: usize,
    /// Batches of decisions that wait to be forwarded.
    pub(crate) queued_decisions: usize,
    /// Pages in which the driver follows other nodes' proposals.
    pub(crate) open_pages: usize,
    /// Nodes that are listed as heard directly.
    pub(crate) neighbours: usize,
    /// Voters that are remembered under the assumed rule, the only one that admits any number.
    pub(crate) assumed_voters: usize,
}

impl Default for Bounds {
    fn default() -> Self {
        Self {
            open_proposals: 4096,
            named_spaces: 65_536,
            inbox_frames: 4096,
            gate_backlog: 4096,
            unfinished_items: 256,
            repeatable_bytes: 16 << 20,
            paced_bytes: 1 << 20,
            carried_records: 131_072,
            carried_bytes: 64 << 20,
            parked_records: 128,
            spare_origins: 1024,
            queued_decisions: 1024,
            open_pages: 16_384,
            neighbours: 4096,
            assumed_voters: 8192,
        }
    }
}
