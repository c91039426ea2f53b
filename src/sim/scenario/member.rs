//! One node of a scenario.

use crate::base::id::NodeId;

/// A node of a [`Scenario`](super::Scenario). By default it is named after its id, votes, runs from
/// the start, and proposes its name in every instance.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Member {
    pub(crate) id: NodeId,
    pub(crate) name: String,
    pub(crate) voter: bool,
    pub(crate) down: bool,
    pub(crate) knows: Option<Vec<NodeId>>,
    proposal: Proposal,
}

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
        Self { id, name: id.to_string(), voter: true, down: false, knows: None, proposal: Proposal::Name }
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
        self.voter = voter;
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

    pub(crate) fn proposal(&self) -> Option<&str> {
        match &self.proposal {
            Proposal::Name => Some(&self.name),
            Proposal::Value(value) => Some(value),
            Proposal::Nothing => None,
        }
    }
}
