//! What the encoder and the decoder of frames must agree on.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// The version byte and the label.
pub(super) const PREFIX_LEN: usize = 9;
/// The lengths that a transport's longest frame may have.
pub(crate) const FRAME_LENS: RangeInclusive<usize> = 160..=65_535;
/// Enough for the prefix, any header and a fragment's own fields.
pub(super) const FRAGMENT_OVERHEAD: usize = 128;
/// Those fields, in a frame of under 256 bytes: the hash, two lengths, the index, and the length of the bytes.
const FRAGMENT_FIELDS: usize = 8 + 3 + 2 + 2 + 2;
/// Stands where the number of items would, in a frame with a fragment.
pub(super) const FRAGMENT_MARK: u8 = 255;
/// The same for a fragment that is repeated on request. Only version 2 has it.
pub(super) const REPEAT_MARK: u8 = 254;
pub(super) const MAX_ITEMS: u8 = 253;

/// A frame's first byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Version {
    /// Items follow each other with nothing between them, so a reader must know every kind.
    #[cfg_attr(not(feature = "protocols"), allow(dead_code, reason = "a `Node` only reads it"))]
    One = 1,
    /// Each item has its length in front, and lost fragments can be asked for.
    Two = 2,
}

/// A hash of the cluster's name and the protocol's.
pub(super) type Label = [u8; 8];

/// The bytes of a long item that go in one frame, after `head_len` bytes of prefix, header and count.
///
/// Fragments of different senders combine only if they were cut at the same places. So the head's length
/// counts only in frames too short to spare the bytes, and is rounded up even there.
pub(super) fn fragment_len(max_frame_len: usize, head_len: usize) -> usize {
    let needed = (head_len + FRAGMENT_FIELDS).next_multiple_of(32).min(FRAGMENT_OVERHEAD);
    max_frame_len - if max_frame_len < 2 * FRAGMENT_OVERHEAD { needed } else { FRAGMENT_OVERHEAD }
}

/// Postcard's own writers for a borrowed vector copy a slice for every single byte.
struct Append<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Append<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        self.0.extend_from_slice(bytes);
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

/// Appends `value` in postcard's format.
pub(crate) fn append<T: Serialize + ?Sized>(bytes: &mut Vec<u8>, value: &T) {
    // Writing to a vector fails only for a sequence of unknown length, and the crate has none.
    let written = postcard::serialize_with_flavor(value, Append(bytes));
    debug_assert!(written.is_ok());
}

/// How many bytes [`append`] would add.
pub(crate) fn encoded_len<T: Serialize + ?Sized>(value: &T) -> usize {
    postcard::serialize_with_flavor(value, postcard::ser_flavors::Size::default()).unwrap_or_default()
}

/// Decodes a `T` that fills `bytes` exactly.
pub(crate) fn decode_exact<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Option<T> {
    postcard::take_from_bytes(bytes).ok().and_then(|(value, rest)| rest.is_empty().then_some(value))
}
