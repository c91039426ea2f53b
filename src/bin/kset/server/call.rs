//! One request, as a handler sees it.

use std::fmt::Display;
use std::pin::pin;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use axum::RequestExt;
use axum::extract::{RawPathParams, Request};
use futures::TryStreamExt;
use kset::Progress;
use percent_encoding::percent_decode_str;
use serde_json::Value;
use tokio::time::timeout;

use super::Server;
use super::listener::READ_TIME;
use crate::problem::{Code, Effect, Problem};

/// Room for the longest value, even if all of it is written as escapes.
const MAX_BODY_LEN: usize = 128 * 1024;
/// Answers wrap a value in a few more levels, and many readers of JSON stop at 128.
const MAX_DEPTH: usize = 100;

pub struct Call {
    pub server: Arc<Server>,
    /// The parameters of the path and of the query.
    parameters: Vec<(String, String)>,
    pub last_event_id: Option<String>,
    body: Vec<u8>,
}

impl Call {
    /// Refuses a parameter that is not `known`. A slip in `if_version` must not make a write unconditional.
    pub async fn read(server: Arc<Server>, known: &[&str], mut request: Request) -> Result<Self, Problem> {
        let path = request.extract_parts::<RawPathParams>().await.map_err(Problem::bad_input)?;
        let mut parameters: Vec<_> =
            path.iter().map(|(name, value)| (name.to_owned(), value.to_owned())).collect();
        for pair in request.uri().query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty()) {
            let (name, value) = pair.split_once('=').unwrap_or((pair, "true"));
            let refuse = |why: &str| Problem::bad_input(format!("the parameter `{name}` {why}"));
            if !known.contains(&name) {
                return Err(refuse(&format!("is unknown; this route takes {known:?}")));
            }
            if parameters.iter().any(|(earlier, _)| earlier == name) {
                return Err(refuse("is given twice"));
            }
            let value = value.replace('+', " ");
            let value = percent_decode_str(&value).decode_utf8().map_err(|_| refuse("is not UTF-8"))?;
            parameters.push((name.to_owned(), value.into_owned()));
        }
        let last_event_id =
            request.headers().get("last-event-id").and_then(|id| id.to_str().ok()).map(Into::into);
        let too_slow =
            |_| Problem::new(Code::TooSlow, format!("the body did not arrive within {READ_TIME:?}"));
        let body = timeout(READ_TIME, read_body(request)).await.map_err(too_slow)??;
        Ok(Self { server, parameters, last_event_id, body })
    }

    /// It is empty if it was not given.
    pub fn text(&self, name: &str) -> &str {
        self.given(name).unwrap_or_default()
    }

    pub fn optional<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Problem> {
        let refuse = |cause| Problem::bad_input(format!("the parameter `{name}` cannot be read: {cause}"));
        self.given(name).map(|text| text.parse().map_err(refuse)).transpose()
    }

    pub fn required<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, Problem> {
        self.optional(name)?.ok_or_else(|| Problem::bad_input(format!("the parameter `{name}` is missing")))
    }

    pub fn flag(&self, name: &str) -> Result<bool, Problem> {
        Ok(self.optional(name)?.unwrap_or(false))
    }

    pub fn duration(&self, name: &str) -> Result<Option<Duration>, Problem> {
        Ok(self.optional::<humantime::Duration>(name)?.map(Into::into))
    }

    /// The body, or `None` if there is none.
    pub fn body(&self) -> Result<Option<Value>, Problem> {
        if self.body.is_empty() {
            return Ok(None);
        }
        let value = serde_json::from_slice(&self.body)
            .map_err(|cause| Problem::bad_input(format!("the value cannot be read as JSON: {cause}")))?;
        check_survival(&self.body).map(|()| Some(value))
    }

    pub fn value(&self) -> Result<Value, Problem> {
        self.body()?.ok_or_else(|| Problem::bad_input("the body is empty; send the value, as JSON"))
    }

    /// Waits for what may need a quorum, up to the request's `timeout`.
    pub async fn wait<T>(
        &self,
        effect: Effect,
        work: impl Future<Output = Result<T, kset::Error>>,
    ) -> Result<T, Problem> {
        let limit = self.duration("timeout")?.unwrap_or(Duration::MAX);
        // The status gives one reason, which may be that of another call.
        let is_wide = self.flag("fresh")? && !self.flag("strict")?;
        let need = if is_wide { "a fresh read must hear from every part that could decide; " } else { "" };
        let _place = self.server.places.waiting_calls.take()?;
        // It goes on while the status is taken, or the node would have nothing to wait for.
        let mut work = pin!(work);
        let problem = match timeout(limit, &mut work).await {
            Ok(Ok(done)) => return Ok(done),
            Ok(Err(cause)) if !cause.is_fatal() => return Err(cause.into()),
            Ok(Err(cause)) => cause.into(),
            Err(_) => self.server.node.status().await.map_or_else(Problem::from, |status| {
                let limit = humantime::format_duration(limit);
                Problem::new(
                    Code::Timeout,
                    format!("no outcome within {limit}: {need}{}", reason(&status.progress)),
                )
            }),
        };
        Err(problem.after(effect))
    }

    fn given(&self, name: &str) -> Option<&str> {
        self.parameters.iter().find(|(given, _)| given == name).map(|(_, value)| &**value)
    }
}

/// Why a call that is waiting has no answer.
pub fn reason(progress: &Progress) -> String {
    match progress {
        Progress::Idle => "the answers of other nodes are not overdue yet".to_owned(),
        progress => progress.to_string(),
    }
}

async fn read_body(request: Request) -> Result<Vec<u8>, Problem> {
    let (mut chunks, mut body) = (request.into_body().into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.try_next().await.map_err(Problem::bad_input)? {
        if body.len() + chunk.len() > MAX_BODY_LEN {
            return Err(Problem::new(
                Code::TooLarge,
                "the body is over 128 KiB, and a value is at most 16 KiB",
            ));
        }
        body.extend_from_slice(&chunk);
    }
    Ok(body)
}

/// Refuses valid JSON that would not come back as it was sent: it is too deep, or a whole number would be rounded.
fn check_survival(json: &[u8]) -> Result<(), Problem> {
    let (mut outside_strings, mut in_string, mut is_escaped) = (String::new(), false, false);
    let mut depth = 0;
    for &byte in json {
        match byte {
            _ if is_escaped => is_escaped = false,
            b'\\' => is_escaped = true,
            b'"' => in_string = !in_string,
            _ if in_string => {}
            b'[' | b'{' if depth == MAX_DEPTH => {
                return Err(Problem::bad_input(format!("the value is over {MAX_DEPTH} levels deep")));
            }
            _ => {
                depth = depth + usize::from(b"[{".contains(&byte)) - usize::from(b"]}".contains(&byte));
                outside_strings.push(byte.into());
            }
        }
    }
    let is_whole = |word: &&str| word.ends_with(char::is_numeric) && !word.contains(['.', 'e', 'E']);
    let mut whole =
        outside_strings.split(|each: char| "[]{},:".contains(each) || each.is_whitespace()).filter(is_whole);
    match whole.find(|word| word.parse::<i64>().is_err() && word.parse::<u64>().is_err()) {
        Some(long) => {
            Err(Problem::bad_input(format!("{long} does not fit in 64 bits; write it as a string")))
        }
        None => Ok(()),
    }
}
