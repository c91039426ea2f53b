//! How a bidder counts its support.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use crate::base::id::{IdSet, NodeId};
use crate::base::quorum::{Rule, Rules};
use crate::base::time::Time;
use crate::machine::data::space::TopicId;

/// Which sets of supporters make a leader.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Quorums {
    lanes: Vec<Rule>,
    strict: Rule,
    wide: Rule,
}

impl Quorums {
    /// The quorums of `rules`, for a node that knows of `surplus` voters beyond those that they allow.
    pub(super) fn new(rules: &Rules, surplus: usize) -> Self {
        let known = rules.voter_limit().unwrap_or(0) + surplus;
        Self {
            lanes: rules.lanes().iter().map(|rule| rule.with_voters(known)).collect(),
            strict: rules.strict().with_voters(known),
            wide: rules.wide().with_voters(known),
        }
    }

    /// Whether `voters` are a quorum in any lane of `election`.
    pub(super) fn includes(&self, election: TopicId, voters: &IdSet) -> bool {
        self.rules_of(election).iter().any(|rule| rule.is_quorum(voters, None))
    }

    /// How many of `voters` count towards the nearest quorum, and how many that needs.
    pub(super) fn reach(&self, election: TopicId, voters: &IdSet) -> (usize, usize) {
        let reaches = self.rules_of(election).iter().map(|rule| rule.reach(voters));
        reaches.min_by_key(|&(have, needed)| needed.saturating_sub(have)).unwrap_or_default()
    }

    /// Whether the other voters hold no quorum of `election`.
    pub(super) fn leave_no_room(&self, election: TopicId, voters: &IdSet) -> bool {
        (if election.of_type.strict { &self.strict } else { &self.wide }).is_quorum(voters, None)
    }

    fn rules_of(&self, election: TopicId) -> &[Rule] {
        if election.of_type.strict { std::slice::from_ref(&self.strict) } else { &self.lanes }
    }
}

/// Until when one bid may count on each voter, by its own clock.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Backing {
    by_voter: BTreeMap<NodeId, Time>,
    /// Until when a quorum of an earlier era has supported it.
    pub(super) earlier: Time,
}

impl Backing {
    /// One that a quorum of an earlier era has given `until`.
    pub(super) fn of_earlier_era(until: Time) -> Self {
        Self { by_voter: BTreeMap::new(), earlier: until }
    }

    /// Answers may come in any order, so a time never moves back.
    pub(super) fn add(&mut self, voter: NodeId, until: Time) {
        let known = self.by_voter.entry(voter).or_default();
        *known = until.max(*known);
    }

    pub(super) fn supporters(&self, now: Time) -> IdSet {
        self.by_voter.iter().filter(|&(_, &until)| now < until).map(|(&voter, _)| voter).collect()
    }

    /// The time before which the supporters are `enough`. It is 0 if they never were.
    pub(super) fn lasts_until(&self, enough: impl Fn(&IdSet) -> bool) -> Time {
        let mut longest_first = Vec::from_iter(&self.by_voter);
        longest_first.sort_unstable_by_key(|&(_, &until)| Reverse(until));
        let mut voters = IdSet::default();
        let last_needed =
            longest_first.into_iter().find(|&(&voter, _)| voters.insert(voter) && enough(&voters));
        last_needed.map_or(Time(0), |(_, &until)| until)
    }
}
