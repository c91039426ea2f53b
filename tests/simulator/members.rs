//! Changes of the voters: from files and from Rust, and in each kind of output.

use kset::sim::members::Change;
use kset::sim::{Action, Member, Protocol, Scenario, ScenarioFile, report};
use serde_json::json;

use crate::command_line::{json_of, simulate};
use crate::files::assert_reads_as;
use crate::ms;

const RENEWAL: &str = "examples/scenarios/renewal.toml";

#[test]
fn every_key_reaches_the_scenario() {
    let text = r#"
        nodes = 3
        node.3.joiner = true
        event = [
            { at = "1s", change = { node = 1, add = 3 } },
            { at = "2s", change = { node = 1, add = 3, beside = 2, patience = "1s" } },
            { at = "3s", change = { node = 2, remove = 1 } },
            { at = "4s", change = { node = 2, remove = 1, add = 3, assume_lost = 1 } },
            { at = "5s", change = { node = 3, k = 2 } },
            { at = "6s", change = { node = 3, assume_only = [2, 3] } },
        ]"#;
    let expected = Scenario::with_members([Member::new(1), Member::new(2), Member::new(3).joiner()])
        .at(ms(1000), Action::Change(0, Change::add(2)))
        .at(ms(2000), Action::Change(0, Change::add_beside(2, 1).patience(ms(1000))))
        .at(ms(3000), Action::Change(1, Change::remove(0)))
        .at(ms(4000), Action::Change(1, Change::replace(0, 2).assume_lost([0])))
        .at(ms(5000), Action::Change(2, Change::set_k(2)))
        .at(ms(6000), Action::Change(2, Change::recover().assume_only([1, 2])));
    assert_reads_as(text, expected);
}

#[test]
fn a_change_that_cannot_be_meant_is_refused_with_its_cause() {
    let cases = [
        ("event = [{ at = '1s', change = { node = 1 } }]", "give one change"),
        ("event = [{ at = '1s', change = { node = 1, k = 2, remove = 2 } }]", "give one change"),
        ("event = [{ at = '1s', change = { node = 1, remove = 9 } }]", "no node is named \"9\""),
        ("event = [{ at = '1s', change = { node = 1, assume_lost = 2, assume_only = 1 } }]", "not both"),
        (
            "check_detectors = '1s'\nevent = [{ at = '1s', change = { node = 1, k = 2 } }]",
            "it judges one rule",
        ),
        ("node.3 = { joiner = true, voter = true }", "remove `voter`"),
    ];
    for (text, words) in cases {
        let error = ScenarioFile::parse("test.toml", &format!("nodes = 3\n{text}")).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    let remove = |node| Scenario::new(3).at(ms(1), Action::Change(0, Change::remove(node)));
    assert!(remove(3).run().is_err());
    assert!(
        remove(2).protocol(Protocol::QuorumOnly).run().unwrap_err().to_string().contains("keeps its members")
    );
}

#[test]
fn the_example_tells_its_story_in_json_and_in_text() {
    let outcome = json_of(RENEWAL);
    let of = |list: &str, key: &str| {
        json!(Vec::from_iter(outcome["members"][list].as_array().unwrap().iter().map(|it| &it[key])))
    };
    assert_eq!(of("changes", "result"), json!(["made", "made", "made", "refused", "made"]));
    assert_eq!(of("eras", "k"), json!([1, 1, 1, 2, 2]));
    assert_eq!(of("eras", "voters")[4], json!(["spare", "depot"]));
    assert_eq!(of("eras", "assumed_lost")[4], json!(["north", "east"]));
    assert_eq!((&outcome["violations"], &outcome["members"]["unsettled"]), (&json!([]), &json!(null)));
    let text = simulate(RENEWAL).1;
    assert!(text.contains("refused: a change needs 3 of the voters, and 2 have answered"), "{text}");
}

#[test]
fn the_report_shows_the_eras_with_names_as_text() {
    let nodes = [Member::new(1), Member::new(2).name("<b>").joiner()];
    let outcome = Scenario::with_members(nodes).at(ms(100), Action::Change(0, Change::add(1))).run().unwrap();
    let page = report::html(&outcome);
    assert!(
        page.contains("<td>add &lt;b&gt;</td>") && page.contains("made, in era 1") && !page.contains("<b></")
    );
}
