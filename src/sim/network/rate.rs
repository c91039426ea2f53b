//! How fast a link carries bytes.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use crate::base::error::ConfigError;

/// The rate of a link, or a node's budget.
///
/// It parses from a number and a unit, with `/s` or without: `bit`, `kbit`, `Mbit` and `Gbit`, `bps` to `Gbps`,
/// or `B` to `GB` for bytes. The prefixes are decimal.
///
/// ```
/// use kset::sim::Rate;
///
/// assert_eq!("64 kbit/s".parse(), Ok(Rate::bytes_a_second(8000)));
/// assert_eq!(Rate::bits_a_second(9600).to_string(), "9.6 kbit/s");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate {
    bits: u64,
}

const PREFIXES: [(&str, f64); 4] = [("G", 1e9), ("M", 1e6), ("k", 1e3), ("", 1.0)];

impl Rate {
    /// So many bits a second, and at least one.
    pub const fn bits_a_second(bits: u64) -> Self {
        Self { bits: if bits == 0 { 1 } else { bits } }
    }

    /// So many bytes a second.
    pub const fn bytes_a_second(bytes: u64) -> Self {
        Self::bits_a_second(bytes.saturating_mul(8))
    }

    /// The whole bytes in a second.
    pub(crate) fn bytes(self) -> u64 {
        self.bits / 8
    }

    pub(crate) fn time_for(self, bytes: usize) -> Duration {
        Duration::from_micros((bytes as u64 * 8_000_000).div_ceil(self.bits))
    }
}

impl FromStr for Rate {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        let refuse = |cause| {
            ConfigError::new(
                "rate",
                format!("{text:?} {cause}; write it like \"64kbit/s\", or \"8kB/s\" for bytes"),
            )
        };
        let trimmed = text.trim();
        let (number, unit) = trimmed.split_at(trimmed.find(char::is_alphabetic).unwrap_or(trimmed.len()));
        let unit = unit.strip_suffix("/s").unwrap_or(unit);
        let bits_of = |(prefix, factor): (&str, f64)| {
            let (given, rest) = unit.split_at_checked(prefix.len())?;
            let bits = match rest {
                "bit" | "bits" | "bps" => 1.0,
                "B" | "Bps" | "byte" | "bytes" => 8.0,
                _ => return None,
            };
            given.eq_ignore_ascii_case(prefix).then_some(factor * bits)
        };
        let unit = PREFIXES.into_iter().find_map(bits_of).ok_or_else(|| refuse("has no known unit"))?;
        let number: f64 = number.trim().parse().map_err(|_| refuse("does not begin with a number"))?;
        match number * unit {
            bits @ 1.0..=1e15 => Ok(Self::bits_a_second(bits.round() as u64)),
            _ => Err(refuse("is not between 1 bit/s and a million Gbit/s")),
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let bits = self.bits as f64;
        let (prefix, factor) = PREFIXES.into_iter().find(|&(_, factor)| bits >= factor).unwrap_or(("", 1.0));
        write!(f, "{} {prefix}bit/s", bits / factor)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rate_needs_a_unit_that_tells_bits_from_bytes() {
        for text in ["8kbit", " 8 kbit/s ", "8Kbps", "0.008Mbit/s", "1kB/s", "1000 bytes/s", "8000bps"] {
            assert_eq!(text.parse(), Ok(Rate::bytes_a_second(1000)), "{text}");
        }
        for text in ["", "8000", "8k", "8kb/s", "kbit", "0kbit", "-1kbit", "1,5kbit", "8é", "9999999Gbit"] {
            assert!(text.parse::<Rate>().is_err(), "{text}");
        }
    }
}
