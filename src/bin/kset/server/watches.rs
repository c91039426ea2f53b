//! Watches, as server-sent events.
//!
//! Each event is the whole state of its subject, and its id is a hash of that. So a client that comes back with
//! `Last-Event-ID` is told the state only if it differs, and the server need remember nothing, even over a restart.
//! All watchers of a subject share one watch of the node and one copy of the event. A slow one skips to the latest.

use std::collections::HashMap;
use std::convert::Infallible;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::body::{Body, Bytes};
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use futures::{Stream, StreamExt, stream};
use serde_json::{Value, json};
use tokio::sync::watch;
use tokio::time::timeout;
use xxhash_rust::xxh3::xxh3_128;

use super::call::Call;
use super::{Answer, Server};
use crate::problem::Problem;

/// A comment is sent after this much silence, so that both ends notice a broken connection.
const KEEP_ALIVE: Duration = Duration::from_secs(5);

#[derive(Clone)]
struct Event {
    id: String,
    text: Bytes,
}

impl Event {
    fn of(item: Result<Value, kset::Error>) -> Self {
        let (kind, data) = match item {
            Ok(state) => ("", state.to_string()),
            Err(cause) => ("event: problem\n", json!(Problem::from(cause)).to_string()),
        };
        let id = format!("{:032x}", xxh3_128(data.as_bytes()));
        Self { text: format!("{kind}id: {id}\ndata: {data}\n\n").into(), id }
    }
}

type Feed = watch::Sender<Option<Event>>;

/// The feed of each subject that has a watcher.
#[derive(Default)]
pub struct Watches(Mutex<HashMap<String, Feed>>);

impl Watches {
    fn feeds(&self) -> MutexGuard<'_, HashMap<String, Feed>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Answers with the states of `subject`. They come from `states`, unless it has a feed already.
pub fn follow(
    call: Call,
    subject: &Value,
    states: impl Stream<Item = Result<Value, kset::Error>> + Send + 'static,
) -> Answer {
    let place = call.server.places.watchers.take()?;
    let start = |subject: &String| {
        let feed = Feed::default();
        tokio::spawn(fill(Arc::clone(&call.server), subject.clone(), feed.clone(), states));
        feed
    };
    let mut events =
        call.server.watches.feeds().entry(subject.to_string()).or_insert_with_key(start).subscribe();
    events.mark_changed();

    let texts = stream::unfold((events, call.last_event_id, place), async |(mut events, last_id, place)| {
        loop {
            let Ok(changed) = timeout(KEEP_ALIVE, events.changed()).await else {
                return Some((Bytes::from(":\n\n"), (events, last_id, place)));
            };
            changed.ok()?;
            let latest = events.borrow_and_update().clone();
            if let Some(Event { id, text }) = latest.filter(|event| Some(&event.id) != last_id.as_ref()) {
                return Some((text, (events, Some(id), place)));
            }
        }
    });
    let body = Body::from_stream(
        stream::iter([Bytes::from("retry: 1000\n\n")]).chain(texts).map(Ok::<_, Infallible>),
    );
    Ok(([(CONTENT_TYPE, "text/event-stream")], body).into_response())
}

/// Runs until the states end or the last watcher has gone.
async fn fill(
    server: Arc<Server>,
    subject: String,
    feed: Feed,
    states: impl Stream<Item = Result<Value, kset::Error>>,
) {
    let mut states = pin!(states.take_until(feed.closed()));
    while let Some(state) = states.next().await {
        feed.send_replace(Some(Event::of(state)));
    }
    // The server has one thread, so nobody has subscribed since the feed was seen closed.
    server.watches.feeds().remove(&subject);
}
