//! A run as one JSON object. Scripts rely on these keys.

mod elections;
mod members;
mod names;

use std::time::Duration;

use kset::sim::check::Verdict;
use kset::sim::trace::Summary;
use kset::sim::{Finding, Outcome, Record};
use serde::Serialize;
use serde_json::Value;

use super::text::judged_detectors;

#[derive(Serialize)]
struct Run<'a> {
    protocol: &'a str,
    nodes: usize,
    k: usize,
    seed: u64,
    simulated_s: f64,
    decided: usize,
    undecided: Vec<&'a str>,
    values: Vec<&'a str>,
    decisions: Vec<Entry<'a>>,
    first_decision_s: Option<f64>,
    last_decision_s: Option<f64>,
    highest_round: u32,
    messages: u64,
    bytes: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    congested: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    airtime_s: Option<f64>,
    violations: Vec<String>,
    rivals: Vec<Entry<'a>>,
    reasons: Vec<Why<'a>>,
    settings: &'a str,
    notes: &'a [String],
    #[serde(skip_serializing_if = "Option::is_none")]
    trace: Option<Reading<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    detectors: Vec<Judgement<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    names: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    elections: Option<Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    members: Option<Value>,
}

#[derive(Serialize)]
struct Judgement<'a> {
    lane: usize,
    property: String,
    verdict: &'a str,
    evidence: Option<&'a str>,
}

/// How a trace was read.
#[derive(Serialize)]
struct Reading<'a> {
    format: &'static str,
    columns: Option<String>,
    nodes: usize,
    records: usize,
    contacts: usize,
    span_s: f64,
    origin_s: f64,
    notes: &'a [String],
}

#[derive(Serialize)]
struct Entry<'a> {
    node: &'a str,
    instance: u64,
    value: &'a str,
    at_s: f64,
}

#[derive(Serialize)]
struct Why<'a> {
    node: &'a str,
    instance: u64,
    reason: String,
}

pub fn render<'a>(outcome: &'a Outcome, trace: Option<&'a Summary>) -> serde_json::Result<String> {
    let name = |node: usize| outcome.nodes[node].name.as_str();
    let entry = |record: &'a Record| Entry {
        node: name(record.node),
        instance: record.instance,
        value: &record.value,
        at_s: seconds(record.at),
    };
    let reasons = outcome.undecided.iter().map(|stuck| Why {
        node: name(stuck.node),
        instance: stuck.instance,
        reason: stuck.reason.to_string(),
    });
    let with_rates = Some(outcome.traffic).filter(|traffic| !traffic.airtime.is_zero());
    serde_json::to_string(&Run {
        protocol: outcome.protocol.name(),
        nodes: outcome.nodes.len(),
        k: outcome.k,
        seed: outcome.seed,
        simulated_s: seconds(outcome.simulated),
        decided: outcome.decided(),
        undecided: outcome.undecided.iter().map(|stuck| name(stuck.node)).collect(),
        values: outcome.values(0),
        decisions: outcome.decisions.iter().map(entry).collect(),
        first_decision_s: outcome.first_decision().map(seconds),
        last_decision_s: outcome.last_decision().map(seconds),
        highest_round: outcome.highest_round,
        messages: outcome.traffic.messages,
        bytes: outcome.traffic.bytes,
        congested: with_rates.map(|traffic| traffic.congested),
        airtime_s: with_rates.map(|traffic| seconds(traffic.airtime)),
        violations: outcome.violations.iter().map(ToString::to_string).collect(),
        rivals: outcome.rivals.iter().map(entry).collect(),
        reasons: reasons.collect(),
        settings: &outcome.settings,
        notes: &outcome.notes,
        trace: trace.map(reading),
        detectors: judged_detectors(outcome).iter().map(judgement).collect(),
        names: (!outcome.names.calls.is_empty()).then(|| names::render(outcome)),
        elections: (!outcome.elections.is_empty()).then(|| elections::render(outcome)),
        members: (!outcome.members.changes.is_empty()).then(|| members::render(outcome)),
    })
}

fn verdict_and_evidence(verdict: &Verdict) -> (&'static str, Option<&str>) {
    match verdict {
        Verdict::Holds => ("holds", None),
        Verdict::Broken(violation) => ("broken", Some(violation.evidence.as_str())),
        Verdict::Unknown(why) => ("unknown", Some(why.as_str())),
    }
}

fn judgement(finding: &Finding) -> Judgement<'_> {
    let (verdict, evidence) = verdict_and_evidence(&finding.verdict);
    Judgement { lane: finding.lane, property: finding.property.to_string(), verdict, evidence }
}

fn reading(summary: &Summary) -> Reading<'_> {
    Reading {
        format: summary.format.name(),
        columns: summary.columns.map(|columns| columns.to_string()),
        nodes: summary.nodes,
        records: summary.records,
        contacts: summary.contacts,
        span_s: summary.span.as_micros() as f64 / 1e6,
        origin_s: summary.origin_micros as f64 / 1e6,
        notes: &summary.notes,
    }
}

/// One division gives the shortest decimal, where `as_secs_f64` can give 1.1179999999999999.
fn seconds(time: Duration) -> f64 {
    time.as_millis() as f64 / 1000.0
}
