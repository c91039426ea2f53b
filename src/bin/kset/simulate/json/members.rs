//! The key `members`: the eras, and the calls for a change.

use kset::sim::Outcome;
use kset::sim::members::{ChangeRecord, ChangeResult, EraRecord};
use serde_json::{Value, json};

use super::seconds;

pub fn render(outcome: &Outcome) -> Value {
    let names =
        |nodes: &[usize]| Value::from_iter(nodes.iter().map(|&node| outcome.nodes[node].name.as_str()));
    let era = |era: &EraRecord| {
        json!({
            "number": era.number,
            "k": era.k,
            "voters": names(&era.voters),
            "assumed_lost": names(&era.assumed_lost),
            "start_s": seconds(era.start),
            "handed_over_s": era.handed_over.map(seconds),
        })
    };
    let change = |change: &ChangeRecord| {
        let (result, reason) = match &change.result {
            ChangeResult::Waiting => ("waiting", None),
            ChangeResult::Made(_) => ("made", None),
            ChangeResult::Refused(reason) => ("refused", Some(reason)),
            ChangeResult::Crashed => ("crashed", None),
            _ => ("other", None),
        };
        json!({
            "node": outcome.nodes[change.node].name,
            "request": change.request,
            "start_s": seconds(change.start),
            "end_s": change.end.map(seconds),
            "result": result,
            "reason": reason,
        })
    };
    json!({
        "eras": Value::from_iter(outcome.members.eras.iter().map(era)),
        "changes": Value::from_iter(outcome.members.changes.iter().map(change)),
        "unsettled": outcome.members.unsettled,
    })
}
