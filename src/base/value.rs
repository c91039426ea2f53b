//! Users' values: typed at the API, opaque bytes inside.

use std::cmp::Ordering;
use std::fmt;
use std::hash::{Hash, Hasher};
use std::num::NonZeroUsize;
use std::ops::Deref;
use std::sync::Arc;

use serde::de::{self, DeserializeOwned};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub use super::codec::MAX_VALUE_LEN;
pub(crate) use super::codec::{decode, encode};
use super::error::Error;
use super::id::Instance;

/// The longest value inside a node: a user's, with the names and tags that a named topic adds.
pub(crate) const MAX_STORED_LEN: usize = MAX_VALUE_LEN + 1024;
const INLINE_LEN: usize = 24;

/// A value that was decided.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Decision<V> {
    /// The instance that it was decided in.
    pub instance: Instance,
    /// The value, which some node proposed in that instance.
    pub value: V,
}

/// An item of the decision stream.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<V> {
    /// This node's own, final decision.
    Decided(Decision<V>),
    /// Another value, decided elsewhere in an instance that this node has decided. There are at
    /// most k − 1 for an instance, and they come after its [`Event::Decided`].
    Rival(Decision<V>),
}

/// An encoded value, cheap to clone.
#[derive(Clone)]
pub(crate) struct Value(Repr);

#[derive(Clone)]
enum Repr {
    Inline(Inline),
    Shared(Arc<[u8]>),
}

/// Whole words, which are copied much faster than a tag, a length and bytes apart. The zero that `room`
/// never takes is the tag of [`Repr`].
#[derive(Clone, Copy)]
#[repr(C)]
struct Inline {
    bytes: [u8; INLINE_LEN],
    /// One more than the length.
    room: NonZeroUsize,
}

impl Value {
    #[inline]
    pub(crate) fn new(bytes: &[u8]) -> Self {
        let mut inline = [0; INLINE_LEN];
        match inline.get_mut(..bytes.len()) {
            Some(used) => {
                used.copy_from_slice(bytes);
                Self(Repr::Inline(Inline {
                    bytes: inline,
                    room: NonZeroUsize::MIN.saturating_add(bytes.len()),
                }))
            }
            None => Self(Repr::Shared(bytes.into())),
        }
    }

    pub(crate) fn encode<V: Serialize + DeserializeOwned>(value: &V) -> Result<Self, Error> {
        let mut bytes = Vec::with_capacity(64);
        encode(value, &mut bytes).map(|()| Self::new(&bytes))
    }

    #[cfg(any(test, feature = "protocols"))]
    pub(crate) fn decode<V: DeserializeOwned>(&self) -> Result<V, Error> {
        decode(self)
    }
}

impl Deref for Value {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match &self.0 {
            Repr::Inline(Inline { bytes, room }) => &bytes[..room.get() - 1],
            Repr::Shared(bytes) => bytes,
        }
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Value {}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Value {
    fn cmp(&self, other: &Self) -> Ordering {
        (**self).cmp(&**other)
    }
}

impl Hash for Value {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "b\"{}\"", self[..self.len().min(32)].escape_ascii())
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self)
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let bytes = <&[u8]>::deserialize(deserializer)?;
        if bytes.len() > MAX_STORED_LEN {
            return Err(de::Error::custom("value too large"));
        }
        Ok(Self::new(bytes))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn self_describing_types_read_back() {
        let plan = serde_json::json!({"channel": 11, "route": [1, 2.5, null, "north"]});
        assert_eq!(Value::encode(&plan).unwrap().decode::<serde_json::Value>().unwrap(), plan);
    }

    #[test]
    fn sixteen_kib_of_text_or_bytes_fit_and_one_more_does_not() {
        let bytes = vec![0xff_u8; 16 * 1024];
        assert_eq!(Value::encode(&bytes).unwrap().decode::<Vec<u8>>().unwrap(), bytes);
        assert_eq!(Value::encode(&"x".repeat(16 * 1024)).unwrap().len(), MAX_VALUE_LEN);
        assert!(matches!(Value::encode(&vec![0_u8; 16 * 1024 + 1]), Err(Error::ValueTooLarge { .. })));
        assert!(matches!(Value::encode(&"x".repeat(16 * 1024 + 1)), Err(Error::ValueTooLarge { .. })));
    }

    #[test]
    fn deep_nesting_and_other_types_are_errors() {
        let nested = Value::new(&[0x91; 16_000]);
        assert!(matches!(nested.decode::<serde_json::Value>(), Err(Error::Value(_))));
        assert!(matches!(Value::encode(&7_u8).unwrap().decode::<String>(), Err(Error::Value(_))));
    }
}
