//! The main paper: its algorithms under faults, its scenarios, and the page that lists them.

use std::fs;
use std::path::{Path, PathBuf};

use kset::sim::check::Verdict;
use kset::sim::{
    Action, Contact, Contacts, Link, NetworkChange, Outcome, Property, Protocol, Scenario, ScenarioFile,
};
use kset::{Alpha, Detector, QuorumOrder};
use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::detectors::lapses;
use crate::{assert_decided, ms, run, runs, seeds};

const BY_ID: Detector = Detector::LeaderQueries(QuorumOrder::ById);
const BY_ARRIVAL: Detector = Detector::LeaderQueries(QuorumOrder::ByArrival);

fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn shipped(name: &str) -> Scenario {
    ScenarioFile::read(in_repository(&format!("examples/scenarios/paper-{name}.toml"))).unwrap().scenario()
}

fn poor_link() -> Link {
    Link::default().loss(0.1).duplication(0.1).reordering(0.1)
}

/// Seven nodes with x = y = 2, so any three are a quorum. They split in two at random, one restarts and
/// one crashes for good. The parts meet after three seconds.
fn with_faults(seed: u64) -> Scenario {
    let random = &mut ChaCha8Rng::seed_from_u64(seed);
    let mut nodes: Vec<_> = (0..7).collect();
    nodes.shuffle(random);
    Scenario::new(7)
        .k(4)
        .lanes(2)
        .instances(2)
        .link(poor_link())
        .at(ms(random.random_range(0..100)), NetworkChange::Split(vec![nodes[..3].to_vec()]))
        .at(ms(random.random_range(0..300)), Action::Start(nodes[0]))
        .at(ms(random.random_range(0..300)), Action::Crash(nodes[6]))
        .at(ms(3_000), NetworkChange::Heal)
}

#[test]
fn algorithms_1_and_2_decide_through_faults_in_two_lanes() {
    for detector in [Detector::QuorumQueries, BY_ID, BY_ARRIVAL] {
        let outcomes: Vec<_> = seeds().map(|seed| run(&with_faults(seed).detector(detector), seed)).collect();
        assert!(outcomes.iter().all(|outcome| outcome.undecided.is_empty() && outcome.decided() >= 6));
        assert!(outcomes.iter().any(|outcome| outcome.values(0).len() > 1), "{detector:?}");
    }
}

/// The printed Alpha has few rounds, so it ends only if few leaders are interrupted. Here node 1 crashes
/// in or near its attempt, and node 2 has to outbid it.
#[test]
fn algorithm_3_decides_through_faults_in_two_lanes() {
    let paper = Scenario::new(7).protocol(Protocol::KsetPaper).k(4).lanes(2).link(poor_link());
    let split = paper.at(ms(0), NetworkChange::Split(vec![vec![0, 1, 4, 5]]));
    for (detector, seed) in
        [BY_ID, Detector::Steps].into_iter().flat_map(|it| seeds().map(move |seed| (it, seed)))
    {
        let faulty =
            split.clone().at(ms(50 + 10 * (seed % 20)), Action::Crash(0)).at(ms(70), Action::Start(6));
        let outcome = run(&faulty.detector(detector), seed);
        assert_eq!(outcome.undecided, [], "{detector:?}");
        assert!(outcome.values(0).len() >= 2, "{detector:?}");
    }
}

#[test]
fn algorithm_3_is_safe_under_faults_that_use_up_its_rounds() {
    let outcomes: Vec<_> = seeds()
        .map(|seed| run(&with_faults(seed).alpha(Alpha::Printed).detector(BY_ID).until(ms(4_000)), seed))
        .collect();
    assert!(outcomes.iter().any(|outcome| outcome.values(0).len() > 1));
    assert!(outcomes.iter().any(|outcome| outcome.highest_round > 7));
}

#[test]
fn algorithm_1_gives_the_four_quorum_properties_and_no_leader() {
    for seed in seeds() {
        let outcome =
            run(&with_faults(seed).detector(Detector::QuorumQueries).check_detectors(ms(4_000)), seed);
        assert_eq!(lapses(&outcome), [(0, Property::Leadership), (1, Property::Leadership)]);
    }
}

#[test]
fn the_printed_algorithms_decide_with_one_link_up_at_a_time() {
    let meeting = |turn: u64| {
        let from = turn as usize % 4;
        Contact::between(from, (from + 1) % 4, ms(turn * 21_000), ms(turn * 21_000 + 20_000))
    };
    let contacts = Contacts::new((1..=4).map(|id| id.to_string()).collect(), (0..400).map(meeting).collect());
    let scenario = Scenario::from_contacts(contacts.unwrap()).protocol(Protocol::KsetPaper).quorum_size(4);
    runs(scenario).for_each(|outcome| assert_decided(&outcome, 4));
}

/// Node 4 leads the second lane, and its restart uses up the only round that it has there.
#[test]
fn a_lane_that_is_out_of_rounds_leaves_the_decision_to_another() {
    let slow = Scenario::new(5).protocol(Protocol::KsetPaper).link(Link::default().latency(ms(200)));
    for outcome in runs(slow.lanes(2).crash_lowest(2).at(ms(4_000), Action::Start(3))) {
        assert_decided(&outcome, 3);
        assert!(!outcome.notes.concat().contains("refused"), "{:?}", outcome.notes);
    }
}

#[test]
fn a_restarted_leader_with_one_round_says_that_it_is_out_of_rounds() {
    let slow = Scenario::new(5).protocol(Protocol::KsetPaper).link(Link::default().latency(ms(200)));
    let outcome = run(&slow.crash_lowest(2).at(ms(4_000), Action::Start(2)).until(ms(30_000)), 0);
    assert_eq!(outcome.undecided.len(), 3);
    let reason = outcome.undecided[0].reason.to_string();
    assert!(reason.contains("printed Alpha") && reason.contains("`alpha = \"ladder\"`"), "{reason}");
}

#[test]
fn each_scenario_of_the_paper_shows_what_it_says() {
    let no_leader = |lane| vec![(lane, Property::Leadership)];
    let cases = [
        ("figure-1", vec!["a1", "b1", "c1"], vec![]),
        ("enough-correct", vec!["1", "4"], vec![]),
        ("fast-and-slow", vec!["1"], no_leader(0)),
        ("known-leader", vec!["3"], vec![]),
        ("clusters", vec!["head-a", "head-b"], vec![]),
        ("lanes", vec!["1"], no_leader(1)),
    ];
    for (name, values, expected) in cases {
        for outcome in runs(shipped(name)) {
            assert_decided(&outcome, outcome.nodes.len());
            assert_eq!((&outcome.values(0), &lapses(&outcome)), (&values, &expected), "{name}");
        }
    }
    assert_eq!(run(&shipped("enough-correct").k(1).until(ms(3_000)), 0).decided(), 0);

    let decided_at =
        |outcome: &Outcome, node| outcome.decisions.iter().find(|it| it.node == node).unwrap().at;
    for outcome in runs(shipped("figure-2")) {
        assert!(outcome.values(0).len() == 3 && decided_at(&outcome, 13) > ms(3_000));
    }
    for outcome in runs(shipped("mesh")) {
        assert!(outcome.values(0) == ["rover-1"] && decided_at(&outcome, 5) > decided_at(&outcome, 4));
    }
    for outcome in runs(shipped("stations")) {
        assert!(outcome.first_decision() < Some(ms(2_000)) && decided_at(&outcome, 6) > ms(2_000));
        assert_eq!(lapses(&outcome), []);
    }
}

#[test]
fn a_node_that_is_probably_first_gives_the_properties_in_most_runs() {
    let is_perfect =
        |seed| run(&shipped("probable"), seed).detectors.iter().all(|it| it.verdict == Verdict::Holds);
    let perfect = (0..20).filter(|&seed| is_perfect(seed)).count();
    assert!((11..20).contains(&perfect), "{perfect} of 20");
}

/// The text of every Rust file under `path`.
fn sources(path: &Path) -> String {
    match fs::read_dir(path) {
        Ok(entries) => entries
            .map(|entry| entry.unwrap())
            .filter(|entry| entry.file_name() != "target")
            .map(|entry| sources(&entry.path()))
            .collect(),
        Err(_) if path.extension().is_some_and(|end| end == "rs") => fs::read_to_string(path).unwrap(),
        Err(_) => String::new(),
    }
}

#[test]
fn the_page_on_the_paper_names_only_what_exists_and_every_scenario_of_the_paper() {
    let page = fs::read_to_string(in_repository("docs/paper.md")).unwrap();
    let code = sources(&in_repository("src")) + &sources(&in_repository("tests"));
    let prose = page.split("```").step_by(2);
    let (mut files, mut tests) = (0, 0);
    for name in prose.flat_map(|text| text.split('`').skip(1).step_by(2)) {
        if name.ends_with(".toml") || name.contains('/') {
            let folder = if name.contains('/') { "" } else { "examples/scenarios/" };
            assert!(in_repository(&format!("{folder}{name}")).exists(), "there is no {name}");
            files += 1;
        } else if name.matches('_').count() >= 3 {
            assert!(code.contains(&format!("fn {name}()")), "there is no test {name}");
            tests += 1;
        }
    }
    assert!(files > 0 && tests > 0);
    for entry in fs::read_dir(in_repository("examples/scenarios")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        assert!(!name.starts_with("paper-") || page.contains(&name), "the page leaves out {name}");
    }
}
