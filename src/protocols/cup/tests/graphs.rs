use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::protocols::cup::{Classes, Witness};

fn classes(n: u64, edges: &[(u64, u64)]) -> [usize; 3] {
    let Classes { co, sco, osr } = graph(n, edges).classify();
    [co, sco, osr]
}

#[test]
fn known_graphs_get_their_classes() {
    assert_eq!(classes(0, &[]), [0, 0, 0]);
    assert_eq!(classes(1, &[]), [1, 1, 1]);
    assert_eq!(classes(2, &[]), [0, 0, 0]);
    assert_eq!(classes(2, &[(1, 2)]), [1, 0, 1]);
    assert_eq!(classes(3, &[(1, 2), (1, 3)]), [1, 0, 0]);
    assert_eq!(classes(3, &[(1, 2), (2, 3), (3, 1)]), [2, 1, 1]);
    assert_eq!(classes(5, &ring_of_five()), [4, 2, 2]);
    assert_eq!(classes(6, &two_triangles([(1, 4), (2, 5)])), [2, 0, 2]);
    assert_eq!(classes(5, &[clique(1..=3), clique(3..=5)].concat()), [1, 1, 1]);
}

#[test]
fn the_ring_of_five_passes_for_one_crash_and_not_for_two() {
    let ring = graph(5, &ring_of_five());
    assert_eq!(ring.check(1), Ok(ids(1..=5)));
    assert!(matches!(ring.check(2), Err(Witness::Cut { without, .. }) if without.len() == 2));
}

#[test]
fn two_bridges_must_not_share_their_start() {
    assert_eq!(graph(6, &two_triangles([(1, 4), (2, 5)])).check(1), Ok(ids(4..=6)));
    let witness = Witness::Cut { from: NodeId(2), to: NodeId(4), without: ids([1]) };
    assert_eq!(graph(6, &two_triangles([(1, 4), (1, 5)])).check(1), Err(witness));
}

#[test]
fn a_three_connected_sink_of_four_is_too_small_for_two_crashes() {
    assert_eq!(classes(4, &clique(1..=4)), [3, 3, 3]);
    assert_eq!(graph(4, &clique(1..=4)).check(2), Err(Witness::SmallSink { sink: ids(1..=4), needed: 5 }));
    assert_eq!(graph(5, &clique(1..=5)).check(2), Ok(ids(1..=5)));
    assert!(graph(5, &clique(1..=5)).check(usize::MAX).is_err());
    assert!(graph(0, &[]).check(0).is_err());
}

#[test]
fn two_sinks_are_named() {
    let witness = Witness::TwoSinks { first: ids([2]), second: ids([3]) };
    assert_eq!(KnowledgeGraph::new([(1, [1, 2, 3])]).check(0), Err(witness));
}

/// The nodes that `from` reaches without those in `removed`, as bits.
fn reach(edges: &[(u64, u64)], from: u64, removed: u32) -> u32 {
    let spread = |seen: u32| {
        edges.iter().filter(|edge| seen >> edge.0 & 1 == 1).fold(seen, |all, edge| all | 1 << edge.1)
            & !removed
    };
    (0..8).fold(1 << from, |seen, _| spread(seen))
}

/// Whether all of `targets` that are left stay in everyone's reach, whichever `f` nodes are removed.
fn survives(n: u64, edges: &[(u64, u64)], targets: u32, f: usize) -> bool {
    (0..1_u32 << n).map(|set| set << 1).filter(|set| set.count_ones() as usize <= f).all(|removed| {
        let mut left = (1..=n).filter(|id| removed >> id & 1 == 0);
        left.all(|id| targets & !removed & !reach(edges, id, removed) == 0)
    })
}

fn connectivity(n: u64, edges: &[(u64, u64)], targets: u32) -> usize {
    let most = if targets == 0 { 0 } else { (targets.count_ones() as usize - 1).max(1) };
    (0..most).take_while(|&f| survives(n, edges, targets, f)).count()
}

#[test]
fn classes_checks_and_witnesses_agree_with_trying_every_removal() {
    let mut passed = [0; 3];
    for seed in 0..600 {
        let n = seed % 7 + 1;
        let edges = random_edges(&mut ChaCha8Rng::seed_from_u64(seed), n);
        let both_ways: Edges = edges.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).collect();
        let all = (1 << (n + 1)) - 2;
        let sink = (1..=n).fold(all, |common, id| common & reach(&edges, id, 0));
        let expected = [(&both_ways, all), (&edges, all), (&edges, sink)];
        assert_eq!(classes(n, &edges), expected.map(|(edges, to)| connectivity(n, edges, to)), "seed {seed}");
        for (f, passed) in passed.iter_mut().enumerate() {
            let is_safe = sink.count_ones() as usize > 2 * f && survives(n, &edges, sink, f);
            let verdict = graph(n, &edges).check(f);
            assert_eq!(verdict.is_ok(), is_safe, "seed {seed}, f = {f}");
            *passed += usize::from(is_safe);
            if let Err(Witness::Cut { from, to, without }) = verdict {
                let removed = without.iter().fold(0, |set, id| set | 1 << id.0);
                assert!(without.len() <= f && !without.contains(&from), "seed {seed}");
                assert_eq!((sink & !removed & !reach(&edges, from.0, removed)) >> to.0 & 1, 1, "seed {seed}");
            }
        }
    }
    assert!(passed.iter().all(|count| (5..600).contains(count)), "{passed:?}");
}
