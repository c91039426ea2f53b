//! All that a value shows of itself through `Serialize`.
//!
//! That is more than any format keeps: the width of each number, the names of types, and every
//! `Some`. So two values with the same bytes can have different outlines.

use std::any::type_name;
use std::cell::Cell;
use std::fmt::Display;
use std::marker::PhantomData;

use serde::ser::{self, Serialize, Serializer};

use super::depth::{Depth, TooDeep};

/// One node of an outline. Its children have no order, because a `HashSet` that is read back lists
/// its elements in another. Where order matters, each child lies under a `Position`.
#[derive(Clone, Copy, Debug, Hash)]
pub(super) enum Node<'a> {
    Bool(bool),
    Char(char),
    /// Each integer comes with the bits of its type.
    Signed(i128, u8),
    Unsigned(u128, u8),
    /// The bits, so that a NaN equals itself.
    F32(u32),
    F64(u64),
    Text(&'a str),
    Bytes(&'a [u8]),
    None,
    Some,
    Unit,
    Struct(&'static str),
    Variant {
        of: &'static str,
        name: &'static str,
        index: u32,
    },
    Tuple,
    List,
    Map,
    Entry,
    Position(usize),
    /// The type tells apart untagged variants that have the same fields.
    Field {
        name: &'static str,
        of_type: &'static str,
    },
    /// The only child of an empty list or map: the type of what it would hold.
    NoneOf(&'static str),
}

/// What is built from the nodes of a value.
pub(super) trait Outline: Sized {
    fn new(node: Node<'_>) -> Self;

    fn add(&mut self, child: Self);

    #[inline]
    fn around(node: Node<'_>, child: Self) -> Self {
        let mut outline = Self::new(node);
        outline.add(child);
        outline
    }
}

/// Why a value has no outline.
#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    #[error(transparent)]
    TooDeep(#[from] TooDeep),
    /// The writers meet the same error, and report its text.
    #[error("the value refuses to be serialised")]
    Refused,
}

impl ser::Error for Failure {
    fn custom<T: Display>(_: T) -> Self {
        Self::Refused
    }
}

/// The answer that a value gets to `is_human_readable`.
pub(super) struct View {
    readable: bool,
    asked: Cell<bool>,
}

impl View {
    #[inline]
    pub(super) fn new(readable: bool) -> Self {
        Self { readable, asked: Cell::new(false) }
    }

    #[inline]
    pub(super) fn outline<O: Outline, V: Serialize>(&self, value: &V) -> Result<O, Failure> {
        value.serialize(Walk { view: self, depth: Depth::default(), outline: PhantomData })
    }

    /// Whether a value has asked, and so may look different in the other view.
    #[inline]
    pub(super) fn was_asked(&self) -> bool {
        self.asked.get()
    }
}

/// The serializer for one place in a value.
struct Walk<'a, O> {
    view: &'a View,
    depth: Depth,
    outline: PhantomData<O>,
}

/// A node whose children are being added.
struct Parent<'a, O> {
    /// The serializer of the children.
    inside: Walk<'a, O>,
    outline: O,
    children: usize,
    /// A map's key, until its value comes.
    key: Option<O>,
}

impl<'a, O: Outline> Walk<'a, O> {
    #[inline]
    fn open(self, node: Node<'_>, step: fn(Depth) -> Depth) -> Result<Parent<'a, O>, Failure> {
        let depth = step(self.depth);
        depth.check()?;
        Ok(Parent { inside: Self { depth, ..self }, outline: O::new(node), children: 0, key: None })
    }
}

impl<O: Outline> Parent<'_, O> {
    #[inline]
    fn walk<T: Serialize + ?Sized>(&self, child: &T) -> Result<O, Failure> {
        child.serialize(Walk { ..self.inside })
    }

    #[inline]
    fn add(&mut self, child: O) {
        self.outline.add(child);
        self.children += 1;
    }

    #[inline]
    fn with_only<T: Serialize + ?Sized>(mut self, child: &T) -> Result<O, Failure> {
        self.add(self.walk(child)?);
        Ok(self.outline)
    }

    fn end_collection_of<Item>(mut self) -> O {
        if self.children == 0 {
            self.add(O::new(Node::NoneOf(type_name::<Item>())));
        }
        self.outline
    }
}

macro_rules! leaves {
    ($($method:ident($($value:ident: $type:ty),*) => $node:expr;)*) => {$(
        #[inline]
        fn $method(self, $($value: $type),*) -> Result<O, Failure> {
            Ok(O::new($node))
        }
    )*};
}

macro_rules! parents {
    ($($method:ident($($argument:tt: $type:ty),*) => $node:expr;)*) => {$(
        #[inline]
        fn $method(self, $($argument: $type),*) -> Result<Parent<'a, O>, Failure> {
            self.open($node, Depth::in_level)
        }
    )*};
}

type Name = &'static str;

impl<'a, O: Outline> Serializer for Walk<'a, O> {
    type Ok = O;
    type Error = Failure;
    type SerializeSeq = Parent<'a, O>;
    type SerializeTuple = Parent<'a, O>;
    type SerializeTupleStruct = Parent<'a, O>;
    type SerializeTupleVariant = Parent<'a, O>;
    type SerializeMap = Parent<'a, O>;
    type SerializeStruct = Parent<'a, O>;
    type SerializeStructVariant = Parent<'a, O>;

    fn is_human_readable(&self) -> bool {
        self.view.asked.set(true);
        self.view.readable
    }

    leaves! {
        serialize_bool(v: bool) => Node::Bool(v);
        serialize_char(v: char) => Node::Char(v);
        serialize_i8(v: i8) => Node::Signed(v.into(), 8);
        serialize_i16(v: i16) => Node::Signed(v.into(), 16);
        serialize_i32(v: i32) => Node::Signed(v.into(), 32);
        serialize_i64(v: i64) => Node::Signed(v.into(), 64);
        serialize_i128(v: i128) => Node::Signed(v, 128);
        serialize_u8(v: u8) => Node::Unsigned(v.into(), 8);
        serialize_u16(v: u16) => Node::Unsigned(v.into(), 16);
        serialize_u32(v: u32) => Node::Unsigned(v.into(), 32);
        serialize_u64(v: u64) => Node::Unsigned(v.into(), 64);
        serialize_u128(v: u128) => Node::Unsigned(v, 128);
        serialize_f32(v: f32) => Node::F32(v.to_bits());
        serialize_f64(v: f64) => Node::F64(v.to_bits());
        serialize_str(v: &str) => Node::Text(v);
        serialize_bytes(v: &[u8]) => Node::Bytes(v);
        serialize_none() => Node::None;
        serialize_unit() => Node::Unit;
        serialize_unit_struct(name: Name) => Node::Struct(name);
        serialize_unit_variant(of: Name, index: u32, name: Name) => Node::Variant { of, name, index };
    }

    parents! {
        serialize_seq(_: Option<usize>) => Node::List;
        serialize_map(_: Option<usize>) => Node::Map;
        serialize_tuple(_: usize) => Node::Tuple;
        serialize_tuple_struct(name: Name, _: usize) => Node::Struct(name);
        serialize_struct(name: Name, _: usize) => Node::Struct(name);
        serialize_tuple_variant(of: Name, index: u32, name: Name, _: usize)
            => Node::Variant { of, name, index };
        serialize_struct_variant(of: Name, index: u32, name: Name, _: usize)
            => Node::Variant { of, name, index };
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, content: &T) -> Result<O, Failure> {
        self.open(Node::Some, Depth::in_wrapper)?.with_only(content)
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, name: Name, content: &T) -> Result<O, Failure> {
        self.open(Node::Struct(name), Depth::in_wrapper)?.with_only(content)
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        of: Name,
        index: u32,
        name: Name,
        content: &T,
    ) -> Result<O, Failure> {
        self.open(Node::Variant { of, name, index }, Depth::in_level)?.with_only(content)
    }

    #[inline]
    fn collect_seq<I: IntoIterator<Item: Serialize>>(self, elements: I) -> Result<O, Failure> {
        let mut list = self.serialize_seq(None)?;
        for element in elements {
            list.add(list.walk(&element)?);
        }
        Ok(list.end_collection_of::<I::Item>())
    }

    fn collect_map<K: Serialize, V: Serialize, I: IntoIterator<Item = (K, V)>>(
        self,
        entries: I,
    ) -> Result<O, Failure> {
        let mut map = self.serialize_map(None)?;
        for (key, value) in entries {
            ser::SerializeMap::serialize_entry(&mut map, &key, &value)?;
        }
        Ok(map.end_collection_of::<(K, V)>())
    }
}

/// Implements one of serde's traits for compound values. `$child` is what a value adds to `$parent`.
macro_rules! compounds {
    ($($trait:ident::$method:ident($parent:ident, $($name:ident)?; $value:ident) => $child:expr;)*) => {$(
        impl<O: Outline> ser::$trait for Parent<'_, O> {
            type Ok = O;
            type Error = Failure;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, $($name: Name,)? value: &T) -> Result<(), Failure> {
                let $value = self.walk(value)?;
                let $parent = self;
                $parent.add($child);
                Ok(())
            }

            #[inline]
            fn end(self) -> Result<O, Failure> {
                Ok(self.outline)
            }
        }
    )*};
}

compounds! {
    SerializeSeq::serialize_element(list,; value) => value;
    SerializeTuple::serialize_element(tuple,; value) => O::around(Node::Position(tuple.children), value);
    SerializeTupleStruct::serialize_field(tuple,; value) => O::around(Node::Position(tuple.children), value);
    SerializeTupleVariant::serialize_field(tuple,; value) => O::around(Node::Position(tuple.children), value);
    SerializeStruct::serialize_field(fields, name; value) => O::around(field::<T>(name), value);
    SerializeStructVariant::serialize_field(fields, name; value) => O::around(field::<T>(name), value);
}

#[inline]
fn field<T: ?Sized>(name: Name) -> Node<'static> {
    Node::Field { name, of_type: type_name::<T>() }
}

impl<O: Outline> ser::SerializeMap for Parent<'_, O> {
    type Ok = O;
    type Error = Failure;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Result<(), Failure> {
        self.key = Some(self.walk(key)?);
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Result<(), Failure> {
        let key = self.key.take().ok_or(Failure::Refused)?;
        let mut entry = O::around(Node::Entry, O::around(Node::Position(0), key));
        entry.add(O::around(Node::Position(1), self.walk(value)?));
        self.add(entry);
        Ok(())
    }

    fn end(self) -> Result<O, Failure> {
        Ok(self.outline)
    }
}
