//! What a sequence of graphs lets the algorithm promise.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::ops::RangeInclusive;

use super::graph::RoundGraph;
use super::process::Diameter;
use crate::base::error::ConfigError;
use crate::base::id::NodeId;
use crate::protocols::rounds::Round;

/// A root component, with the longest run of rounds in which it kept the same members.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StableRoot {
    /// Its members, in order.
    pub members: Vec<NodeId>,
    /// Its rounds. The first graph of the sequence is round 1.
    pub rounds: RangeInclusive<u64>,
    /// Whether it lasts 2D + 1 rounds or more. Only such a root can make a decision.
    pub long: bool,
    /// If it lasts over 3D rounds, the round by which all its members have decided: 3D after its first.
    pub decided_by: Option<u64>,
    /// The places in [`Analysis::roots`] of the long roots that majority-influence this long one.
    pub influenced_by: Vec<usize>,
}

impl StableRoot {
    fn len(&self) -> Round {
        self.rounds.end() - self.rounds.start() + 1
    }
}

impl fmt::Display for StableRoot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "root {:?} of rounds {} to {}", self.members, self.rounds.start(), self.rounds.end())
    }
}

/// The root components of a graph sequence, and the number of values that may be decided in it.
///
/// A root *influences* the members of a later one that a chain of messages reaches, from the round
/// after its last up to the later one's first. A long root *majority-influences* a later long root
/// if it influences more of its members than does any other root of over D rounds. A tie is enough
/// against a root that influenced the earlier one itself.
///
/// ```
/// use kset::protocols::stable_roots::{Analysis, RoundGraph};
///
/// // Two pairs that never meet.
/// let mut graph = RoundGraph::new(1..=4);
/// for (from, to) in [(1, 2), (2, 1), (3, 4), (4, 3)] {
///     graph.add_edge(from, to);
/// }
/// let analysis = Analysis::new(&vec![graph; 10], 1)?;
/// assert_eq!(analysis.k(), 2);
/// assert_eq!(analysis.roots()[0].decided_by, Some(4));
/// # Ok::<(), kset::ConfigError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Analysis {
    roots: Vec<StableRoot>,
}

impl Analysis {
    /// Analyses `graphs`, one a round from round 1, for processes that are given `diameter` as D.
    ///
    /// # Errors
    /// If D is not from 1 to 1,024, or if news takes more than D rounds to cross a root that lasts
    /// more than D. Nothing is promised for such a sequence. The error names the root and the round.
    pub fn new(graphs: &[RoundGraph], diameter: u32) -> Result<Self, ConfigError> {
        let d = Diameter::new(diameter)?.rounds();
        let mut roots = stable_roots(graphs, d);
        let lasting: Vec<usize> = (0..roots.len()).filter(|&place| roots[place].len() > d).collect();
        lasting.iter().try_for_each(|&place| check_diameter(graphs, &roots[place], d))?;

        let everybody = graphs.iter().flat_map(RoundGraph::processes).collect::<BTreeSet<_>>().len();
        let influences: Vec<_> =
            lasting.iter().map(|&place| (place, Influence::of(&roots[place], graphs, everybody))).collect();
        for &place in &lasting {
            if roots[place].long {
                roots[place].influenced_by = majority_influences(&roots, &influences, &roots[place]);
            }
        }
        Ok(Self { roots })
    }

    /// Every root, however short, by first round and then by members.
    pub fn roots(&self) -> &[StableRoot] {
        &self.roots
    }

    /// The most values that are decided: the number of long roots that none majority-influences.
    /// It is 0 if no root is long, and then nobody decides.
    pub fn k(&self) -> usize {
        self.roots.iter().filter(|root| root.long && root.influenced_by.is_empty()).count()
    }
}

fn stable_roots(graphs: &[RoundGraph], d: Round) -> Vec<StableRoot> {
    let mut found: Vec<(Vec<NodeId>, Round, Round)> = Vec::new();
    let mut open = BTreeMap::new();
    for (round, graph) in (1..).zip(graphs) {
        let before = std::mem::take(&mut open);
        for members in graph.roots() {
            let place = before.get(&members).copied().unwrap_or_else(|| {
                found.push((members.clone(), round, round));
                found.len() - 1
            });
            found[place].2 = round;
            open.insert(members, place);
        }
    }
    let describe = |(members, first, last): (_, Round, Round)| StableRoot {
        members,
        rounds: first..=last,
        long: last - first >= 2 * d,
        decided_by: (last - first >= 3 * d).then_some(first + 3 * d),
        influenced_by: Vec::new(),
    };
    found.into_iter().map(describe).collect()
}

/// Checks that in any D consecutive rounds of `root`, news from each member reaches all the others.
fn check_diameter(graphs: &[RoundGraph], root: &StableRoot, d: Round) -> Result<(), ConfigError> {
    let needed = root.members.len() as Round - 1;
    if needed <= d {
        // News reaches at least one more member in every round.
        return Ok(());
    }
    let own = &graphs[*root.rounds.start() as usize - 1..*root.rounds.end() as usize];
    for (round, window) in root.rounds.clone().zip(own.windows(d as usize)) {
        for &source in &root.members {
            let mut reached = BTreeSet::from([source]);
            for graph in window {
                let learners = graph.learners(|id| reached.contains(&id));
                reached.extend(learners);
            }
            if let Some(missed) = root.members.iter().find(|id| !reached.contains(id)) {
                let advice = format!(
                    "it is {d}, but in the {root}, what {source} sends in round {round} takes longer to reach \
                     {missed}; raise it ({needed} is enough for this root)"
                );
                return Err(ConfigError::new("diameter", advice));
            }
        }
    }
    Ok(())
}

/// The round in which each process is first influenced by a root that has ended.
struct Influence(BTreeMap<NodeId, Round>);

impl Influence {
    fn of(root: &StableRoot, graphs: &[RoundGraph], everybody: usize) -> Self {
        let last = *root.rounds.end();
        let mut reached: BTreeMap<_, _> = root.members.iter().map(|&id| (id, last + 1)).collect();
        for (round, graph) in (last + 1..).zip(&graphs[last as usize..]) {
            if reached.len() == everybody {
                break;
            }
            let learners = graph.learners(|id| reached.contains_key(&id));
            reached.extend(learners.into_iter().map(|id| (id, round)));
        }
        Self(reached)
    }

    /// The size of the influenced set in `later`.
    fn on(&self, later: &StableRoot) -> usize {
        later.members.iter().filter(|id| self.0.get(id).is_some_and(|at| at <= later.rounds.start())).count()
    }
}

fn majority_influences(
    roots: &[StableRoot],
    influences: &[(usize, Influence)],
    later: &StableRoot,
) -> Vec<usize> {
    let most = influences.iter().map(|(_, influence)| influence.on(later)).max().unwrap_or(0);
    let strongest: Vec<_> =
        influences.iter().filter(|(_, influence)| most > 0 && influence.on(later) == most).collect();
    let prevails = |&place: &usize| {
        roots[place].long && strongest.iter().all(|(rival, its)| *rival == place || its.on(&roots[place]) > 0)
    };
    strongest.iter().map(|(place, _)| *place).filter(prevails).collect()
}
