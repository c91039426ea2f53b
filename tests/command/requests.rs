//! Each command that talks to a node, and each exit status.

use serde_json::{Value, json};

use crate::fleet::{Fleet, Ran, kset};
use crate::http::get;
use crate::support::{Process, eventually};

#[test]
fn settings_are_written_read_listed_and_deleted() {
    let fleet = Fleet::start("--max-nodes 3", 2);
    let unset = fleet.run(1, "get channel --json").fails(3, "\"channel\" is not set").json();
    assert_eq!((&unset["version"], &unset["value"]), (&json!(0), &Value::Null));

    assert_eq!(fleet.ask(1, "set channel 11 --if-version 0"), json!({ "version": 1, "value": 11 }));
    assert_eq!(fleet.ask(2, "get channel --fresh"), json!({ "version": 1, "value": 11 }));
    let differs = fleet.run(2, "set channel 6 --if-version 7 --json").fails(3, "has version 1, not 7");
    assert_eq!(differs.json()["version"], 1);
    assert_eq!(fleet.run(2, "set channel -6 --if-version 1").exits(0).out, "version 2\n");
    assert_eq!(fleet.run(2, "get channel").exits(0).out, "-6\n");

    fleet.ask(2, "set crane north --strict");
    fleet.run(2, "get crane").fails(2, "is a strict setting");
    fleet.run(2, "claim crane hook 1").fails(2, "is a strict setting");
    fleet.run(2, "lead crane").fails(2, "is a strict setting");
    fleet.run(2, "watch crane").fails(2, "is a strict setting");
    let both = "channel = -6  (version 2)\ncrane (strict) = north  (version 1)\n";
    assert_eq!(fleet.run(2, "list").exits(0).out, both);
    let crane = json!({ "settings": [{ "name": "crane", "strict": true, "version": 1, "value": "north" }] });
    assert_eq!([fleet.ask(2, "list cr"), fleet.ask(2, "list --strict")], [crane.clone(), crane]);

    assert_eq!(fleet.ask(2, "delete channel"), json!({ "version": 3, "value": null, "deleted": true }));
    fleet.run(2, "get channel").exits(3);
    fleet.ask(2, "set channel null");
    assert_eq!(fleet.ask(2, "get channel"), json!({ "version": 4, "value": null }));
}

#[test]
fn claims_are_won_lost_listed_and_retired() {
    let fleet = Fleet::start("--max-nodes 3", 2);
    for _ in 0..2 {
        let claim = fleet.ask(1, "claim tasks pallet-17 aisle-3 --number 12");
        assert_eq!((&claim["mine"], &claim["value"]), (&json!(true), &json!("aisle-3")));
    }
    let lost = fleet.run(2, "claim tasks pallet-17 aisle-9 --number 12 --json").exits(3).json();
    assert_eq!((&lost["mine"], &lost["value"]), (&json!(false), &json!("aisle-3")));
    assert_eq!(
        fleet.run(1, "claim tasks pallet-17 x --number 12 --key arm").exits(3).out,
        "another's: aisle-3\n"
    );
    assert_eq!(fleet.run(2, "claim tasks pallet-17 aisle-9 --number 13").exits(0).out, "mine: aisle-9\n");
    assert_eq!(
        fleet.run(2, "list --claims tasks --number 12").exits(0).out,
        "pallet-17 = aisle-3  (node 1)\n"
    );

    assert_eq!(fleet.ask(2, "retire tasks --below 13"), json!({ "retired_below": 13 }));
    fleet.run(2, "claim tasks pallet-17 x --number 12").fails(3, "number 12 is retired; use 13 or later");
    fleet.ask(2, "claim tasks pallet-17 x --number 13");
}

#[test]
fn every_command_goes_through_a_split_and_a_heal() {
    let fleet = Fleet::start("--max-nodes 5 --k 2", 5);
    fleet.ask(1, "set channel 1");
    fleet.ask(4, "get channel --fresh");
    let watch = Process::spawn(fleet.command(4, "watch channel --json"));
    let has_seen =
        |line: Value| watch.until("a change", || (watch.lines().last() == Some(&line)).then_some(()));
    has_seen(json!({ "version": 1, "value": 1 }));

    // Each side goes on with what is not strict.
    fleet.split(&[4, 5]);
    let leads = [1, 4].map(|id| Process::spawn(fleet.command(id, "lead job --ttl 4s --json")));
    for (id, lead) in [1, 4].into_iter().zip(&leads) {
        assert_eq!(fleet.ask(id, &format!("set channel {id}0"))["version"], 2);
        assert_eq!(fleet.ask(id, &format!("claim tasks pallet {id}"))["mine"], true);
        lead.event("leading", |_| true);
        let is_shown = || (fleet.ask(id, "leader job")["holders"][0]["node"] == id).then_some(());
        eventually(is_shown, || "the leader".into());
        assert_eq!(fleet.ask(id, "status")["quorum"], true);
    }
    has_seen(json!({ "version": 2, "value": 40 }));
    fleet.ask(2, "set channel 11");
    fleet.ask(1, "set crane north --strict");

    // What needs more says so, and whether it may still happen.
    let read = fleet.run(4, "get channel --fresh --timeout 2s");
    read.fails(4, "could decide; 2 of the 4 processes needed are in reach. Nothing was changed");
    assert!(!fleet.ask(4, "status")["progress"].to_string().contains("of the 4"));
    let write = fleet.run(4, "claim lifts pallet 4 --strict --timeout 2s --json");
    assert_eq!(write.fails(4, "may still take effect").json()["may_take_effect"], true);
    fleet.run(4, "set crane south --strict --timeout 2s").fails(4, "needs 3 voters, and 2 are in reach");
    fleet.run(5, "lead crane-job --strict --timeout 2s").fails(4, "no outcome within 2s");
    fleet.run(5, "watch nothing --timeout 100ms").fails(4, "--timeout has passed");

    fleet.split(&[]);
    has_seen(json!({ "version": 3, "value": 11 }));
    assert_eq!(fleet.ask(4, "get crane --strict --fresh")["value"], "north");
    let winners = || fleet.ask(5, "list --claims tasks")["claims"][0]["winners"].as_array().unwrap().len();
    eventually(|| (winners() == 2).then_some(()), || "both winners".into());
    assert_eq!(fleet.ask(4, "claim tasks pallet again")["value"], 4);
    let is_leading = |lead: &&Process| lead.lines().last().unwrap()["event"] == "leading";
    eventually(|| (leads.iter().filter(is_leading).count() == 1).then_some(()), || "one leader".into());
    assert_eq!(fleet.ask(5, "list --leaders")["leaders"][0]["name"], "job");
}

#[test]
fn a_node_with_no_quorum_says_so_everywhere() {
    let mut fleet = Fleet::empty("--max-nodes 3", 2);
    fleet.start_node(1, "--init");
    let missing = "1 of the 2 processes needed are in reach";
    let status = fleet.run(1, "status").exits(0).out;
    assert!(status.contains("quorum      no\n") && status.contains(missing), "{status}");
    let ready = get(fleet.http(1), "/readyz");
    assert_eq!((ready.status, &ready.json()["message"]), (503, &json!(missing)));
    assert_eq!(get(fleet.http(1), "/livez").status, 200);
    assert_eq!(crate::http::metric(fleet.http(1), "kset_quorum"), Some(0));

    let mut write = Process::spawn(fleet.command(1, "set channel 11 --json"));
    write.until("the reason", || write.log().contains(&format!("waiting: {missing}")).then_some(()));
    fleet.start_node(2, "--init");
    assert_eq!(write.exit_status(), Some(0));
    eventually(|| (get(fleet.http(1), "/readyz").status == 200).then_some(()), || "readiness".into());
    assert_eq!(fleet.ask(1, "status")["neighbours"], json!([2]));
}

#[test]
fn a_node_that_hangs_or_dies_leaves_the_outcome_unknown_and_is_then_out_of_reach() {
    let mut fleet = Fleet::start("--max-nodes 3", 1);
    let mut write = Process::spawn(fleet.command(1, "claim tasks pallet 1 --json"));
    write.until("the wait", || write.log().contains("waiting").then_some(()));
    fleet.nodes[&1].signal("STOP");
    fleet
        .run(1, "set channel 1 --timeout 100ms")
        .fails(4, "does not answer. The request may still take effect");
    fleet.run(1, "status --timeout 100ms").fails(4, "does not answer. Nothing was changed");
    fleet.kill(1);
    assert_eq!(write.exit_status(), Some(4));
    assert_eq!(write.lines()[0]["may_take_effect"], true);

    let writes = ["set a 1", "delete a", "claim a b c", "retire a --below 1", "lead a"];
    for words in writes.into_iter().chain(["get a", "watch a", "list", "leader a", "status"]) {
        fleet.run(1, words).fails(1, "is out of reach");
    }
}

#[test]
fn a_watch_outlives_its_node_and_repeats_nothing() {
    let mut fleet = Fleet::single();
    fleet.ask(1, "set channel 1");
    let watch = Process::spawn(fleet.command(1, "watch channel --json"));
    let has = |count| watch.until("a change", || (watch.lines().len() >= count).then_some(()));
    has(1);
    fleet.kill(1);
    fleet.start_node(1, "");
    watch.until("its return", || {
        (crate::http::metric(fleet.http(1), "kset_http_watchers") == Some(1)).then_some(())
    });
    fleet.ask(1, "delete channel");
    has(2);
    assert_eq!(
        watch.lines(),
        [json!({ "version": 1, "value": 1 }), json!({ "version": 2, "value": null, "deleted": true })]
    );
}

#[test]
fn names_and_values_stay_text() {
    let fleet = Fleet::single();
    let run = |words: &[&str]| Ran::of(fleet.command(1, "").args(words));
    let names = [
        "a/watch",
        "..",
        ".",
        "%2F",
        "a?strict=true#b",
        "a b+c&d",
        "é",
        "e\u{301}",
        "<b>",
        "\x1b[2J\n\u{9b}\u{202e}",
        "-x",
    ];
    for name in names {
        run(&["set", "--", name, name]).exits(0);
        assert_eq!(
            run(&["get", "--json", "--", name]).exits(0).json(),
            json!({ "version": 1, "value": name })
        );
        let claim = run(&["claim", "--json", &format!("--key={name}"), "--", &format!("t{name}"), name, "1"])
            .exits(0)
            .json();
        assert_eq!((&claim["name"], &claim["winners"][0]["key"]), (&json!(name), &json!(name)));
    }
    assert_eq!(fleet.ask(1, "list")["settings"].as_array().unwrap().len(), names.len());
    let printed =
        [run(&["list"]).out, run(&["list", "--json"]).out, run(&["get", "--strict", names[9]]).log].concat();
    assert!(!printed.contains(['\x1b', '\u{9b}', '\u{202e}']), "{printed:?}");
    assert_eq!(printed.lines().count(), names.len() + 2);

    // What `get` prints, `set` reads as the same value.
    for word in
        ["north", "\"11\"", "11", "007", "1.5", "\"\"", "{\"a\":[1,null]}", "{oops", "18446744073709551615"]
    {
        run(&["set", "word", word]).exits(0);
        assert_eq!(run(&["get", "word"]).out, format!("{word}\n"));
    }
}

#[test]
fn bad_input_is_named_and_changes_nothing() {
    let fleet = Fleet::single();
    let deep = "[".repeat(101) + &"]".repeat(101);
    for (words, cause) in [
        (format!("set a {}", "x".repeat(17_000)), "over the limit of 16 KiB"),
        (format!("set {} 1", "x".repeat(256)), "it takes 256 bytes"),
        (format!("set a {deep}"), "over 100 levels deep"),
        ("set a [1,-123456789012345678901]".into(), "-123456789012345678901 does not fit in 64 bits"),
        ("set a 1e999".into(), "number out of range"),
        ("set a --stirct".into(), "--strict"),
        ("set a 1 --timeout 5".into(), "time unit needed"),
        ("lead a --ttl 1ms".into(), "a lease time of 1ms cannot work"),
        ("get a --http 7100".into(), "write a host and a port"),
    ] {
        fleet.run(1, &words).fails(2, cause);
    }
    Ran::of(fleet.command(1, "get").arg("")).fails(2, "it takes 0 bytes");
    Ran::of(&mut kset("get a")).fails(2, "--http HOST:PORT, or in KSET_HTTP");
    assert_eq!(fleet.ask(1, "list"), json!({ "settings": [] }));
    fleet.ask(1, "set a [\"\\\"123456789012345678901\",1e30]");
    fleet.ask(1, &format!("set a {}", &deep[1..201]));
    fleet.ask(1, "list");
}

#[test]
fn a_list_goes_on_over_pages() {
    let fleet = Fleet::single();
    let names: Vec<_> = (10..22).map(|index| format!("big{index}")).collect();
    names.iter().for_each(|name| drop(fleet.ask(1, &format!("set {name} {}", "x".repeat(15_000)))));
    assert_eq!(get(fleet.http(1), "/v1/settings").json()["next"], "big14");
    let listed = fleet.ask(1, "list");
    assert!(
        listed["settings"].as_array().unwrap().iter().map(|each| each["name"].as_str().unwrap()).eq(&names)
    );
}
