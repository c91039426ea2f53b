//! Scripts for single rules. The model checks in `machine::model` explore their combinations.

use super::mutant::Mutant;
use super::*;
use crate::base::quorum::Quorum;
use crate::machine::config::config;
use crate::machine::data::batch::batch;
use crate::machine::data::record::record;
use crate::machine::data::stored::{SpaceUpdate, Stored, Update};

const NOW: Time = Time(0);

/// Ladders whose index is their id, each with its store and the last thing that it said.
struct Rig {
    quorum: Quorum,
    ladders: Vec<Ladder>,
    stores: Vec<Stored>,
    said: Vec<Option<Body>>,
    outcomes: Vec<(u32, Outcome)>,
}

impl Rig {
    fn new(nodes: usize, x: usize) -> Self {
        let (quorum, stores) = (Quorum::at_most(nodes).k(x), vec![Stored::default(); nodes]);
        let ladders = (0..nodes)
            .map(|id| Ladder::new(&config(id as u64, &quorum), 0, &stores[id].spaces.default))
            .collect();
        Self { quorum, ladders, stores, said: vec![None; nodes], outcomes: Vec::new() }
    }

    fn act(&mut self, node: usize, action: impl FnOnce(&mut Ladder, &mut AlphaOutbox)) -> Option<Body> {
        let mut out = AlphaOutbox::default();
        action(&mut self.ladders[node], &mut out);
        out.updates.into_iter().for_each(|write| self.stores[node].apply(write));
        self.outcomes.extend(out.reports.into_iter().map(|report| (report.round, report.outcome)));
        let body = out.publications.pop()?.body;
        Some(self.said[node].insert(body).clone())
    }

    fn restart(&mut self, node: usize) {
        self.ladders[node] =
            Ladder::new(&config(node as u64, &self.quorum), 0, &self.stores[node].spaces.default);
    }

    fn begin(&mut self, node: usize, instance: Instance, value: &str) -> Option<Body> {
        self.act(node, |ladder, out| ladder.begin(&batch(instance, value), NOW, out))
    }

    /// `peers` answer what `node` said last. Returns what it says then.
    fn call(&mut self, node: usize, peers: &[usize]) -> Option<Body> {
        let request = record(node as u64, 0, self.said[node].clone().unwrap());
        let mut next = None;
        for &peer in peers {
            let Some(reply) = self.act(peer, |ladder, out| ladder.hear(&request, NOW, out)) else { continue };
            next =
                self.act(node, |ladder, out| ladder.hear(&record(peer as u64, 0, reply), NOW, out)).or(next);
        }
        next
    }

    /// Runs an attempt in instance 0 to its end. Returns the rungs that it wrote.
    fn climb(&mut self, node: usize, value: &str, peers: &[usize]) -> String {
        self.begin(node, 0, value);
        let mut rungs = Vec::new();
        while let Some(Body::Write { rung, .. }) = self.call(node, peers) {
            rungs.push(rung);
        }
        format!("{rungs:?}")
    }

    fn grant(&mut self, nodes: &[usize], value: &str) {
        for &node in nodes {
            self.act(node, |ladder, out| ladder.grant(batch(0, value), out));
        }
    }

    /// For each pair, the second node hears what the first has said last.
    fn tell(&mut self, pairs: &[(usize, usize)]) {
        for &(from, to) in pairs {
            let Some(body) = self.said[from].clone() else { continue };
            self.act(to, |ladder, out| ladder.hear(&record(from as u64, 0, body), NOW, out));
        }
    }

    /// Two nodes tell each other all that they have to say.
    fn meet(&mut self, a: usize, b: usize) {
        (0..5).for_each(|_| self.tell(&[(a, b), (b, a)]));
    }

    /// How many different values have returned.
    fn values(&self) -> usize {
        let returned = self.outcomes.iter().filter(|(_, outcome)| matches!(outcome, Outcome::Returned(_)));
        std::collections::HashSet::<_>::from_iter(returned.map(|(_, outcome)| outcome)).len()
    }

    #[track_caller]
    fn assert_returned(&self, round: u32, instance: Instance, value: &str) {
        assert_eq!(self.outcomes.last(), Some(&(round, Outcome::Returned(batch(instance, value)))));
    }
}

#[test]
fn a_majority_takes_one_write_and_a_later_round_keeps_its_value() {
    let mut rig = Rig::new(3, 1);
    assert_eq!(rig.climb(0, "first", &[1]), "[[1]]");
    rig.assert_returned(1, 0, "first");
    assert_eq!(rig.climb(2, "second", &[1]), "[]");
    assert_eq!(rig.outcomes.last(), Some(&(1, Outcome::Refused(InstanceSet::of(0)))));
    assert_eq!(rig.climb(2, "second", &[1]), "[[2]]");
    rig.assert_returned(2, 0, "first");
}

#[test]
fn a_bare_quorum_climbs_one_rung_for_each_quorum_that_could_exist() {
    let mut rig = Rig::new(6, 3);
    for (node, value) in [(0, "a"), (2, "b"), (4, "c")] {
        assert_eq!(rig.climb(node, value, &[node + 1]), "[[1, 1, 1], [1, 1], [1]]");
        rig.assert_returned(1, 0, value);
    }
}

#[test]
fn a_restart_never_uses_a_round_again() {
    let mut rig = Rig::new(3, 1);
    for round in 1..=3 {
        assert_eq!(rig.begin(0, 0, "value"), Some(Body::Read { instances: InstanceSet::of(0), round }));
        rig.restart(0);
    }
}

#[test]
fn a_block_read_saves_the_read_only_where_nobody_has_voted_and_only_until_a_restart() {
    let mut rig = Rig::new(3, 1);
    rig.climb(1, "held", &[2]);
    rig.act(0, Ladder::read_first_block);
    rig.call(0, &[1]);
    assert!(matches!(rig.begin(0, 1, "fresh"), Some(Body::Write { .. })));
    rig.call(0, &[1]);
    rig.assert_returned(1, 1, "fresh");

    assert_eq!(rig.climb(0, "other", &[1]), "[[2]]");
    rig.assert_returned(2, 0, "held");
    rig.restart(0);
    assert_eq!(rig.begin(0, 2, "later"), Some(Body::Read { instances: InstanceSet::of(2), round: 2 }));
}

#[test]
fn a_decided_or_retired_instance_gets_no_vote_even_after_a_restart() {
    for write in [SpaceUpdate::Decided(batch(0, "over")), SpaceUpdate::Floor(1)] {
        let mut rig = Rig::new(3, 1);
        rig.stores[1].apply(Update::In(Space::Default, write));
        rig.restart(1);
        assert_eq!(rig.climb(0, "late", &[1]), "[]");
        assert_eq!(rig.said[1], None);
        assert_eq!(rig.begin(1, 0, "late"), None);
    }
}

/// `schedule` must return no more than x values, and one more under `mutant`.
fn needs_its_rule(mutant: Mutant, (nodes, x): (usize, usize), schedule: impl Fn(&mut Rig)) {
    let values = [None, Some(mutant)].map(|mutant| {
        mutant::with(mutant, || {
            let mut rig = Rig::new(nodes, x);
            schedule(&mut rig);
            rig.values()
        })
    });
    assert_eq!(values, [x, x + 1]);
}

#[test]
fn voters_that_have_heard_of_a_quorum_carry_one_value_to_the_top() {
    let mut rig = Rig::new(5, 2);
    for (node, value) in [(0, "a"), (1, "b")] {
        rig.act(node, |ladder, out| ladder.carry(&batch(0, value), out));
    }
    assert_eq!(rig.stores[0], Stored::default());
    rig.meet(0, 1);
    let (round, returned) = rig.outcomes.last().unwrap().clone();
    assert_eq!((round, rig.values()), (1, 1));
    rig.climb(1, "c", &[2]);
    assert_eq!(rig.outcomes.last(), Some(&(2, returned)));
}

#[test]
fn a_voter_that_has_promised_a_block_grants_no_carried_value_in_it() {
    needs_its_rule(Mutant::GrantsPastPromise, (3, 1), |rig| {
        rig.act(0, Ladder::read_first_block);
        rig.call(0, &[1]);
        rig.grant(&[1, 2], "v");
        rig.meet(1, 2);
        rig.begin(0, 0, "w");
        rig.call(0, &[1]);
    });
}

#[test]
fn a_voter_grants_no_second_carried_value_after_a_restart() {
    needs_its_rule(Mutant::GrantsAgain, (3, 1), |rig| {
        rig.grant(&[0, 1], "v");
        rig.meet(0, 1);
        rig.restart(1);
        rig.said[1] = None;
        rig.grant(&[1, 2], "w");
        rig.meet(1, 2);
    });
}

#[test]
fn a_voter_that_has_granted_a_later_round_holds_no_carried_value() {
    needs_its_rule(Mutant::HoldsRegardless, (3, 1), |rig| {
        rig.grant(&[0, 1], "v");
        rig.tell(&[(1, 0)]);
        rig.climb(2, "w", &[1]);
        rig.climb(2, "w", &[1]);
        rig.meet(0, 1);
    });
}

#[test]
fn a_carried_value_climbs_only_from_a_rung_that_a_quorum_holds() {
    needs_its_rule(Mutant::ClimbsFromHeld, (5, 2), |rig| {
        rig.grant(&[0, 1], "a");
        rig.meet(0, 1);
        rig.grant(&[2, 3], "b");
        rig.tell(&[(3, 2)]);
        rig.climb(3, "c", &[4]);
        rig.climb(2, "d", &[1]);
    });
}

#[test]
fn a_voter_that_knows_of_surplus_voters_takes_no_part_in_the_carried_round() {
    let mut rig = Rig::new(5, 2);
    rig.grant(&[0], "v");
    rig.act(1, |ladder, out| ladder.allow_for(Doubt { surplus: 1, namesake: false }, out));
    rig.act(1, |ladder, out| ladder.carry(&batch(0, "w"), out));
    rig.meet(0, 1);
    assert_eq!((&rig.said[1], rig.values()), (&None, 0));
}
