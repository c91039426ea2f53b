//! Calls on settings and claims: from files and from Rust, and in each kind of output.

use std::fs;

use kset::Quorum;
use kset::sim::check::Verdict;
use kset::sim::names::{Call, Reply, State};
use kset::sim::{Action, NetworkChange, Outcome, Protocol, Scenario, ScenarioFile};
use serde_json::json;

use crate::command_line::{json_of, simulate};
use crate::files::assert_reads_as;
use crate::ms;

const PALLETS: &str = "examples/scenarios/pallets.toml";

fn replies(outcome: &Outcome) -> Vec<Reply> {
    outcome.names.calls.iter().map(|record| record.reply.clone()).collect()
}

#[test]
fn every_call_reaches_the_scenario() {
    let text = r#"
        nodes = 2
        instances = 0
        event = [
            { at = "1s", set = { node = [1, 2], setting = "s", value = 11, timeout = "5ms" } },
            { at = "1s", compare_and_set = { node = 2, setting = "s", version = 4, value = "é" } },
            { at = "1s", delete = { node = 1, setting = 7, strict = true } },
            { at = "1s", get = { node = 1, setting = "s" } },
            { at = "1s", get_fresh = { node = 1, setting = "s" } },
            { at = "1s", claim = { node = 1, topic = "t", number = 3, name = "n", value = "v" } },
            { at = "1s", claim = { node = 1, topic = "t", name = "n" } },
            { at = "1s", retire = { node = 1, topic = "t", below = 2 } },
        ]
    "#;
    let calls = [
        (0, Call::set("s", "11").timeout(ms(5))),
        (1, Call::set("s", "11").timeout(ms(5))),
        (1, Call::compare_and_set("s", 4, "é")),
        (0, Call::delete("7").strict()),
        (0, Call::get("s")),
        (0, Call::get_fresh("s")),
        (0, Call::claim("t", 3, "n", "v")),
        (0, Call::claim("t", 0, "n", "")),
        (0, Call::retire_below("t", 2)),
    ];
    let add = |scenario: Scenario, (node, call)| scenario.at(ms(1000), Action::Call(node, call));
    assert_reads_as(text, calls.into_iter().fold(Scenario::new(2).instances(0), add));
}

#[test]
fn a_mistake_in_a_call_is_named_with_its_line() {
    let long = "x".repeat(1025);
    for (call, cause) in [
        ("get = { node = 1, setting = '' }", "name takes 0 bytes"),
        (&format!("claim = {{ node = 1, topic = 't', name = '{long}' }}"), "claim's name takes 1025 bytes"),
        (&format!("set = {{ node = 1, setting = 's', value = '{long}' }}"), "keep to 1024"),
        ("get = { node = 1, setting = 's', strict = true }", "ordinary setting and then as a strict setting"),
        ("retire = { node = 1, topic = 's', below = 1 }", "then as an ordinary topic of claims"),
        ("get = { node = 3, setting = 's' }", "no node is named \"3\""),
        ("set = { node = 1, setting = 's' }", "missing key `value`"),
        ("get = { node = 1, setting = 's', fresh = true }", "unknown key `fresh`"),
        ("get = { node = 1, setting = 's', timeout = 5 }", "is not a time"),
        (&format!("get = {{ node = [{}], setting = 's' }}", "1,".repeat(10_000)), "keep to 10000"),
    ] {
        let first = "{ at = '1s', get = { node = 1, setting = 's' } }";
        let text = format!("nodes = 2\nevent = [{first},\n{{ at = '2s', {call} }}]");
        let error = ScenarioFile::parse("test.toml", &text).unwrap_err();
        assert!(error.line() == Some(3) && error.to_string().contains(cause), "{cause}: {error}");
    }
}

#[test]
fn what_cannot_make_a_call_says_so() {
    let strict = Scenario::new(3).at(ms(0), Action::Call(0, Call::set("s", "a").strict()));
    let error = strict.clone().protocol(Protocol::Cup).run().unwrap_err();
    assert!(error.to_string().contains("cup has no settings or claims"), "{error}");
    let outcome = strict.quorum(Quorum::assumed(2)).run().unwrap();
    assert!(
        matches!(&replies(&outcome)[..], [Reply::Refused(why)] if why.contains("strict topic is impossible"))
    );
    assert!(Scenario::new(3).instances(0).run().is_err());
}

#[test]
fn a_call_without_an_answer_says_how_it_ended() {
    let set = || Call::set("s", "a");
    let outcome = Scenario::new(3)
        .instances(0)
        .at(ms(0), NetworkChange::Split(vec![vec![0], vec![1]]))
        .at(ms(10), Action::Call(0, set().timeout(ms(30))))
        .at(ms(10), Action::Call(1, set()))
        .at(ms(10), Action::Call(2, set()))
        .at(ms(50), Action::Crash(1))
        .at(ms(60), Action::Call(1, set()))
        .until(ms(1000))
        .run()
        .unwrap();
    assert_eq!(replies(&outcome), [Reply::TimedOut, Reply::Crashed, Reply::Waiting, Reply::NodeDown]);
    let ends: Vec<_> = outcome.names.calls.iter().map(|record| record.end).collect();
    assert_eq!(ends, [Some(ms(40)), Some(ms(50)), None, Some(ms(60))]);
    assert!(outcome.names.after_healing.iter().all(|(_, verdict)| matches!(verdict, Verdict::Unknown(_))));
    assert_eq!(outcome.violations, []);
}

#[test]
fn a_claimant_that_gave_up_is_told_by_its_watch_after_the_heal() {
    let outcome = Scenario::new(3)
        .instances(0)
        .at(ms(0), NetworkChange::Split(vec![vec![2]]))
        .at(ms(10), Action::Call(2, Call::claim("t", 1, "n", "v").timeout(ms(30))))
        .at(ms(1000), NetworkChange::Heal)
        .run()
        .unwrap();
    assert_eq!(replies(&outcome), [Reply::TimedOut]);
    assert_eq!(Vec::from_iter(outcome.names.late_wins().map(|seen| seen.node)), [2]);
    assert!(outcome.names.after_healing.iter().all(|(_, verdict)| *verdict == Verdict::Holds));
}

#[test]
fn a_deleted_setting_keeps_its_version_and_a_retired_claim_leaves_nothing() {
    let calls = [
        Call::set("s", "a"),
        Call::delete("s"),
        Call::compare_and_set("s", 1, "b"),
        Call::claim("t", 1, "n", "v"),
        Call::retire_below("t", 2),
    ];
    let add = |scenario: Scenario, (at, call)| scenario.at(ms(1000 * at), Action::Call(0, call));
    let outcome =
        (1_u64..).zip(calls).fold(Scenario::new(3), add).at(ms(20_000), Action::Wait).run().unwrap();
    assert_eq!(replies(&outcome)[..3], [Reply::Wrote(1), Reply::Wrote(2), Reply::VersionDiffers(2)]);
    let [held] = &outcome.names.holdings[..] else { panic!("{:?}", outcome.names.holdings) };
    assert_eq!((&held.state, held.nodes.len()), (&State::Setting(2, None), 3));
}

#[test]
fn two_winners_under_a_rule_that_does_not_hold_are_a_violation() {
    let claim = |node| Action::Call(node, Call::claim("t", 1, "n", "v"));
    let halves = Scenario::new(4).quorum(Quorum::assumed(2)).islands(2).instances(0);
    let outcome = halves.at(ms(0), claim(0)).at(ms(0), claim(2)).run().unwrap();
    let [violation] = &outcome.violations[..] else { panic!("{:?}", outcome.violations) };
    assert!(violation.evidence.ends_with("it has 2 winners, with k = 1: won by 1 and 3"), "{violation}");
}

#[test]
fn the_shipped_scenario_tells_its_story_as_text_and_as_a_page() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("run.html");
    let (status, text, _) = simulate(&format!("{PALLETS} --report {}", page.display()));
    let page = fs::read_to_string(page).unwrap().replace("&quot;", "\"");
    assert_eq!(status, 0, "{text}");
    for fact in [
        "claims \"pallet-17\" under 1 in strict \"lifts\"",
        "not mine, won by di",
        "timed out",
        "won by bo and di",
        "\"9\" in version 3",
        "Held: one state after a heal.",
    ] {
        assert!(text.contains(fact) && page.contains(fact), "{fact}:\n{text}");
    }
    assert!(!simulate(&format!("{PALLETS} --k 1")).1.contains("bo and di"));
}

#[test]
fn json_has_each_call_and_what_the_nodes_hold() {
    assert!(json_of("--nodes 3").get("names").is_none());
    let names = &json_of(PALLETS)["names"];
    let timed_out = json!({
        "node": "cy", "call": "get_fresh", "topic": "radio/channel", "strict": false,
        "start_s": 16.0, "end_s": 18.0, "result": { "kind": "timed_out" },
    });
    assert_eq!(names["calls"][8], timed_out);
    for rival in [5, 6] {
        assert_eq!(names["calls"][rival]["result"], json!({ "kind": "wrote", "version": 2 }));
    }
    let nodes = ["ada", "bo", "cy", "di", "ed"];
    assert_eq!(
        names["holdings"][0],
        json!({ "topic": "radio/channel", "version": 3, "value": "9", "nodes": nodes })
    );
    assert_eq!(names["holdings"][1]["winners"], json!([{ "node": "di", "value": "" }]));
    assert_eq!(names["sightings"][0]["version"], 1);
    assert_eq!(names["after_healing"][1]["verdict"], "holds");
}
