//! The node's answers, as lines for a person.

use serde_json::Value;

use crate::terminal::{each, joined, word_of};

pub fn value(setting: &Value) -> Vec<String> {
    vec![word_of(&setting["value"])]
}

pub fn version(setting: &Value) -> Vec<String> {
    vec![format!("version {}", setting["version"])]
}

pub fn change(setting: &Value) -> Vec<String> {
    let version = &setting["version"];
    vec![match setting["deleted"].as_bool() {
        Some(true) => format!("version {version} is a delete"),
        _ => format!("version {version}: {}", word_of(&setting["value"])),
    }]
}

pub fn settings(list: &Value) -> Vec<String> {
    let line = |setting: &Value| {
        let value = setting.get("value").map_or_else(|| "(not JSON)".to_owned(), word_of);
        format!("{} = {value}  (version {})", name(setting), setting["version"])
    };
    each(&list["settings"]).map(line).collect()
}

pub fn claim(claim: &Value) -> Vec<String> {
    let whose = if claim["mine"] == true { "mine" } else { "another's" };
    vec![format!("{whose}: {}", word_of(&claim["value"]))]
}

pub fn claims(list: &Value) -> Vec<String> {
    let line = |claim: &Value, winner: &Value| {
        let key = winner["key"].as_str().map(|key| format!(", key {key:?}")).unwrap_or_default();
        format!("{} = {}  (node {}{key})", name(claim), word_of(&winner["value"]), winner["node"])
    };
    each(&list["claims"])
        .flat_map(|claim| each(&claim["winners"]).map(move |winner| line(claim, winner)))
        .collect()
}

pub fn retired(answer: &Value) -> Vec<String> {
    vec![format!("the numbers below {} are retired", answer["retired_below"])]
}

pub fn holders(election: &Value) -> Vec<String> {
    let with_value = |leader: &Value| match &leader["value"] {
        Value::Null => holder(leader),
        value => format!("{}: {}", holder(leader), word_of(value)),
    };
    let lines: Vec<_> = each(&election["holders"]).map(with_value).collect();
    if lines.is_empty() { vec!["no leader is heard".to_owned()] } else { lines }
}

pub fn leaders(list: &Value) -> Vec<String> {
    each(&list["leaders"]).map(|leader| format!("{}: {}", name(leader), holder(leader))).collect()
}

pub fn members(members: &Value) -> Vec<String> {
    let room = match members["may_fail"].as_u64() {
        Some(more) => format!("{more} more may fail before no change is possible"),
        None => "too few for a change".to_owned(),
    };
    let mut lines = vec![
        row("era", members["era"].to_string()),
        row("k", members["k"].to_string()),
        row("voters", joined(&members["voters"])),
        row("in reach", format!("{} ({room})", joined(&members["in_reach"]))),
        row("role", word_of(&members["role"]).replace('_', "-")),
    ];
    if let Some(hand_over) = members.get("hand_over").filter(|hand_over| !hand_over.is_null()) {
        let step = |key: &str| {
            format!("{} of {} {key}", each(&hand_over[key]).count(), hand_over[format!("{key}_needed")])
        };
        lines.push(row("hand-over", format!("{}, {}", step("sealed"), step("entered"))));
    }
    if each(&members["assumed_lost"]).next().is_some() {
        lines.push(row("lost", joined(&members["assumed_lost"]) + " (by an operator's word)"));
    }
    lines
}

pub fn status(status: &Value) -> Vec<String> {
    let mut lines = vec![
        row("node", status["id"].to_string()),
        row("quorum", if status["quorum"] == true { "yes" } else { "no" }.to_owned()),
        row("progress", word_of(&status["progress"])),
        row("undecided", status["undecided"].to_string()),
        row("neighbours", joined(&status["neighbours"])),
    ];
    if let Some(wait @ 1..) = status["supports_nobody_for_ms"].as_u64() {
        lines.push(row("elections", format!("it supports no leader for another {wait} ms")));
    }
    lines.extend(members(&status["members"]));
    lines.extend(each(&status["alarms"]).map(|alarm| row("alarm", word_of(alarm))));
    let counted = status["counters"].as_object().into_iter().flatten().filter(|(_, count)| **count != 0);
    lines.push("counters".to_owned());
    lines.extend(counted.map(|(name, count)| format!("  {name:<24}{:>12}", count.to_string())));
    lines
}

fn row(label: &str, text: String) -> String {
    format!("{label:<12}{text}")
}

fn name(item: &Value) -> String {
    word_of(&item["name"]) + if item["strict"] == true { " (strict)" } else { "" }
}

fn holder(leader: &Value) -> String {
    format!("node {} leads with token {}", leader["node"], word_of(&leader["token"]))
}
