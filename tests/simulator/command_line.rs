//! The `simulate` example: its flags, output and exit status.

use std::fs;

use clap::Parser;
use kset::sim::Protocol;
use serde_json::{Value, json};

use crate::simulate::command::execute;
use crate::simulate::flags::Flags;

/// The exit status, standard output and standard error.
pub fn simulate(arguments: &str) -> (u8, String, String) {
    let flags = match Flags::try_parse_from(["simulate"].into_iter().chain(arguments.split_whitespace())) {
        Ok(flags) => flags,
        Err(error) => return (error.exit_code() as u8, String::new(), error.to_string()),
    };
    let (mut out, mut log) = (Vec::new(), Vec::new());
    let status = execute(&flags, &mut out, &mut log);
    (status, String::from_utf8(out).unwrap(), String::from_utf8(log).unwrap())
}

pub fn json_of(arguments: &str) -> Value {
    let (status, out, log) = simulate(&format!("{arguments} --json"));
    assert_eq!(status, 0, "{arguments}: {log}{out}");
    serde_json::from_str(&out).unwrap()
}

#[test]
fn no_arguments_tell_of_a_split_three_decisions_and_a_meeting() {
    let (status, out, _) = simulate("");
    let story =
        ["splits into 4 + 4 + 4", "nodes 5, 6, 7, 8 decided", "heals", "learned of the rival", "on 3 values"];
    let places: Vec<_> =
        story.iter().map(|part| out.find(part).unwrap_or_else(|| panic!("{part}:\n{out}"))).collect();
    assert!(status == 0 && places.is_sorted(), "{out}");
}

#[test]
fn json_has_the_keys_that_scripts_rely_on() {
    let run = json_of("--nodes 9 --k 2 --crash 5 --instances 2 --seed 4 --topology line --loss 0.1");
    let fixed = json!({
        "protocol": "kset", "nodes": 9, "k": 2, "seed": 4, "decided": 4, "undecided": [], "violations": [],
    });
    fixed.as_object().unwrap().iter().for_each(|(key, value)| assert_eq!(&run[key], value, "{key}"));
    let decisions = run["decisions"].as_array().unwrap();
    assert_eq!(decisions.len(), 8);
    assert_eq!(
        (&run["first_decision_s"], &run["last_decision_s"]),
        (&decisions[0]["at_s"], &decisions[7]["at_s"])
    );
    assert_eq!(run["simulated_s"], run["last_decision_s"]);
    let first = decisions.iter().find(|decision| decision["instance"] == 0).unwrap();
    assert_eq!(run["values"], json!([first["value"]]));
    assert!(
        [&first["node"], &first["value"]].iter().all(|name| ("6"..="9").contains(&name.as_str().unwrap()))
    );
    assert!(run["highest_round"].is_u64() && run["bytes"].as_u64() > run["messages"].as_u64());
}

#[test]
fn undecided_nodes_are_explained_and_are_no_failure() {
    let arguments = "--nodes 12 --islands 3 --k 2 --until 5s";
    let (status, out, _) = simulate(arguments);
    assert!(
        status == 0 && out.contains("all 12 nodes: no quorum in reach") && out.contains("4 of the 5"),
        "{out}"
    );
    let run = json_of(arguments);
    assert_eq!(
        (&run["decided"], &run["simulated_s"], &run["first_decision_s"]),
        (&json!(0), &json!(5.0), &Value::Null)
    );
    assert_eq!(run["undecided"][11], "12");
}

#[test]
fn every_protocol_decides_with_its_defaults_and_repeats_its_bytes() {
    for protocol in Protocol::ALL {
        let arguments = format!("--protocol {protocol} --nodes 5 --seed 9");
        assert_eq!(json_of(&arguments)["decided"], 5, "{protocol}");
        assert_eq!(simulate(&format!("{arguments} --json")).1, simulate(&format!("{arguments} --json")).1);
    }
}

#[test]
fn a_broken_bound_exits_with_1_and_flags_override_the_file() {
    let (status, out, _) = simulate("examples/scenarios/assumed.toml");
    assert!(status == 1 && out.contains("VIOLATED: k bound"), "{out}");
    assert_eq!(json_of("examples/scenarios/assumed.toml --k 2")["k"], 2);
}

#[test]
fn bad_input_exits_with_2_and_names_the_cause() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("big-k.toml");
    fs::write(&file, "nodes = 20\nk = 9\n").unwrap();
    let cases = [
        ("--nodes 0", "`nodes`"),
        ("--k 0", "`k`"),
        ("--loss -0.1", "`loss`"),
        ("--nodes 3 --crash 4", "`crash`"),
        ("--topology cube", "grid"),
        ("--until soon", "90s"),
        ("--protocol raft", "kset-paper"),
        ("--protocol kset-paper --nodes 31", "Ladder"),
        ("--format ion", "--trace"),
        ("--trace absent.dat", "absent.dat"),
        ("--trace absent.dat --nodes 3", "--nodes"),
        ("absent.toml", "absent.toml: cannot read"),
        ("contacts.dat", "--trace"),
        ("--report absent/run.html", "folder"),
        (&format!("{}", file.display()), "big-k.toml:2: invalid setting `k`"),
        (&format!("{0} --report {0}", file.display()), "that is the input"),
    ];
    for (arguments, cause) in cases {
        let (status, out, log) = simulate(arguments);
        assert!(status == 2 && out.is_empty() && log.contains(cause), "{arguments}: {status} {log}");
    }
}

#[test]
fn a_trace_is_described_replayed_and_reported() {
    let folder = tempfile::tempdir().unwrap();
    let (trace, page) = (folder.path().join("met.dat"), folder.path().join("run.html"));
    let samples =
        (1..=30).map(|sample| format!("{} {}\n", 20 * sample, if sample < 30 { "70 8" } else { "9 500" }));
    fs::write(&trace, samples.collect::<String>()).unwrap();
    let arguments = format!("--trace {} --format sociopatterns --k 2", trace.display());
    assert!(simulate(&format!("{arguments} --until 1s")).2.contains("4 nodes"));
    let run = json_of(&format!("{arguments} --until 9m --report {}", page.display()));
    assert_eq!((&run["decided"], &run["undecided"]), (&json!(2), &json!(["9", "500"])));
    assert_eq!(run["reasons"][0]["reason"], "no journey from a decided node ever reached them");
    assert!(fs::read_to_string(page).unwrap().contains("met.dat"));
}

#[test]
fn json_says_how_a_trace_was_read() {
    let folder = tempfile::tempdir().unwrap();
    let (trace, scenario) = (folder.path().join("met.csv"), folder.path().join("s.toml"));
    fs::write(&trace, "a,b,t\nann,bo,01/02/1970\nbo,cy,02/02/1970\nbo,cy,never\n").unwrap();
    fs::write(&scenario, "[trace]\nfile = \"met.csv\"\ndate_order = \"dmy\"\nskip_bad_lines = true").unwrap();
    let flags = format!("--trace {} --date-order dmy --skip-bad-lines", trace.display());
    for input in [flags, scenario.display().to_string()] {
        let mut reading = json_of(&format!("{input} --until 1s"))["trace"].take();
        assert!(reading["notes"].take()[0].as_str().unwrap().starts_with("skipped wrong lines: 1 of 3"));
        let expected = json!({
            "format": "snap", "columns": "a,b,t", "nodes": 3, "records": 2, "contacts": 2,
            "span_s": 86_420.0, "origin_s": 31.0 * 86_400.0, "notes": null,
        });
        assert_eq!(reading, expected);
    }
    assert_eq!(json_of("--nodes 2").get("trace"), None);
}

#[test]
fn chosen_voters_decide_without_a_majority_of_the_nodes() {
    let folder = tempfile::tempdir().unwrap();
    let (trace, scenario) = (folder.path().join("met.csv"), folder.path().join("s.toml"));
    fs::write(&trace, "a,b,start,end\nann,bo,0,900\ncy,di,0,900\ned,flo,0,900\n").unwrap();
    let undecided = |input: String| json_of(&input)["undecided"].take();
    assert_eq!(undecided(format!("--trace {}", trace.display())).as_array().unwrap().len(), 6);
    assert_eq!(
        undecided(format!("--trace {} --voters cy,di", trace.display())),
        json!(["ann", "bo", "ed", "flo"])
    );
    for voters in ["2", "[\"ann\", \"bo\"]"] {
        // A table for a node does not make it a voter.
        let text = format!(
            "node.cy.proposal = 1\nnode.ed.proposal = 2\n[trace]\nfile = \"met.csv\"\nvoters = {voters}"
        );
        fs::write(&scenario, text).unwrap();
        assert_eq!(undecided(scenario.display().to_string()), json!(["cy", "di", "ed", "flo"]));
    }
}

#[test]
fn a_trace_with_too_many_voters_names_the_flag_that_runs_it() {
    let folder = tempfile::tempdir().unwrap();
    let trace = folder.path().join("crowd.csv");
    let chain: String =
        (0..kset::Quorum::MAX_VOTERS).map(|node| format!("{node},{},{node}\n", node + 1)).collect();
    fs::write(&trace, format!("a,b,t\n{chain}")).unwrap();
    let arguments = format!("--trace {} --until 1s", trace.display());
    let (status, _, log) = simulate(&arguments);
    assert!(status == 2 && log.contains("--voters 100"), "{log}");
    assert_eq!(json_of(&format!("{arguments} --voters 100"))["nodes"], 4097);
}

#[test]
fn control_characters_in_names_do_not_reach_the_terminal() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("odd.toml");
    fs::write(&file, "title = \"a\\nb\"\nnodes = [\"\\u001b[2J\"]").unwrap();
    let (_, out, _) = simulate(file.to_str().unwrap());
    assert!(out.starts_with("a\\nb\n") && out.contains("node \\u{1b}[2J decided"), "{out}");
}

#[test]
fn the_papers_quorums_follow_k_and_a_flag_sets_their_size() {
    let islands = "--protocol kset-paper --nodes 6 --islands 2 --until 5s";
    let run = json_of(&format!("{islands} --k 2"));
    assert_eq!((&run["decided"], &run["values"]), (&json!(6), &json!(["1", "4"])));
    assert_eq!(json_of(&format!("{islands} --k 2 --quorum-size 4"))["decided"], 0);
    assert_eq!(simulate(&format!("{islands} --alpha 3")).0, 1);
    assert_eq!(
        json_of("examples/scenarios/assumed.toml --alpha 4")["settings"],
        "quorums are the first 4 to answer"
    );
    assert_eq!(json_of("--nodes 7 --quorum-size 6")["settings"], "quorums are any 6 of at most 7");
}

#[test]
fn the_detectors_are_judged_on_request() {
    let arguments = "--nodes 5 --crash 1 --check-detectors 1s";
    let findings = json_of(arguments)["detectors"].as_array().unwrap().clone();
    assert!(
        findings.len() == 5 && findings.iter().all(|finding| finding["verdict"] == "holds"),
        "{findings:?}"
    );
    let (_, out, _) = simulate("--nodes 6 --islands 2 --check-detectors 1s --until 3s");
    assert!(out.contains("Lane 0: quorum liveness did not hold: node 1 has no quorum."), "{out}");
    assert_eq!(json_of("--protocol kset-paper").get("detectors"), None);
}

#[test]
fn advice_on_the_command_line_names_flags_that_work() {
    let split = "--protocol homonymous-sigma --nodes 4 --islands 2";
    assert!(simulate(split).2.contains("add --outside-assumptions"));
    assert_eq!(simulate(&format!("{split} --outside-assumptions")).0, 1);
    assert_eq!(json_of("--protocol vector-omega --nodes 7 --parameter x=2 --parameter z=3")["k"], 6);
    assert!(simulate("--parameter z").2.contains("like z=2"));
}
