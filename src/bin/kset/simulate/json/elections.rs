//! The key `elections`: who led when.

use kset::sim::Outcome;
use kset::sim::elections::{ElectionOutcome, Ending, Tenure};
use serde_json::{Value, json};

use super::seconds;

pub fn render(outcome: &Outcome) -> Value {
    let tenure = |Tenure { node, token, start, end, ending, sole, .. }: &Tenure| {
        json!({
            "node": outcome.nodes[*node].name,
            "token": token.to_string(),
            "version": token.version(),
            "start_s": seconds(*start),
            "end_s": seconds(*end),
            "ending": kind(*ending),
            "sole_s": Value::from_iter(sole.iter().map(|span| json!([seconds(span.start), seconds(span.end)]))),
        })
    };
    let election = |election: &ElectionOutcome| {
        json!({
            "name": election.name,
            "strict": election.strict,
            "bound": election.bound,
            "most_at_once": election.most_at_once(),
            "unsettled": election.unsettled,
            "tenures": Value::from_iter(election.tenures.iter().map(tenure)),
        })
    };
    outcome.elections.iter().map(election).collect()
}

fn kind(ending: Ending) -> &'static str {
    match ending {
        Ending::RanOut => "ran_out",
        Ending::Yielded => "yielded",
        Ending::Resigned => "resigned",
        Ending::Crashed => "crashed",
        Ending::NewToken => "new_token",
        Ending::StillHeld => "still_held",
        _ => "other",
    }
}
