//! Pages of made-up outcomes. `tests/report` opens some of them in a browser.

use std::time::Duration;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use super::{html, text};
use crate::base::id::NodeId;
use crate::base::observe::AttemptPhase;
use crate::sim::elections::Campaign;
use crate::sim::names::Call;
use crate::sim::{Action, Member, Scenario};
use crate::sim::{
    Attempt, Contact, LeaderChange, NodeOutcome, Outcome, Presence, PresenceChange, Property, Reason, Record,
    Timeline, TrafficSample, Undecided, Violation,
};

const HOSTILE: &str = "</script><img src=x onerror=alert(1)><!--<script>\"'&amp;@@data@@";

fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn timeline(outcome: &mut Outcome) -> &mut Timeline {
    outcome.timeline.get_or_insert_default()
}

/// 100 s of a complete network that is split in halves from 10 s to 70 s. The halves decide `left` at 20 s
/// and `right` at 30 s, and the last node is down from 5 s to 90 s and never decides.
fn split(nodes: usize) -> Outcome {
    let (half, last) = (nodes / 2, nodes - 1);
    let mut run =
        Outcome { title: "Split".into(), k: 2, simulated: secs(100), highest_round: 3, ..Outcome::default() };
    let mut over_time = Timeline::default();
    for node in 0..nodes {
        let name = format!("n{}", node + 1);
        run.nodes.push(NodeOutcome { name, id: NodeId(node as u64 + 1), live: true, decided: node != last });
        let (at, value, leader) = if node < half { (20, "left", 0) } else { (30, "right", half) };
        if node != last {
            run.decisions.push(Record { at: secs(at), node, instance: 0, value: value.into() });
            over_time.leaders.push(LeaderChange { at: secs(12), node, lane: 0, leader: Some(leader) });
        }
        for other in node + 1..nodes {
            let times = if (node < half) == (other < half) { &[(0, 100)][..] } else { &[(0, 10), (70, 100)] };
            over_time
                .links
                .extend(times.iter().map(|&(up, down)| Contact::between(node, other, secs(up), secs(down))));
        }
    }
    for (node, start, phase) in [
        (half, 13, AttemptPhase::Refused),
        (0, 17, AttemptPhase::Returned),
        (half, 27, AttemptPhase::Returned),
    ] {
        let (start, end) = (secs(start), secs(start + 3));
        over_time.attempts.push(Attempt { node, lane: 0, instance: 0, round: 3, start, end, phase });
    }
    for (at, presence) in [(5, Presence::Down), (90, Presence::Up)] {
        over_time.presence.push(PresenceChange { at: secs(at), node: last, presence });
    }
    over_time.events = vec![(secs(10), "split in two".into()), (secs(70), "heal".into())];
    let period =
        |at| TrafficSample { start: secs(at), end: secs(at + 1), messages: 1 + at % 7, bytes: 40 * at };
    over_time.traffic = (0..100).map(period).collect();
    run.rivals.push(Record { at: secs(71), node: 0, instance: 0, value: "right".into() });
    run.undecided.push(Undecided { node: last, instance: 0, reason: Reason::JourneyMissed });
    Outcome { timeline: Some(over_time), ..run }
}

/// Every piece of text that a user can choose is markup.
fn hostile() -> Outcome {
    let mut run = split(6);
    (run.title, run.settings, run.notes) =
        (format!("</title>{HOSTILE}"), HOSTILE.into(), vec![HOSTILE.into()]);
    run.nodes.iter_mut().for_each(|node| node.name = HOSTILE.into());
    run.nodes[1].name = "\u{202e}\0\u{2028}".into();
    run.decisions.iter_mut().chain(&mut run.rivals).for_each(|record| record.value = HOSTILE.into());
    run.undecided[0].reason = Reason::Waiting(HOSTILE.into());
    run.violations.push(Violation { property: Property::Validity, evidence: HOSTILE.into() });
    timeline(&mut run).events[0].1 = HOSTILE.into();
    let calls = [Call::set(HOSTILE, HOSTILE), Call::get(HOSTILE), Call::claim("<img>", 1, HOSTILE, HOSTILE)];
    let call = |scenario: Scenario, (at, call)| scenario.at(secs(at), Action::Call(0, call));
    let alone = Scenario::with_members([Member::new(1).name(HOSTILE)]);
    let campaign = Action::Campaign(0, Campaign::new(HOSTILE));
    run.elections = alone.clone().at(secs(0), campaign).run().unwrap().elections;
    run.elections[0].unsettled = Some(HOSTILE.into());
    run.names = (1..).zip(calls).fold(alone, call).run().unwrap().names;
    run
}

/// 1,000 nodes and 300 instances, with more of everything than a page holds.
fn crowded() -> Outcome {
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    let mut run = split(1000);
    let mut over_time = Timeline::default();
    for step in 0..200_000 {
        let (at, node) = (Duration::from_micros(step * 499), rng.random_range(0..1000));
        let (other, end) = ((node + rng.random_range(1..1000)) % 1000, at + Duration::from_millis(400));
        let (instance, phase) = (step % 300, AttemptPhase::Refused);
        over_time.links.push(Contact::one_way(node, other, at, end));
        over_time.leaders.push(LeaderChange { at, node, lane: node % 2, leader: Some(other) });
        over_time.attempts.push(Attempt { node, lane: 0, instance, round: 9, start: at, end, phase });
        over_time.presence.push(PresenceChange { at, node, presence: Presence::Away });
        over_time.events.push((at, format!("node {node} leaves")));
        run.decisions.push(Record { at, node, instance: instance + 1, value: format!("v{}", node % 3) });
        run.rivals.push(Record { at, node, instance, value: "v0".into() });
    }
    Outcome { timeline: Some(over_time), ..run }
}

fn data(page: &str) -> Value {
    let (_, rest) = page.split_once("type=\"application/json\">").unwrap();
    serde_json::from_str(rest.split_once("</script>").unwrap().0).unwrap()
}

#[test]
fn the_verdict_follows_the_outcome() {
    let mut run = split(4);
    let page = html(&run);
    assert!(page.contains("Safe, with 1 live node undecided"));
    assert!(page.contains(&format!("<b>1 node</b>: {}. <code>n4</code>", Reason::JourneyMissed)));
    run.undecided.clear();
    assert!(html(&run).contains("Safe, and every live node decided"));
    run.decisions.clear();
    assert!(html(&run).contains("Safe, but no node decided"));
    run.violations.push(Violation { property: Property::Bound, evidence: "three values".into() });
    let page = html(&run);
    assert!(page.contains("Unsafe: 1 violation") && page.contains("k bound: three values"));
    assert!(html(&Outcome::default()).contains("no timeline"));
}

#[test]
fn users_text_adds_no_markup_and_is_kept() {
    let page = html(&hostile());
    for (tag, count) in [("<script", 2), ("</script", 2), ("</title", 1), ("<img", 0), ("<!--", 0)] {
        assert_eq!(page.matches(tag).count(), count, "{tag}");
    }
    let data = data(&page);
    assert_eq!((&data["names"][0], &data["instances"][0]["values"][0]), (&json!(HOSTILE), &json!(HOSTILE)));
    assert_eq!(data["names"][1], "\\u{202e}\\u{0}\u{2028}");
}

#[test]
fn long_labels_keep_both_ends() {
    let label = text::label(&format!("a{}z", "é".repeat(16_000)));
    assert_eq!(label, format!("a{}…{}z", "é".repeat(47), "é".repeat(14)));
}

#[test]
fn a_node_that_is_down_has_no_links() {
    let mut run = split(2);
    timeline(&mut run).links = vec![Contact::one_way(1, 0, secs(0), secs(100))];
    let expected = json!([[0, 5_000_000, 1, 0, 1, 1], [90_000_000, 10_000_000, 1, 0, 1, 1]]);
    assert_eq!(data(&html(&run))["links"], expected);
}

#[test]
fn a_complete_network_of_1000_nodes_is_small_and_exact() {
    let page = html(&split(1000));
    assert!(page.len() < 300_000, "{} bytes", page.len());
    assert_eq!(data(&page)["caveats"], json!([]));
}

#[test]
fn a_flickering_link_is_bridged_and_the_page_says_so() {
    let mut run = split(4);
    let blink =
        |n: u64| Contact::between(0, 1, Duration::from_millis(n), Duration::from_micros(n * 1000 + 500));
    timeline(&mut run).links = (0..80_000).map(blink).collect();
    let data = data(&html(&run));
    assert_eq!(data["links"], json!([[0, 79_999_500, 0, 1, 1, 0]]));
    assert_eq!(data["caveats"], json!(["Breaks in a link of up to 6.1 ms are not drawn."]));
}

#[test]
fn a_crowded_run_stays_under_5_mb_and_says_what_it_left_out() {
    let page = html(&crowded());
    assert!(page.len() < 5_000_000, "{} bytes", page.len());
    let caveats = data(&page)["caveats"].to_string();
    for what in ["new links", "changes of leader", "instances", "scripted events", "leaves"] {
        assert!(caveats.contains(what), "{what} in {caveats}");
    }
}

#[test]
#[ignore = "writes the pages of the browser test to KSET_PAGES"]
fn write_pages() {
    let folder = std::path::PathBuf::from(std::env::var_os("KSET_PAGES").expect("KSET_PAGES is not set"));
    let empty = Outcome { timeline: Some(Timeline::default()), ..Outcome::default() };
    for (name, run) in [
        ("split", split(6)),
        ("hostile", hostile()),
        ("thousand", split(1000)),
        ("crowded", crowded()),
        ("empty", empty),
    ] {
        let page = html(&run);
        assert!(page.ends_with("</html>\n"));
        std::fs::write(folder.join(format!("{name}.html")), page).unwrap();
    }
}
