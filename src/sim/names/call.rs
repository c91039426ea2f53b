//! The calls that a script can make, and whether they can work together.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use super::record::Subject;
use crate::base::error::ConfigError;
use crate::base::id::Instance;
use crate::base::topic::{TopicKind, TopicType};
use crate::node::access::check_name;

/// The most calls in a script.
pub(crate) const MAX_CALLS: usize = 10_000;
/// Every node may see what each call writes, and the outcome lists all of that.
const MAX_SIGHTINGS: usize = 500_000;
const MAX_VALUE_LEN: usize = 1024;

/// A call on a [`Setting`](crate::Setting) or on [`Claims`](crate::Claims), whose values are text.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub struct Call {
    /// The name of the setting, or of the topic of claims.
    pub topic: String,
    /// Whether that is [strict](crate::Strict). All calls on one name must agree.
    pub strict: bool,
    /// What is asked.
    pub request: Request,
    /// How long the caller waits before it drops the call. `None` means for ever.
    pub timeout: Option<Duration>,
}

/// The method that a [`Call`] stands for, and its arguments.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Request {
    /// [`Setting::set`](crate::Setting::set), with the value.
    Set(String),
    /// [`Setting::compare_and_set`](crate::Setting::compare_and_set), with the version and the value.
    CompareAndSet(u64, String),
    /// [`Setting::delete`](crate::Setting::delete).
    Delete,
    /// [`Setting::get`](crate::Setting::get).
    Get,
    /// [`Setting::get_fresh`](crate::Setting::get_fresh).
    GetFresh,
    /// [`Claims::claim`](crate::Claims::claim).
    Claim {
        /// The claim's number.
        number: Instance,
        /// What is claimed.
        name: String,
        /// The value to claim with.
        value: String,
    },
    /// [`Claims::retire_below`](crate::Claims::retire_below), with the floor.
    Retire(Instance),
}

impl Call {
    /// Writes `value` to a setting.
    pub fn set(setting: &str, value: &str) -> Self {
        Self::new(setting, Request::Set(value.into()))
    }

    /// Writes `value` to a setting if that has this `version`.
    pub fn compare_and_set(setting: &str, version: u64, value: &str) -> Self {
        Self::new(setting, Request::CompareAndSet(version, value.into()))
    }

    /// Removes a setting's value.
    pub fn delete(setting: &str) -> Self {
        Self::new(setting, Request::Delete)
    }

    /// Reads what the node has stored of a setting.
    pub fn get(setting: &str) -> Self {
        Self::new(setting, Request::Get)
    }

    /// Makes a fresh read of a setting.
    pub fn get_fresh(setting: &str) -> Self {
        Self::new(setting, Request::GetFresh)
    }

    /// Claims `name` under `number` in a topic of claims.
    pub fn claim(topic: &str, number: Instance, name: &str, value: &str) -> Self {
        Self::new(topic, Request::Claim { number, name: name.into(), value: value.into() })
    }

    /// Frees the claims with numbers below `floor`.
    pub fn retire_below(topic: &str, floor: Instance) -> Self {
        Self::new(topic, Request::Retire(floor))
    }

    /// Opens the setting or the topic as a strict one.
    pub fn strict(mut self) -> Self {
        self.strict = true;
        self
    }

    /// Drops the call if it has not ended after this long. It may still take effect.
    pub fn timeout(mut self, limit: Duration) -> Self {
        self.timeout = Some(limit);
        self
    }

    /// The value that it writes or claims with.
    pub fn value(&self) -> Option<&str> {
        match &self.request {
            Request::Set(value) | Request::CompareAndSet(_, value) | Request::Claim { value, .. } => {
                Some(value)
            }
            Request::Delete | Request::Get | Request::GetFresh | Request::Retire(_) => None,
        }
    }

    /// The one setting or claim that it is about. A retirement has none.
    pub fn subject(&self) -> Option<Subject> {
        let topic = self.topic.clone();
        match self.request {
            Request::Claim { number, ref name, .. } => {
                Some(Subject::Claim { topic, number, name: name.clone() })
            }
            Request::Retire(_) => None,
            _ => Some(Subject::Setting(topic)),
        }
    }

    /// Whether it asks for a new version of a setting.
    pub(crate) fn writes(&self) -> bool {
        matches!(self.request, Request::Set(_) | Request::CompareAndSet(..) | Request::Delete)
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        let refuse = |advice| ConfigError::new("call", advice);
        let check = |what, name| check_name(what, name).map_err(|cause| refuse(cause.to_string()));
        check("topic's name", &self.topic)?;
        if let Request::Claim { name, .. } = &self.request {
            check("claim's name", name)?;
        }
        match self.value().map_or(0, str::len) {
            ..=MAX_VALUE_LEN => Ok(()),
            len => Err(refuse(format!("its value takes {len} bytes; keep to {MAX_VALUE_LEN} in a scenario"))),
        }
    }

    fn new(topic: &str, request: Request) -> Self {
        Self { topic: topic.into(), strict: false, request, timeout: None }
    }

    fn topic_type(&self) -> TopicType {
        let is_on_claims = matches!(self.request, Request::Claim { .. } | Request::Retire(_));
        let kind = if is_on_claims { TopicKind::Claims } else { TopicKind::Setting };
        TopicType { kind, strict: self.strict }
    }
}

/// The call as a clause that follows the node's name, such as `sets "channel" to "11"`.
impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let topic = format!("{}{:?}", if self.strict { "strict " } else { "" }, self.topic);
        match &self.request {
            Request::Set(value) => write!(f, "sets {topic} to {value:?}"),
            Request::CompareAndSet(version, value) => {
                write!(f, "sets {topic} to {value:?} if it has version {version}")
            }
            Request::Delete => write!(f, "deletes {topic}"),
            Request::Get => write!(f, "reads its copy of {topic}"),
            Request::GetFresh => write!(f, "reads {topic} afresh"),
            Request::Claim { number, name, .. } => write!(f, "claims {name:?} under {number} in {topic}"),
            Request::Retire(floor) => write!(f, "retires {topic} below {floor}"),
        }
    }
}

/// The topics of a script's calls so far. It keeps the calls within bounds, and each name to one type.
#[derive(Debug)]
pub(crate) struct Topics {
    types: BTreeMap<String, TopicType>,
    calls: usize,
    nodes: usize,
}

impl Topics {
    pub(crate) fn among(nodes: usize) -> Self {
        Self { types: BTreeMap::new(), calls: 0, nodes }
    }

    pub(crate) fn admit(&mut self, call: &Call) -> Result<(), ConfigError> {
        self.calls += 1;
        let most = MAX_CALLS.min(MAX_SIGHTINGS / self.nodes.max(1));
        if self.calls > most {
            let advice = format!("there are too many; for {} nodes keep to {most}", self.nodes);
            return Err(ConfigError::new("call", advice));
        }
        let asked = call.topic_type();
        let known = *self.types.entry(call.topic.clone()).or_insert(asked);
        if known == asked {
            return Ok(());
        }
        let advice = format!(
            "{:?} is used as {known} and then as {asked}; make its calls agree, or use two names",
            call.topic
        );
        Err(ConfigError::new("call", advice))
    }
}
