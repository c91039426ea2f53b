//! Elections, clocks and pauses: from files and from Rust, and in each kind of output.

use std::fs;

use kset::sim::elections::{Campaign, Ending};
use kset::sim::{Action, Member, NetworkChange, Outcome, Property, Protocol, Scenario, ScenarioFile};
use kset::{Alpha, Quorum};
use serde_json::json;

use crate::command_line::{json_of, simulate};
use crate::files::assert_reads_as;
use crate::ms;

const DISPATCHER: &str = "examples/scenarios/dispatcher.toml";

fn campaign(node: usize) -> Action {
    Action::Campaign(node, Campaign::new("e").lease_time(ms(1000)))
}

/// The leader and the ending of each tenure.
fn story(outcome: &Outcome) -> Vec<(usize, Ending)> {
    assert_eq!((&outcome.violations[..], &outcome.elections[0].unsettled), (&[][..], &None));
    outcome.elections[0].tenures.iter().map(|tenure| (tenure.node, tenure.ending)).collect()
}

/// The first node leads, and the second waits.
fn heir_and_leader() -> Scenario {
    Scenario::new(3).instances(0).at(ms(0), campaign(0)).at(ms(500), campaign(1))
}

#[test]
fn every_key_reaches_the_scenario() {
    let text = r#"
        nodes = 2
        node.2.clock_rate = 1.1
        event = [
            { at = "1s", campaign = { node = [1, 2], election = 7 } },
            { at = "2s", campaign = { node = 2, election = "é", strict = true, lease_time = "3s", priority = -4, again = true } },
            { at = "3s", resign = { node = 1, election = 7 } },
            { at = "4s", pause = { node = 2, for = "5ms" } },
        ]"#;
    let eager = Campaign::new("é").strict().lease_time(ms(3000)).priority(-4).again();
    let expected = Scenario::with_members([Member::new(1), Member::new(2).clock_rate(1.1)])
        .at(ms(1000), Action::Campaign(0, Campaign::new("7")))
        .at(ms(1000), Action::Campaign(1, Campaign::new("7")))
        .at(ms(2000), Action::Campaign(1, eager))
        .at(ms(3000), Action::Resign(0, "7".into()))
        .at(ms(4000), Action::Pause(1, ms(5)));
    assert_reads_as(text, expected);
}

#[test]
fn a_mistake_in_a_file_is_named_with_its_line() {
    let start = "nodes = 2\n[[event]]\nat = \"1s\"\ncampaign = { node = 1, election = \"e\" }\n";
    let event = |action| format!("[[event]]\nat = \"2s\"\n{action}");
    for (rest, line, cause) in [
        (event("campaign = { node = 2, election = \"e\", lease_time = \"1ms\" }"), 5, "choose 800ms to 1m"),
        (event("campaign = { node = 2, election = \"e\", lease_time = \"61s\" }"), 5, "choose 800ms to 1m"),
        (event("campaign = { node = 2, election = \"e\", strict = true }"), 5, "make its campaigns agree"),
        (event("campaign = { node = 2, election = \"\" }"), 7, "election's name"),
        (event("campaign = { node = 2, election = \"e\", lease = \"1s\" }"), 7, "unknown key `lease`"),
        (event("get = { node = 2, setting = \"e\" }"), 5, "use two names"),
        (event("resign = { node = 2, election = \"e\" }"), 5, "has not campaigned in \"e\""),
        (event("pause = { node = 2, for = \"0s\" }"), 5, "choose 1ms to"),
        (event("pause = { node = 3, for = \"1s\" }"), 7, "no node is named \"3\""),
        ("[node.1]\nclock_rate = 1\n[node.2]\nclock_rate = 0".to_owned(), 7, "choose 0.1 to 10"),
        ("[node.2]\nclock_rate = nan".to_owned(), 5, "is NaN"),
    ] {
        let error = ScenarioFile::parse("test.toml", &format!("{start}{rest}")).unwrap_err();
        assert!(error.line() == Some(line) && error.to_string().contains(cause), "{rest}: {error}");
    }
}

#[test]
fn what_has_no_elections_refuses_them() {
    let other = |scenario: Scenario| scenario.protocol(Protocol::QuorumOnly);
    for (scenario, cause) in [
        (heir_and_leader().quorum(Quorum::assumed(2)), "an assumed rule"),
        (heir_and_leader().alpha(Alpha::Printed), "the printed Alpha"),
        (other(heir_and_leader()), "has no elections"),
        (other(Scenario::new(3).at(ms(1), Action::Pause(0, ms(1)))), "cannot be paused"),
        (other(Scenario::with_members([Member::new(1).clock_rate(1.1)])), "keeps true time"),
    ] {
        let error = scenario.run().unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn a_paused_leader_leads_until_its_lease_runs_out_and_cannot_resign() {
    let paused = heir_and_leader().at(ms(2000), Action::Pause(0, ms(3000)));
    let outcome = paused.at(ms(2001), Action::Resign(0, "e".into())).run().unwrap();
    assert_eq!(story(&outcome), [(0, Ending::RanOut), (1, Ending::StillHeld)]);
    // It renews every 250 ms, and counts on 800 ms.
    let end = outcome.elections[0].tenures[0].end;
    assert!((ms(2500)..=ms(2800)).contains(&end), "{end:?}");
}

#[test]
fn pauses_follow_each_other_and_a_crash_ends_them() {
    let pause = || Action::Pause(0, ms(1000));
    let paused = Scenario::new(3).at(ms(0), pause()).at(ms(1), pause()).at(ms(2), pause());
    let outcome = paused.clone().at(ms(1500), Action::Start(0)).run().unwrap();
    let spans: Vec<_> = outcome.pauses.iter().map(|pause| pause.start..pause.end).collect();
    assert_eq!((spans, outcome.decided()), (vec![ms(0)..ms(1000), ms(1000)..ms(1500)], 3));
    assert_eq!(paused.until(ms(500)).run().unwrap().undecided[0].reason.to_string(), "it is paused");
}

#[test]
fn a_leader_that_resigns_is_replaced_at_once() {
    let outcome = heir_and_leader().at(ms(2000), Action::Resign(0, "e".into())).run().unwrap();
    assert_eq!(story(&outcome), [(0, Ending::Resigned), (1, Ending::StillHeld)]);
    let tenures = &outcome.elections[0].tenures;
    assert!(tenures[0].end == ms(2000) && tenures[1].start < ms(2200), "{tenures:?}");
}

#[test]
fn only_a_campaign_with_again_outlasts_a_loss_and_a_restart_until_it_resigns() {
    let run = |campaign: Campaign| {
        let scenario = Scenario::new(3)
            .instances(0)
            .at(ms(0), Action::Campaign(0, campaign.lease_time(ms(1000))))
            .at(ms(1000), Action::Pause(0, ms(2000)))
            .at(ms(5000), Action::Start(0))
            .at(ms(9000), Action::Resign(0, "e".into()))
            .at(ms(10_000), Action::Start(0));
        story(&scenario.run().unwrap())
    };
    assert_eq!(run(Campaign::new("e")), [(0, Ending::RanOut)]);
    assert_eq!(
        run(Campaign::new("e").again()),
        [Ending::RanOut, Ending::Crashed, Ending::Resigned].map(|it| (0, it))
    );
}

#[test]
fn the_bound_holds_at_the_stated_clock_ratio_and_breaks_just_beyond_it() {
    // A leader with a slow clock is cut off, and the other quorums are just enough for k more.
    let scenario = |k: u64, ratio: f64| {
        let member =
            |id: u64| Member::new(id + 1).clock_rate(if id == 0 { 1.0 } else { ratio }).voter(id > 0);
        let campaign = |node| Action::Campaign(node, Campaign::new("e").lease_time(ms(20_000)));
        let pairs = (0..k as usize).map(|pair| vec![2 * pair + 1, 2 * pair + 2]);
        let scenario = Scenario::with_members((0..=2 * k).map(member)).k(k as usize).instances(0);
        let scenario =
            pairs.clone().fold(scenario, |scenario, pair| scenario.at(ms(1000), campaign(pair[0])));
        scenario.at(ms(0), campaign(0)).at(ms(7000), NetworkChange::Split(pairs.collect())).until(ms(30_000))
    };
    for k in [1, 2] {
        let outcome = scenario(k, kset::MAX_CLOCK_RATIO).run().unwrap();
        assert_eq!((outcome.elections[0].tenures.len() as u64, outcome.violations), (k + 1, vec![]));

        let error = scenario(k, 1.35).run().unwrap_err().to_string();
        assert!(error.contains("a ratio of 1.25") && error.contains("outside_assumptions"), "{error}");
        let outcome = scenario(k, 1.35).outside_assumptions().run().unwrap();
        assert!(outcome.notes[0].starts_with("Outside the assumptions"));
        assert_eq!(outcome.elections[0].most_at_once() as u64, k + 1);
        let broken: Vec<_> = outcome.violations.iter().map(|violation| violation.property).collect();
        assert_eq!(broken, [Property::Bound, Property::SoleLeader]);
    }
}

#[test]
fn the_shipped_scenario_tells_its_story_as_text_and_as_a_page() {
    let folder = tempfile::tempdir().unwrap();
    let page = folder.path().join("run.html");
    let (status, text, _) = simulate(&format!("{DISPATCHER} --report {}", page.display()));
    let page = fs::read_to_string(page).unwrap().replace("&quot;", "\"");
    assert_eq!(status, 0, "{text}");
    for fact in
        ["election \"dispatcher\"", "at most 2 at once", "goes down", "yields to a", "runs out of lease"]
    {
        assert!(text.contains(fact) && page.contains(fact), "{fact}:\n{text}");
    }
    assert!(simulate(&format!("{DISPATCHER} --k 1")).1.contains("at most 1 at once"));
}

#[test]
fn json_has_each_tenure() {
    assert!(json_of("--nodes 3").get("elections").is_none());
    let election = &json_of(DISPATCHER)["elections"][0];
    assert_eq!(
        json!([election["bound"], election["most_at_once"], election["unsettled"]]),
        json!([2, 2, null])
    );
    let tenures = election["tenures"].as_array().unwrap();
    let story: Vec<_> = tenures.iter().map(|tenure| json!([tenure["node"], tenure["ending"]])).collect();
    let expected = json!([["ada", "crashed"], ["bo", "yielded"], ["cy", "ran_out"], ["bo", "still_held"]]);
    assert_eq!(json!(story), expected);
    assert_eq!(json!([tenures[0]["end_s"], tenures[0]["sole_s"][0][1]]), json!([4.0, 4.0]));
    assert!(tenures.is_sorted_by_key(|tenure| tenure["token"].as_str()));
}
