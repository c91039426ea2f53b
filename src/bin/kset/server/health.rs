//! How the node is: its status, the checks, the metrics and the page.

use std::fmt::Write;
use std::pin::pin;

use axum::http::header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use kset::{Progress, Status};
use serde_json::{Value, json};
use tokio::time::timeout;

use super::call::{Call, reason};
use super::{Answer, reply};
use crate::files::random_hex;
use crate::problem::{Code, Problem};

/// The status, and whether a quorum answers. If none does, the status says why.
async fn check(call: &Call) -> Result<(Status, bool), Problem> {
    let node = &call.server.node;
    let mut confirmed = pin!(node.confirm_quorum());
    let has_quorum = timeout(call.server.patience, &mut confirmed).await.ok().transpose()?.is_some();
    let mut status = node.status().await?;
    // The node goes on telling what a fresh read has lacked, after that read was given up.
    let is_waiting = status.undecided > 0 || call.server.places.waiting_calls.taken() > 0;
    if has_quorum && !is_waiting && matches!(status.progress, Progress::NoQuorum { .. }) {
        status.progress = Progress::Idle;
    }
    Ok((status, has_quorum))
}

pub async fn live(call: Call) -> Answer {
    let silent = |_| Problem::new(Code::Stopped, "the node's thread does not answer");
    timeout(call.server.patience * 2, call.server.node.status()).await.map_err(silent)??;
    Ok(reply(&json!({ "ok": true })))
}

pub async fn ready(call: Call) -> Answer {
    match check(&call).await? {
        (_, true) => Ok(reply(&json!({ "ok": true }))),
        (status, false) => Err(Problem::new(Code::NoQuorum, reason(&status.progress))),
    }
}

pub async fn status(call: Call) -> Answer {
    let (status, has_quorum) = check(&call).await?;
    Ok(reply(&json!({
        "id": status.id,
        "summary": status.to_string(),
        "quorum": has_quorum,
        "waiting": status.progress != Progress::Idle,
        "members": status.members,
        "progress": if has_quorum { status.progress.to_string() } else { reason(&status.progress) },
        "undecided": status.undecided,
        "neighbours": status.neighbour_ids,
        "supports_nobody_for_ms": status.supports_nobody_for.unwrap_or_default().as_millis() as u64,
        "alarms": Value::from_iter(status.alarms.iter().map(ToString::to_string)),
        "counters": status.counters,
    })))
}

/// No metric has a label, so no name or value of a user gets into one, and their number is fixed.
pub async fn metrics(call: Call) -> Answer {
    let (status, has_quorum) = check(&call).await?;
    let (places, members) = (&call.server.places, &status.members);
    let gauges = [
        ("quorum", "1 if a quorum has answered this scrape, and else 0.", has_quorum.into()),
        ("neighbours", "Nodes that were heard directly of late.", status.neighbours),
        ("era", "How many changes of the voters there have been.", members.era as usize),
        ("voters", "Voters of this era.", members.voters.len()),
        (
            "voters_in_reach",
            "Voters that were heard directly of late, this node included.",
            members.in_reach.len(),
        ),
        ("undecided", "Instances with a proposal and no decision.", status.undecided),
        ("records", "Records that the node carries.", status.records),
        ("alarms", "Faults around the node that are not known to be over.", status.alarms.len()),
        ("http_connections", "Open connections to the API.", places.connections.taken()),
        ("http_watchers", "Open watches.", places.watchers.taken()),
        ("http_waiting_calls", "Requests that wait for other nodes.", places.waiting_calls.taken()),
        ("http_leases", "Leases that are held for clients.", call.server.leases.count()),
    ];
    let mut text = String::new();
    let mut add = |name: &str, kind, help: &str, value: u64| {
        let _ = writeln!(text, "# HELP kset_{name} {help}\n# TYPE kset_{name} {kind}\nkset_{name} {value}");
    };
    gauges.into_iter().for_each(|(name, help, value)| add(name, "gauge", help, value as u64));
    for (name, count) in status.counters.iter() {
        add(
            &format!("{name}_total"),
            "counter",
            &format!("The counter {name}, since the node started."),
            count,
        );
    }
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response())
}

/// The policy lets the page run its own script and ask its own node, and nothing else.
pub fn page() -> Response {
    let nonce = random_hex::<16>();
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'nonce-{nonce}'; connect-src 'self'; \
         img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    );
    let headers = [(CONTENT_TYPE, "text/html; charset=utf-8"), (CONTENT_SECURITY_POLICY, &policy)];
    (headers, include_str!("page.html").replace("{nonce}", &nonce)).into_response()
}
