//! Thin links, shared channels, budgets and rare contacts.

use std::fs;
use std::time::Duration;

use kset::Timing;
use kset::sim::{Action, Contact, Contacts, Link, Member, Outcome, Rate, Scenario, ScenarioFile, Topology};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::command_line::{json_of, simulate};
use crate::ms;

const SECOND: Duration = Duration::from_secs(1);
const KBIT: u64 = 1000;

fn all_decide(scenario: Scenario) -> Outcome {
    let outcome = scenario.run().unwrap();
    assert_eq!(
        (&outcome.undecided[..], &outcome.violations[..]),
        (&[][..], &[][..]),
        "seed {}",
        outcome.seed
    );
    outcome
}

#[test]
fn ten_nodes_on_a_channel_of_5_kbit_decide_in_a_minute_and_then_leave_it_free() {
    let radio = ScenarioFile::read("examples/scenarios/radio.toml").unwrap().scenario();
    for (k, seed) in [1, 2, 3].into_iter().flat_map(|k| (0..5).map(move |seed| (k, seed))) {
        let outcome = all_decide(radio.clone().k(k).seed(seed).until(60 * SECOND));
        println!("k = {k}, seed {seed}: {:?}", outcome.last_decision());
        assert_eq!(outcome.traffic.oversized, 0);
    }
    let airtime = |until| all_decide(radio.clone().at(until, Action::Wait)).traffic.airtime;
    let idle = (airtime(7200 * SECOND) - airtime(3600 * SECOND)).as_secs_f64() / 3600.0;
    println!("idle use: {:.2}%", idle * 100.0);
    assert!((0.001..0.01).contains(&idle), "{idle}");
}

#[test]
fn a_long_value_crosses_a_thin_link_in_five_times_the_time_of_one_copy() {
    for (rate, queue) in [(64 * KBIT, SECOND), (1000 * KBIT, ms(50))] {
        let link = Link::default().rate(Rate::bits_a_second(rate)).queue(queue);
        let paced = [false, true].into_iter().flat_map(|paced| [(paced, 0), (paced, 1)]);
        for ((is_paced, proposer), timing) in paced.flat_map(|it| [(it, Timing::wan()), (it, Timing::lan())])
        {
            let members = [Member::new(1).silent(), Member::new(2).silent()];
            let scenario = Scenario::with_members(members).link(link).max_frame_len(1100).timing(timing);
            let scenario = if is_paced { scenario } else { scenario.budget(None) };
            let scenario = scenario.at(20 * SECOND, Action::Propose(proposer, 0, "x".repeat(16_000)));
            let runs = (0..5).map(|seed| all_decide(scenario.clone().seed(seed)));
            let outcome = runs.max_by_key(Outcome::last_decision).unwrap();
            let (took, copy) = (outcome.last_decision().unwrap() - 20 * SECOND, ms(16_000 * 8 * KBIT / rate));
            println!(
                "{link}, paced: {is_paced}, from {proposer}, lan: {}: {took:?}",
                timing == Timing::lan()
            );
            // A timing that is far too fast, with no budget to stretch it, may cost as much again.
            let slack = if timing == Timing::lan() && !is_paced { 2 } else { 1 };
            assert!(took < (5 * copy + SECOND) * slack, "{took:?}");
            assert_eq!(outcome.traffic.congested == 0, is_paced);
        }
    }
}

#[test]
fn rivals_with_long_values_in_short_frames_leave_each_other_time_to_finish() {
    let ring = Scenario::with_members((1..=4).map(|id| Member::new(id).silent())).topology(Topology::Ring);
    let ring = ring.k(3).instances(4).loss(0.05).rate(Rate::bits_a_second(64 * KBIT)).max_frame_len(160);
    let propose = |ring: Scenario, turn: usize| {
        ring.at(SECOND, Action::Propose(turn % 3, turn as u64 / 3, format!("{turn:1500}")))
    };
    let ring = (0..12).fold(ring, propose).until(90 * SECOND);
    for seed in 0..6 {
        let outcome = all_decide(ring.clone().seed(seed));
        println!("seed {seed}: {:?}, round {}", outcome.last_decision(), outcome.highest_round);
    }
}

#[test]
fn a_node_that_catches_up_gets_no_more_than_the_budget_and_little_twice() {
    let link = Link::default().rate(Rate::bits_a_second(64 * KBIT));
    let members = [Member::new(1), Member::new(2).silent().voter(false).down()];
    let mut scenario = Scenario::with_members(members).link(link).max_frame_len(200).instances(2000);
    scenario = scenario.budget(Some(Rate::bytes_a_second(1000))).at(60 * SECOND, Action::Start(1));
    let outcome = all_decide(scenario);
    // A decision takes about four bytes.
    let (took, traffic) = (outcome.last_decision().unwrap() - 60 * SECOND, outcome.traffic);
    println!("{took:?}, {traffic:?}");
    assert!((6 * SECOND..30 * SECOND).contains(&took) && traffic.congested == 0);
}

#[test]
fn a_timing_for_a_far_faster_network_costs_little() {
    let link = Link::default().latency(ms(400));
    let bytes = |timing| {
        let late = |scenario: Scenario, instance| {
            scenario.at(SECOND * (10 + 5 * instance as u32), Action::Propose(2, instance, "v".repeat(500)))
        };
        let members = (1..=5).map(|id| Member::new(id).silent());
        let scenario = Scenario::with_members(members).link(link).timing(timing).instances(20);
        all_decide((0..20).fold(scenario, late)).traffic.bytes
    };
    let (wrong, right) = (bytes(Timing::lan()), bytes(Timing::lan().retry(SECOND)));
    println!("{wrong} bytes, and {right} with the right retry time");
    assert!(wrong < 2 * right);
}

#[test]
fn flags_give_links_a_rate_and_say_what_budget_follows() {
    let thin = "--nodes 4 --rate 5kbit --max-frame-len 200";
    let last = |flags: &str| json_of(&format!("{thin} {flags}"))["last_decision_s"].as_f64().unwrap();
    assert!(1.0 < last("") && last("") < last("--shared-channel") && last("") < last("--budget 50B/s"));
    let run = json_of(&format!("{thin} --shared-channel"));
    assert!(run["notes"][0].as_str().unwrap().contains("140 bytes a second"), "{run}");
    assert!(run["airtime_s"].as_f64().unwrap() > 1.0);
    assert!(
        json_of(&format!("{thin} --budget none --queue 0s --until 2s"))["congested"].as_u64().unwrap() > 0
    );

    let mistakes = [
        ("--rate 5000", "no known unit"),
        ("--queue 1s", "give the links a rate"),
        ("--shared-channel", "give the links a rate"),
        ("--max-frame-len 100", "160 to"),
        ("--budget 1bit", "at least one byte"),
    ];
    for (flags, advice) in mistakes {
        let (status, _, log) = simulate(flags);
        assert!(status == 2 && log.contains(advice), "{flags}: {log}");
    }
}

#[test]
fn the_rates_of_an_ion_plan_count_only_on_request() {
    let folder = tempfile::tempdir().unwrap();
    let (plan, table) = (folder.path().join("plan.txt"), folder.path().join("contacts.dat"));
    let contact = |times, rate| format!("a contact {times} 1 2 {rate}\na contact {times} 2 1 {rate}\n");
    fs::write(&plan, contact("+0 +100", 1) + &contact("+100 +3600", 100_000)).unwrap();
    let first =
        |flags| json_of(&format!("--trace {} {flags}", plan.display()))["first_decision_s"].as_f64().unwrap();
    assert!(first("") < 10.0 && (100.0..400.0).contains(&first("--rates")));

    fs::write(&table, "20 1 2\n40 1 2\n").unwrap();
    let (status, _, log) = simulate(&format!("--trace {} --rates", table.display()));
    assert!(status == 2 && log.contains("only an ION plan"), "{log}");
}

#[test]
fn years_without_a_contact_are_skipped() {
    let meet = |a, b, years: u32| {
        let start = SECOND * 86_400 * 365 * years;
        Contact::between(a, b, start, start + 60 * SECOND)
    };
    let names = ["a", "b", "c", "d"].map(String::from).to_vec();
    let contacts = Contacts::new(names, vec![meet(0, 1, 0), meet(1, 2, 4), meet(2, 3, 9)]).unwrap();
    let outcome = all_decide(Scenario::from_contacts(contacts).k(2));
    assert_eq!(outcome.last_decision().unwrap().as_secs() / 86_400, 9 * 365);
    // Beacons all the way would be 76 million.
    assert!(outcome.traffic.frames < 10_000, "{:?}", outcome.traffic);
}

/// Pairs meet at random for 20 s, one every 30 s.
fn crowd(nodes: usize, seed: u64) -> Contacts {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let meetings = (0..1000).map(|turn| {
        let (a, apart, start) =
            (random.random_range(0..nodes), random.random_range(1..nodes), 30 * turn * SECOND);
        Contact::between(a, (a + apart) % nodes, start, start + 20 * SECOND)
    });
    Contacts::new((0..nodes).map(|node| node.to_string()).collect(), meetings.collect()).unwrap()
}

#[test]
fn a_crowd_decides_in_the_carried_round_well_before_a_leader_would() {
    for k in [1, 2, 5] {
        let [carried, led] = [true, false].map(|is_carried| {
            let timing = Timing::opportunistic().carried(is_carried);
            let run =
                |seed| all_decide(Scenario::from_contacts(crowd(18, seed)).k(k).timing(timing).seed(seed));
            (0..3).map(|seed| run(seed).first_decision().unwrap()).sum::<Duration>() / 3
        });
        println!("k = {k}: {carried:?} carried, {led:?} with a leader");
        assert!(carried < led * 3 / 4);
    }
}

#[test]
fn a_leader_takes_over_a_carried_round_that_has_lost_its_granters_and_any_long_value() {
    let timing = Timing::lan().carried(true);
    // Restarted voters take no further part, and by then all have granted.
    let link = Link::default().latency(ms(10)).jitter(ms(0));
    let restart = |scenario: Scenario, node| scenario.at(ms(15), Action::Start(node));
    assert_eq!(all_decide((0..3).fold(Scenario::new(3).timing(timing).link(link), restart)).highest_round, 2);

    let members = (1..=3).map(|id| Member::new(id).proposes(id.to_string().repeat(600)));
    assert_eq!(all_decide(Scenario::with_members(members).timing(timing)).highest_round, 1);
}
