//! Items too long for one frame.
//!
//! A part is named by a hash of the whole item. So the parts that survive one lossy send combine
//! with those of the next, and with those that another node forwards.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::MAX_ITEM_LEN;
use crate::transport::DropReason;

/// Unfinished items that are kept, so at most 32 MiB. The oldest makes way.
const MAX_UNFINISHED: usize = 256;
const MIN_PART_LEN: usize = 128;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
struct Whole {
    hash: [u8; 8],
    len: u32,
    part_len: u16,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Part<'a> {
    whole: Whole,
    index: u16,
    bytes: &'a [u8],
}

impl<'a> Part<'a> {
    pub(super) fn cut(item: &'a [u8], part_len: usize) -> impl Iterator<Item = Self> {
        let whole =
            Whole { hash: xxh3_64(item).to_le_bytes(), len: item.len() as u32, part_len: part_len as u16 };
        (0..=u16::MAX).zip(item.chunks(part_len)).map(move |(index, bytes)| Self { whole, index, bytes })
    }
}

#[derive(Debug, Default)]
pub(super) struct Reassembly {
    unfinished: IndexMap<Whole, BTreeMap<u16, Vec<u8>>, FxBuildHasher>,
}

impl Reassembly {
    /// Returns the item if `part` completes it.
    pub(super) fn add(&mut self, part: &Part<'_>) -> Result<Option<Vec<u8>>, DropReason> {
        let (len, part_len) = (part.whole.len as usize, usize::from(part.whole.part_len));
        let expected_len = len.saturating_sub(usize::from(part.index) * part_len).min(part_len);
        if len > MAX_ITEM_LEN
            || part_len < MIN_PART_LEN
            || expected_len == 0
            || part.bytes.len() != expected_len
        {
            return Err(DropReason::Malformed);
        }
        if self.unfinished.len() == MAX_UNFINISHED && !self.unfinished.contains_key(&part.whole) {
            self.unfinished.shift_remove_index(0);
        }
        let parts = self.unfinished.entry(part.whole).or_default();
        parts.insert(part.index, part.bytes.to_vec());
        if parts.len() < len.div_ceil(part_len) {
            return Ok(None);
        }
        let parts = self.unfinished.shift_remove(&part.whole).unwrap_or_default();
        let item: Vec<u8> = parts.into_values().flatten().collect();
        if xxh3_64(&item).to_le_bytes() == part.whole.hash {
            Ok(Some(item))
        } else {
            Err(DropReason::Malformed)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unfinished_items_are_bounded() {
        let mut parts = Reassembly::default();
        for n in 0..1000_u32 {
            let item = n.to_le_bytes().repeat(100);
            assert_eq!(parts.add(&Part::cut(&item, 128).next().unwrap()), Ok(None));
        }
        assert_eq!(parts.unfinished.len(), MAX_UNFINISHED);
    }

    #[test]
    fn a_part_that_lies_about_its_item_is_refused() {
        let mut part = Part::cut(&[1; 100], 128).next().unwrap();
        part.whole.hash[0] ^= 1;
        assert_eq!(Reassembly::default().add(&part), Err(DropReason::Malformed));
        part.whole.len = u32::MAX;
        assert_eq!(Reassembly::default().add(&part), Err(DropReason::Malformed));
    }
}
