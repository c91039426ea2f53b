//! Schedules that return two values at k = 1 if one rule is left out.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::member::{Effects, Input, Member};
use crate::base::quorum::Quorum;
use crate::machine::config::config;
use crate::machine::data::era::{Era, EraName, era};
use crate::machine::data::stored::Stored;
use crate::machine::eras::mutant::{self, Mutant};

const V: u8 = 1;
const W: u8 = 2;

/// The founders 0 to 2 and the joiners 3 and 4. The voters of era 1 are 2 to 4, and those of era 2 are 3 and 4.
struct Run {
    members: Vec<Member>,
    eras: Vec<Arc<Era>>,
    effects: Effects,
}

/// The real code must return only [`V`], and the mutant both values.
fn check(mutant: Mutant, schedule: fn(&mut Run)) {
    for (mutant, expected) in [(None, &[V][..]), (Some(mutant), &[V, W])] {
        mutant::ACTIVE.set(mutant);
        let boot = |id| Member::boot(&config(id, &Quorum::at_most(3)), Stored::default(), id >= 3);
        let first = era(EraName::FIRST, &[0, 1, 2], &[2, 3, 4], &[1]);
        let eras = vec![Arc::clone(&first), era(first.name, &[2, 3, 4], &[3, 4], &[1])];
        let mut run = Run { members: (0..5).map(boot).collect(), eras, effects: Effects::default() };
        schedule(&mut run);
        let returned = BTreeSet::from_iter(run.effects.returned.iter().map(|&(_, value)| value));
        assert_eq!(Vec::from_iter(returned), expected, "{mutant:?}");
    }
}

impl Run {
    fn give(&mut self, node: usize, input: Input) {
        self.members[node].take(input, &self.eras, &mut self.effects);
    }

    fn call(&mut self, node: usize, other: usize, is_block_read: bool) {
        let [node, other] = self.members.get_disjoint_mut([node, other]).unwrap();
        node.call(other, (0, is_block_read), &mut self.effects);
    }

    /// `node` alone comes to hold `value`, with a grant of `other`.
    fn hold(&mut self, node: usize, value: u8, other: usize) {
        self.give(node, Input::Attempt { lane: 0, value });
        self.call(node, other, false);
    }

    /// `node` attempts with `other`, a second time if that has granted the round already.
    fn attempt(&mut self, node: usize, value: u8, other: usize) {
        let returned = self.effects.returned.len();
        for _ in 0..2 {
            if self.effects.returned.len() == returned {
                self.hold(node, value, other);
                self.call(node, other, false);
            }
        }
    }

    fn seal(&mut self, nodes: impl IntoIterator<Item = usize>) {
        for node in nodes {
            self.give(node, Input::LearnEra);
            self.give(node, Input::HandIn);
        }
    }

    fn take_piece(&mut self, node: usize, source: usize) {
        let [node, source] = self.members.get_disjoint_mut([node, source]).unwrap();
        node.walk(source);
    }

    fn walk(&mut self, node: usize, sources: &[usize]) {
        sources.iter().flat_map(|&source| [source; 2]).for_each(|source| self.take_piece(node, source));
    }

    /// Node 4 follows node 3 into their era, and 3 proposes [`W`] there.
    fn go_on(&mut self) {
        self.walk(4, &[3]);
        self.attempt(3, W, 4);
    }
}

#[test]
fn a_merged_value_keeps_its_rung() {
    check(Mutant::Demotes, |run| {
        run.hold(2, W, 1);
        run.attempt(0, V, 1);
        run.seal(0..5);
        run.walk(3, &[0, 2]);
        run.go_on();
    });
}

#[test]
fn a_value_of_a_later_era_is_above_every_rung_of_an_earlier_one() {
    check(Mutant::IgnoresEra, |run| {
        run.hold(2, W, 1);
        run.seal(0..5);
        run.walk(3, &[0, 1]);
        run.walk(2, &[3]);
        run.walk(4, &[2]);
        run.attempt(3, V, 4);
        run.seal(2..5);
        run.walk(4, &[2]);
        run.walk(3, &[4]);
        run.attempt(4, W, 3);
    });
}

#[test]
fn a_walk_does_not_miss_a_value_that_is_decided_behind_it() {
    check(Mutant::DecisionsFirst, |run| {
        run.attempt(0, V, 1);
        run.seal(0..5);
        run.walk(3, &[2]);
        run.take_piece(3, 0);
        run.give(0, Input::Decide(V));
        run.take_piece(3, 0);
        run.go_on();
    });
}

#[test]
fn a_walk_proves_only_what_was_true_at_its_start() {
    check(Mutant::LateStatement, |run| {
        run.attempt(0, V, 1);
        run.seal(0..5);
        run.take_piece(3, 2);
        run.walk(2, &[0]);
        run.take_piece(3, 2);
        run.walk(3, &[2]);
        run.go_on();
    });
}

#[test]
fn a_block_read_ends_with_its_era() {
    check(Mutant::KeepsBlockRead, |run| {
        run.seal(0..5);
        run.walk(3, &[0, 1]);
        run.walk(2, &[3]);
        run.walk(4, &[3]);
        run.give(3, Input::ReadBlock);
        run.call(3, 4, true);
        run.eras[1] = era(run.eras[0].name, &[2, 3, 4], &[2, 3, 4], &[1]);
        run.seal(2..5);
        run.walk(3, &[2]);
        run.walk(2, &[3]);
        run.walk(4, &[3]);
        run.attempt(2, V, 4);
        run.attempt(3, W, 4);
    });
}

#[test]
fn a_joiner_is_no_founder() {
    check(Mutant::JoinerFounds, |run| {
        run.attempt(0, V, 1);
        run.give(3, Input::Restart);
        run.attempt(3, W, 4);
    });
}

#[test]
fn a_voter_that_slept_through_an_era_does_not_count_towards_leaving_it() {
    check(Mutant::CountsAbsentee, |run| {
        run.attempt(0, V, 1);
        run.seal([3, 4, 3, 4]);
        run.walk(3, &[4]);
        run.go_on();
    });
}

#[test]
fn nobody_votes_below_a_merged_floor() {
    check(Mutant::DropsFloor, |run| {
        run.attempt(0, V, 1);
        run.give(0, Input::Retire);
        run.seal(0..5);
        run.walk(3, &[0, 2]);
        run.give(3, Input::Restart);
        run.go_on();
    });
}

#[test]
fn a_restart_finishes_a_seal() {
    check(Mutant::ForgetsVotes, |run| {
        run.attempt(0, V, 1);
        run.give(0, Input::LearnEra);
        run.give(0, Input::Restart);
        run.seal(2..5);
        run.walk(3, &[0, 2]);
        run.go_on();
    });
}
