//! One version of a setting, as it is stored in an instance.

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::base::error::Error;
use crate::base::value::{self, Value};
use crate::node::access::{Found, Label};
use crate::wire::{append, decode_exact};

/// A version carries the tags of this many before it.
pub(super) const HISTORY: usize = 16;

/// Drawn for each write. It tells a writer whether a version is its own, even if another wrote the same value.
pub(super) type Tag = [u8; 12];

/// How a setting's new value stands to the last one that a watch has given.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lineage {
    /// It was written on top of that one, directly or not. The first value of a watch follows too.
    Follows,
    /// It comes from another part of a split, where that one was not known. That write has no effect now.
    Overrules,
    /// More than 16 versions lie between them, so it cannot be told.
    Unknown,
}

/// What follows the setting's name in an instance.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
struct Content {
    /// Of this version, and then of the latest ones before it. Being random, the first also makes the
    /// order among rivals favour no node and no value.
    tags: Vec<Tag>,
    /// `None` if the setting was deleted.
    value: Option<Value>,
}

/// A version and its content. Version 0 is the state before the first write.
#[derive(Clone, Debug, Default)]
pub(super) struct Version {
    pub(super) number: u64,
    content: Content,
}

impl Version {
    /// The current version among what was `found`: of rivals, the one whose bytes come first. So all nodes
    /// that know the same rivals agree, whichever of them each has decided.
    pub(super) fn current(found: Option<&Found>, label: &Label) -> Result<Self, Error> {
        match found.and_then(|found| Some((found.instance, found.values.iter().min()?))) {
            Some((number, value)) => Self::decode(number, label.detach(value)?),
            None => Ok(Self::default()),
        }
    }

    /// Reads a version that has been taken out of its label.
    pub(super) fn decode(number: u64, bytes: &[u8]) -> Result<Self, Error> {
        let content =
            decode_exact(bytes).ok_or_else(|| Error::Value(format!("version {number} is damaged")))?;
        Ok(Self { number, content })
    }

    pub(super) fn encode(&self, label: &Label) -> Vec<u8> {
        let mut bytes = Vec::new();
        append(&mut bytes, &self.content);
        label.attach(&mut bytes);
        bytes
    }

    /// The version after this one. It is the only way to make one, so no version is ever skipped.
    pub(super) fn next(&self, tag: Tag, value: Option<Value>) -> Result<Self, Error> {
        let limit = u64::MAX;
        let number = self.number.checked_add(1).ok_or(Error::InstanceLimit { instance: limit, limit })?;
        let tags = [tag].into_iter().chain(self.content.tags.iter().copied().take(HISTORY)).collect();
        Ok(Self { number, content: Content { tags, value } })
    }

    pub(super) fn has_value(&self) -> bool {
        self.content.value.is_some()
    }

    pub(super) fn value<T: DeserializeOwned>(&self) -> Result<Option<T>, Error> {
        self.content.value.as_deref().map(value::decode).transpose()
    }

    /// The one of a call's `tries` that this version is, or was written on top of.
    pub(super) fn ancestor_among<'a>(&self, tries: &'a [Self]) -> Option<&'a Self> {
        tries.iter().find(|earlier| self.lineage_from(earlier) == Lineage::Follows)
    }

    /// Whether this is `earlier` itself or was written on top of it.
    pub(super) fn lineage_from(&self, earlier: &Self) -> Lineage {
        let Some(tag) = earlier.content.tags.first() else { return Lineage::Follows };
        let distance =
            self.number.checked_sub(earlier.number).and_then(|distance| usize::try_from(distance).ok());
        match distance.and_then(|distance| self.content.tags.get(distance)) {
            Some(recorded) if recorded == tag => Lineage::Follows,
            Some(_) => Lineage::Overrules,
            None => Lineage::Unknown,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_try_that_seemed_lost_is_found_under_the_version_that_beats_the_next() {
        let after = |version: &Version, tag| version.next([tag; 12], None).unwrap();
        let (first_try, rival) = (after(&Version::default(), 1), after(&Version::default(), 2));
        let tries = [first_try.clone(), after(&rival, 3)];
        assert_eq!(after(&first_try, 4).ancestor_among(&tries).map(|won| won.number), Some(1));
        assert!(after(&rival, 4).ancestor_among(&tries).is_none());
    }
}
