//! Judges a run that has ended: why nodes are undecided, and what its detectors did.

use std::cell::LazyCell;
use std::collections::BTreeMap;
use std::time::Duration;

use super::journal::Journal;
use super::journeys::{Source, heard_since, spread};
use crate::base::id::{IdSet, NodeId};
use crate::base::quorum::{Rule, Rules};
use crate::sim::check::verdict::{Property, Verdict};
use crate::sim::network::NodeSet;
use crate::sim::outcome::{Finding, Reason, Undecided};
use crate::sim::scenario::Scenario;

pub(super) struct Ended<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) journal: &'a Journal,
    pub(super) rules: Option<Rules>,
    pub(super) end: Duration,
}

impl Ended<'_> {
    /// Finds a better reason than a node's own, where the whole run shows one. `relays` says whether
    /// the protocol sends a decision along any journey.
    pub(super) fn explain(&self, undecided: &mut [Undecided], relays: bool) {
        let Self { scenario, journal, end, .. } = *self;
        // Each instance in question is a piece of news, numbered by one of the nodes that lack it.
        let news: BTreeMap<_, _> = undecided.iter().map(|stuck| (stuck.instance, stuck.node)).collect();
        let sources: Vec<_> = (journal.decisions.iter())
            .filter_map(|made| {
                Some(Source { at: made.at, node: made.node, news: *news.get(&made.instance)? })
            })
            .collect();
        let mut is_decided = NodeSet::empty(journal.nodes.len());
        sources.iter().for_each(|source| is_decided.set(source.news, true));
        let told = LazyCell::new(|| spread(scenario, journal, sources, end));
        let heard = LazyCell::new(|| heard_since(scenario, journal, Duration::ZERO, end));

        for Undecided { node, instance, reason } in undecided {
            let better = if journal.elections.is_paused(end, *node) {
                None
            } else if !journal.history.has_proposal(*instance) {
                Some(Reason::NoProposal)
            } else if !is_decided.contains(news[instance]) {
                let refusal = journal.nodes[*node].refused.get(instance).cloned().map(Reason::Waiting);
                refusal.or_else(|| self.missing_quorum(self.rules.as_ref()?, &heard[*node]))
            } else if told[*node].contains(news[instance]) {
                relays.then_some(Reason::JourneyMissed)
            } else {
                Some(Reason::NoJourney)
            };
            if let Some(better) = better {
                *reason = better;
            }
        }
    }

    fn missing_quorum(&self, rules: &Rules, heard: &NodeSet) -> Option<Reason> {
        let voters = heard.iter().filter(|&node| self.scenario.members[node].voter);
        let voters: IdSet = voters.map(|node| self.journal.nodes[node].id).collect();
        let reaches = rules.lanes().iter().map(|rule| rule.reach(&voters));
        let (in_reach, needed) = reaches.min_by_key(|&(have, need)| need.saturating_sub(have))?;
        (in_reach < needed).then_some(Reason::NoQuorum { in_reach, needed })
    }

    /// The verdicts on each lane that was watched.
    pub(super) fn judge_detectors(&self) -> Vec<Finding> {
        let Self { scenario, journal, end, .. } = *self;
        let correct: Vec<_> = journal.nodes.iter().filter(|log| log.running).map(|log| log.id).collect();
        let settled = scenario.detectors_settled;
        let heard = LazyCell::new(|| heard_since(scenario, journal, settled.unwrap_or_default(), end));
        let reaches = |from: NodeId, to: NodeId| heard[journal.indices[&to]].contains(journal.indices[&from]);

        let mut findings = Vec::new();
        for (lane, rule) in self.rules.iter().flat_map(Rules::lanes).enumerate() {
            let Some(history) = journal.detectors.get(&lane) else { continue };
            let mut add = |property, verdict| findings.push(Finding { lane, property, verdict });
            add(Property::Intersection, history.intersection(rule.x()));
            if let Some(settled) = settled {
                add(Property::SelfInclusion, history.self_inclusion());
                add(Property::Liveness, history.liveness(&correct, settled));
                add(Property::Connectivity, history.connectivity(&correct, settled, reaches));
                add(Property::Leadership, history.leadership(&correct, settled, reaches));
            }
        }
        findings
    }

    /// Whether `finding` is about what the quorum rule assumes, as opposed to what it promises.
    pub(super) fn is_assumed(&self, finding: &Finding) -> bool {
        let is_assumed = |rules: &Rules| matches!(rules.lanes()[finding.lane], Rule::Assumed { .. });
        finding.property == Property::Intersection && self.rules.as_ref().is_some_and(is_assumed)
    }
}

/// A sentence on whether the quorums of an assumed rule did intersect.
pub(super) fn describe_assumption(Finding { lane, verdict, .. }: &Finding) -> String {
    match verdict {
        Verdict::Holds => format!("The quorums of lane {lane} did intersect as its rule assumes."),
        Verdict::Broken(violation) => {
            format!(
                "The quorums of lane {lane} did not intersect as its rule assumes: {}.",
                violation.evidence
            )
        }
        Verdict::Unknown(why) => {
            format!("Whether the quorums of lane {lane} intersected is not known: {why}.")
        }
    }
}
