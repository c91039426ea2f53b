//! What both kinds of Alpha know of their place in the cluster, and what they hand out.

use std::sync::Arc;

use crate::base::id::{IdSet, NodeId};
use crate::base::quorum::Rule;
use crate::machine::config::Config;
use crate::machine::data::batch::Batch;
use crate::machine::data::doubt::Doubt;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::lane::Lane;
use crate::machine::data::record::{Audience, Body, Publication};
use crate::machine::data::rung::Round;
use crate::machine::data::space::Space;
use crate::machine::data::stored::Update;
use crate::machine::data::vote::Vote;

/// The effects of an Alpha. The updates must be handed on first.
#[derive(Debug, Default)]
pub(crate) struct AlphaOutbox {
    pub(crate) updates: Vec<Update>,
    pub(crate) publications: Vec<Publication>,
    pub(crate) reports: Vec<Report>,
    /// The open votes that a lane had when it sealed.
    pub(crate) sealed: Vec<(Lane, Vec<(Space, Vote)>)>,
}

/// News of this process's own attempt in some instances.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Report {
    pub(crate) space: Space,
    pub(crate) lane: Lane,
    pub(crate) round: Round,
    pub(crate) outcome: Outcome,
}

/// What has become of an attempt. One that is overtaken by a decision ends without a report.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Outcome {
    Started(InstanceSet),
    /// It has sent long values in a write.
    WroteLong(InstanceSet),
    /// Another voter has moved in the carried round, with this value.
    Carried(Batch),
    /// It gave up. This is the paper's ⊥.
    Refused(InstanceSet),
    /// These values may be decided.
    Returned(Batch),
    /// No round is left that could finish.
    OutOfRounds(InstanceSet),
}

/// This node as a voter in one lane and space: who it is, and which sets it takes for quorums.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Voter {
    pub(super) me: NodeId,
    pub(super) space: Space,
    pub(super) lane: Lane,
    /// The lane's rule, as it was given.
    given_rule: Rule,
    /// That rule, with room for the voters that are known beyond N.
    pub(super) rule: Rule,
    /// The N of "at most N", or 0 under any other rule.
    seats: usize,
    knows_of_surplus: bool,
    /// Whether any vote of this node could lead to a value beyond k. It then casts none.
    pub(super) abstains: bool,
    /// The detector's latest quorum. Only the assumed rule depends on it.
    pub(super) detected: Option<Arc<[NodeId]>>,
}

impl Voter {
    pub(super) fn new(config: &Config, lane: Lane) -> Self {
        let rule = config.rule(lane).clone();
        let seats = config.rules.voter_limit().unwrap_or(0);
        Self {
            me: config.id,
            space: config.space,
            lane,
            given_rule: rule.clone(),
            rule,
            seats,
            knows_of_surplus: false,
            abstains: false,
            detected: None,
        }
    }

    pub(super) fn allow_for(&mut self, doubt: Doubt) {
        self.rule = self.given_rule.with_voters(self.seats + doubt.surplus);
        self.knows_of_surplus = doubt.surplus > 0;
        // A leader that knows of fewer voters would take this node's vote for part of a quorum.
        let is_outnumbered = doubt.surplus > 0 && self.rule.needs_more_than(self.seats);
        self.abstains = doubt.namesake || is_outnumbered;
    }

    /// Whether nothing is known against the rule, and its quorums do not depend on the detector.
    pub(super) fn has_given_rule(&self) -> bool {
        !self.abstains && !self.knows_of_surplus && !matches!(self.rule, Rule::Assumed { .. })
    }

    pub(super) fn is_quorum(&self, nodes: &IdSet) -> bool {
        self.rule.is_quorum(nodes, self.detected.as_deref())
    }

    pub(super) fn publish(&self, body: Body, audience: Audience, out: &mut AlphaOutbox) {
        out.publications.push(Publication { space: self.space, lane: self.lane, body, audience });
    }

    pub(super) fn report(&self, round: Round, outcome: Outcome, out: &mut AlphaOutbox) {
        out.reports.push(Report { space: self.space, lane: self.lane, round, outcome });
    }
}
