//! The HTTP API. It runs on the process's main thread, and the node on its own.
//!
//! [`listener`] bounds the connections, and [`gate`] decides who gets in. [`routes`] is the table from which both
//! the router and the OpenAPI description are made. Each handler takes a [`call::Call`].

mod call;
mod claims;
mod elections;
mod gate;
mod health;
mod leases;
mod listener;
mod members;
mod openapi;
mod places;
mod routes;
mod settings;
mod watches;

use std::time::Duration;

use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use kset::Node;
use serde_json::{Value, json};

pub use self::listener::Listener;
use crate::files::ApiToken;
use crate::problem::Problem;

/// A list ends with the first item that takes it beyond this many bytes.
const PAGE_LEN: usize = 64 * 1024;

/// What all requests share.
struct Server {
    node: Node<String>,
    token: Option<ApiToken>,
    /// For how long a check waits for a quorum before it says that there is none.
    patience: Duration,
    places: places::Places,
    watches: watches::Watches,
    leases: leases::Leases,
    /// A list is a copy of all that the node has, so only one is made at a time.
    listing: tokio::sync::Mutex<()>,
}

type Answer = Result<Response, Problem>;

fn reply(body: &Value) -> Response {
    ([(CONTENT_TYPE, "application/json")], format!("{body}\n")).into_response()
}

/// The first of `items` as a list under `key`. If there are more, `next` is the name to go on after.
///
/// The items are in the order of their names, and those of one name stay together.
fn page(key: &str, items: impl Iterator<Item = Value>) -> Response {
    let (mut taken, mut len) = (Vec::<Value>::new(), 0);
    for item in items {
        if let Some(last) = taken.last().filter(|last| len > PAGE_LEN && last["name"] != item["name"]) {
            return reply(&json!({ "next": last["name"], key: taken }));
        }
        len += item.to_string().len();
        taken.push(item);
    }
    reply(&json!({ "next": null, key: taken }))
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.code.http_status(), reply(&json!(self))).into_response()
    }
}
