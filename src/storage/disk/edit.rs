//! A change as the log holds it.

use std::collections::BTreeMap;
use std::io;

use serde::{Deserialize, Serialize, Serializer};

use super::errors;
use crate::storage::Change;

/// A [`Change`] that borrows its bytes. The order of variants and fields is part of the format.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) enum Edit<'a> {
    Put {
        #[serde(serialize_with = "as_bytes")]
        key: &'a [u8],
        #[serde(serialize_with = "as_bytes")]
        value: &'a [u8],
    },
    Delete {
        key: &'a [u8],
    },
    DeleteRange {
        start: &'a [u8],
        end: &'a [u8],
    },
}

/// Gives the same bytes as a list would, in one copy.
fn as_bytes<S: Serializer>(bytes: &&[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

impl<'a> From<&'a Change> for Edit<'a> {
    fn from(change: &'a Change) -> Self {
        match change {
            Change::Put(key, value) => Self::Put { key, value },
            Change::Delete(key) => Self::Delete { key },
            Change::DeleteRange(keys) => Self::DeleteRange { start: &keys.start, end: &keys.end },
        }
    }
}

impl<'a> Edit<'a> {
    pub(super) fn append_to(self, body: &mut Vec<u8>) -> io::Result<()> {
        postcard::to_io(&self, body).map(drop).map_err(io::Error::other)
    }

    /// The edits in a record's body, in order.
    pub(super) fn parse(mut body: &'a [u8]) -> io::Result<Vec<Self>> {
        let mut edits = Vec::new();
        while !body.is_empty() {
            let (edit, rest) = postcard::take_from_bytes(body)
                .map_err(|cause| errors::damaged(format_args!("a record is malformed: {cause}")))?;
            edits.push(edit);
            body = rest;
        }
        Ok(edits)
    }

    /// Applies the edit to a map that keeps something about each entry.
    ///
    /// `keep` says what that is for a value, if anything. `removed` gets what was kept about each
    /// entry that the edit replaces or deletes.
    pub(super) fn apply<T>(
        self,
        map: &mut BTreeMap<Vec<u8>, T>,
        keep: impl FnOnce(&[u8]) -> Option<T>,
        mut removed: impl FnMut(T),
    ) {
        match self {
            Self::Put { key, value } => {
                let old = match keep(value) {
                    Some(kept) => map.insert(key.to_vec(), kept),
                    None => map.remove(key),
                };
                old.into_iter().for_each(removed);
            }
            Self::Delete { key } => map.remove(key).into_iter().for_each(removed),
            Self::DeleteRange { start, end } if start >= end => {}
            Self::DeleteRange { start, end } => {
                map.extract_if(start.to_vec()..end.to_vec(), |_, _| true).for_each(|(_, old)| removed(old));
            }
        }
    }
}
