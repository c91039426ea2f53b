//! `quorum-only`, `vector-omega` and `cup` on the Network actor.

use kset::Alpha;
use kset::sim::{Action, Member, Movement, NetworkChange, Protocol};
use rand::SeedableRng;
use rand::seq::{IndexedMutRandom, SliceRandom};
use rand_chacha::ChaCha8Rng;

use super::*;

const ALL: [Protocol; 3] = [Protocol::QuorumOnly, Protocol::VectorOmega, Protocol::Cup];

/// Bad links on any shape, splits that heal, late starts, late proposals, and up to `tolerated`
/// crashes. The nodes that never crash stay connected in the end.
fn faulty(random: &mut ChaCha8Rng, protocol: Protocol, n: usize, tolerated: usize) -> Scenario {
    let mut order: Vec<_> = (0..n).collect();
    order.shuffle(random);
    let (doomed, spared) = order.split_at(random.random_range(0..=tolerated));
    let (late, is_late) = (spared[0], random.random_bool(0.3));
    let member = |node| {
        let member = Member::new(node as u64 * 7 + 3);
        if is_late && node == late { member.down() } else { member }
    };
    let mut scenario = Scenario::with_members((0..n).map(member))
        .protocol(protocol)
        .topology(TWO_WAY_SHAPES.choose(random).unwrap().clone())
        .link(random_link(random).loss(*[0.0, 0.1, 0.3].choose(random).unwrap()))
        .instances(random.random_range(1..=2));
    // Crashes fall both amid the first messages and after leaders have changed.
    let mut moment = || {
        let latest = *[12, 80, 700].choose(random).unwrap();
        ms(random.random_range(0..latest))
    };
    if is_late {
        scenario = scenario.at(moment(), Action::Start(late));
    }
    for &node in doomed {
        scenario = scenario.at(moment(), Action::Crash(node));
    }
    for pair in spared.windows(2).filter(|_| !doomed.is_empty()) {
        scenario = scenario.at(ms(700), NetworkChange::Connect(pair[0], pair[1]));
    }
    for turn in 0..random.random_range(0..4) {
        let mut parts = vec![Vec::new(); random.random_range(2..=3)];
        (0..n).for_each(|node| parts.choose_mut(random).unwrap().push(node));
        parts.retain(|part| !part.is_empty());
        scenario = scenario.at(ms(turn * random.random_range(0..300)), NetworkChange::Split(parts));
    }
    scenario.at(ms(900), NetworkChange::Heal)
}

/// Returns how many of the runs decided more than one value.
fn run_all(draw: impl Fn(&mut ChaCha8Rng) -> Scenario) -> usize {
    let run = |seed| decide(&draw(&mut ChaCha8Rng::seed_from_u64(seed)).seed(seed));
    let (mut split_runs, mut highest_round) = (0, 0);
    for outcome in seeds(40).map(run) {
        split_runs += usize::from(outcome.values(0).len() > 1);
        highest_round = highest_round.max(outcome.highest_round);
    }
    println!("{split_runs} runs decided several values, and the highest round was {highest_round}");
    split_runs
}

#[test]
fn quorum_only_survives_seeded_faults() {
    let split_runs = run_all(|random| {
        let n = random.random_range(2..=9);
        let z = random.random_range(1..n);
        faulty(random, Protocol::QuorumOnly, n, n - n / (z + 1) - 1).parameter("z", z as u64)
    });
    assert!(split_runs > 0);
}

#[test]
fn vector_omega_survives_seeded_faults() {
    let split_runs = run_all(|random| {
        let n = random.random_range(1..=8);
        let [x, z] = [(); 2].map(|()| random.random_range(1..=n.min(3)));
        faulty(random, Protocol::VectorOmega, n, n - n / (z + 1) - 1).k(x * z).parameter("x", x as u64)
    });
    assert!(split_runs > 0);
}

/// Each change of leader multiplies the writes by up to 2^n. So there are few nodes, and the loss ends:
/// while it lasts, delays have no bound, and false suspicions can come faster than rounds finish.
#[test]
fn the_printed_alpha_survives_seeded_faults() {
    let split_runs = run_all(|random| {
        let z = random.random_range(1..=2);
        let halves = NetworkChange::Split(vec![vec![0, random.random_range(1..4)]]);
        let scenario = faulty(random, Protocol::VectorOmega, 4, z).k(z).alpha(Alpha::Printed);
        scenario.at(ms(1), halves).at(ms(900), NetworkChange::AllLinks(Link::default()))
    });
    assert!(split_runs > 0);
}

#[test]
fn cup_survives_seeded_faults() {
    let split_runs = run_all(|random| {
        let f = random.random_range(0..=2);
        let sink = 2 * f + random.random_range(1..=2);
        let n = sink + random.random_range(0..=3);
        faulty(random, Protocol::Cup, n, f).parameter("f", f as u64).parameter("sink", sink as u64)
    });
    assert_eq!(split_runs, 0);
}

#[test]
fn seven_nodes_decide_with_no_other_setting_and_with_three_of_them_dead() {
    for (protocol, k) in ALL.into_iter().zip([4, 1, 1]) {
        for dead in [0, 3] {
            let outcome = decide(&Scenario::new(7).protocol(protocol).crash_lowest(dead));
            assert_eq!((outcome.decided(), outcome.k), (7 - dead, k), "{protocol}");
        }
    }
}

#[test]
fn all_the_instances_can_be_open_at_once() {
    for protocol in ALL {
        let outcome = decide(&Scenario::new(3).protocol(protocol).instances(1024).loss(0.1));
        assert_eq!(outcome.decisions.len(), 3 * 1024, "{protocol}");
    }
}

#[test]
fn one_late_proposal_is_decided_everywhere() {
    for protocol in ALL {
        let silent = Scenario::with_members((1..=5).map(|id| Member::new(id).silent())).protocol(protocol);
        let outcome =
            decide(&silent.topology(Topology::Line).at(ms(60_000), Action::Propose(4, 0, "late".into())));
        assert_eq!((outcome.decided(), outcome.values(0)), (5, vec!["late"]), "{protocol}");
    }
}

#[test]
fn islands_with_a_quorum_decide_and_others_say_what_they_lack() {
    let islands = Scenario::new(8).protocol(Protocol::VectorOmega).islands(2).until(ms(5_000));
    assert_eq!(decide(&islands.clone().k(2)).values(0).len(), 2);
    let stuck = islands.run().unwrap();
    assert_eq!(stuck.undecided.len(), 8);
    assert!(stuck.undecided[0].reason.to_string().contains("4 of the 5 processes needed"));
}

#[test]
fn cup_runs_on_what_neighbours_know_if_that_is_enough() {
    let on =
        |topology| Scenario::new(9).protocol(Protocol::Cup).topology(topology).parameter("neighbours", 1);
    assert_eq!(decide(&on(Topology::Grid).crash_lowest(1)).decided(), 8);
    assert_refused(on(Topology::Line), "knowledge graph", "without nodes [2]");
}

#[test]
fn settings_outside_a_model_are_refused_with_the_reason() {
    let [quorum_only, vector_omega, cup] = ALL.map(|protocol| move |n| Scenario::new(n).protocol(protocol));
    assert_refused(quorum_only(1), "members", "2 or more");
    assert_refused(quorum_only(7).k(3), "k", "may decide 4 values");
    assert_refused(quorum_only(7).k(4).crash_lowest(4), "crash", "tolerates 3");
    assert_refused(quorum_only(7).parameter("z", 7), "z", "choose 1 to 6");
    assert_refused(quorum_only(7).parameter("z", 1).parameter("t", 4), "crashes", "at most 3");
    assert_refused(quorum_only(7).lanes(2), "lanes", "has no lanes");
    assert_refused(vector_omega(7).crash_lowest(4), "crash", "raise k");
    assert_refused(vector_omega(7).k(1).parameter("x", 2), "k", "may decide 2 values");
    assert_refused(vector_omega(7).parameter("x", 0), "x", "choose 1 to 7");
    assert_refused(vector_omega(7).parameter("z", u64::MAX), "z", "choose 1 to 7");
    assert_refused(vector_omega(11).alpha(Alpha::Printed), "alpha", "at most 10 members");
    assert_refused(cup(7).crash_lowest(4), "knowledge graph", "needs 9 nodes");
    assert_refused(cup(7).crash_lowest(2).parameter("f", 1), "crash", "raise f");
    assert_refused(cup(7).parameter("f", u64::MAX), "knowledge graph", "allow fewer crashes");
    assert_refused(cup(7).parameter("sink", 0), "sink", "choose 1 to 7");
    assert_refused(cup(6).islands(2), "topology", "two-way links");
    for with in [quorum_only, vector_omega, cup] {
        assert_refused(with(3).at(ms(5), Action::Start(0)), "event", "stores nothing");
        assert_refused(with(3).instances(1025), "instances", "at most 1024");
        assert_refused(
            with(3).topology(Topology::Links(vec![(0, 1), (1, 2), (2, 0)])),
            "topology",
            "two-way",
        );
    }
}

/// The `cuts` come when all have found each other, and then all propose.
fn deaf_leader(protocol: Protocol, nodes: usize, cuts: &[(usize, usize)]) -> Scenario {
    let silent =
        Scenario::with_members((1..=nodes as u64).map(|id| Member::new(id).silent())).protocol(protocol);
    let cut =
        cuts.iter().fold(silent, |scenario, &(from, to)| scenario.at(ms(500), NetworkChange::Cut(from, to)));
    let propose = |scenario: Scenario, node| scenario.at(ms(600), Action::Propose(node, 0, node.to_string()));
    (0..nodes).fold(cut, propose).until(ms(5_000))
}

#[test]
fn a_leader_that_sends_and_cannot_hear_is_replaced() {
    let deaf = |protocol| deaf_leader(protocol, 3, &[(1, 0), (2, 0)]);
    let from_the_start = Scenario::new(3)
        .protocol(Protocol::VectorOmega)
        .at(ms(0), NetworkChange::Cut(1, 0))
        .at(ms(0), NetworkChange::Cut(2, 0))
        .until(ms(5_000));
    // Node 1 hears only node 2, and is heard only by node 3. Nodes 2 to 4 are a quorum.
    let cuts = [(2, 0), (3, 0), (4, 0), (0, 1), (0, 3), (0, 4)];
    let in_a_cycle = deaf_leader(Protocol::VectorOmega, 5, &cuts).at(ms(550), Action::Crash(4));
    let cases = [
        (from_the_start.clone(), 2),
        (from_the_start.alpha(Alpha::Printed), 2),
        (deaf(Protocol::VectorOmega), 2),
        (deaf(Protocol::Cup), 2),
        (in_a_cycle, 3),
        (
            deaf_leader(Protocol::VectorOmega, 5, &[(2, 0), (3, 0), (4, 0), (2, 1), (3, 1), (4, 1)])
                .parameter("x", 2),
            3,
        ),
    ];
    for (case, (scenario, hearing)) in cases.into_iter().enumerate() {
        for seed in seeds(10) {
            let outcome = scenario.clone().seed(seed).run().unwrap();
            assert!(
                outcome.decided() >= hearing && outcome.violations.is_empty(),
                "case {case}, seed {seed}"
            );
        }
    }
}

#[test]
fn slow_links_make_no_leader_look_cut_off() {
    let slow = Scenario::new(5).protocol(Protocol::VectorOmega).link(Link::default().latency(ms(1_000)));
    assert_eq!(decide(&slow).highest_round, 2);
}

#[test]
fn cup_finds_its_neighbours_by_listening_so_timing_shapes_the_graph() {
    let listening = Scenario::new(6).protocol(Protocol::Cup).parameter("neighbours", 1);
    let values = |split_at| {
        let split = listening.clone().at(ms(split_at), NetworkChange::Split(vec![vec![0, 1, 2]]));
        let outcome = split.at(ms(2_000), NetworkChange::Heal).run().unwrap();
        assert!(outcome.decided() == 6 && outcome.notes[0].contains("could not be checked"), "{outcome:?}");
        outcome.values(0).len()
    };
    assert_eq!((values(0), values(100)), (2, 1));

    let moving = listening.clone().topology(Topology::Moving(Movement::new(100.0, 100.0, 90.0, 5.0)));
    let outcome = moving.run().unwrap();
    assert_eq!((outcome.decided(), outcome.values(0).len()), (6, 1));
    // Nobody hears a node that never runs, so it is not one of the f.
    assert!(decide(&listening.crash_lowest(3)).settings.starts_with("f = 1,"));
}

#[test]
fn the_advice_on_too_many_crashes_can_be_followed() {
    let quorum_only = Scenario::new(7).protocol(Protocol::QuorumOnly);
    assert_refused(quorum_only.clone().crash_lowest(6), "crash", "crash at most 5, since no setting");
    assert_eq!(decide(&quorum_only.clone().crash_lowest(5)).decided(), 2);
    assert_refused(quorum_only.clone().k(4).crash_lowest(4), "crash", "raise k to 5");
    assert_eq!(decide(&quorum_only.k(5).crash_lowest(4)).decided(), 3);

    let vector_omega = Scenario::new(7).protocol(Protocol::VectorOmega).parameter("x", 2).crash_lowest(5);
    assert_refused(vector_omega.clone().parameter("z", 1), "crash", "`z` and `t` and set k to 6");
    assert_eq!(decide(&vector_omega.k(6)).decided(), 2);
}
