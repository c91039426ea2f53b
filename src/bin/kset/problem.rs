//! Why a request or a command has failed. One type serves the HTTP API's errors and the exit statuses.

use std::fmt::Display;

use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

/// The kind of a [`Problem`]. Scripts rely on these names.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Code {
    BadInput,
    Unauthorized,
    Forbidden,
    NoRoute,
    WrongMethod,
    TooSlow,
    TooLarge,
    NotJson,
    /// The request is well formed, and this cluster cannot serve it.
    Impossible,
    Unset,
    VersionDiffers,
    Retired,
    LeaseLost,
    Busy,
    Stopped,
    NoQuorum,
    /// A change of the voters is refused, and may work later.
    NotNow,
    Timeout,
    OutcomeUnknown,
    /// No node has answered. Only a client says this.
    Unreachable,
    /// This machine has failed, or a later release has a code that this one does not know.
    #[serde(other)]
    Fault,
}

impl Code {
    pub fn http_status(self) -> StatusCode {
        match self {
            Self::BadInput => StatusCode::BAD_REQUEST,
            Self::Unauthorized => StatusCode::UNAUTHORIZED,
            Self::Forbidden => StatusCode::FORBIDDEN,
            Self::NoRoute | Self::Unset => StatusCode::NOT_FOUND,
            Self::WrongMethod => StatusCode::METHOD_NOT_ALLOWED,
            Self::TooSlow => StatusCode::REQUEST_TIMEOUT,
            Self::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Self::NotJson => StatusCode::UNSUPPORTED_MEDIA_TYPE,
            Self::Impossible => StatusCode::UNPROCESSABLE_ENTITY,
            Self::VersionDiffers | Self::NotNow => StatusCode::CONFLICT,
            Self::Retired | Self::LeaseLost => StatusCode::GONE,
            Self::Busy | Self::Stopped | Self::NoQuorum | Self::Unreachable => {
                StatusCode::SERVICE_UNAVAILABLE
            }
            Self::Timeout | Self::OutcomeUnknown => StatusCode::GATEWAY_TIMEOUT,
            Self::Fault => StatusCode::INTERNAL_SERVER_ERROR,
        }
    }
}

/// The exit status for a request that was understood, and answered with no.
pub const EXIT_NO: u8 = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Problem {
    #[serde(rename = "error")]
    pub code: Code,
    pub message: String,
    /// Whether the request may have changed something, or still may.
    pub may_take_effect: bool,
    /// Further keys, such as the version that was found.
    #[serde(flatten)]
    details: Map<String, Value>,
}

impl Problem {
    pub fn new(code: Code, message: impl Display) -> Self {
        Self { code, message: message.to_string(), may_take_effect: false, details: Map::new() }
    }

    pub fn bad_input(message: impl Display) -> Self {
        Self::new(Code::BadInput, message)
    }

    pub fn fault(message: impl Display) -> Self {
        Self::new(Code::Fault, message)
    }

    pub fn with(mut self, key: &str, value: impl Into<Value>) -> Self {
        self.details.insert(key.to_owned(), value.into());
        self
    }

    /// Says what the request that was cut short may have done.
    pub fn after(self, effect: Effect) -> Self {
        let (may_take_effect, words) = match effect {
            Effect::None => (false, "Nothing was changed"),
            Effect::Lasting => (true, "The request may still take effect"),
        };
        Self { message: format!("{}. {words}", self.message), may_take_effect, ..self }
    }

    pub fn exit_status(&self) -> u8 {
        match self.code {
            _ if self.may_take_effect => 4,
            Code::Timeout | Code::OutcomeUnknown | Code::NoQuorum | Code::NotNow => 4,
            Code::Unset | Code::VersionDiffers | Code::Retired | Code::LeaseLost => EXIT_NO,
            Code::Busy | Code::Stopped | Code::Unreachable | Code::Fault => 1,
            Code::BadInput
            | Code::Unauthorized
            | Code::Forbidden
            | Code::NoRoute
            | Code::WrongMethod
            | Code::TooSlow
            | Code::TooLarge
            | Code::NotJson
            | Code::Impossible => 2,
        }
    }
}

/// What is left of a request that is given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    /// Nothing: it is a read, or a campaign, which is withdrawn.
    None,
    /// It is a proposal, and may yet be decided.
    Lasting,
}

impl From<kset::Error> for Problem {
    fn from(cause: kset::Error) -> Self {
        use kset::Error;

        let problem = |code| Self::new(code, &cause);
        match &cause {
            Error::VersionDiffers { found, .. } => problem(Code::VersionDiffers).with("version", *found),
            Error::Retired { instance, floor, .. } => {
                Self::new(Code::Retired, format!("number {instance} is retired; use {floor} or later"))
            }
            Error::QuorumRetired { .. } => problem(Code::Retired),
            Error::OutcomeUnknown { .. } => Self { may_take_effect: true, ..problem(Code::OutcomeUnknown) },
            Error::ValueTooLarge { .. } => problem(Code::TooLarge),
            Error::BadName { .. } | Error::LeaseTime { .. } => problem(Code::BadInput),
            Error::Change(refusal) if refusal.is_transient() => problem(Code::NotNow).after(Effect::None),
            Error::TooManyCampaigns { .. } => problem(Code::Busy),
            _ if cause.is_fatal() => problem(Code::Stopped),
            _ => problem(Code::Impossible),
        }
    }
}
