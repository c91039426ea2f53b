use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use kset::protocols::homonymous::{ANONYMOUS, Homonymous, HomonymousSigma};
use kset::protocols::{Participant, Rounds};
use kset::sim::{Action, Member, Network, NetworkChange, Protocol, in_virtual_time};
use kset::{Activity, NodeId};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use tokio::time::{Instant, sleep};

use super::*;

const BOTH: [Protocol; 2] = [Protocol::Homonymous, Protocol::HomonymousSigma];

fn majority(count: usize) -> Scenario {
    Scenario::new(count).protocol(Protocol::Homonymous)
}

fn sigma(count: usize) -> Scenario {
    Scenario::new(count).protocol(Protocol::HomonymousSigma)
}

async fn start(
    network: &Network,
    node: usize,
    id: u64,
    protocol: impl Into<kset::protocols::Protocol>,
) -> Participant<u8> {
    Participant::builder(id, protocol)
        .seed(node as u64)
        .transport(network.endpoint(node))
        .start()
        .await
        .unwrap()
}

#[test]
fn seven_decide_from_all_ids_distinct_to_all_equal() {
    for protocol in BOTH {
        assert_eq!(decide(&Scenario::new(7).protocol(protocol)).decided(), 7);
        for ids in 1..=7 {
            let outcome = decide(&Scenario::new(7).protocol(protocol).parameter("ids", ids).instances(3));
            assert_eq!(BTreeSet::from_iter(outcome.nodes.iter().map(|node| node.id)).len() as u64, ids);
            assert_eq!((outcome.values(2), outcome.decided(), outcome.highest_round), (vec!["1"], 7, 1));
        }
    }
}

#[test]
fn equal_messages_of_homonyms_all_count() {
    for protocol in BOTH {
        let clones = ["a", "b", "c"].map(|name| Member::new(1).name(name).proposes("same"));
        assert_eq!(decide(&Scenario::with_members(clones).protocol(protocol)).decided(), 3);
    }
}

#[test]
fn repeated_frames_make_no_majority_and_no_further_homonyms() {
    in_virtual_time(async {
        let network = Network::builder(2).link(Link::default().duplication(1.0)).start().unwrap();
        let other = start(&network, 1, 1, Homonymous::at_most(5)).await;
        let trusted = Arc::new(Mutex::new(Vec::new()));
        let seen = Arc::clone(&trusted);
        let watch = move |activity| {
            if let Activity::Detector { output, .. } = activity {
                seen.lock().unwrap().extend(output.quorum);
            }
        };
        let builder = Participant::<u8>::builder(1, Homonymous::at_most(5)).on_activity(watch);
        let node = builder.seed(0).transport(network.endpoint(0)).start().await.unwrap();
        assert!(tokio::time::timeout(ms(2000), node.propose(0, 1)).await.is_err());
        assert_eq!(*trusted.lock().unwrap(), [Arc::from([NodeId(1); 2])]);
        let progress = other.status().await.unwrap().progress;
        assert!(progress.ends_with("(votes so far: 2); 2 in reach, and 3 of 5 are needed"), "{progress}");
    });
}

#[test]
fn leaders_with_nothing_to_propose_do_not_block_the_rest() {
    for protocol in BOTH {
        let members = [Member::new(1).name("a").silent(), Member::new(1).name("b").silent(), Member::new(2)];
        assert_eq!(decide(&Scenario::with_members(members).protocol(protocol)).values(0), ["2"]);
    }
}

#[test]
fn the_last_survivor_decides_with_h_sigma() {
    let crashes =
        (0..6).fold(sigma(7), |scenario, node| scenario.at(ms(10 + node as u64), Action::Crash(node)));
    assert_eq!(decide(&crashes).decided(), 1);
}

#[test]
fn a_backlog_of_votes_does_not_break_the_synchrony_of_h_sigma() {
    for topology in [Topology::Complete, Topology::Line] {
        assert_eq!(decide(&sigma(5).topology(topology).instances(1024)).values(1023).len(), 1);
    }
}

#[test]
fn settings_outside_the_model_are_refused() {
    for protocol in BOTH {
        let nodes = || Scenario::new(6).protocol(protocol);
        assert_refused(nodes().islands(2), "topology", "1 and 4 have none");
        assert_refused(nodes().topology(Topology::OneWayRing), "topology", "two-way links");
        assert_refused(nodes().parameter("ids", 7), "ids", "choose 1 to 6");
        assert_refused(nodes().k(2), "k", "one value");
        assert_refused(nodes().at(ms(10), Action::Start(0)), "event", "stores nothing");
    }
    assert_refused(majority(6).crash_lowest(3), "crash", "only 3 of 6");
    assert_refused(sigma(6).loss(0.1), "loss", "within a step");
    assert_refused(sigma(6).at(ms(1), NetworkChange::Leave(0)), "topology", "within a step");
    assert_refused(sigma(6).crash_lowest(1).at(ms(1), Action::Start(0)), "event", "start no node late");
    assert_refused(sigma(6).topology(Topology::Star).at(ms(1), Action::Crash(0)), "topology", "have none");
    assert_refused(sigma(129), "nodes", "at most 128");
}

#[test]
fn one_process_too_many_is_noticed() {
    in_virtual_time(async {
        let network = Network::builder(3).start().unwrap();
        let mut nodes = Vec::new();
        for node in 0..3 {
            nodes.push(start(&network, node, ANONYMOUS.0, Homonymous::at_most(2)).await);
        }
        let error = nodes[0].propose(0, 1).await.unwrap_err();
        assert!(error.to_string().contains("it is 2, but more have taken part"), "{error}");
    });
}

/// This is why the simulator refuses a partition: no algorithm can tell it from a crash.
#[test]
fn h_sigma_without_synchrony_decides_two_values_and_stops_when_it_shows() {
    in_virtual_time(async {
        let network = Network::builder(3).disconnected().start().unwrap();
        let protocol = HomonymousSigma::new(Rounds::every(ms(200)).starting_at_instant(Instant::now()));
        let (one, two) = (start(&network, 0, 1, protocol).await, start(&network, 1, 2, protocol).await);
        let (first, second) = futures::try_join!(one.propose(0, 10), two.propose(0, 20)).unwrap();
        assert_eq!((first.value, second.value), (10, 20));

        network.apply(NetworkChange::Connect(0, 1)).unwrap();
        sleep(ms(1000)).await;
        let error = one.status().await.unwrap_err();
        assert!(error.to_string().contains("a process that the step before had not"), "{error}");

        let late = Participant::<u8>::builder(3, protocol).transport(network.endpoint(2)).start().await;
        assert!(late.unwrap_err().to_string().contains("began before this process started"));
    });
}

/// Any share of the ids, on a network that stays connected although the first `crashes` nodes crash.
fn crashing(
    scenario: Scenario,
    count: usize,
    crashes: usize,
    within_ms: u64,
    random: &mut ChaCha8Rng,
) -> Scenario {
    let shapes = if crashes == 0 { &TWO_WAY_SHAPES } else { &TWO_WAY_SHAPES[..3] };
    let ids = random.random_range(1..=count as u64);
    let scenario = scenario.topology(shapes.choose(random).unwrap().clone()).parameter("ids", ids);
    let mut times: Vec<_> = (0..crashes).map(|_| random.random_range(0..within_ms)).collect();
    times.sort_unstable();
    (0..).zip(times).fold(scenario, |scenario, (node, at)| scenario.at(ms(at), Action::Crash(node)))
}

#[test]
fn a_majority_agrees_through_seeded_crashes_loss_and_partitions() {
    let run = |seed| {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let count = random.random_range(2..=7);
        let link = random_link(random).loss(*[0.0, 0.1, 0.3].choose(random).unwrap());
        let crashes = random.random_range(0..=(count - 1) / 2);
        let mut scenario = crashing(majority(count).link(link).seed(seed), count, crashes, 200, random);
        for _ in 0..random.random_range(0..4) {
            let group = (0..count).filter(|_| random.random_bool(0.5)).collect();
            scenario = scenario.at(ms(random.random_range(0..300)), NetworkChange::Split(vec![group]));
        }
        decide(&scenario.at(ms(300), NetworkChange::Heal)).highest_round
    };
    assert!(seeds(48).map(run).max() > Some(1), "no run needed a second round");
}

#[test]
fn h_sigma_agrees_through_seeded_crashes_of_all_but_one() {
    let run = |seed| {
        let random = &mut ChaCha8Rng::seed_from_u64(seed);
        let count = random.random_range(2..=7);
        let (link, crashes) = (random_link(random), random.random_range(0..count));
        let within_ms = *[10, 60, 200, 1000].choose(random).unwrap();
        decide(&crashing(sigma(count).link(link).seed(seed), count, crashes, within_ms, random)).highest_round
    };
    assert!(seeds(48).map(run).max() > Some(1), "no run needed a second round");
}

#[test]
fn the_time_to_decide_grows_in_proportion_to_the_delay() {
    for latency in [ms(500), ms(5_000), ms(20_000)] {
        let outcome = decide(&majority(5).link(Link::default().latency(latency)));
        assert!(
            outcome.last_decision().unwrap() < 15 * latency,
            "{latency:?}: {:?}",
            outcome.last_decision()
        );
    }
}
