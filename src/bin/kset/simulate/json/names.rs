//! The key `names`: the calls on settings and claims, and what came of them.

use kset::sim::Outcome;
use kset::sim::names::{CallRecord, Holding, Reply, Request, State, Subject};
use serde_json::{Value, json};

use super::{seconds, verdict_and_evidence};

pub fn render(outcome: &Outcome) -> Value {
    let name = |node: usize| outcome.nodes[node].name.as_str();
    let calls = outcome.names.calls.iter().map(|CallRecord { node, call, start, end, reply, .. }| {
        let common = json!({
            "node": name(*node),
            "topic": call.topic,
            "strict": call.strict,
            "start_s": seconds(*start),
            "end_s": end.map(seconds),
            "result": result(reply),
        });
        joined([common, request(&call.request)])
    });
    let sightings = outcome.names.sightings.iter().map(|seen| {
        let mine = matches!(seen.subject, Subject::Claim { .. }).then_some(seen.mine);
        let own = json!({ "node": name(seen.node), "at_s": seconds(seen.at), "mine": mine });
        joined([own, subject(&seen.subject), state(&seen.state)])
    });
    let holdings = outcome.names.holdings.iter().map(|held: &Holding| {
        let nodes = Value::from_iter(held.nodes.iter().map(|&node| name(node)));
        joined([json!({ "nodes": nodes }), subject(&held.subject), state(&held.state)])
    });
    let after_healing = outcome.names.after_healing.iter().map(|(property, verdict)| {
        let (verdict, evidence) = verdict_and_evidence(verdict);
        json!({ "property": property.to_string(), "verdict": verdict, "evidence": evidence })
    });
    json!({
        "calls": Value::from_iter(calls),
        "sightings": Value::from_iter(sightings),
        "holdings": Value::from_iter(holdings),
        "after_healing": Value::from_iter(after_healing),
    })
}

fn request(request: &Request) -> Value {
    match request {
        Request::Set(value) => json!({ "call": "set", "value": value }),
        Request::CompareAndSet(version, value) => {
            json!({ "call": "compare_and_set", "version": version, "value": value })
        }
        Request::Delete => json!({ "call": "delete" }),
        Request::Get => json!({ "call": "get" }),
        Request::GetFresh => json!({ "call": "get_fresh" }),
        Request::Claim { number, name, value } => {
            json!({ "call": "claim", "number": number, "name": name, "value": value })
        }
        Request::Retire(floor) => json!({ "call": "retire", "below": floor }),
        other => json!({ "call": format!("{other:?}") }),
    }
}

fn result(reply: &Reply) -> Value {
    match reply {
        Reply::Wrote(version) => json!({ "kind": "wrote", "version": version }),
        Reply::VersionDiffers(found) => json!({ "kind": "version_differs", "version": found }),
        Reply::Read(version, value) => json!({ "kind": "read", "version": version, "value": value }),
        Reply::Claimed { mine, winners } => {
            joined([json!({ "kind": "claimed", "mine": mine }), state(&State::Claim(winners.clone()))])
        }
        Reply::Retired => json!({ "kind": "retired" }),
        Reply::Refused(reason) => json!({ "kind": "refused", "reason": reason }),
        Reply::NodeDown => json!({ "kind": "node_down" }),
        Reply::OutcomeUnknown => json!({ "kind": "outcome_unknown" }),
        Reply::TimedOut => json!({ "kind": "timed_out" }),
        Reply::Crashed => json!({ "kind": "crashed" }),
        Reply::Waiting => json!({ "kind": "waiting" }),
        other => json!({ "kind": other.to_string() }),
    }
}

fn subject(subject: &Subject) -> Value {
    match subject {
        Subject::Setting(name) => json!({ "topic": name }),
        Subject::Claim { topic, number, name } => json!({ "topic": topic, "number": number, "name": name }),
        other => json!({ "topic": other.to_string() }),
    }
}

fn state(state: &State) -> Value {
    match state {
        State::Setting(version, value) => json!({ "version": version, "value": value }),
        State::Claim(winners) => {
            let winners = winners.iter().map(|winner| json!({ "node": winner.node, "value": winner.value }));
            json!({ "winners": Value::from_iter(winners) })
        }
        other => json!({ "value": other.to_string() }),
    }
}

/// One object with the keys of several.
fn joined<const N: usize>(objects: [Value; N]) -> Value {
    Value::Object(objects.iter().filter_map(Value::as_object).flat_map(Clone::clone).collect())
}
