//! Scripts for single rules. The model checks in `machine::model` explore their combinations.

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
