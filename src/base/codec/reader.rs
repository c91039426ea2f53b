//! A layer between a format's deserializer and the user's type.
//!
//! It bounds the depth, which the formats do only for arrays and maps, and it applies the
//! [`Dialect`]. Serde hands control back and forth through several traits, so [`Guarded`] wraps each
//! of them, and wraps whatever it passes on.

use std::cell::Cell;
use std::fmt;

use serde::de::value::SeqDeserializer;
use serde::de::{
    self, DeserializeOwned, DeserializeSeed, Deserializer, EnumAccess, MapAccess, SeqAccess, VariantAccess,
    Visitor,
};

use super::depth::Depth;

/// Release 0.1 stored variants nested to any depth. So a value that is too deep to propose is still
/// read, for as long as that takes no more than this many bytes of stack.
const STACK_ALLOWANCE: usize = 512 * 1024;

/// How a format is presented to the type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dialect {
    /// As the format presents itself.
    Native,
    /// As JSON is: it calls itself human-readable, and bytes are a list unless the type asks for
    /// bytes. Serde reads an untagged, flattened or internally tagged type from a buffer of its own,
    /// which expects just that.
    Readable,
}

/// A value that was read.
pub(super) struct Decoded<V> {
    pub(super) value: V,
    /// Whether the type let the input say what it is, as an untagged enum does.
    pub(super) guessed: bool,
}

#[inline]
pub(super) fn read<'de, V: DeserializeOwned, D: Deserializer<'de>>(
    source: D,
    dialect: Dialect,
) -> Result<Decoded<V>, D::Error> {
    let reading = Reading { dialect, stack_start: stack_position(), guessed: Cell::new(false) };
    let place = Place { reading: &reading, depth: Depth::default() };
    let value = V::deserialize(place.guard(source))?;
    Ok(Decoded { value, guessed: reading.guessed.get() })
}

/// What all parts of one call of [`read`] share.
struct Reading {
    dialect: Dialect,
    stack_start: usize,
    /// Becomes [`Decoded::guessed`].
    guessed: Cell<bool>,
}

#[inline]
fn stack_position() -> usize {
    let local = 0_u8;
    std::ptr::from_ref(&local).addr()
}

/// Where in the value a reader is.
#[derive(Clone, Copy)]
struct Place<'a> {
    reading: &'a Reading,
    depth: Depth,
}

impl<'a> Place<'a> {
    #[inline]
    fn guard<T>(self, inner: T) -> Guarded<'a, T> {
        Guarded { inner, place: self, bytes_as_list: false }
    }

    #[inline]
    fn descend<E: de::Error>(self, step: fn(Depth) -> Depth) -> Result<Self, E> {
        let depth = step(self.depth);
        match depth.check() {
            Err(cause) if stack_position().abs_diff(self.reading.stack_start) > STACK_ALLOWANCE => {
                Err(E::custom(cause))
            }
            _ => Ok(Self { depth, ..self }),
        }
    }
}

/// A deserializer, visitor, seed or accessor at some place in the value.
struct Guarded<'a, T> {
    inner: T,
    place: Place<'a>,
    /// For a visitor: whether it is shown bytes as a list.
    bytes_as_list: bool,
}

macro_rules! forward_requests {
    ($($method:ident($($argument:ident: $type:ty),*))*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, $($argument: $type,)* visitor: V) -> Result<V::Value, D::Error> {
            self.inner.$method($($argument,)* self.place.guard(visitor))
        }
    )*};
}

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Guarded<'_, D> {
    type Error = D::Error;

    fn is_human_readable(&self) -> bool {
        self.place.reading.dialect == Dialect::Readable || self.inner.is_human_readable()
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        let Place { reading, depth } = self.place;
        if depth == Depth::default() {
            reading.guessed.set(true);
        }
        let bytes_as_list = reading.dialect == Dialect::Readable;
        self.inner.deserialize_any(Guarded { bytes_as_list, ..self.place.guard(visitor) })
    }

    forward_requests! {
        deserialize_bool() deserialize_char() deserialize_f32() deserialize_f64()
        deserialize_i8() deserialize_i16() deserialize_i32() deserialize_i64() deserialize_i128()
        deserialize_u8() deserialize_u16() deserialize_u32() deserialize_u64() deserialize_u128()
        deserialize_str() deserialize_string() deserialize_bytes() deserialize_byte_buf()
        deserialize_option() deserialize_unit() deserialize_seq() deserialize_map()
        deserialize_identifier() deserialize_ignored_any()
        deserialize_unit_struct(name: &'static str)
        deserialize_newtype_struct(name: &'static str)
        deserialize_tuple(len: usize)
        deserialize_tuple_struct(name: &'static str, len: usize)
        deserialize_struct(name: &'static str, fields: &'static [&'static str])
        deserialize_enum(name: &'static str, variants: &'static [&'static str])
    }
}

macro_rules! forward_visits {
    ($($method:ident($($value:ident: $type:ty)?))*) => {$(
        #[inline]
        fn $method<E: de::Error>(self, $($value: $type)?) -> Result<V::Value, E> {
            self.inner.$method($($value)?)
        }
    )*};
}

macro_rules! forward_bytes {
    ($($method:ident($type:ty))*) => {$(
        fn $method<E: de::Error>(self, bytes: $type) -> Result<V::Value, E> {
            if self.bytes_as_list {
                self.inner.visit_seq(SeqDeserializer::new(bytes.iter().copied()))
            } else {
                self.inner.$method(bytes)
            }
        }
    )*};
}

impl<'de, V: Visitor<'de>> Visitor<'de> for Guarded<'_, V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.expecting(f)
    }

    forward_visits! {
        visit_bool(v: bool) visit_char(v: char) visit_f32(v: f32) visit_f64(v: f64)
        visit_i8(v: i8) visit_i16(v: i16) visit_i32(v: i32) visit_i64(v: i64) visit_i128(v: i128)
        visit_u8(v: u8) visit_u16(v: u16) visit_u32(v: u32) visit_u64(v: u64) visit_u128(v: u128)
        visit_str(v: &str) visit_borrowed_str(v: &'de str) visit_string(v: String)
        visit_none() visit_unit()
    }

    forward_bytes! { visit_bytes(&[u8]) visit_borrowed_bytes(&'de [u8]) visit_byte_buf(Vec<u8>) }

    fn visit_some<D: Deserializer<'de>>(self, content: D) -> Result<V::Value, D::Error> {
        self.inner.visit_some(self.place.descend(Depth::in_wrapper)?.guard(content))
    }

    fn visit_newtype_struct<D: Deserializer<'de>>(self, content: D) -> Result<V::Value, D::Error> {
        self.inner.visit_newtype_struct(self.place.descend(Depth::in_wrapper)?.guard(content))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, elements: A) -> Result<V::Value, A::Error> {
        self.inner.visit_seq(self.place.descend(Depth::in_level)?.guard(elements))
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<V::Value, A::Error> {
        self.inner.visit_map(self.place.descend(Depth::in_level)?.guard(entries))
    }

    fn visit_enum<A: EnumAccess<'de>>(self, variant: A) -> Result<V::Value, A::Error> {
        // The level is counted when the variant turns out to have content.
        self.inner.visit_enum(self.place.guard(variant))
    }
}

impl<'de, S: DeserializeSeed<'de>> DeserializeSeed<'de> for Guarded<'_, S> {
    type Value = S::Value;

    #[inline]
    fn deserialize<D: Deserializer<'de>>(self, source: D) -> Result<S::Value, D::Error> {
        self.inner.deserialize(self.place.guard(source))
    }
}

impl<'de, A: SeqAccess<'de>> SeqAccess<'de> for Guarded<'_, A> {
    type Error = A::Error;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, A::Error> {
        self.inner.next_element_seed(self.place.guard(seed))
    }

    fn size_hint(&self) -> Option<usize> {
        self.inner.size_hint().map(plausible)
    }
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Guarded<'_, A> {
    type Error = A::Error;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>, A::Error> {
        self.inner.next_key_seed(self.place.guard(seed))
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, A::Error> {
        self.inner.next_value_seed(self.place.guard(seed))
    }

    fn size_hint(&self) -> Option<usize> {
        self.inner.size_hint().map(plausible)
    }
}

/// Five bytes of input can claim four billion elements, and some types allocate for the claim.
fn plausible(claimed_len: usize) -> usize {
    claimed_len.min(usize::from(u16::MAX))
}

impl<'a, 'de, A: EnumAccess<'de>> EnumAccess<'de> for Guarded<'a, A> {
    type Error = A::Error;
    type Variant = Guarded<'a, A::Variant>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Self::Variant), A::Error> {
        let (name, content) = self.inner.variant_seed(self.place.descend(Depth::in_wrapper)?.guard(seed))?;
        Ok((name, self.place.guard(content)))
    }
}

impl<'de, A: VariantAccess<'de>> VariantAccess<'de> for Guarded<'_, A> {
    type Error = A::Error;

    fn unit_variant(self) -> Result<(), A::Error> {
        self.inner.unit_variant()
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, A::Error> {
        self.inner.newtype_variant_seed(self.place.descend(Depth::in_level)?.guard(seed))
    }

    fn tuple_variant<V: Visitor<'de>>(self, len: usize, visitor: V) -> Result<V::Value, A::Error> {
        self.inner.tuple_variant(len, self.place.guard(visitor))
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, A::Error> {
        self.inner.struct_variant(fields, self.place.guard(visitor))
    }
}
