//! Rebuilds the graph sequence of a run from what each node heard, and checks the run against it.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::base::error::ConfigError;
use crate::base::id::{Instance, NodeId};
use crate::base::observe::Activity;
use crate::protocols::stable_roots::{Analysis, RoundGraph};
use crate::sim::check::verdict::{Property, Violation};

/// The most edges and rounds that are kept of a run.
const MAX_RECORDED: usize = 20_000_000;

/// A node, and whom it heard.
type Report = (NodeId, Arc<[NodeId]>);

#[derive(Default)]
pub(super) struct Transcript {
    instances: BTreeMap<Instance, Sequence>,
    recorded: usize,
}

#[derive(Default)]
struct Sequence {
    /// By round.
    heard: BTreeMap<u64, Vec<Report>>,
    decided_in: BTreeMap<NodeId, u64>,
    /// The first round that is not complete, as there was no room.
    cut_at: Option<u64>,
}

#[derive(Default)]
pub(super) struct Audit {
    /// The largest of any instance.
    pub(super) k: usize,
    pub(super) violations: Vec<Violation>,
    pub(super) notes: Vec<String>,
    /// The run's D, if news took longer than that to cross a root.
    pub(super) too_small: Option<u32>,
}

/// Why the graphs of an instance give no k.
#[derive(Debug, thiserror::Error)]
enum Unbounded {
    #[error("the run was too long to keep its graphs")]
    TooLong,
    #[error(transparent)]
    Diameter(#[from] ConfigError),
}

impl Transcript {
    pub(super) fn add(&mut self, node: NodeId, activity: &Activity) {
        let Activity::Round { instance, round, heard, decided } = activity else { return };
        let sequence = self.instances.entry(*instance).or_default();
        if *decided {
            sequence.decided_in.entry(node).or_insert(*round);
        }
        if self.recorded < MAX_RECORDED {
            self.recorded += heard.len() + 8;
            sequence.heard.entry(*round).or_default().push((node, Arc::clone(heard)));
        } else {
            sequence.cut_at.get_or_insert(*round);
        }
    }

    pub(super) fn audit(&self, diameter: u32, nodes: usize) -> Audit {
        let mut audit = Audit { k: 1, ..Audit::default() };
        for (instance, sequence) in &self.instances {
            match sequence.analyse(diameter) {
                Ok((analysis, offset)) => {
                    audit.k = audit.k.max(analysis.k());
                    audit.violations.extend(sequence.find_laggard(*instance, &analysis, offset));
                }
                Err(why) => {
                    audit.k = audit.k.max(nodes);
                    if matches!(why, Unbounded::Diameter(_)) {
                        audit.too_small = Some(diameter);
                    }
                    audit.notes.push(format!("Instance {instance} has no bound on its values: {why}."));
                }
            }
        }
        audit
    }
}

impl Sequence {
    /// Also returns what to add to a round of the analysis to get a round of the run.
    fn analyse(&self, diameter: u32) -> Result<(Analysis, u64), Unbounded> {
        let last_decision = self.decided_in.values().max().copied().unwrap_or(0);
        if self.cut_at.is_some_and(|cut| cut <= last_decision) {
            return Err(Unbounded::TooLong);
        }
        // Once all have decided, later roots would only loosen the bound.
        let all_decided = self.heard.values().flatten().all(|(node, _)| self.decided_in.contains_key(node));
        let last = if all_decided { last_decision } else { self.cut_at.map_or(u64::MAX, |cut| cut - 1) };
        let (mut graphs, mut first) = (Vec::new(), None);
        for (&round, reports) in self.heard.range(..=last) {
            let mut graph = RoundGraph::new(reports.iter().map(|(node, _)| *node));
            for (node, heard) in reports {
                heard.iter().for_each(|&from| graph.add_edge(from, *node));
            }
            graphs.resize((round - *first.get_or_insert(round)) as usize, RoundGraph::default());
            graphs.push(graph);
        }
        let analysis = Analysis::new(&graphs, diameter)?;
        Ok((analysis, first.unwrap_or(1) - 1))
    }

    /// A member of a root that lasted, and that had not decided 3D rounds after it began.
    fn find_laggard(&self, instance: Instance, analysis: &Analysis, offset: u64) -> Option<Violation> {
        analysis.roots().iter().find_map(|root| {
            let deadline = root.decided_by? + offset;
            let late = root.members.iter().find(|id| self.decided_in.get(id).is_none_or(|&at| at > deadline))?;
            let evidence = format!(
                "id {late} had not decided instance {instance} by round {deadline}, 3D rounds after its root began"
            );
            Some(Violation { property: Property::Termination, evidence })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Nodes 1, 2, … hear the same ones in rounds 11 to 20, and all decide in round `decided_in`.
    fn audit(heard: &[&[u64]], decided_in: u64) -> Audit {
        let mut transcript = Transcript::default();
        for round in 11..=20 {
            for (node, heard) in (1..).zip(heard) {
                let (heard, decided) = (heard.iter().copied().map(NodeId).collect(), round >= decided_in);
                transcript.add(NodeId(node), &Activity::Round { instance: 0, round, heard, decided });
            }
        }
        transcript.audit(1, heard.len())
    }

    #[test]
    fn k_is_that_of_the_graphs() {
        assert_eq!(audit(&[&[2], &[1], &[1]], 14).k, 1);
        assert_eq!(audit(&[&[2], &[1], &[]], 14).k, 2);
    }

    #[test]
    fn a_decision_after_3d_rounds_or_never_is_a_violation() {
        assert_eq!([14, 15, 99].map(|round| audit(&[&[2], &[1]], round).violations.len()), [0, 1, 1]);
    }

    #[test]
    fn too_small_a_diameter_promises_nothing_and_says_so() {
        let ring = audit(&[&[3], &[1], &[2]], 99);
        assert_eq!((ring.k, ring.violations.len()), (3, 0));
        assert!(ring.notes[0].contains("2 is enough"), "{:?}", ring.notes);
    }
}
