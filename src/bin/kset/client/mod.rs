//! The client of the HTTP API.

mod events;
mod members;
mod requests;
mod text;

use std::fmt::Display;
use std::time::Duration;

use axum::body::{Body, to_bytes};
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE, HOST};
use axum::http::uri::Authority;
use axum::http::{self, Method, Response};
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;
use tokio::net::TcpStream;
use tokio::time::{sleep, timeout};

use self::events::Events;
pub use self::requests::{Common, Request, parse_name};
use crate::files::ApiToken;
use crate::problem::{Code, Effect, Problem};
use crate::terminal;

/// How long a node has for what it can answer alone. One that takes longer is out of reach.
const ANSWER_TIME: Duration = Duration::from_secs(30);
/// How long after a request's timeout the node has to say what was missing.
const REPORT_TIME: Duration = Duration::from_secs(2);
/// A request that has no timeout says after this long what it waits for.
const EXPLAIN_AFTER: Duration = Duration::from_secs(2);
const MAX_ANSWER_LEN: usize = 64 << 20;

/// Reads `HOST:PORT`, which may be written as a URL.
pub fn parse_address(text: &str) -> Result<String, &'static str> {
    if text.starts_with("https://") {
        return Err("the command speaks no TLS; reach the node through a tunnel, such as that of `ssh -L`");
    }
    let address = text.trim().trim_start_matches("http://").trim_end_matches('/');
    match address.parse::<Authority>() {
        Ok(parsed) if parsed.port().is_some() && !parsed.host().is_empty() && !address.contains('@') => {
            Ok(address.to_owned())
        }
        _ => Err("write a host and a port, such as 127.0.0.1:7100"),
    }
}

/// A request to make.
#[derive(Clone)]
pub struct Ask {
    method: Method,
    /// The path and the query.
    target: String,
    body: String,
    /// What is left of it if it is given up, if it may wait for other nodes.
    waits: Option<Effect>,
    limit: Option<Duration>,
    /// What it waits for while the node's status shows no wait.
    quiet_reason: Option<&'static str>,
}

impl Ask {
    /// `path` has the parts after `/v1`, as plain text.
    pub fn new(method: Method, path: &[&str]) -> Self {
        let parts: String = path.iter().map(|part| format!("/{}", encode(part))).collect();
        let target = format!("/v1{parts}");
        Self { method, target, body: String::new(), waits: None, limit: None, quiet_reason: None }
    }

    pub fn get(path: &[&str]) -> Self {
        Self::new(Method::GET, path)
    }

    /// Adds a parameter, if there is a value.
    pub fn with(mut self, name: &str, value: Option<impl Display>) -> Self {
        if let Some(value) = value {
            let mark = if self.target.contains('?') { '&' } else { '?' };
            self.target += &format!("{mark}{name}={}", encode(&value.to_string()));
        }
        self
    }

    pub fn body(self, json: String) -> Self {
        Self { body: json, ..self }
    }

    /// For a request that the node answers alone.
    pub fn within(self, limit: Option<Duration>) -> Self {
        Self { limit, ..self }
    }

    /// For one that may need other nodes. Without a `limit` it waits for ever.
    pub fn waiting(self, effect: Effect, limit: Option<Duration>) -> Self {
        Self { waits: Some(effect), limit, ..self }.with("timeout", limit.map(humantime::format_duration))
    }

    /// For one that can wait for something of which the node's status does not tell.
    pub fn or_waiting_for(self, reason: &'static str) -> Self {
        Self { quiet_reason: Some(reason), ..self }
    }
}

fn encode(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

/// Talks to one node. Each request has a connection of its own, so one that is given up leaves nothing behind.
#[derive(Clone)]
pub struct Client {
    address: String,
    token: Option<ApiToken>,
}

impl Client {
    pub fn new(address: &str, token: Option<ApiToken>) -> Self {
        Self { address: address.to_owned(), token }
    }

    pub async fn call(&self, ask: &Ask) -> Result<Value, Problem> {
        let (connection, effect) = (self.connect(ask).await?, ask.waits.unwrap_or(Effect::None));
        let limit = match (ask.waits, ask.limit) {
            (Some(_), limit) => limit.map_or(Duration::MAX, |limit| limit.saturating_add(REPORT_TIME)),
            (None, limit) => limit.unwrap_or(ANSWER_TIME),
        };
        let exchange = async { self.read(self.send(connection, ask, None).await?, effect).await };
        timeout(limit, exchange).await.unwrap_or_else(|_| Err(self.silent(ask).after(effect)))
    }

    /// As [`Self::call`], for a person: if it waits with no end in sight, that is said, with the reason.
    pub async fn call_aloud(&self, ask: &Ask) -> Result<Value, Problem> {
        let explain = async {
            if ask.waits.is_some() && ask.limit.is_none() {
                let reason = loop {
                    sleep(EXPLAIN_AFTER).await;
                    match self.call(&Ask::get(&["status"])).await {
                        Ok(status) if status["waiting"] == false => {
                            if let Some(reason) = ask.quiet_reason {
                                break reason.to_owned();
                            }
                        }
                        Ok(status) => break terminal::word_of(&status["progress"]),
                        Err(problem) => break problem.message,
                    }
                };
                terminal::note(format_args!("waiting: {reason}"));
            }
            std::future::pending().await
        };
        tokio::select! {
            answer = self.call(ask) => answer,
            never = explain => never,
        }
    }

    /// Opens a watch. It fails if the node is out of reach now; later the node is waited for.
    pub async fn follow(&self, ask: Ask) -> Result<Events<'_>, Problem> {
        Events::open(self, ask).await
    }

    async fn connect(&self, ask: &Ask) -> Result<SendRequest<Body>, Problem> {
        let limit = ask.limit.map_or(ANSWER_TIME, |limit| limit.max(REPORT_TIME));
        let connected = timeout(limit, TcpStream::connect(&self.address)).await;
        let stream = connected.map_err(|_| self.unreachable("no connection was made in time"))?;
        let stream = stream.map_err(|cause| self.unreachable(cause))?;
        let _ = stream.set_nodelay(true);
        // Without this, a wait with no limit would outlast a host that has lost its power.
        let probes = socket2::TcpKeepalive::new().with_time(ANSWER_TIME / 3).with_interval(REPORT_TIME);
        let _ = socket2::SockRef::from(&stream).set_tcp_keepalive(&probes);
        let (sender, connection) =
            http1::handshake(TokioIo::new(stream)).await.map_err(|cause| self.unreachable(cause))?;
        tokio::spawn(connection);
        Ok(sender)
    }

    async fn send(
        &self,
        mut connection: SendRequest<Body>,
        ask: &Ask,
        last_event_id: Option<&str>,
    ) -> Result<Response<Body>, Problem> {
        let mut request = http::Request::builder().method(&ask.method).uri(&ask.target);
        request = request.header(HOST, &self.address).header(CONTENT_TYPE, "application/json");
        if let Some(token) = &self.token {
            request = request.header(AUTHORIZATION, token.header());
        }
        if let Some(id) = last_event_id {
            request = request.header("last-event-id", id);
        }
        let request = request.body(Body::from(ask.body.clone())).map_err(Problem::bad_input)?;
        let response = connection.send_request(request).await;
        let broken = |cause| self.unreachable(cause).after(ask.waits.unwrap_or(Effect::None));
        Ok(response.map_err(broken)?.map(Body::new))
    }

    async fn read(&self, response: Response<Body>, effect: Effect) -> Result<Value, Problem> {
        let status = response.status();
        let body = to_bytes(response.into_body(), MAX_ANSWER_LEN).await;
        let body = body.map_err(|cause| self.unreachable(cause).after(effect))?;
        let foreign =
            |_| self.unreachable(format!("the answer ({status}) is not that of a node")).after(effect);
        if status.is_success() {
            serde_json::from_slice(&body).map(Value::Object).map_err(foreign)
        } else {
            Err(serde_json::from_slice(&body).unwrap_or_else(foreign))
        }
    }

    fn unreachable(&self, cause: impl Display) -> Problem {
        Problem::new(Code::Unreachable, format!("the node at {} is out of reach: {cause}", self.address))
    }

    fn silent(&self, ask: &Ask) -> Problem {
        let code = if ask.limit.is_some() { Code::Timeout } else { Code::Unreachable };
        Problem::new(code, format!("the node at {} does not answer", self.address))
    }
}

/// Whether the node may be back in a while, so that a command which follows something should try again.
pub fn is_passing(problem: &Problem) -> bool {
    matches!(problem.code, Code::Unreachable | Code::Stopped | Code::Busy)
}
