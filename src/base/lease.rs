//! What users and errors need to know of leases.

use std::fmt;
use std::num::ParseIntError;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::id::NodeId;

/// The bound on leaders holds while no node's clock runs more than this many times as fast as another's.
pub const MAX_CLOCK_RATIO: f64 = 1.25;

/// For how long a holder may count on a support that a voter gives for `lease_time`.
pub(crate) fn holders_share(lease_time: Duration) -> Duration {
    lease_time.div_f64(MAX_CLOCK_RATIO)
}

/// The fencing token of one tenure.
///
/// Tokens are unique and totally ordered, and with k = 1 they rise in real time. A resource that refuses every
/// token below the highest that it has seen obeys one leader at a time, whatever k and the clocks are.
///
/// Its text has a fixed width, and sorts as the tokens do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Token {
    /// The era that the tenure was written in. Versions can be lost with voters that are assumed lost.
    pub(crate) era: u64,
    pub(crate) version: u64,
    pub(crate) node: NodeId,
    pub(crate) incarnation: u64,
    pub(crate) serial: u64,
}

impl Token {
    /// The number of the tenure in its election. Leaders in different parts of a split may share it.
    pub fn version(&self) -> u64 {
        self.version
    }

    /// The leader's node.
    pub fn node(&self) -> NodeId {
        self.node
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { era, version, node: NodeId(node), incarnation, serial } = self;
        write!(f, "{era:016x}-{version:016x}-{node:016x}-{incarnation:016x}-{serial:016x}")
    }
}

/// A text that is no [`Token`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a token is five groups of 16 hexadecimal digits, joined by hyphens")]
#[non_exhaustive]
pub struct ParseTokenError;

impl FromStr for Token {
    type Err = ParseTokenError;

    fn from_str(text: &str) -> Result<Self, ParseTokenError> {
        let groups: Result<Vec<u64>, ParseIntError> =
            text.splitn(5, '-').map(|group| u64::from_str_radix(group, 16)).collect();
        let Ok(&[era, version, node, incarnation, serial]) = groups.as_deref() else {
            return Err(ParseTokenError);
        };
        let token = Self { era, version, node: NodeId(node), incarnation, serial };
        // One token has one text, so a resource may compare texts.
        if token.to_string() == text { Ok(token) } else { Err(ParseTokenError) }
    }
}

/// Why a voter that is in reach gives no support. Its `Display` says what to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, thiserror::Error)]
#[non_exhaustive]
pub enum Reluctance {
    /// It has restarted or entered an era, and waits for the leases from before to run out.
    #[error("a voter has restarted or entered an era, and waits for earlier leases to run out")]
    Restarted,
    /// The lease time is above its [`max_lease_time`](crate::NodeBuilder::max_lease_time).
    #[error("a voter allows only shorter leases; give every node the same `max_lease_time`")]
    LeaseTooLong,
    /// It supports as many leases of this node, and of those that share its answers, as it can tell of.
    #[error("a voter supports as many leases as it can; give some up, or spread them over more nodes")]
    TooManyLeases,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn texts_read_back_and_sort_as_their_tokens_do() {
        let token = |version, node| Token { era: 0, version, node: NodeId(node), incarnation: 7, serial: 1 };
        let tokens = [token(9, u64::MAX), token(10, 2), token(10, 16), token(256, 0)];
        let texts = tokens.map(|token| token.to_string());
        assert!(tokens.is_sorted() && texts.is_sorted());
        assert_eq!(texts.each_ref().map(|text| text.parse()), tokens.map(Ok));
        for bad in ["", "0-9-1-7-1", &texts[1].to_uppercase(), &format!("{}-0", texts[0]), &texts[0][17..]] {
            assert_eq!(bad.parse::<Token>(), Err(ParseTokenError), "{bad}");
        }
    }
}
