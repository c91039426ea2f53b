//! The kinds of value in a scenario file that TOML has no type for.

use std::fmt::{self, Display};
use std::marker::PhantomData;
use std::str::FromStr;
use std::time::Duration;

use serde::de::value::{MapAccessDeserializer, SeqAccessDeserializer};
use serde::de::{Deserialize, Deserializer, Error, IntoDeserializer, MapAccess, SeqAccess, Visitor};

/// A string, or a number that stands for its digits.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Text(pub(super) String);

impl<'de> Deserialize<'de> for Text {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Reader;

        impl Visitor<'_> for Reader {
            type Value = String;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a string or a number")
            }

            fn visit_str<E>(self, text: &str) -> Result<String, E> {
                Ok(text.to_owned())
            }

            fn visit_i64<E>(self, number: i64) -> Result<String, E> {
                Ok(number.to_string())
            }

            fn visit_u64<E>(self, number: u64) -> Result<String, E> {
                Ok(number.to_string())
            }

            fn visit_f64<E>(self, number: f64) -> Result<String, E> {
                Ok(number.to_string())
            }
        }

        deserializer.deserialize_any(Reader).map(Self)
    }
}

/// A value that is read from its name.
pub(super) struct Parsed<T>(pub(super) T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Text::deserialize(deserializer)?.0.parse().map(Self).map_err(D::Error::custom)
    }
}

/// A length of time with its unit, such as "1m 30s". A bare number is refused: a latency of 5 could
/// as well mean milliseconds as seconds.
#[derive(Clone, Copy)]
pub(super) struct Time(pub(super) Duration);

impl<'de> Deserialize<'de> for Time {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Text(text) = Text::deserialize(deserializer)?;
        let advise =
            |_| D::Error::custom(format!("{text:?} is not a time; write it like \"250ms\" or \"1m 30s\""));
        humantime::parse_duration(&text).map(Self).map_err(advise)
    }
}

/// A key that takes a plain value, or else a list or table.
pub(super) enum Either<Plain, Compound> {
    Plain(Plain),
    Compound(Compound),
}

// Serde's untagged enums would hide the cause and the line of an error inside.
impl<'de, P: Deserialize<'de>, C: Deserialize<'de>> Deserialize<'de> for Either<P, C> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Reader<P, C>(PhantomData<(P, C)>);

        impl<'de, P: Deserialize<'de>, C: Deserialize<'de>> Visitor<'de> for Reader<P, C> {
            type Value = Either<P, C>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a name, a whole number, a list or a table")
            }

            fn visit_str<E: Error>(self, text: &str) -> Result<Self::Value, E> {
                P::deserialize(text.into_deserializer()).map(Either::Plain)
            }

            fn visit_i64<E: Error>(self, number: i64) -> Result<Self::Value, E> {
                P::deserialize(number.into_deserializer()).map(Either::Plain)
            }

            fn visit_u64<E: Error>(self, number: u64) -> Result<Self::Value, E> {
                P::deserialize(number.into_deserializer()).map(Either::Plain)
            }

            fn visit_seq<A: SeqAccess<'de>>(self, list: A) -> Result<Self::Value, A::Error> {
                C::deserialize(SeqAccessDeserializer::new(list)).map(Either::Compound)
            }

            fn visit_map<A: MapAccess<'de>>(self, table: A) -> Result<Self::Value, A::Error> {
                C::deserialize(MapAccessDeserializer::new(table)).map(Either::Compound)
            }
        }

        deserializer.deserialize_any(Reader(PhantomData))
    }
}
