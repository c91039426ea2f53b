use kset::protocols::stable_roots::StableRoots;
use kset::protocols::{Participant, Rounds};
use kset::sim::{Action, Member, Network, NetworkChange, Protocol, in_virtual_time};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::*;

fn nodes(count: usize) -> Scenario {
    Scenario::new(count).protocol(Protocol::StableRoots)
}

#[test]
fn a_steady_network_decides_one_value_within_3d_rounds() {
    for (topology, d) in [(Topology::Complete, 1), (Topology::Line, 6), (Topology::OneWayRing, 6)] {
        let outcome = decide(&nodes(7).topology(topology));
        assert_eq!((outcome.values(0).len(), outcome.k, outcome.decided()), (1, 1, 7));
        assert!(outcome.settings.starts_with(&format!("D is {d},")), "{}", outcome.settings);
        assert!((2 * d + 2..=3 * d + 1).contains(&outcome.highest_round), "{}", outcome.highest_round);
    }
}

#[test]
fn each_island_decides_its_own_value_and_k_says_so() {
    let outcome = decide(&nodes(9).islands(3).instances(2));
    assert_eq!((outcome.values(0), outcome.values(1).len(), outcome.k), (vec!["3", "6", "9"], 3, 3));
}

#[test]
fn messages_that_come_after_their_round_are_missing_edges() {
    let slow = Link::default().latency(ms(50)).jitter(ms(0));
    let outcome = decide(&nodes(3).parameter("round_ms", 40).at(ms(0), NetworkChange::AllLinks(slow)));
    assert_eq!((outcome.values(0).len(), outcome.k), (3, 3));
    assert_eq!(decide(&nodes(3).link(slow)).k, 1);
}

#[test]
fn a_late_starter_and_a_silent_node_learn_the_decision() {
    let members = [Member::new(1), Member::new(2).silent(), Member::new(3).down()];
    let scenario = Scenario::with_members(members).protocol(Protocol::StableRoots).topology(Topology::Line);
    let outcome = decide(&scenario.at(ms(5000), Action::Start(2)));
    assert_eq!((outcome.values(0), outcome.decided()), (vec!["1"], 3));
}

#[test]
fn settings_outside_the_model_are_refused() {
    assert_refused(nodes(7).topology(Topology::Ring).parameter("diameter", 2), "diameter", "takes 3 rounds");
    assert_refused(nodes(7).parameter("diameter", 0), "diameter", "from 1 to 1024");
    assert_refused(nodes(7).parameter("round_ms", 1), "round_ms", "no message arrives");
    assert_refused(nodes(7).k(2), "k", "from the graphs");
    assert_refused(nodes(7).instances(65), "instances", "at most 64");
    assert_refused(nodes(7).at(ms(10), Action::Start(0)), "event", "stores nothing");
}

#[test]
fn a_value_over_1_kib_is_refused_and_the_node_goes_on() {
    in_virtual_time(async {
        let protocol = StableRoots::new(1, Rounds::every(ms(10)));
        let transport = Network::builder(1).start().unwrap().endpoint(0);
        let node = Participant::builder(1, protocol).transport(transport).start().await.unwrap();
        let error = node.propose(0, "x".repeat(1025)).await.unwrap_err();
        assert!(!error.is_fatal() && error.to_string().contains("limit of 1 KiB"), "{error}");
        assert_eq!(node.propose(0, "x".repeat(1024)).await.unwrap().value.len(), 1024);
    });
}

/// Links are cut one way, nodes crash, leave and start late, and messages are lost or miss their round.
fn faulty_scenario(seed: u64) -> Scenario {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let count = random.random_range(2..=6);
    let is_late: Vec<_> = (0..count).map(|node| node > 0 && random.random_bool(0.15)).collect();
    let member = |(id, &late)| if late { Member::new(id).down() } else { Member::new(id) };
    let shape = TWO_WAY_SHAPES.choose(random).filter(|_| random.random_bool(0.8));
    let link = random_link(random).loss(random.random_range(0.0..0.4));
    let mut scenario = Scenario::with_members((1_u64..).zip(&is_late).map(member))
        .protocol(Protocol::StableRoots)
        .parameter("round_ms", 10)
        .topology(shape.cloned().unwrap_or(Topology::OneWayRing))
        .link(if random.random_bool(0.5) { link } else { Link::default() })
        .seed(seed);
    for node in (0..count).filter(|&node| is_late[node]) {
        scenario = scenario.at(ms(random.random_range(0..300)), Action::Start(node));
    }
    for _ in 0..random.random_range(0..12) {
        let node = random.random_range(0..count);
        let action = match random.random_range(0..10) {
            0 if node > 0 && !is_late[node] => Action::Crash(node),
            1 => NetworkChange::Heal.into(),
            2 => NetworkChange::Split(vec![(0..=node).collect()]).into(),
            _ => NetworkChange::Cut(node, (node + random.random_range(1..count)) % count).into(),
        };
        scenario = scenario.at(ms(random.random_range(0..250)), action);
    }
    // Only a root that lasts must decide, so in the end the links hold still.
    scenario.at(ms(400), NetworkChange::AllLinks(Link::default()))
}

#[test]
fn seeded_faults_stay_within_the_k_of_their_graphs() {
    let outcomes: Vec<_> = seeds(60).map(|seed| decide(&faulty_scenario(seed))).collect();
    let tight =
        |values| outcomes.iter().any(|outcome| outcome.k == values && outcome.values(0).len() == values);
    assert!(tight(1) && tight(2), "the bound was never reached");
}

#[test]
fn a_little_loss_does_not_make_d_grow_with_the_nodes() {
    let outcome = decide(&nodes(50).loss(0.01));
    assert!(outcome.settings.starts_with("D is 2,") && outcome.highest_round <= 7, "{}", outcome.settings);
    assert_eq!((outcome.decided(), outcome.k), (50, 1));
}

#[test]
fn a_default_d_that_turns_out_too_small_is_doubled_and_a_given_one_is_kept() {
    let cuts = (0..9).flat_map(|a| (a + 2..9).map(move |b| NetworkChange::Disconnect(a, b)));
    let becomes_a_line = cuts.fold(nodes(9), |scenario, cut| scenario.at(ms(0), cut)).until(ms(2_000));
    let outcome = decide(&becomes_a_line);
    assert!(outcome.settings.starts_with("D is 8,") && outcome.k == 1, "{}", outcome.settings);
    let given = becomes_a_line.parameter("diameter", 2).run().unwrap();
    assert!(given.k == 9 && given.notes[0].contains("has no bound"), "{:?}", given.notes);
}
