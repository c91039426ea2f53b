//! Scenario files, and the ones that ship.

use std::fs;
use std::path::Path;

use kset::sim::NetworkChange::*;
use kset::sim::{
    Action, Link, Member, Movement, Outcome, Property, Protocol, Reason, Scenario, ScenarioFile, Topology,
};
use kset::{Alpha, Detector, Quorum, QuorumOrder, Timing};

use crate::ms;

/// `Scenario` has no equality, and its debug form shows every setting.
pub fn assert_reads_as(text: &str, expected: Scenario) {
    let read = ScenarioFile::parse("test.toml", text).unwrap().scenario();
    assert_eq!(format!("{read:#?}"), format!("{expected:#?}"));
}

#[test]
fn every_setting_reaches_the_scenario() {
    let text = r#"
        title = "All keys"
        nodes = ["a", "b", 7]
        protocol = "kset-paper"
        x = 2
        y = 3
        quorum = { at_most = 9, size = 4, or = { weighted_anchors = [{ nodes = ["a", 7], weight = 1 }] } }
        detector = "leader-by-arrival"
        alpha = "printed"
        timing = { preset = "wan", step = "1s 5ms" }
        quorum_size = 5
        check_detectors = "3s"
        outside_assumptions = true
        instances = 4
        seed = 18446744073709551615
        until = "1.5s"
        links = [["a", "b"]]
        one_way_links = [[7, "a"]]
        max_frame_len = 300
        broadcast_only = true
        network = { latency = "5ms", jitter = "0s", loss = 0.1, duplication = 0.2, reordering = 1 }
        parameters = { f = 1 }
        node.a = { id = 18446744073709551615, proposal = 11, knows = ["b", 7] }
        node.7 = { silent = true, voter = false, down = true }
    "#;
    let members = [
        Member::new(u64::MAX).name("a").proposes("11").knows([2, 3]),
        Member::new(2).name("b"),
        Member::new(3).name("7").silent().voter(false).down(),
    ];
    let expected = Scenario::with_members(members)
        .title("All keys")
        .protocol(Protocol::KsetPaper)
        .k(6)
        .lanes(3)
        .quorum(Quorum::any_of(4, 9).or(Quorum::weighted_anchors([([u64::MAX, 3], 1)])))
        .detector(Detector::LeaderQueries(QuorumOrder::ByArrival))
        .alpha(Alpha::Printed)
        .timing(Timing::wan().step(ms(1005)))
        .quorum_size(5)
        .check_detectors(ms(3000))
        .outside_assumptions()
        .instances(4)
        .seed(u64::MAX)
        .until(ms(1500))
        .topology(Topology::Links(vec![(0, 1), (1, 0), (2, 0)]))
        .max_frame_len(300)
        .broadcast_only()
        .link(Link::default().latency(ms(5)).jitter(ms(0)).loss(0.1).duplication(0.2).reordering(1.0))
        .parameter("f", 1);
    assert_reads_as(text, expected);

    let text =
        "nodes = 2\nmovement = { width = 9, height = 8, range = 2.5, speed = 1 }\nnode.2.route = [[1, 2]]";
    let movement = Movement::new(9.0, 8.0, 2.5, 1.0).route(1, [[1.0, 2.0]]);
    assert_reads_as(text, Scenario::new(2).topology(Topology::Moving(movement)));
}

#[test]
fn events_run_in_order_of_time_and_latecomers_are_absent_before() {
    let text = r#"
        nodes = 4
        event = [
            { at = "9ms", wait = true },
            { at = "1ms", split = [[1], [2, 3]] },
            { at = "1ms", heal = true },
            { at = "2ms", cut = [1, 2] },
            { at = "2ms", disconnect = [1, 3] },
            { at = "2ms", connect = [1, 3] },
            { at = "3ms", leave = 1 },
            { at = "4ms", join = [1, 2] },
            { at = "5ms", crash = 1 },
            { at = "6ms", start = [1, 4] },
            { at = "6ms", restart = 3 },
            { at = "7ms", propose = { node = 2, value = "v" } },
            { at = "7ms", fail_write = 2 },
            { at = "7ms", slow_store = { node = 3, delay = "2s" } },
            { at = "8ms", network = { loss = 0.5 } },
            { at = "8ms", network = { one_way = [2, 1], latency = "7ms" } },
        ]
    "#;
    let lossy = Link::default().loss(0.5);
    let expected =
        Scenario::with_members([Member::new(1), Member::new(2), Member::new(3), Member::new(4).down()])
            .at(ms(0), Leave(1))
            .at(ms(1), Split(vec![vec![0], vec![1, 2]]))
            .at(ms(1), Heal)
            .at(ms(2), Cut(0, 1))
            .at(ms(2), Disconnect(0, 2))
            .at(ms(2), Connect(0, 2))
            .at(ms(3), Leave(0))
            .at(ms(4), Join(0))
            .at(ms(4), Join(1))
            .at(ms(5), Action::Crash(0))
            .at(ms(6), Action::Start(0))
            .at(ms(6), Action::Start(3))
            .at(ms(6), Action::Start(2))
            .at(ms(7), Action::Propose(1, 0, "v".to_owned()))
            .at(ms(7), Action::FailWrite(1))
            .at(ms(7), Action::SlowStore(2, ms(2000)))
            .at(ms(8), AllLinks(lossy))
            .at(ms(8), OneLink(1, 0, lossy.latency(ms(7))))
            .at(ms(9), Action::Wait);
    assert_reads_as(text, expected);
}

#[test]
fn a_mistake_is_named_with_its_line() {
    // Each is appended to a first line that gives three nodes.
    let cases = [
        ("\ncolour = 1", 3, "unknown key `colour`"),
        ("[network]\nlos = 0.1", 3, "unknown key `los`"),
        ("[timing]\nstep = \"1s\"\npace = \"1s\"", 4, "unknown key `pace`"),
        ("[node.1]\nvotes = true", 3, "unknown key `votes`"),
        ("[[event]]\nat = \"1s\"\nheel = true", 4, "unknown key `heel`"),
        ("\"\\u001b[2J\" = 1", 2, "`\\u{1b}[2J`"),
        ("k = ", 2, ""),
        ("k = -1", 2, "-1"),
        ("k = 0", 2, "`k`"),
        ("x = 2\ny = 2\nk = 3", 4, "x times y"),
        ("timing = \"fast\"", 2, "`wan`"),
        ("protocol = \"raft\"", 2, "kset-paper"),
        ("until = 90", 2, "not a time"),
        ("until = \"99years\"", 2, "ten years"),
        ("islands = 4", 2, "1 to 3"),
        ("[network]\nloss = 20", 3, "from 0 to 1"),
        ("[quorum]\nat_most = 3\nassumed = 2", 2, "give one of"),
        ("[node.4]", 2, "no node is named \"4\""),
        ("links = [\n[1, 2],\n[1, 2, 3]]", 4, "two different nodes"),
        ("topology = \"line\"\nlinks = []", 3, "only one of"),
        ("node.1.route = [[0, 0]]", 2, "[movement]"),
        ("[movement]\nwidth = 1\nheight = 1\nrange = nan\nspeed = 1", 5, "`range`"),
        ("[[event]]\nheal = true", 2, "missing key `at`"),
        ("[[event]]\nat = \"1s\"", 2, "does nothing"),
        ("[[event]]\nat = \"1s\"\ncrash = 1\nheal = true", 2, "its own [[event]]"),
        ("[[event]]\nat = \"1s\"\ncrash = [\n1,\n9]", 6, "no node is named \"9\""),
        ("[[event]]\nat = \"1s\"\nsplit = [[1, 2], [2]]", 2, "listed twice"),
        ("[[event]]\nat = \"1s\"\npropose = { node = 1, value = 1, instance = 1 }", 2, "more instances"),
    ];
    for (rest, line, cause) in cases {
        let error =
            ScenarioFile::parse("bad.toml", &format!("nodes = 3\n{rest}")).expect_err(rest).to_string();
        assert!(error.starts_with(&format!("bad.toml:{line}: ")) && error.contains(cause), "{rest}\n{error}");
    }
    for (text, cause) in
        [("", "no nodes"), ("nodes = 99999999999", "too many"), ("nodes = [1, \"1\"]", "two nodes")]
    {
        assert!(ScenarioFile::parse("bad.toml", text).unwrap_err().to_string().contains(cause), "{text}");
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let folder = tempfile::tempdir().unwrap();
    let read = |bytes: Vec<u8>| {
        let path = folder.path().join("saved.toml");
        fs::write(&path, bytes).unwrap();
        ScenarioFile::read(&path).map(|file| format!("{:?}", file.scenario()))
    };
    let text = "k = 2\nnodes = [\"Zoë\", \"b\"]\n";
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
    let clean = read(text.into()).unwrap();
    let forms = [
        format!("\u{feff}{text}").into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        utf16(text, u16::to_be_bytes),
    ];
    forms.into_iter().for_each(|form| assert_eq!(read(form).unwrap(), clean));
    assert_eq!(read(text.chars().map(|latin1| latin1 as u8).collect()).unwrap_err().line(), Some(2));
    assert!(read(vec![b' '; (16 << 20) + 1]).unwrap_err().to_string().contains("over 16 MiB"));
}

#[test]
fn a_trace_is_found_beside_its_scenario() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("met.txt"), "ann bo 0 300\nbo cy 400 700\n").unwrap();
    let text = "[trace]\nfile = \"met.txt\"\ncolumns = \"a,b,start,end\"\n[node.ann]\nproposal = \"tea\"\n[node.bo]\nsilent = true";
    let outcome = ScenarioFile::parse(folder.path().join("s.toml"), text).unwrap().scenario().run().unwrap();
    assert_eq!((outcome.decided(), outcome.values(0)), (3, vec!["tea"]));
    assert!(outcome.last_decision().unwrap() >= ms(400_000));
}

#[test]
fn each_shipped_scenario_shows_what_it_says() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples/scenarios");
    let tally = |outcome: &Outcome| (outcome.decided(), outcome.values(0).len(), outcome.rivals.len());
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let scenario = ScenarioFile::read(&path).unwrap().scenario();
        let (outcome, with_k) = (scenario.run().unwrap(), |k| scenario.clone().k(k).run().unwrap());
        let name = path.file_stem().unwrap().to_str().unwrap();
        let broken: Vec<_> = outcome.violations.iter().map(|violation| violation.property).collect();
        let must_break = name == "assumed" || name.starts_with("outside-");
        assert_eq!(broken.first(), must_break.then_some(&Property::Bound), "{name}");
        match name {
            "split" => {
                assert_eq!(tally(&outcome), (12, 3, 24));
                assert!(with_k(2).first_decision().unwrap() > ms(5000));
            }
            // names.rs has the rest.
            "pallets" => assert!(outcome.has_only_calls()),
            "dispatcher" => assert_eq!(outcome.elections[0].most_at_once(), 2),
            "renewal" => {
                let recovered = outcome.members.eras.iter().map(|era| era.is_recovered);
                assert_eq!(Vec::from_iter(recovered), [false, false, false, false, true]);
                assert_eq!((outcome.values(1).len(), outcome.values(2)), (2, vec!["channel 6"]));
            }
            "restart" => assert_eq!(tally(&outcome), (5, 1, 0)),
            "ferry" => {
                assert_eq!(tally(&outcome), (5, 1, 0));
                assert!(outcome.first_decision().unwrap() > ms(80_000));
                assert!(with_k(2).first_decision().unwrap() < ms(30_000));
            }
            "depot" => assert!(outcome.decided() == 100 && outcome.traffic.bytes < 100 * 20_000),
            "radio" => assert!(outcome.decided() == 10 && outcome.traffic.airtime > ms(10_000)),
            "swarm" => assert_eq!(outcome.decided(), 20),
            "anchors" => {
                assert_eq!((outcome.decided(), &outcome.undecided[0].reason), (6, &Reason::NoJourney))
            }
            "assumed" => assert!(outcome.notes[0].contains("did not intersect"), "{:?}", outcome.notes),
            "outside-cup-graph" | "outside-cup-listening" | "outside-restart" | "outside-synchrony" => {
                assert_eq!(outcome.notes[0].starts_with("Outside"), name != "outside-cup-listening");
                assert!(outcome.violations[0].evidence.contains("has 2 values"), "{name}");
            }
            // tests/system/paper.rs says what each of these must show.
            _ if name.starts_with("paper-") => assert_eq!(outcome.undecided, [], "{name}"),
            _ => panic!("say here what {name} must show"),
        }
    }
}
