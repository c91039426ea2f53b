//! A checked quorum rule, and the two questions that it answers about a set of nodes.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Quorum;
use crate::base::id::{IdSet, NodeId};

/// The rule of one lane.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Rule {
    AtMost {
        voters: usize,
        size: usize,
        x: usize,
    },
    Anchors {
        sets: Vec<AnchorSet>,
        x: usize,
    },
    Assumed {
        size: usize,
        x: usize,
    },
    /// The *wide* sets of these lanes: those that are a quorum of each, and leave room for no other. So
    /// they meet every quorum, and each other. It is derived from a cluster's rule, and never stored.
    #[serde(skip)]
    Wide(Rules),
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct AnchorSet {
    /// Sorted.
    pub(crate) members: Vec<NodeId>,
    pub(crate) need: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum RuleKind {
    AtMost,
    Anchors,
    Assumed,
    Mixed,
}

impl RuleKind {
    /// What to call a difference between two rules of this kind with the same k.
    pub(crate) fn setting(self) -> &'static str {
        match self {
            Self::AtMost => "N or quorum size",
            Self::Anchors => "anchors",
            Self::Assumed => "quorum size",
            Self::Mixed => "quorum rule",
        }
    }
}

impl AnchorSet {
    fn count_in(&self, nodes: &IdSet) -> usize {
        self.members.iter().filter(|&&id| nodes.contains(id)).count()
    }
}

impl Rule {
    pub(crate) fn x(&self) -> usize {
        match self {
            Self::AtMost { x, .. } | Self::Anchors { x, .. } | Self::Assumed { x, .. } => *x,
            Self::Wide(_) => 1,
        }
    }

    /// Whether this node's vote can help to make a quorum.
    pub(crate) fn counts(&self, id: NodeId) -> bool {
        match self {
            Self::Anchors { sets, .. } => sets.iter().any(|set| set.members.binary_search(&id).is_ok()),
            Self::AtMost { .. } | Self::Assumed { .. } => true,
            Self::Wide(lanes) => lanes.counts(id),
        }
    }

    pub(crate) fn smallest(&self) -> usize {
        self.reach(&IdSet::default()).1
    }

    /// How many of `nodes` count towards the nearest quorum, and how many that quorum needs.
    pub(crate) fn reach(&self, nodes: &IdSet) -> (usize, usize) {
        match self {
            Self::AtMost { size, .. } | Self::Assumed { size, .. } => (nodes.len(), *size),
            Self::Anchors { sets, .. } => sets
                .iter()
                .map(|set| (set.count_in(nodes), set.need))
                .min_by_key(|&(have, need)| need.saturating_sub(have))
                .unwrap_or((0, 1)),
            Self::Wide(lanes) => {
                let have = nodes.as_slice().iter().filter(|&&id| lanes.counts(id)).count();
                (have, have + lanes.0.iter().map(|rule| rule.short_of_wide(nodes)).max().unwrap_or(1))
            }
        }
    }

    /// Whether a detector may output `nodes` as a quorum.
    pub(crate) fn is_enough(&self, nodes: &IdSet) -> bool {
        let (have, need) = self.reach(nodes);
        have >= need
    }

    /// Whether an Alpha may go on after hearing `nodes`, given its detector's current quorum.
    pub(crate) fn is_quorum(&self, nodes: &IdSet, detected: Option<&[NodeId]>) -> bool {
        match self {
            Self::Assumed { .. } => detected.is_some_and(|all| all.iter().all(|&id| nodes.contains(id))),
            // The second test can fail only after `with_voters`.
            Self::AtMost { voters, size, x } => nodes.len() >= *size && *voters < nodes.len() + size * x,
            Self::Anchors { .. } | Self::Wide(_) => self.is_enough(nodes),
        }
    }

    /// The rule for a node that has found out that `known` voters exist. The others may still take
    /// any `size` for a quorum, so a set of its own must leave room for fewer than x of those.
    pub(crate) fn with_voters(&self, known: usize) -> Self {
        match *self {
            Self::AtMost { voters, size, x } => Self::AtMost { voters: voters.max(known), size, x },
            Self::Wide(ref lanes) => {
                Self::Wide(Rules(lanes.0.iter().map(|rule| rule.with_voters(known)).collect()))
            }
            Self::Anchors { .. } | Self::Assumed { .. } => self.clone(),
        }
    }

    /// Whether no quorum can be found among `seated` voters, even if all of them answer.
    pub(crate) fn needs_more_than(&self, seated: usize) -> bool {
        match self {
            Self::AtMost { voters, size, x } => *voters >= seated + size * x,
            Self::Wide(lanes) => lanes
                .0
                .iter()
                .any(|rule| matches!(rule, Self::AtMost { voters, size, .. } if *voters >= seated + size)),
            Self::Anchors { .. } | Self::Assumed { .. } => false,
        }
    }

    /// At least the number of pairwise disjoint quorums that fit outside `nodes`.
    pub(crate) fn room(&self, nodes: &IdSet) -> usize {
        match self {
            Self::AtMost { voters, size, .. } => voters.saturating_sub(nodes.len()) / size,
            Self::Anchors { sets, .. } => {
                sets.iter().map(|set| (set.members.len() - set.count_in(nodes)) / set.need).sum()
            }
            Self::Assumed { x, .. } => x - 1,
            Self::Wide(_) => usize::from(!self.is_enough(nodes)),
        }
    }

    /// How many of `nodes` may fail, whichever they are, and leave a wide set. `None` if they are none.
    pub(crate) fn spare(&self, nodes: &IdSet) -> Option<usize> {
        match self {
            Self::AtMost { voters, size, .. } => nodes.len().checked_sub((voters + 1 - size).max(*size)),
            Self::Anchors { sets, .. } => {
                let in_quorum = sets.iter().map(|set| set.count_in(nodes).checked_sub(set.need)).max()?;
                let in_room =
                    |set: &AnchorSet| set.count_in(nodes).checked_sub(set.members.len() + 1 - set.need);
                sets.iter().map(in_room).min()?.min(in_quorum)
            }
            Self::Assumed { .. } => None,
            Self::Wide(lanes) => lanes.0.iter().map(|rule| rule.spare(nodes)).min()?,
        }
    }

    /// At least how many voters `nodes` lack to be a quorum that leaves no room. It is 0 only if they are one.
    fn short_of_wide(&self, nodes: &IdSet) -> usize {
        let (have, need) = self.reach(nodes);
        let to_fill_room = match self {
            Self::AtMost { voters, size, .. } => (voters + 1).saturating_sub(size + have),
            Self::Anchors { sets, .. } => {
                let short =
                    |set: &AnchorSet| (set.members.len() + 1).saturating_sub(set.need + set.count_in(nodes));
                sets.iter().map(short).max().unwrap_or(0)
            }
            Self::Assumed { .. } | Self::Wide(_) => 1,
        };
        need.saturating_sub(have).max(to_fill_room)
    }

    /// The rule of majorities among this rule's voters, if those are one set.
    fn majorities(&self) -> Option<Self> {
        match self {
            // The detector takes no step with fewer than `size`, so fewer would be of no use.
            &Self::AtMost { voters, size, .. } => {
                Some(Self::AtMost { voters, size: size.max(voters / 2 + 1), x: 1 })
            }
            Self::Anchors { sets, .. } => {
                let [AnchorSet { members, .. }] = &sets[..] else { return None };
                let set = AnchorSet { members: members.clone(), need: members.len() / 2 + 1 };
                Some(Self::Anchors { sets: vec![set], x: 1 })
            }
            Self::Assumed { .. } | Self::Wide(_) => None,
        }
    }

    fn kind(&self) -> RuleKind {
        match self {
            Self::AtMost { .. } => RuleKind::AtMost,
            Self::Anchors { .. } => RuleKind::Anchors,
            Self::Assumed { .. } => RuleKind::Assumed,
            Self::Wide(_) => RuleKind::Mixed,
        }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AtMost { voters, size, .. } => write!(f, "any {size} of at most {voters}"),
            Self::Wide(lanes) => write!(f, "the wide sets of {lanes}"),
            Self::Assumed { size, .. } => write!(f, "the first {size} to answer"),
            Self::Anchors { sets, .. } => {
                let sets: Vec<_> =
                    sets.iter().map(|set| format!("{} of {:?}", set.need, set.members)).collect();
                f.write_str(&sets.join(" or "))
            }
        }
    }
}

/// The rules of all y lanes.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Rules(Arc<[Rule]>);

impl Rules {
    pub(super) fn new(lanes: Vec<Rule>) -> Self {
        Self(lanes.into())
    }

    pub(crate) fn single(rule: Rule) -> Self {
        Self::new(vec![rule])
    }

    /// See [`Rule::Wide`].
    pub(crate) fn wide(&self) -> Rule {
        Rule::Wide(self.clone())
    }

    /// The rule of a strict topic: majorities if all lanes have one set of voters, and else wide sets.
    pub(crate) fn strict(&self) -> Rule {
        self.majorities().unwrap_or_else(|| self.wide())
    }

    /// The size of a strict topic's quorums, if those are majorities.
    pub(crate) fn majority(&self) -> Option<usize> {
        self.majorities().map(|rule| rule.smallest())
    }

    fn majorities(&self) -> Option<Rule> {
        let first = self.0.first()?.majorities()?;
        self.0.iter().all(|rule| rule.majorities().as_ref() == Some(&first)).then_some(first)
    }

    pub(crate) fn lanes(&self) -> &[Rule] {
        &self.0
    }

    pub(crate) fn k(&self) -> usize {
        self.0.iter().fold(0, |k, rule| k.saturating_add(rule.x()))
    }

    /// The most values of an instance that was open under each of `all`: each lane's largest x, summed.
    pub(crate) fn most_values<'a>(all: impl IntoIterator<Item = &'a Self>) -> usize {
        let mut largest = [0; Quorum::MAX_LANES];
        for rules in all {
            largest.iter_mut().zip(rules.lanes()).for_each(|(x, rule)| *x = rule.x().max(*x));
        }
        largest.iter().sum()
    }

    /// The size of the smallest quorum of any lane.
    pub(crate) fn smallest(&self) -> usize {
        self.0.iter().map(Rule::smallest).min().unwrap_or_default()
    }

    pub(crate) fn counts(&self, id: NodeId) -> bool {
        self.0.iter().any(|rule| rule.counts(id))
    }

    /// The voters that some lane names. One may come more than once.
    pub(crate) fn anchors(&self) -> impl Iterator<Item = NodeId> {
        let sets = self
            .0
            .iter()
            .flat_map(|rule| if let Rule::Anchors { sets, .. } = rule { &sets[..] } else { &[] });
        sets.flat_map(|set| set.members.iter().copied())
    }

    pub(crate) fn kind(&self) -> RuleKind {
        self.0
            .iter()
            .map(Rule::kind)
            .reduce(|a, b| if a == b { a } else { RuleKind::Mixed })
            .unwrap_or(RuleKind::Mixed)
    }

    /// Whether some lane takes any number of voters.
    pub(crate) fn is_assumed(&self) -> bool {
        self.0.iter().any(|rule| rule.kind() == RuleKind::Assumed)
    }

    /// The N of the tightest "at most N" lane.
    pub(crate) fn voter_limit(&self) -> Option<usize> {
        let limit = |rule: &Rule| match rule {
            Rule::AtMost { voters, .. } => Some(*voters),
            Rule::Wide(lanes) => lanes.voter_limit(),
            Rule::Anchors { .. } | Rule::Assumed { .. } => None,
        };
        self.0.iter().filter_map(limit).min()
    }
}

impl fmt::Display for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lanes: Vec<_> = self.0.iter().map(|rule| format!("{rule} (x = {})", rule.x())).collect();
        lanes.dedup();
        f.write_str(&lanes.join(", or "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn members(mask: u32) -> IdSet {
        (0..7).filter(|bit| mask >> bit & 1 == 1).map(NodeId).collect()
    }

    fn most_disjoint_quorums(rule: &Rule, free: u32) -> usize {
        let quorums = (1..=free).filter(|&mask| mask & !free == 0 && rule.is_enough(&members(mask)));
        quorums.map(|mask| 1 + most_disjoint_quorums(rule, free & !mask)).max().unwrap_or(0)
    }

    #[test]
    fn room_covers_every_packing_and_a_quorum_leaves_less_than_x() {
        let overlapping = Quorum::weighted_anchors([(vec![0, 1, 2, 3, 4], 2), (vec![4, 5, 6], 1)]);
        for quorum in [Quorum::at_most(7), Quorum::at_most(7).k(2), Quorum::at_most(7).k(3), overlapping] {
            let rule = quorum.rules().unwrap().lanes()[0].clone();
            for mask in 0..128 {
                let room = rule.room(&members(mask));
                assert!(room >= most_disjoint_quorums(&rule, 127 & !mask), "{rule} outside {mask:b}");
                assert!(!rule.is_enough(&members(mask)) || room < rule.x(), "{rule} outside {mask:b}");
            }
        }
    }

    #[test]
    fn strict_quorums_meet_each_other_and_wide_sets_meet_every_quorum() {
        let sites = Quorum::anchors([0, 1, 2]).or(Quorum::anchors([3, 4, 5, 6]));
        let weighted = Quorum::weighted_anchors([(vec![0, 1, 2, 3, 4], 2), (vec![4, 5, 6], 1)]);
        let cases = [
            (Quorum::at_most(7).k(4).lanes(2), 4, 5),
            (Quorum::at_most(7).k(3), 4, 6),
            (sites, 5, 5),
            (weighted, 5, 5),
        ];
        for (quorum, least_strict, least_wide) in cases {
            let rules = quorum.rules().unwrap();
            let sets_of =
                |rule: Rule| Vec::from_iter((0..128).filter(|&mask| rule.is_enough(&members(mask))));
            let (strict, wide) = (sets_of(rules.strict()), sets_of(rules.wide()));
            let ordinary: Vec<_> = rules.lanes().iter().cloned().flat_map(sets_of).collect();
            assert!(strict.iter().all(|a| strict.iter().all(|b| a & b != 0)), "{rules}");
            assert!(
                wide.iter().all(|a| ordinary.contains(a) && ordinary.iter().all(|b| a & b != 0)),
                "{rules}"
            );
            let least = |sets: &[u32]| sets.iter().map(|set| set.count_ones()).min();
            assert_eq!((least(&strict), least(&wide)), (Some(least_strict), Some(least_wide)), "{rules}");
        }
    }

    #[test]
    fn the_assumed_rule_follows_the_detector() {
        let rule = Rule::Assumed { size: 2, x: 2 };
        assert!(!rule.is_quorum(&members(0b111), None));
        assert!(!rule.is_quorum(&members(0b111), Some(&[NodeId(0), NodeId(3)])));
        assert!(rule.is_quorum(&members(0b1001), Some(&[NodeId(0), NodeId(3)])));
    }
}
