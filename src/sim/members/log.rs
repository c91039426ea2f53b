//! Follows the eras of a run, and checks the promises that concern them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use super::record::{ChangeRecord, ChangeResult, EraRecord, MembersOutcome};
use crate::base::id::{Instance, NodeId};
use crate::base::members::{Membership, Role};
use crate::base::quorum::Rules;
use crate::sim::check::verdict::{Property, Violation};
use crate::sim::outcome::Record;
use crate::sim::scenario::Member;

/// It stays empty in a run without changes.
#[derive(Debug, Default)]
pub(crate) struct Log {
    outcome: MembersOutcome,
    /// Those of each of the outcome's eras.
    rules: Vec<Rules>,
    /// For each instance, how many eras had ended for good when it was first proposed.
    eras_before: BTreeMap<Instance, usize>,
}

impl Log {
    /// The log of a run with changes, among `members` that begin under `rules`.
    pub(crate) fn new(members: &[Member], rules: Rules) -> Self {
        let voters = (0..members.len()).filter(|&node| members[node].voter && rules.counts(members[node].id));
        let first = EraRecord {
            number: 0,
            k: rules.k(),
            voters: voters.collect(),
            assumed_lost: Vec::new(),
            is_recovered: false,
            start: Duration::ZERO,
            handed_over: Some(Duration::ZERO),
        };
        let outcome = MembersOutcome {
            eras: vec![first],
            last_known: vec![None; members.len()],
            ..MembersOutcome::default()
        };
        Self { outcome, rules: vec![rules], eras_before: BTreeMap::new() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.rules.is_empty()
    }

    /// Returns the call's place, for [`Self::end`].
    pub(crate) fn begin(&mut self, now: Duration, node: usize, request: String) -> usize {
        self.outcome.changes.push(ChangeRecord {
            node,
            request,
            start: now,
            end: None,
            result: ChangeResult::Waiting,
        });
        self.outcome.changes.len() - 1
    }

    pub(crate) fn end(&mut self, now: Duration, place: usize, result: ChangeResult) {
        let record = &mut self.outcome.changes[place];
        (record.end, record.result) = (Some(now), result);
    }

    pub(crate) fn stopped(&mut self, now: Duration, node: usize) {
        for record in
            self.outcome.changes.iter_mut().filter(|record| record.node == node && record.end.is_none())
        {
            (record.end, record.result) = (Some(now), ChangeResult::Crashed);
        }
    }

    pub(crate) fn proposed(&mut self, instance: Instance) {
        if let Some(current) = self.outcome.eras.iter().rposition(|era| era.handed_over.is_some()) {
            self.eras_before.entry(instance).or_insert(current);
        }
    }

    /// Takes what `node` knows now. Returns its era, if that is new.
    pub(crate) fn see(
        &mut self,
        now: Duration,
        node: usize,
        known: Membership,
        indices: &BTreeMap<NodeId, usize>,
    ) -> Option<&EraRecord> {
        let eras = &mut self.outcome.eras;
        let same = eras
            .iter()
            .zip(&self.rules)
            .position(|(era, rules)| (era.number, rules) == (known.era, &known.rules));
        if same.is_none() {
            let nodes =
                |ids: &[NodeId]| BTreeSet::from_iter(ids.iter().filter_map(|id| indices.get(id).copied()));
            eras.push(EraRecord {
                number: known.era,
                k: known.k,
                voters: Vec::from_iter(nodes(&known.voters)),
                assumed_lost: Vec::from_iter(nodes(&known.assumed_lost)),
                is_recovered: known.recovered_in.is_some(),
                start: now,
                handed_over: None,
            });
            self.rules.push(known.rules.clone());
        }
        let place = same.unwrap_or(eras.len() - 1);
        if known.hand_over.is_none() {
            eras[place].handed_over.get_or_insert(now);
        }
        self.outcome.last_known[node] = Some(known);
        same.is_none().then(|| &eras[place])
    }

    /// The rules of the latest era, if there has been a change.
    pub(crate) fn changed_rules(&self) -> Option<&Rules> {
        self.rules.last().filter(|_| self.rules.len() > 1)
    }

    /// See [`MembersOutcome::votes_at_end`].
    pub(crate) fn votes(&self, node: usize) -> Option<bool> {
        self.outcome.votes_at_end(node)
    }

    /// The most values of an instance that was open in all eras, if the run has changes.
    pub(crate) fn k(&self) -> Option<usize> {
        (!self.is_empty()).then(|| Rules::most_values(&self.rules))
    }

    /// Why the changes have not come to rest. If the running nodes are all connected, they are `whole`.
    pub(crate) fn unsettled(
        &self,
        whole: Option<&[usize]>,
        name: impl Fn(usize) -> String,
    ) -> Option<String> {
        if let Some(waiting) = self.outcome.changes.iter().find(|record| record.end.is_none()) {
            return Some(format!("node {} still waits to {}", name(waiting.node), waiting.request));
        }
        let latest = self.outcome.eras.last()?.number;
        whole?.iter().find_map(|&node| {
            let known = self.outcome.last_known[node].as_ref()?;
            let is_settled = known.era == latest && known.hand_over.is_none() && known.role != Role::Entering;
            (!is_settled).then(|| format!("the latest era is {latest}, and at node {}, {known}", name(node)))
        })
    }

    /// An era has one successor, and a lower k holds for what is first proposed after its hand-over.
    pub(crate) fn violations(&self, decisions: &[Record]) -> Vec<Violation> {
        let eras = &self.outcome.eras;
        let mut numbers = BTreeSet::new();
        let twins = eras.iter().filter(|era| !numbers.insert(era.number) && !era.is_recovered);
        let mut evidence =
            Vec::from_iter(twins.map(|era| format!("two rules were chosen for era {}", era.number)));
        let mut values = BTreeMap::<_, BTreeSet<_>>::new();
        for made in decisions.iter().filter(|_| !self.is_empty()) {
            values.entry(made.instance).or_default().insert(&made.value);
        }
        for (instance, &first) in self.eras_before.iter().filter(|&(_, &first)| first > 0) {
            let (count, k) =
                (values.get(instance).map_or(0, BTreeSet::len), Rules::most_values(&self.rules[first..]));
            if count > k && count <= Rules::most_values(&self.rules) {
                let era = eras[first].number;
                evidence.push(format!(
                    "instance {instance} has {count} values, though it began in era {era}, with k = {k}"
                ));
            }
        }
        evidence.into_iter().map(|evidence| Violation { property: Property::Bound, evidence }).collect()
    }

    pub(crate) fn finish(self, unsettled: Option<String>) -> MembersOutcome {
        MembersOutcome { unsettled, ..self.outcome }
    }
}

impl MembersOutcome {
    /// Whether `node` had entered the latest era. `None` if there has been no change.
    pub(crate) fn votes_at_end(&self, node: usize) -> Option<bool> {
        let latest = self.eras.last().filter(|era| era.number > 0)?;
        let known = self.last_known[node].as_ref();
        Some(known.is_some_and(|known| known.era == latest.number && known.role == Role::Voter))
    }

    /// The rules of the latest era, if there has been a change.
    pub(crate) fn changed_rules(&self) -> Option<&Rules> {
        let latest = self.last_known.iter().flatten().max_by_key(|known| known.era)?;
        (latest.era > 0).then_some(&latest.rules)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::base::quorum::Quorum;

    fn see(log: &mut Log, era: u64, k: usize) {
        let rules = Quorum::anchors([1, 2, 3]).k(k).rules().unwrap();
        let (voters, in_reach, may_fail, hand_over, assumed_lost, recovered_in) = Default::default();
        let known = Membership {
            era,
            k,
            voters,
            in_reach,
            may_fail,
            role: Role::Voter,
            hand_over,
            assumed_lost,
            recovered_in,
            rules,
        };
        log.see(Duration::ZERO, 0, known, &BTreeMap::new());
    }

    #[test]
    fn a_second_successor_and_a_value_beyond_a_lowered_k_are_violations() {
        let mut log = Log::new(&[Member::new(1)], Quorum::at_most(3).k(2).rules().unwrap());
        log.proposed(0);
        see(&mut log, 1, 1);
        log.proposed(1);
        let two_values = |instance| {
            ["a", "b"].map(|value| Record { at: Duration::ZERO, node: 0, instance, value: value.into() })
        };
        assert_eq!(log.violations(&two_values(0)), []);
        assert!(log.violations(&two_values(1))[0].evidence.contains("began in era 1, with k = 1"));
        see(&mut log, 1, 2);
        assert!(log.violations(&[])[0].evidence.contains("two rules were chosen for era 1"));
    }
}
