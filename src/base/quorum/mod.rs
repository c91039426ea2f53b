//! Quorum rules: who is enough to decide.

mod rule;

pub(crate) use rule::{AnchorSet, Rule, RuleKind, Rules};

use super::error::ConfigError;
use super::id::{IdSet, NodeId};

/// Which groups may decide, and so how many values there can be.
///
/// Every node of a cluster must be given the same rule at each start, also after [`Members`](crate::Members)
/// has changed the voters or k. A rule runs as y independent *lanes* that each decide at most x values, so k = x·y. By default y is 1.
///
/// ```
/// use kset::Quorum;
///
/// // Any 4 of at most 12 voters can decide, and there are never more than 3 values.
/// let fleet = Quorum::at_most(12).k(3);
/// assert_eq!((fleet.smallest()?, fleet.max_values()?), (4, 3));
///
/// // Two of three base stations, at either of two sites. Any number of other nodes may join.
/// let sites = Quorum::anchors([1, 2, 3]).or(Quorum::anchors([4, 5, 6]));
/// assert_eq!((sites.smallest()?, sites.max_values()?), (2, 2));
/// # Ok::<(), kset::ConfigError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Quorum {
    kind: Kind,
    k: Option<usize>,
    lanes: usize,
    alternatives: Vec<Quorum>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Kind {
    AtMost { voters: usize, size: Option<usize> },
    Anchors(Vec<(IdSet, Option<usize>)>),
    Assumed { size: usize },
}

impl Quorum {
    /// The most values that one lane may decide. A larger k takes more lanes.
    pub const MAX_X: usize = 8;
    /// The most lanes.
    pub const MAX_LANES: usize = 32;
    /// The most voters under [`Quorum::at_most`], and the most anchors in a lane.
    pub const MAX_VOTERS: usize = 4096;

    fn new(kind: Kind) -> Self {
        Self { kind, k: None, lanes: 1, alternatives: Vec::new() }
    }

    /// At most `voters` ids ever vote, and nobody needs to know which. Any ⌊N/(x+1)⌋ + 1 of them
    /// are a quorum. A dead machine's id counts towards N until it is
    /// [replaced](crate::Members::replace). From the first such change on, the voters are a list.
    pub fn at_most(voters: usize) -> Self {
        Self::new(Kind::AtMost { voters, size: None })
    }

    /// As [`Quorum::at_most`], with quorums of `size` (the paper's α), which must be large enough
    /// for k.
    pub fn any_of(size: usize, voters: usize) -> Self {
        Self::new(Kind::AtMost { voters, size: Some(size) })
    }

    /// Only these known nodes vote, and any ⌊n/(x+1)⌋ + 1 of them are a quorum. Any number of other
    /// nodes propose and learn.
    pub fn anchors(ids: impl IntoIterator<Item = impl Into<NodeId>>) -> Self {
        Self::new(Kind::Anchors(vec![(ids.into_iter().map(Into::into).collect(), None)]))
    }

    /// Several sets of anchors, each with a weight w. A quorum is any ⌊n/(w+1)⌋ + 1 of one set. The
    /// weights may add up to x at most, and x is their sum unless [`Quorum::k`] is given.
    pub fn weighted_anchors<S>(sets: impl IntoIterator<Item = (S, usize)>) -> Self
    where
        S: IntoIterator<Item: Into<NodeId>>,
    {
        let sets = sets.into_iter().map(|(ids, w)| (ids.into_iter().map(Into::into).collect(), Some(w)));
        Self::new(Kind::Anchors(sets.collect()))
    }

    /// The first `size` nodes to answer are a quorum, as in the paper.
    ///
    /// **Nothing enforces the k bound under this rule.** It holds only in runs where no x + 1
    /// quorums are pairwise disjoint (the paper's Assumption 2), and that depends on timing.
    pub fn assumed(size: usize) -> Self {
        Self::new(Kind::Assumed { size })
    }

    /// Allows up to `k` different values in an instance. The default is one for each lane.
    #[must_use]
    pub fn k(mut self, k: usize) -> Self {
        self.k = Some(k);
        self
    }

    /// Splits k over `y` lanes, each with a leader of its own. One stable leader is then enough, but
    /// quorums are sized for x = k/y, so they are larger.
    #[must_use]
    pub fn lanes(mut self, y: usize) -> Self {
        self.lanes = y;
        self
    }

    /// Runs `other` in further lanes, so that either rule can decide. Their bounds add up.
    /// [`Quorum::k`] and [`Quorum::lanes`] always apply to the first rule only.
    #[must_use]
    pub fn or(mut self, other: Self) -> Self {
        self.alternatives.push(other);
        self
    }

    /// The most values that an instance can have: k.
    ///
    /// # Errors
    /// If the rule is impossible.
    pub fn max_values(&self) -> Result<usize, ConfigError> {
        Ok(self.rules()?.k())
    }

    /// The size of the smallest group that can decide.
    ///
    /// # Errors
    /// If the rule is impossible.
    pub fn smallest(&self) -> Result<usize, ConfigError> {
        Ok(self.rules()?.smallest())
    }

    pub(crate) fn rules(&self) -> Result<Rules, ConfigError> {
        let mut lanes = vec![self.lane_rule()?; self.lanes];
        for other in &self.alternatives {
            lanes.extend_from_slice(other.rules()?.lanes());
        }
        check_lanes(lanes.len())?;
        Ok(Rules::new(lanes))
    }

    fn lane_rule(&self) -> Result<Rule, ConfigError> {
        check_lanes(self.lanes)?;
        let x = self.x()?;
        match &self.kind {
            &Kind::AtMost { voters, size } => {
                check_count("N", voters)?;
                let least = voters / (x + 1) + 1;
                let size = size.unwrap_or(least);
                if size < least || size > voters {
                    let advice =
                        format!("α is {size}; for N = {voters} and x = {x}, choose {least} to {voters}");
                    return Err(ConfigError::new("quorum size", advice));
                }
                Ok(Rule::AtMost { voters, size, x })
            }
            Kind::Anchors(sets) => anchor_rule(sets, x),
            &Kind::Assumed { size } => check_count("quorum size", size).map(|()| Rule::Assumed { size, x }),
        }
    }

    fn x(&self) -> Result<usize, ConfigError> {
        let y = self.lanes;
        let x = match (self.k, &self.kind) {
            (Some(0), _) => return Err(ConfigError::new("k", "it is 0; choose 1 for consensus, or more")),
            (Some(k), _) if k % y != 0 => {
                return Err(ConfigError::new("k", format!("it is {k}; choose a multiple of the {y} lanes")));
            }
            (Some(k), _) => k / y,
            (None, Kind::Anchors(sets)) => total_weight(sets, 1).max(1),
            (None, _) => 1,
        };
        if x > Self::MAX_X {
            let advice = format!("x = k/y is {x}; keep it to {} by using more lanes (y)", Self::MAX_X);
            return Err(ConfigError::new("k", advice));
        }
        Ok(x)
    }
}

fn total_weight(sets: &[(IdSet, Option<usize>)], unset: usize) -> usize {
    sets.iter().fold(0, |sum, (_, weight)| sum.saturating_add(weight.unwrap_or(unset)))
}

fn anchor_rule(sets: &[(IdSet, Option<usize>)], x: usize) -> Result<Rule, ConfigError> {
    check_count("anchors", sets.iter().map(|(ids, _)| ids.len()).sum())?;
    if sets.iter().any(|(ids, weight)| ids.len() == 0 || *weight == Some(0)) {
        return Err(ConfigError::new("anchors", "give every set a member and a weight of 1 or more"));
    }
    let total = total_weight(sets, x);
    if total > x {
        let advice = format!("the weights add up to {total}, over x = {x}; lower them or raise k");
        return Err(ConfigError::new("anchors", advice));
    }
    let mut sets: Vec<_> = sets
        .iter()
        .map(|(ids, weight)| AnchorSet {
            members: ids.as_slice().to_vec(),
            need: ids.len() / (weight.unwrap_or(x) + 1) + 1,
        })
        .collect();
    // Nodes that list the same sets in another order have the same rule.
    sets.sort();
    Ok(Rule::Anchors { sets, x })
}

fn check_lanes(y: usize) -> Result<(), ConfigError> {
    if (1..=Quorum::MAX_LANES).contains(&y) {
        return Ok(());
    }
    Err(ConfigError::new("lanes", format!("y is {y}; choose 1 to {}", Quorum::MAX_LANES)))
}

fn check_count(setting: &'static str, count: usize) -> Result<(), ConfigError> {
    if (1..=Quorum::MAX_VOTERS).contains(&count) {
        return Ok(());
    }
    let most = Quorum::MAX_VOTERS;
    let advice = format!("it counts {count} voters; choose 1 to {most}, and let further nodes not vote");
    Err(ConfigError::new(setting, advice))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn impossible_rules_name_the_setting() {
        let cases = [
            (Quorum::at_most(5).k(0), "k"),
            (Quorum::at_most(0), "N"),
            (Quorum::any_of(6, 5), "quorum size"),
            (Quorum::any_of(2, 5), "quorum size"),
            (Quorum::at_most(50).k(9), "k"),
            (Quorum::at_most(5).k(3).lanes(2), "k"),
            (Quorum::at_most(5).lanes(0), "lanes"),
            (Quorum::at_most(5).lanes(usize::MAX), "lanes"),
            (Quorum::assumed(0), "quorum size"),
            (Quorum::anchors([0_u64; 0]), "anchors"),
            (Quorum::weighted_anchors([([1, 2], 2), ([3, 4], 1)]).k(2), "anchors"),
            (Quorum::weighted_anchors([([1, 2], 0)]), "anchors"),
            (Quorum::at_most(5).or(Quorum::at_most(5).k(0)), "k"),
        ];
        for (quorum, setting) in cases {
            assert_eq!(quorum.rules().unwrap_err().setting(), setting, "{quorum:?}");
        }
    }

    #[test]
    fn k_is_the_bound_over_all_lanes() {
        let quorum = Quorum::at_most(12).k(4).lanes(2);
        assert_eq!((quorum.max_values(), quorum.smallest()), (Ok(4), Ok(5)));
        assert_eq!(Quorum::at_most(12).lanes(3).max_values(), Ok(3));
        assert_eq!(Quorum::weighted_anchors([([1, 2, 3], 2), ([4, 5, 6], 1)]).max_values(), Ok(3));
    }
}
