//! A run as text for people.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use indicatif::{DecimalBytes, HumanCount};
use kset::sim::check::Verdict;
use kset::sim::elections::{ElectionOutcome, Ending, Tenure};
use kset::sim::names::{CallRecord, Holding};
use kset::sim::{Finding, Outcome, Property, Record};

const MOST_NAMES: usize = 12;
const MOST_STORY_LINES: usize = 40;
const MOST_REASONS: usize = 10;

pub fn render(outcome: &Outcome) -> String {
    let paragraphs = [
        heading(outcome),
        story(outcome),
        holdings(outcome),
        elections(outcome),
        detectors(outcome),
        verdict(outcome),
    ];
    let paragraphs = paragraphs.into_iter().filter(|lines| !lines.is_empty());
    let printable = |lines: Vec<String>| lines.iter().map(|line| escape(line)).collect::<Vec<_>>().join("\n");
    paragraphs.map(printable).collect::<Vec<_>>().join("\n\n")
}

fn heading(outcome: &Outcome) -> Vec<String> {
    let Outcome { title, protocol, k, settings, seed, .. } = outcome;
    let setup =
        format!("{protocol} on {}, k = {k}, seed {seed}: {settings}", count(outcome.nodes.len(), "node"));
    [title.clone(), setup].into_iter().filter(|line| !line.is_empty()).collect()
}

/// Scripted events, calls, tenures, decisions and rivals, in order of time.
fn story(outcome: &Outcome) -> Vec<String> {
    let events = outcome.timeline.as_ref().map_or(&[][..], |timeline| &timeline.events);
    let mut entries = events.to_vec();
    let is_single = outcome.decisions.iter().all(|decision| decision.instance == 0);
    for (records, verb) in [(&outcome.decisions, "decided"), (&outcome.rivals, "learned of the rival")] {
        // What happened between two events is told in one line for each value.
        let mut groups = BTreeMap::<_, Vec<&Record>>::new();
        for record in records {
            let chapter = events.partition_point(|(at, _)| *at <= record.at);
            groups.entry((chapter, record.instance, &record.value)).or_default().push(record);
        }
        for ((_, instance, value), group) in groups {
            let (first, last) = (group[0].at, group[group.len() - 1].at);
            let who = names(outcome, group.iter().map(|record| record.node));
            let place = if is_single { String::new() } else { format!(" in instance {instance}") };
            let by = if time(last) == time(first) {
                String::new()
            } else {
                format!(", the last at {}", time(last))
            };
            entries.push((first, format!("{who} {verb} {value:?}{place}{by}")));
        }
    }
    entries.extend(calls(outcome));
    entries.extend(tenures(outcome));
    entries.extend(changes(outcome));
    entries.sort_by_key(|(at, _)| *at);
    shorten(entries.into_iter().map(|(at, what)| format!("{:>10}  {what}", time(at))), MOST_STORY_LINES)
}

/// Each call at its start, and each win that only a watch has told of.
fn calls(outcome: &Outcome) -> impl Iterator<Item = (Duration, String)> {
    let calls = outcome.names.calls.iter().map(|CallRecord { node, call, start, end, reply, .. }| {
        let took = end.filter(|end| end > start).map(|end| format!(", after {}", time(end - *start)));
        (*start, format!("{} {call}: {reply}{}", names(outcome, [*node]), took.unwrap_or_default()))
    });
    let late_wins = outcome.names.late_wins().map(|seen| {
        (seen.at, format!("{} learns that it has won the {}", names(outcome, [seen.node]), seen.subject))
    });
    calls.chain(late_wins)
}

/// How each call for a change of the voters has ended. Its beginning is among the events.
fn changes(outcome: &Outcome) -> impl Iterator<Item = (Duration, String)> {
    outcome.members.changes.iter().map(|change| {
        let text =
            format!("the call of {} to {}: {}", names(outcome, [change.node]), change.request, change.result);
        (change.end.unwrap_or(outcome.simulated), text)
    })
}

/// The beginning of each tenure, and its end if that came before the end of the run.
fn tenures(outcome: &Outcome) -> Vec<(Duration, String)> {
    let mut entries = Vec::new();
    for ElectionOutcome { name, tenures, .. } in &outcome.elections {
        for Tenure { node, token, start, end, ending, .. } in tenures {
            let who = names(outcome, [*node]);
            entries.push((*start, format!("{who} leads {name:?}, in version {}", token.version())));
            if *ending != Ending::StillHeld {
                entries.push((*end, format!("{who}, a leader of {name:?}, {ending}")));
            }
        }
    }
    entries
}

/// How each election went, and who leads at the end.
fn elections(outcome: &Outcome) -> Vec<String> {
    let describe = |election: &ElectionOutcome| {
        let leaders = match Vec::from_iter(election.last_leaders().map(|tenure| tenure.node)) {
            none if none.is_empty() => "nobody".to_owned(),
            nodes => names(outcome, nodes),
        };
        let unsettled = election.unsettled.as_ref().map(|why| format!(" It has not settled: {why}."));
        format!(
            "The {election}: {}, at most {} at once, of {} allowed. It ends led by {leaders}.{}",
            count(election.tenures.len(), "tenure"),
            election.most_at_once(),
            election.bound,
            unsettled.unwrap_or_default()
        )
    };
    shorten(outcome.elections.iter().map(describe), MOST_STORY_LINES)
}

/// The settings and claims at the end.
fn holdings(outcome: &Outcome) -> Vec<String> {
    let describe = |Holding { subject, state, nodes, .. }: &Holding| {
        format!("The {subject}: {state}, at {}.", names(outcome, nodes.iter().copied()))
    };
    let mut lines = shorten(outcome.names.holdings.iter().map(describe), MOST_STORY_LINES);
    lines.extend(outcome.names.after_healing.iter().filter_map(|(property, verdict)| match verdict {
        Verdict::Holds => Some(format!("Held: {property}.")),
        Verdict::Unknown(why) => Some(format!("Not known: {property}, as {why}.")),
        // The violations have it.
        Verdict::Broken(_) => None,
    }));
    lines
}

/// The findings on the detectors, if the run was asked for them. Otherwise it checks only whether
/// assumed quorums intersect, and tells that in a note.
pub fn judged_detectors(outcome: &Outcome) -> &[Finding] {
    let was_asked = outcome.detectors.iter().any(|finding| finding.property != Property::Intersection);
    if was_asked { &outcome.detectors } else { &[] }
}

fn detectors(outcome: &Outcome) -> Vec<String> {
    let findings = judged_detectors(outcome);
    let describe = |Finding { lane, property, verdict, .. }: &Finding| match verdict {
        Verdict::Holds => format!("Lane {lane}: {property} held."),
        Verdict::Broken(violation) => {
            format!("Lane {lane}: {property} did not hold: {}.", violation.evidence)
        }
        Verdict::Unknown(why) => format!("Lane {lane}: whether {property} held is not known: {why}."),
    };
    let mut lines: Vec<_> = findings.iter().map(describe).collect();
    let holds = |finding: &&Finding| finding.verdict == Verdict::Holds;
    let (leaders, quorums): (Vec<_>, Vec<_>) =
        findings.iter().partition(|finding| finding.property == Property::Leadership);
    if leaders.len() > 1 && quorums.iter().all(holds) && leaders.iter().any(holds) {
        lines.push("That is all that ΠΣ⊥,x,y asks: quorums in every lane, and a leader in one.".to_owned());
    }
    lines
}

fn verdict(outcome: &Outcome) -> Vec<String> {
    let mut lines = Vec::from_iter((!outcome.has_only_calls()).then(|| tally(outcome)));
    let calls = &outcome.names.calls;
    if !calls.is_empty() {
        let open = calls.iter().filter(|call| call.reply.is_open()).count();
        lines.push(format!("{}, {open} of them without an answer.", count(calls.len(), "call")));
    }
    let mut by_reason = BTreeMap::<_, Vec<_>>::new();
    outcome.undecided.iter().for_each(|stuck| by_reason.entry(&stuck.reason).or_default().push(stuck.node));
    let explain = |(reason, nodes)| format!("Undecided: {}: {reason}.", names(outcome, nodes));
    lines.extend(shorten(by_reason.into_iter().map(explain), MOST_REASONS));
    lines.extend(outcome.notes.iter().cloned());
    lines.push(format!(
        "Simulated {}: {} messages, {}, highest round {}.",
        time(outcome.simulated),
        HumanCount(outcome.traffic.messages),
        DecimalBytes(outcome.traffic.bytes),
        outcome.highest_round
    ));
    if !outcome.traffic.airtime.is_zero() {
        let (airtime, congested) = (time(outcome.traffic.airtime), HumanCount(outcome.traffic.congested));
        lines.push(format!("Frames took {airtime} on the air, and {congested} messages found a queue full."));
    }
    lines.extend(outcome.violations.iter().map(|violation| format!("VIOLATED: {violation}.")));
    if outcome.violations.is_empty() {
        lines.push("Validity, the k bound and finality held.".to_owned());
        if !outcome.elections.is_empty() {
            lines.push("So did the bound on leaders, at every instant, and the order of tokens.".to_owned());
        }
    }
    lines
}

fn tally(outcome: &Outcome) -> String {
    let mut values = BTreeMap::<_, BTreeSet<_>>::new();
    for decision in &outcome.decisions {
        values.entry(decision.instance).or_default().insert(&decision.value);
    }
    let on = match (values.len(), values.values().map(BTreeSet::len).max()) {
        (_, None) => String::new(),
        (1, Some(most)) => format!(", on {}", count(most, "value")),
        (instances, Some(most)) => {
            format!(", on at most {} in each of {instances} instances", count(most, "value"))
        }
    };
    let down = match outcome.nodes.iter().filter(|node| !node.live).count() {
        0 => String::new(),
        down => format!("; {down} down"),
    };
    format!("{} of {} decided{on}{down}.", outcome.decided(), count(outcome.nodes.len(), "node"))
}

fn names(outcome: &Outcome, nodes: impl IntoIterator<Item = usize>) -> String {
    let nodes: BTreeSet<_> = nodes.into_iter().collect();
    let listed: Vec<_> =
        nodes.iter().take(MOST_NAMES).map(|&node| outcome.nodes[node].name.as_str()).collect();
    match nodes.len() {
        1 => format!("node {}", listed[0]),
        all if all == outcome.nodes.len() => format!("all {all} nodes"),
        ..=MOST_NAMES => format!("nodes {}", listed.join(", ")),
        many => format!("nodes {} and {} more", listed.join(", "), many - MOST_NAMES),
    }
}

fn shorten(lines: impl ExactSizeIterator<Item = String>, most: usize) -> Vec<String> {
    let more =
        (lines.len() > most).then(|| format!("... and {} more; see --json or --report", lines.len() - most));
    lines.take(most).chain(more).collect()
}

fn count(number: usize, thing: &str) -> String {
    format!("{number} {thing}{}", if number == 1 { "" } else { "s" })
}

pub fn time(time: Duration) -> String {
    match time.as_secs() {
        ..120 => format!("{:.3} s", time.as_secs_f64()),
        120..7200 => format!("{:.1} min", time.as_secs_f64() / 60.0),
        _ => format!("{:.2} h", time.as_secs_f64() / 3600.0),
    }
}

/// Names come from files, and a terminal would obey their control characters.
fn escape(line: &str) -> String {
    line.chars().map(|c| if c.is_control() { c.escape_default().collect() } else { c.to_string() }).collect()
}
