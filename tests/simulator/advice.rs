//! Notes on settings that are not taken as written, and advice that works when it is followed.

use kset::Error;
use kset::sim::{Outcome, ScenarioFile};

fn run(text: &str) -> Result<Outcome, String> {
    let file = ScenarioFile::parse("test.toml", text).map_err(|error| error.to_string())?;
    file.scenario().run().map_err(|error| match error {
        Error::Config(cause) => file.locate(&cause).to_string(),
        other => panic!("{other}"),
    })
}

#[test]
fn a_setting_that_is_ignored_or_reinterpreted_gets_a_note() {
    let cases = [
        ("cup", "k = 3", "k = 3 became k = 1"),
        ("cup", "parameters.listen_ms = 9", "`listen_ms` is ignored"),
        ("cup", "check_detectors = '1s'", "`check_detectors` is ignored"),
        ("quorum-only", "k = 9", "k = 9 became k = 6"),
        ("vector-omega", "x = 2", "ran with x = 1 and z = 2"),
        ("vector-omega", "k = 5\nparameters.x = 2", "k = 5 became k = 4"),
        ("kset", "k = 2\nquorum = { at_most = 7, or.anchors = [1] }", "k = 2 became k = 3"),
        ("kset-paper", "k = 3", "α = 2, which was raised"),
    ];
    for (protocol, setting, note) in cases {
        let outcome = run(&format!("nodes = 7\nprotocol = '{protocol}'\n{setting}")).unwrap();
        assert!(
            outcome.notes.first().is_some_and(|first| first.contains(note)),
            "{setting}: {:?}",
            outcome.notes
        );
    }
    assert_eq!(run("nodes = 7\nprotocol = 'vector-omega'\nk = 2").unwrap().notes, [""; 0]);
}

#[test]
fn each_setting_that_advice_quotes_mends_the_file() {
    let cases = [
        "alpha = 3\nprotocol = 'kset-paper'\nnodes = 5",
        "protocol = 'kset-paper'\nnodes = 5\nquorum.anchors = [1, 2, 3]",
        "protocol = 'kset-paper'\nnodes = 5\nquorum.assumed = 2",
        "protocol = 'kset-paper'\nnodes = 9",
        "protocol = 'kset-paper'\nnodes = 5\ndetector = 'quorum-queries'",
        "detector = 'leader-by-id'\nnodes = 5\nk = 2",
    ];
    for text in cases {
        let error = run(text).unwrap_err();
        assert!(error.starts_with("test.toml:") && !error.contains("Detector::"), "{error}");
        let settings: Vec<_> = error.split('`').filter(|quoted| quoted.contains(" = ")).collect();
        assert!(!settings.is_empty(), "{error}");
        for setting in settings {
            let key = setting.split(' ').next().unwrap();
            let kept = text.lines().filter(|line| !line.starts_with(key) && *line != "alpha = 3");
            let mended = kept.chain([setting]).collect::<Vec<_>>().join("\n");
            assert_eq!(
                run(&mended).unwrap_or_else(|error| panic!("{mended}\n{error}")).undecided,
                [],
                "{mended}"
            );
        }
    }
    assert!(run(cases[1]).unwrap_err().contains("list 4 anchors"));
    assert_eq!(
        run("protocol = 'kset-paper'\nnodes = 5\nquorum.anchors = [1, 2, 3, 4]").unwrap().decided(),
        5
    );
}

#[test]
fn a_broken_assumption_is_an_error_unless_the_file_asks_for_it() {
    let cases = [
        "protocol = 'cup'\nislands = 2",
        "protocol = 'cup'\nparameters.f = 3",
        "protocol = 'homonymous-sigma'\nislands = 2",
        "protocol = 'homonymous-sigma'\nnetwork.loss = 0.1",
        "protocol = 'homonymous'\nnode = { 1.down = true, 2.down = true, 3.down = true }",
        "protocol = 'vector-omega'\nevent = [{ at = '1s', crash = [1, 2, 3] }]",
        "protocol = 'quorum-only'\nevent = [{ at = '1s', restart = 1 }]",
        "protocol = 'stable-roots'\ntopology = 'line'\nparameters.diameter = 1",
    ];
    for text in cases {
        let text = format!("nodes = 6\nuntil = '2s'\n{text}");
        assert!(run(&text).unwrap_err().ends_with("set `outside_assumptions = true`"), "{text}");
        let outcome = run(&format!("outside_assumptions = true\n{text}")).unwrap();
        assert!(outcome.notes[0].starts_with("Outside the assumptions: "), "{text}: {:?}", outcome.notes);
    }
    let impossible = "outside_assumptions = true\nnodes = 3\nprotocol = 'stable-roots'\ninstances = 65";
    assert!(run(impossible).unwrap_err().contains("at most 64"));
}
