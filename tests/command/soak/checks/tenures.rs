//! The bound on leaders, and the order of their tokens.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Verdict, assert_refused};

/// A time in which a client had the right to act under one token. It is empty if the answer came too late.
#[derive(Clone, Debug)]
pub struct Tenure {
    pub host: u16,
    pub token: String,
    pub start: Duration,
    pub end: Duration,
}

impl Tenure {
    /// Adds a renewal to `all`, where `last` is the place of the one before. Returns its own place.
    pub fn enter(mut self, all: &mut Vec<Self>, last: Option<usize>) -> usize {
        if let Some(index) = last {
            let last = &mut all[index];
            self.end = self.end.max(last.end);
            if last.token == self.token && self.start <= last.end {
                last.end = self.end;
                return index;
            }
            last.end_by(self.start);
        }
        all.push(self);
        all.len() - 1
    }

    pub fn end_by(&mut self, time: Duration) {
        self.end = self.end.min(time);
    }
}

/// Those that are not empty, each with all that hold at its start, in the order of their starts.
fn overlaps(all: &[Tenure]) -> impl Iterator<Item = Vec<&Tenure>> {
    let mut all = Vec::from_iter(all.iter().filter(|tenure| tenure.start < tenure.end));
    all.sort_by_key(|tenure| tenure.start);
    all.into_iter().scan(Vec::new(), |holding: &mut Vec<&Tenure>, tenure| {
        holding.retain(|earlier| earlier.end > tenure.start);
        holding.push(tenure);
        Some(holding.clone())
    })
}

pub fn most_at_once(all: &[Tenure]) -> Vec<&Tenure> {
    overlaps(all).max_by_key(Vec::len).unwrap_or_default()
}

pub fn check(all: &[Tenure], k: usize) -> Verdict {
    let most = most_at_once(all);
    if most.len() > k {
        return Err(format!("more than {k} led at once: {most:#?}"));
    }
    let mut owners = BTreeMap::new();
    for tenure in all {
        if let Some(other) = owners.insert(&tenure.token, tenure).filter(|other| other.host != tenure.host) {
            return Err(format!("two had one token: {other:?} and {tenure:?}"));
        }
    }
    let in_order = Vec::from_iter(overlaps(all).filter_map(|mut holding| holding.pop()));
    if let Some(pair) = in_order.windows(2).find(|pair| k == 1 && pair[0].token > pair[1].token) {
        return Err(format!("a later leader had a lower token: {pair:#?}"));
    }
    let full = overlaps(all).filter(|holding| holding.len() == k).count();
    Ok(format!("{} tenures, {full} of which made {k} at once", in_order.len()))
}

fn tenure(host: u16, token: &str, start: u64, end: u64) -> Tenure {
    Tenure { host, token: token.into(), start: Duration::from_secs(start), end: Duration::from_secs(end) }
}

#[test]
fn a_leader_too_many_and_a_token_that_repeats_or_falls_are_refused() {
    let mut all = vec![tenure(1, "a", 0, 9), tenure(2, "b", 1, 3), tenure(3, "c", 3, 5)];
    check(&all, 2).unwrap();
    assert_refused(check(&all, 1), "more than 1 led at once");
    all.push(tenure(4, "d", 4, 6));
    assert_refused(check(&all, 2), "more than 2 led at once");
    assert_refused(check(&[tenure(1, "a", 0, 1), tenure(2, "a", 2, 3)], 2), "two had one token");
    assert_refused(check(&[tenure(1, "b", 0, 1), tenure(2, "a", 2, 3)], 1), "a lower token");
}

#[test]
fn renewals_make_one_leader_for_all_the_time_that_was_lent() {
    let (mut all, mut last) = (Vec::new(), None);
    for renewal in [tenure(1, "a", 0, 3), tenure(1, "a", 1, 6), tenure(1, "b", 2, 4), tenure(1, "b", 8, 9)] {
        last = Some(renewal.enter(&mut all, last));
    }
    all.push(tenure(2, "b2", 9, 10));
    check(&all, 1).unwrap();
    all.push(tenure(2, "c", 5, 7));
    assert_refused(check(&all, 1), "more than 1 led at once");
}
