//! Each trap in the printed algorithms, as a run. Node i stands at place i − 1 and proposes i.

use std::collections::BTreeSet;
use std::time::Duration;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::base::error::Error;
use crate::protocols::cup::machine::Consensus;
use crate::protocols::cup::{Cup, ParticipantDetector};
use crate::protocols::shared::machine::Machine;
use crate::protocols::shared::testnet::TestNet;

type Net = TestNet<Consensus>;

fn start(seed: u64, n: u64, edges: &[(u64, u64)], f: usize, dead: &[usize]) -> Net {
    let graph = graph(n, edges);
    let mut net = TestNet::new(seed, (1..=n).map(|id| (id, Cup::new(graph.detector(id), f))));
    dead.iter().for_each(|id| net.crash(id - 1));
    net.propose_everywhere(0);
    net
}

fn findings(net: &Net, id: usize) -> (Vec<NodeId>, Option<bool>) {
    let machine = net.machine(id - 1);
    (machine.view().map(|view| view.as_slice().to_vec()).unwrap_or_default(), machine.verdict())
}

/// The one value that all live nodes decide.
fn agreed(net: &mut Net) -> u64 {
    assert!(net.decide(0));
    let values = Vec::from_iter(net.values(0));
    assert_eq!(values.len(), 1, "{values:?}");
    values[0]
}

fn isolate(net: &mut Net, id: usize) {
    net.linked = Box::new(move |from, to| from + 1 != id && to + 1 != id);
}

fn heal(net: &mut Net) {
    net.linked = Box::new(|_, _| true);
}

#[test]
fn a_newcomer_that_nobody_knows_is_in_its_own_view_and_not_in_the_sink() {
    let mut net = start(1, 4, &[clique(1..=3), vec![(4, 1), (4, 2)]].concat(), 1, &[]);
    assert!(agreed(&mut net) <= 3);
    assert_eq!(findings(&net, 4), (ids(1..=4), Some(false)));
}

#[test]
fn a_process_is_not_one_of_its_own_f_silences() {
    assert!(agreed(&mut start(1, 3, &clique(1..=3), 1, &[3])) <= 2);
    assert!(agreed(&mut start(1, 5, &clique(1..=5), 2, &[4, 5])) <= 3);
}

#[test]
fn a_process_that_knows_nobody_finishes_at_once() {
    assert_eq!(agreed(&mut start(1, 2, &[(1, 2)], 0, &[])), 2);
}

#[test]
fn views_hold_crashed_processes_and_duplicates_do_not_end_them_early() {
    for seed in 0..50 {
        let mut net = start(seed, 5, &ring_of_five(), 1, &[2]);
        net.duplication = 0.3;
        net.most_delay_ms = 30;
        agreed(&mut net);
        for id in [1, 3, 4, 5] {
            assert_eq!(findings(&net, id), (ids(1..=5), Some(true)), "seed {seed}");
        }
    }
}

#[test]
fn a_process_that_is_still_collecting_gives_no_nack() {
    let mut net = start(1, 3, &[(1, 2), (2, 3), (3, 1)], 0, &[]);
    net.linked = Box::new(|_, to| to == 0);
    net.run(5_000);
    assert_eq!([findings(&net, 1), findings(&net, 2)], [(ids(1..=3), None), (vec![], None)]);
    assert!(net.machine(0).progress().starts_with("looking for the sink: 1 of the 3"));
    assert!(net.machine(1).progress().starts_with("collecting: 1 of the 2"));
    heal(&mut net);
    agreed(&mut net);
    assert!((1..=3).all(|id| findings(&net, id) == (ids(1..=3), Some(true))));
}

#[test]
fn processes_that_have_decided_still_serve_late_ones() {
    for late in [1, 4] {
        let mut net = start(1, 6, &two_triangles([(1, 4), (2, 5)]), 1, &[]);
        isolate(&mut net, late);
        net.run(30_000);
        assert_eq!(net.members.iter().filter(|member| !member.decisions.is_empty()).count(), 5);
        heal(&mut net);
        assert!(agreed(&mut net) >= 4);
        assert!((1..=6).all(|id| findings(&net, id).1 == Some(id >= 4)));
    }
}

#[test]
fn a_late_answer_does_not_change_a_finished_view() {
    let edges = [clique(1..=3), vec![(4, 1), (4, 2), (4, 5), (5, 1), (5, 6), (6, 1), (6, 2)]].concat();
    let mut net = start(1, 6, &edges, 1, &[]);
    isolate(&mut net, 5);
    net.run(5_000);
    heal(&mut net);
    agreed(&mut net);
    assert_eq!(findings(&net, 4), (ids(1..=5), Some(false)));
}

#[test]
fn a_graph_that_fails_the_check_gives_two_values_with_no_crash() {
    let mut net = start(1, 6, &two_triangles([(1, 4), (1, 5)]), 1, &[]);
    isolate(&mut net, 1);
    net.run(5_000);
    assert_eq!(findings(&net, 2), (ids(1..=3), Some(true)));
    assert_eq!(net.values(0), BTreeSet::from([2, 4]));
}

#[test]
fn a_sink_that_is_too_small_for_f_stops_with_the_reason() {
    let mut net = start(1, 4, &clique(1..=4), 2, &[3, 4]);
    net.run(5_000);
    assert!(net.values(0).is_empty());
    let [Error::Config(error)] = &net.members[0].errors[..] else { panic!("it went on") };
    assert!(error.to_string().contains("the sink is [1, 2, 3, 4], and it needs 5 nodes"), "{error}");
}

#[test]
fn the_leader_comes_from_the_sink_although_lower_ids_are_alive() {
    let mut net = start(1, 6, &two_triangles([(1, 4), (2, 5)]), 1, &[4]);
    assert_eq!(agreed(&mut net), 5);
}

#[test]
fn a_proposal_from_outside_is_decided_if_the_sink_has_none() {
    let mut net = start(1, 6, &two_triangles([(1, 4), (2, 5)]), 1, &[]);
    net.propose(2, 1, 33);
    assert!(net.decide(1));
    assert_eq!(net.values(1), BTreeSet::from([33]));
}

#[test]
fn neighbours_found_by_listening_form_a_sink_that_a_latecomer_joins_from_outside() {
    let listening = Cup::new(ParticipantDetector::neighbours(Duration::from_millis(500)), 1);
    let mut net = TestNet::new(1, (1..=6).map(|id| (id, listening.clone())));
    net.loss = 0.2;
    net.linked = Box::new(|from, to| from.abs_diff(to) <= 2);
    net.propose_everywhere(0);
    agreed(&mut net);
    assert_eq!(findings(&net, 1), (ids(1..=6), Some(true)));
    net.join(7, &listening);
    agreed(&mut net);
    assert_eq!(findings(&net, 7), (ids(1..=7), Some(false)));
}

#[test]
fn on_every_graph_that_passes_the_verdict_is_true_exactly_in_the_sink() {
    for seed in 0..90 {
        let (mut random, f) = (ChaCha8Rng::seed_from_u64(seed), seed as usize % 3);
        let n = random.random_range(2 * f as u64 + 1..=11);
        let mut drawn = std::iter::repeat_with(|| random_edges(&mut random, n));
        let (sink, edges) = drawn.find_map(|edges| Some((graph(n, &edges).check(f).ok()?, edges))).unwrap();
        let mut net = start(seed, n, &edges, f, &[]);
        net.loss = 0.2;
        net.duplication = 0.2;
        net.most_delay_ms = 25;
        for _ in 0..f {
            net.run(random.random_range(0..60));
            net.crash(random.random_range(0..n as usize));
        }
        assert!(net.decide(0) && net.values(0).len() == 1, "seed {seed}");
        for id in (1..=n as usize).filter(|id| net.members[id - 1].alive) {
            let ((view, verdict), me) = (findings(&net, id), NodeId(id as u64));
            assert_eq!(verdict, Some(sink.contains(&me)), "seed {seed}");
            assert_eq!(view == sink, sink.contains(&me), "seed {seed}");
            assert!(sink.iter().chain([&me]).all(|member| view.contains(member)), "seed {seed}");
        }
    }
}
