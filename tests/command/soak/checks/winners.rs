//! k-set agreement, for the names of a topic of claims or the versions of a setting.

use std::collections::{BTreeMap, BTreeSet};

use super::{Verdict, assert_refused};

#[derive(Default)]
pub struct Winners {
    /// The values that were proposed. Each is drawn at random, for one call.
    proposed: BTreeSet<u64>,
    /// The values that any node has reported in each contest.
    won: BTreeMap<u64, BTreeSet<u64>>,
}

impl Winners {
    pub fn propose(&mut self, value: u64) {
        self.proposed.insert(value);
    }

    pub fn win(&mut self, contest: u64, value: u64) {
        self.won.entry(contest).or_default().insert(value);
    }

    pub fn most(&self) -> usize {
        self.won.values().map(BTreeSet::len).max().unwrap_or(0)
    }

    pub fn check(&self, k: usize) -> Verdict {
        for (contest, values) in &self.won {
            if values.len() > k {
                return Err(format!("{contest} has more than {k} winners: {values:?}"));
            }
            if let Some(value) = values.difference(&self.proposed).next() {
                return Err(format!("{contest} was won by {value}, which nobody proposed"));
            }
        }
        let full = self.won.values().filter(|values| values.len() == k).count();
        Ok(format!("{} were decided, {full} of them with {k} winners", self.won.len()))
    }
}

#[test]
fn a_winner_too_many_or_from_nowhere_is_refused() {
    let mut winners = Winners::default();
    for (contest, value) in [(7, 1), (7, 2), (7, 1), (8, 3)] {
        winners.propose(value);
        winners.win(contest, value);
    }
    winners.check(2).unwrap();
    assert_refused(winners.check(1), "7 has more than 1 winners");
    winners.win(8, 4);
    assert_refused(winners.check(2), "4, which nobody proposed");
}
