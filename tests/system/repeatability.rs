//! A run depends on its seed, and not on how its nodes are numbered.

use kset::sim::{Action, Link, Member, NetworkChange, Scenario, Topology};

use crate::{assert_decided, ms, run, runs, seeds};

#[test]
fn the_same_seed_gives_the_same_run_and_another_seed_another() {
    let scenario = Scenario::new(9)
        .k(2)
        .instances(2)
        .topology(Topology::Grid)
        .link(Link::default().loss(0.2).duplication(0.1).reordering(0.1))
        .at(ms(50), NetworkChange::Split(vec![vec![0, 1, 3, 4]]))
        .at(ms(90), Action::Start(0))
        .at(ms(900), NetworkChange::Heal)
        .record_timeline();
    let mut previous = None;
    for seed in seeds() {
        let outcome = run(&scenario, seed);
        assert_decided(&outcome, 9);
        assert_eq!(outcome, std::thread::scope(|scope| scope.spawn(|| run(&scenario, seed)).join().unwrap()));
        assert_ne!(previous.replace(outcome.traffic), Some(outcome.traffic));
    }
}

#[test]
fn any_64_bit_ids_cost_what_small_ones_do() {
    let cost = |ids: [u64; 7]| {
        let members = ids.iter().zip('a'..).map(|(&id, name)| Member::new(id).name(name));
        runs(Scenario::with_members(members).k(2)).fold([0; 3], |[rounds, messages, millis], outcome| {
            assert_decided(&outcome, 7);
            let took = outcome.simulated.as_millis() as u64;
            [rounds + u64::from(outcome.highest_round), messages + outcome.traffic.messages, millis + took]
        })
    };
    let small = cost([1, 2, 3, 4, 5, 6, 7]);
    let scattered = [u64::MAX, 0, 1 << 63, 0x9e37_79b9_7f4a_7c15, 1 << 32, 977, u64::MAX - 1];
    for ids in [scattered, std::array::from_fn(|index| u64::MAX - index as u64)] {
        let large = cost(ids);
        let is_close = small.iter().zip(large).all(|(&small, large)| small.abs_diff(large) <= small / 10);
        assert!(is_close, "rounds, messages and milliseconds: {small:?} against {large:?}");
    }
}
