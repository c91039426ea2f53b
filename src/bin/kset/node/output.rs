//! What the node prints.

use std::fmt;
use std::net::SocketAddr;

use kset::{Counters, Instance};
use serde::Serialize;

#[derive(Debug, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Line {
    Created,
    Listening {
        addr: SocketAddr,
        #[serde(skip_serializing_if = "Option::is_none")]
        http: Option<SocketAddr>,
    },
    Decided {
        instance: Instance,
        value: String,
    },
    Rival {
        instance: Instance,
        value: String,
    },
    Lease {
        held: bool,
        token: String,
        unix_ms: u64,
    },
    Waiting {
        reason: String,
    },
    Alarm {
        reason: String,
    },
    AlarmEnded {
        reason: String,
    },
    Status {
        summary: String,
        neighbours: usize,
        counters: Box<Counters>,
    },
    KeysReloaded,
    Finished {
        instances: u64,
        per_second: f64,
        median_ms: f64,
        p99_ms: f64,
    },
}

impl Line {
    /// Whether it belongs beside the logs.
    pub fn is_progress(&self) -> bool {
        matches!(self, Self::Waiting { .. } | Self::Alarm { .. } | Self::AlarmEnded { .. })
    }

    pub fn render(&self, json: bool) -> String {
        if json { serde_json::to_string(self).expect("every key is a string") } else { self.to_string() }
    }
}

impl fmt::Display for Line {
    /// Values come from other machines, so they are quoted and their control characters escaped.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Created => f.write_str("the state is created; the node can now be started"),
            Self::Listening { addr, http: None } => write!(f, "listening on {addr}"),
            Self::Listening { addr, http: Some(http) } => {
                write!(f, "listening on {addr}, and on http://{http}")
            }
            Self::Decided { instance, value } => write!(f, "instance {instance}: decided {value:?}"),
            Self::Rival { instance, value } => write!(f, "instance {instance}: others decided {value:?}"),
            Self::Lease { held: true, token, .. } => write!(f, "leading with token {token}"),
            Self::Lease { held: false, .. } => f.write_str("the lease is not held"),
            Self::Waiting { reason } => write!(f, "waiting: {reason}"),
            Self::Alarm { reason } => write!(f, "alarm: {reason}"),
            Self::AlarmEnded { reason } => write!(f, "alarm ended: {reason}"),
            Self::Status { summary, neighbours, counters } => {
                write!(f, "{summary}; neighbours={neighbours}")?;
                counters.iter().try_for_each(|(name, count)| write!(f, " {name}={count}"))
            }
            Self::KeysReloaded => f.write_str("the keys were read again"),
            Self::Finished { instances, per_second, median_ms, p99_ms } => write!(
                f,
                "{instances} instances: {per_second:.0} a second, median {median_ms:.2} ms, \
                 99th percentile {p99_ms:.2} ms"
            ),
        }
    }
}
