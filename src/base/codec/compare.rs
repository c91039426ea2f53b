//! Whether a value came back unchanged, and if not, where it changed.
//!
//! A value's type need not have `PartialEq`, so values are compared by their outlines. Every
//! proposal pays for a [`Fingerprint`], which allocates nothing. Only a refusal builds a [`Tree`].

use std::any::type_name;
use std::hash::BuildHasher;
use std::mem::discriminant;

use rustc_hash::{FxBuildHasher, FxHashMap};
use serde::Serialize;

use super::form::unwritable;
use super::outline::{Failure, Node, Outline, View};
use super::reader::Decoded;
use crate::base::error::Error;

/// A value that copies are compared with.
pub(super) struct Original<'a, V> {
    pub(super) value: &'a V,
    fingerprints: Fingerprints,
}

impl<'a, V: Serialize> Original<'a, V> {
    /// Fails if the value is nested too deep.
    #[inline]
    pub(super) fn new(value: &'a V) -> Result<Self, Error> {
        Ok(Self { value, fingerprints: Fingerprints::of(value).map_err(unwritable)? })
    }

    #[inline]
    pub(super) fn matches(&self, copy: &Decoded<V>) -> bool {
        // Untagged variants with the same content have the same outline. Other enums may change
        // their variant and stay equal, as a `Cow` does.
        let other_variant = copy.guessed && discriminant(self.value) != discriminant(&copy.value);
        !other_variant && Fingerprints::of(&copy.value).is_ok_and(|copy| copy == self.fingerprints)
    }

    /// The error for a copy that does not match.
    #[cold]
    pub(super) fn explain_change(&self, copy: &V) -> Error {
        let difference = [true, false].into_iter().find_map(|readable| {
            let view = View::new(readable);
            let (original, copy): (Tree, Tree) = (view.outline(self.value).ok()?, view.outline(copy).ok()?);
            (original.fingerprint != copy.fingerprint).then(|| original.difference(&copy, "value"))
        });
        let difference =
            difference.unwrap_or_else(|| format!("it reads back as another variant of {}", type_name::<V>()));
        Error::Value(format!("the value would come back changed: {difference}"))
    }
}

/// A value's fingerprint in both views, since either may hide something: the compact form of a
/// socket address has no scope. A view has none if the value refuses to be serialised in it.
#[derive(PartialEq, Eq)]
struct Fingerprints {
    compact: Option<Fingerprint>,
    readable: Option<Fingerprint>,
}

impl Fingerprints {
    #[inline]
    fn of<V: Serialize>(value: &V) -> Result<Self, Failure> {
        let take = |view: &View| match view.outline(value) {
            Err(Failure::Refused) => Ok(None),
            outcome => outcome.map(Some),
        };
        let view = View::new(false);
        let compact = take(&view)?;
        let readable = if view.was_asked() { take(&View::new(true))? } else { compact };
        Ok(Self { compact, readable })
    }
}

/// A hash of an outline.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Fingerprint(u64);

impl Outline for Fingerprint {
    /// The commonest nodes have arms of their own, which shrink to a few instructions at each
    /// caller. The derived hash is too long to be inlined.
    #[inline(always)]
    fn new(node: Node<'_>) -> Self {
        let kind = discriminant(&node);
        Self(match node {
            Node::Signed(value, bits) => FxBuildHasher.hash_one((kind, bits, value)),
            Node::Unsigned(value, bits) => FxBuildHasher.hash_one((kind, bits, value)),
            Node::Position(position) => FxBuildHasher.hash_one((kind, position)),
            Node::Text(text) | Node::Struct(text) => FxBuildHasher.hash_one((kind, text)),
            Node::Field { name, of_type } => FxBuildHasher.hash_one((kind, name, of_type)),
            _ => FxBuildHasher.hash_one(node),
        })
    }

    /// A sum does not depend on the order. Each term is scrambled first, with the finaliser of
    /// SplitMix64, so that changes to two children do not cancel out.
    #[inline]
    fn add(&mut self, child: Self) {
        let mut term = child.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        term = (term ^ (term >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        term = (term ^ (term >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        self.0 = self.0.wrapping_add(term ^ (term >> 31));
    }
}

/// A whole outline, in words.
struct Tree {
    /// What the node is called in an error.
    label: String,
    /// What it adds to the path of its children, such as `.field`.
    step: String,
    fingerprint: Fingerprint,
    children: Vec<Tree>,
}

impl Outline for Tree {
    fn new(node: Node<'_>) -> Self {
        let step = match node {
            Node::Field { name, .. } => format!(".{name}"),
            Node::Position(position) => format!(".{position}"),
            Node::List | Node::Map => "[_]".to_owned(),
            _ => String::new(),
        };
        Self { label: label(node), step, fingerprint: Fingerprint::new(node), children: Vec::new() }
    }

    fn add(&mut self, child: Self) {
        self.fingerprint.add(child.fingerprint);
        self.children.push(child);
    }
}

impl Tree {
    /// Describes one place where `copy`, which has another fingerprint, differs.
    fn difference(&self, copy: &Self, path: &str) -> String {
        if self.label != copy.label {
            return format!("in `{path}`, {} reads back as {}", self.label, copy.label);
        }
        let (lost, gained) = (self.children_not_in(copy), copy.children_not_in(self));
        match (lost.first(), gained.first()) {
            (Some(lost), Some(first)) => {
                let counterpart = gained.iter().find(|gained| gained.label == lost.label).unwrap_or(first);
                lost.difference(counterpart, &format!("{path}{}", self.step))
            }
            (Some(lost), None) => format!("in `{path}`, {} is lost", lost.label),
            (None, Some(gained)) => format!("in `{path}`, {} appears", gained.label),
            (None, None) => format!("in `{path}`, {} reads back as another", self.label),
        }
    }

    fn children_not_in(&self, other: &Self) -> Vec<&Self> {
        let mut unmatched = FxHashMap::<Fingerprint, isize>::default();
        for child in &other.children {
            *unmatched.entry(child.fingerprint).or_default() += 1;
        }
        let lacks_match = |child: &&Self| {
            let count = unmatched.entry(child.fingerprint).or_default();
            *count -= 1;
            *count < 0
        };
        self.children.iter().filter(lacks_match).collect()
    }
}

fn label(node: Node<'_>) -> String {
    const QUOTED_CHARS: usize = 40;
    match node {
        Node::Bool(value) => value.to_string(),
        Node::Char(value) => format!("{value:?}"),
        Node::Signed(value, bits) => format!("{value}_i{bits}"),
        Node::Unsigned(value, bits) => format!("{value}_u{bits}"),
        Node::F32(bits) => format!("{:?}_f32", f32::from_bits(bits)),
        Node::F64(bits) => format!("{:?}_f64", f64::from_bits(bits)),
        Node::Text(text) => format!("the text {:?}", String::from_iter(text.chars().take(QUOTED_CHARS))),
        Node::Bytes(bytes) => format!("a string of {} bytes", bytes.len()),
        Node::None => "None".to_owned(),
        Node::Some => "Some(..)".to_owned(),
        Node::Unit => "()".to_owned(),
        Node::Struct(name) => name.to_owned(),
        Node::Variant { of, name, .. } => format!("{of}::{name}"),
        Node::Tuple => "a tuple".to_owned(),
        Node::List => "a list".to_owned(),
        Node::Map => "a map".to_owned(),
        Node::Entry => "an entry".to_owned(),
        Node::Position(position) => format!("element {position}"),
        Node::Field { name, of_type } => format!("the field `{name}: {of_type}`"),
        Node::NoneOf(item) => format!("an empty collection of {item}"),
    }
}
