//! What the encoder and the decoder of frames must agree on.

use serde::{Deserialize, Serialize};

/// The version byte and the label.
pub(super) const PREFIX_LEN: usize = 9;
/// Kept free in a frame with a fragment, for the prefix, the header and the fragment's own fields.
/// It is fixed so that every sender cuts an item at the same places, and their fragments combine.
pub(super) const FRAGMENT_OVERHEAD: usize = 128;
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

/// Decodes a `T` that fills `bytes` exactly.
pub(crate) fn decode_exact<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Option<T> {
    postcard::take_from_bytes(bytes).ok().and_then(|(value, rest)| rest.is_empty().then_some(value))
}
