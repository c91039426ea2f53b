//! What must hold of settings and claims at every moment, whatever the network does.

use std::collections::{BTreeMap, BTreeSet};

use super::call::Request;
use super::log::Log;
use super::record::{CallRecord, Reply, Sighting, State, Subject};
use crate::sim::check::verdict::{Property, Violation};

/// All that is known of one subject.
#[derive(Default)]
struct Case<'a> {
    names: &'a [String],
    /// In the order in which they began, without those at a node that was down.
    calls: Vec<&'a CallRecord>,
    /// From watches, in order of time.
    watched: Vec<&'a Sighting>,
    /// From the replies to calls.
    replied: Vec<Sighting>,
}

impl Log {
    fn cases(&self) -> BTreeMap<Subject, Case<'_>> {
        let mut cases = BTreeMap::new();
        let empty = || Case { names: &self.names, ..Case::default() };
        // A refused call counts: a claim may have won elsewhere by the time that its number is retired here.
        for record in self.calls.iter().filter(|record| record.reply != Reply::NodeDown) {
            let Some(subject) = record.call.subject() else { continue };
            let case = cases.entry(subject).or_insert_with(empty);
            case.calls.push(record);
            case.replied.extend(record.sighting());
        }
        for seen in &self.sightings {
            cases.entry(seen.subject.clone()).or_insert_with(empty).watched.push(seen);
        }
        cases
    }

    /// For each subject, the first breach of each property. Ordinary topics may have `k` values.
    pub(crate) fn violations(&self, k: usize) -> Vec<Violation> {
        let mut violations = Vec::new();
        for (subject, case) in self.cases() {
            let k = if case.calls.iter().any(|record| record.call.strict) { 1 } else { k };
            let breaches = [
                (Property::Validity, case.invention().or_else(|| case.wrong_comparison())),
                (Property::Bound, case.excess_successes(k).or_else(|| case.excess_values(k))),
                (Property::Bound, case.excess_winners(k)),
                (Property::Finality, case.relapse()),
                (Property::Freshness, case.stale_read()),
            ];
            violations.extend(breaches.into_iter().filter_map(|(property, breach)| {
                Some(Violation { property, evidence: format!("{subject}: {}", breach?) })
            }));
        }
        violations
    }
}

impl Case<'_> {
    fn sightings(&self) -> impl Iterator<Item = &Sighting> {
        self.watched.iter().copied().chain(&self.replied)
    }

    /// A node has shown something that no call had asked for by then.
    fn invention(&self) -> Option<String> {
        let seen = self.sightings().find(|seen| !self.is_founded(seen))?;
        let mine = if seen.mine { " as its own" } else { "" };
        Some(format!(
            "node {} showed {}{mine}, which no call accounts for",
            self.names[seen.node], seen.state
        ))
    }

    fn is_founded(&self, seen: &Sighting) -> bool {
        let begun = &self.calls[..self.calls.partition_point(|record| record.start <= seen.at)];
        match &seen.state {
            State::Setting(version, value) => begun.iter().any(|CallRecord { call, .. }| {
                let fits = match call.request {
                    Request::CompareAndSet(expected, _) => expected.checked_add(1) == Some(*version),
                    _ => call.writes() && *version > 0,
                };
                fits && call.value() == value.as_deref()
            }),
            State::Claim(winners) => {
                let all_claimed = winners.iter().all(|winner| {
                    begun.iter().any(|record| {
                        self.names[record.node] == winner.node && record.call.value() == Some(&winner.value)
                    })
                });
                all_claimed && seen.mine == seen.state.is_won_by(&self.names[seen.node])
            }
        }
    }

    /// A compare-and-set has answered against its own comparison.
    fn wrong_comparison(&self) -> Option<String> {
        let wrong = self.calls.iter().find(|record| match (&record.call.request, &record.reply) {
            (Request::CompareAndSet(expected, _), Reply::Wrote(made)) => {
                expected.checked_add(1) != Some(*made)
            }
            (Request::CompareAndSet(expected, _), Reply::VersionDiffers(found)) => found == expected,
            _ => false,
        })?;
        Some(format!("node {} {}, and was told: {}", self.names[wrong.node], wrong.call, wrong.reply))
    }

    fn excess_successes(&self, k: usize) -> Option<String> {
        let mut writers = BTreeMap::<_, Vec<_>>::new();
        for record in &self.calls {
            if let Reply::Wrote(version) = record.reply {
                writers.entry(version).or_default().push(self.names[record.node].as_str());
            }
        }
        let (version, nodes) = writers.into_iter().find(|(_, nodes)| nodes.len() > k)?;
        let count = nodes.len();
        Some(format!("{count} writes made version {version}, with k = {k}: at nodes {}", nodes.join(", ")))
    }

    fn excess_values(&self, k: usize) -> Option<String> {
        let mut values = BTreeMap::<_, BTreeSet<_>>::new();
        for seen in self.sightings() {
            if let State::Setting(version, _) = seen.state {
                values.entry(version).or_default().insert(&seen.state);
            }
        }
        let states = values.into_values().find(|states| states.len() > k)?;
        let states: Vec<_> = states.iter().map(ToString::to_string).collect();
        Some(format!("one version has {} values, with k = {k}: {}", states.len(), states.join(", ")))
    }

    fn excess_winners(&self, k: usize) -> Option<String> {
        let mut all = BTreeSet::new();
        for seen in self.sightings() {
            if let State::Claim(winners) = &seen.state {
                all.extend(winners.iter().cloned());
            }
        }
        let count = all.len();
        (count > k).then(|| format!("it has {count} winners, with k = {k}: {}", State::Claim(all)))
    }

    /// A node's watch has gone back to an earlier version or has lost a winner, across restarts too.
    fn relapse(&self) -> Option<String> {
        let mut latest = BTreeMap::new();
        self.watched.iter().find_map(|seen| {
            let before = latest.insert(seen.node, &seen.state).filter(|before| !seen.state.covers(before))?;
            Some(format!("node {} showed {before}, and later {}", self.names[seen.node], seen.state))
        })
    }

    /// A fresh read has missed a version that any node had shown before the read began.
    fn stale_read(&self) -> Option<String> {
        self.calls.iter().find_map(|read| {
            let (Request::GetFresh, Reply::Read(version, value)) = (&read.call.request, &read.reply) else {
                return None;
            };
            let state = State::Setting(*version, value.clone());
            let missed = self.sightings().find(|seen| seen.at < read.start && !state.covers(&seen.state))?;
            Some(format!(
                "node {} read {state} afresh, after node {} had shown {}",
                self.names[read.node], self.names[missed.node], missed.state
            ))
        })
    }
}
