//! What must hold of an election's tenures at every instant of true time.

use std::collections::BTreeMap;
use std::time::Duration;

use super::record::{ElectionOutcome, Tenure};
use crate::sim::check::verdict::{Property, Violation};

impl ElectionOutcome {
    /// The first breach of each promise. `name` gives that of a node.
    pub(crate) fn violations(&self, name: &dyn Fn(usize) -> String) -> Vec<Violation> {
        let who =
            |tenure: &Tenure| format!("node {} in version {}", name(tenure.node), tenure.token.version());
        let findings = [
            (Property::Bound, self.crowd(&who)),
            (Property::SoleLeader, self.false_sole(&who)),
            (Property::Fencing, self.shared_token(&who)),
            (Property::Fencing, self.falling_token(&who)),
        ];
        let violation = |(property, finding): (_, Option<String>)| {
            Some(Violation { property, evidence: format!("{self}: {}", finding?) })
        };
        findings.into_iter().filter_map(violation).collect()
    }

    /// More lead than may.
    fn crowd(&self, who: &impl Fn(&Tenure) -> String) -> Option<String> {
        let (tenure, mut all) = self.beginnings().find(|(_, others)| others.len() >= self.bound)?;
        all.push(tenure);
        let end = all.iter().map(|each| each.end).min()?;
        Some(format!(
            "it has {} leaders from {} to {}, and may have {}: {}",
            all.len(),
            seconds(tenure.start),
            seconds(end),
            self.bound,
            Vec::from_iter(all.into_iter().map(who)).join(", and ")
        ))
    }

    /// One takes itself for the sole leader while another leads.
    fn false_sole(&self, who: &impl Fn(&Tenure) -> String) -> Option<String> {
        let check = |sole: &Tenure, other: &Tenure| {
            let span = sole.sole.get(sole.sole.partition_point(|span| span.end <= other.start))?;
            let at = span.start.max(other.start);
            (at == other.start || at < other.end)
                .then(|| format!("at {} {} says that it is, beside {}", seconds(at), who(sole), who(other)))
        };
        self.beginnings().find_map(|(tenure, others)| {
            others.into_iter().find_map(|other| check(other, tenure).or_else(|| check(tenure, other)))
        })
    }

    /// Two leases have had one token.
    fn shared_token(&self, who: &impl Fn(&Tenure) -> String) -> Option<String> {
        let mut first_users = BTreeMap::new();
        self.tenures.iter().find_map(|tenure| {
            let first = *first_users.entry(tenure.token).or_insert(tenure);
            (first.lease != tenure.lease).then(|| {
                let (at, before) = (seconds(tenure.start), seconds(first.start));
                format!("at {at} {} has the token of another lease, from {before}", who(tenure))
            })
        })
    }

    /// A token is below an earlier one of its own lease or, where only one may lead, of any.
    fn falling_token(&self, who: &impl Fn(&Tenure) -> String) -> Option<String> {
        let mut latest = BTreeMap::new();
        self.tenures.iter().find_map(|tenure| {
            let before = latest.insert((self.bound > 1).then_some(tenure.lease), tenure)?;
            (tenure.token < before.token).then(|| {
                format!(
                    "at {} {} has a lower token than {} had",
                    seconds(tenure.start),
                    who(tenure),
                    who(before)
                )
            })
        })
    }
}

fn seconds(time: Duration) -> String {
    format!("{} s", time.as_secs_f64())
}
