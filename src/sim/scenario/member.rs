//! One node of a scenario.

use crate::base::id::NodeId;

/// A node of a [`Scenario`](super::Scenario). By default it is named after its id, votes, runs from
/// the start, and proposes its name in every instance.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Member {
    pub(crate) id: NodeId,
    pub(crate) name: String,
    /// Whether it votes from the start.
    pub(crate) voter: bool,
    pub(crate) joins: bool,
    pub(crate) down: bool,
    pub(crate) knows: Option<Vec<NodeId>>,
    proposal: Proposal,
    clock_rate: Rate,
}

/// It is compared by its bits, so that a [`Member`] is `Eq`.
#[derive(Clone, Copy, Debug)]
struct Rate(f64);

impl PartialEq for Rate {
    fn eq(&self, other: &Self) -> bool {
        self.0.to_bits() == other.0.to_bits()
    }
}

impl Eq for Rate {}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Proposal {
    Name,
    Value(String),
    Nothing,
}

impl Member {
    /// A node with this id. Only the homonymous protocols let two nodes share one.
    pub fn new(id: impl Into<NodeId>) -> Self {
        let id = id.into();
        Self {
            id,
            name: id.to_string(),
            voter: true,
            joins: false,
            down: false,
            knows: None,
            proposal: Proposal::Name,
            clock_rate: Rate(1.0),
        }
    }

    /// Sets its name, which no other node may have.
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = name.into();
        self
    }

    /// Sets what it proposes in every instance, whenever it starts.
    pub fn proposes(mut self, value: impl Into<String>) -> Self {
        self.proposal = Proposal::Value(value.into());
        self
    }

    /// Makes it propose only what [`Action::Propose`](super::Action::Propose) tells it to.
    pub fn silent(mut self) -> Self {
        self.proposal = Proposal::Nothing;
        self
    }

    /// Sets whether it votes.
    pub fn voter(mut self, voter: bool) -> Self {
        (self.voter, self.joins) = (voter, false);
        self
    }

    /// Makes it a [joiner](crate::NodeBuilder::join), which votes once an [`Action::Change`](super::Action::Change)
    /// has added it.
    pub fn joiner(mut self) -> Self {
        (self.voter, self.joins) = (false, true);
        self
    }

    /// Keeps it down until an [`Action::Start`](super::Action::Start), or for good.
    pub fn down(mut self) -> Self {
        self.down = true;
        self
    }

    /// Sets the ids that it knows at first, for [`Protocol::Cup`](crate::sim::Protocol::Cup). Once one
    /// node has such a list, a node without one knows nobody.
    pub fn knows(mut self, ids: impl IntoIterator<Item = impl Into<NodeId>>) -> Self {
        self.knows = Some(ids.into_iter().map(Into::into).collect());
        self
    }

    /// Has its clock run `rate` times as fast as true time, from 0.1 to 10. Elections assume that no rate is
    /// more than [`MAX_CLOCK_RATIO`](crate::MAX_CLOCK_RATIO) times another.
    pub fn clock_rate(mut self, rate: f64) -> Self {
        self.clock_rate = Rate(rate);
        self
    }

    pub(crate) fn rate(&self) -> f64 {
        self.clock_rate.0
    }

    pub(crate) fn proposal(&self) -> Option<&str> {
        match &self.proposal {
            Proposal::Name => Some(&self.name),
            Proposal::Value(value) => Some(value),
            Proposal::Nothing => None,
        }
    }
}
