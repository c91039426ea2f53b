//! The ways in which a value can be written. They are part of the wire and storage formats.

use rmp_serde::config::BytesMode;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::depth::MAX_LEVELS;
use super::reader::{self, Decoded, Dialect};
use crate::base::error::Error;

/// The one byte that MessagePack never uses. So release 0.1 refuses a value that begins with it.
const MARK: u8 = 0xc1;

/// A way to write a value, in order of preference. All name their fields, as untagged and
/// flattened types need.
#[derive(Clone, Copy, Debug)]
pub(super) enum Form {
    /// Plain MessagePack.
    Compact,
    /// The same, with each list of bytes as binary, which takes one byte an element and not up to
    /// two. Some types cannot read that back, so it is used only for values that are too long.
    Packed,
    /// [`MARK`], and MessagePack in the [`Dialect::Readable`].
    Readable,
    /// [`MARK`] twice, and JSON. This last resort is why all that survives JSON survives here.
    Json,
}

impl Form {
    /// Writes `value` in place of `bytes`.
    #[inline(always)]
    pub(super) fn write<V: Serialize>(self, value: &V, bytes: &mut Vec<u8>) -> Result<(), Error> {
        let writer = |bytes, mode| rmp_serde::Serializer::new(bytes).with_struct_map().with_bytes(mode);
        bytes.clear();
        match self {
            Self::Compact => value.serialize(&mut writer(bytes, BytesMode::Normal)).map_err(unwritable),
            Self::Packed => {
                value.serialize(&mut writer(bytes, BytesMode::ForceIterables)).map_err(unwritable)
            }
            Self::Readable => {
                bytes.push(MARK);
                let mut writer = writer(bytes, BytesMode::ForceIterables).with_human_readable();
                value.serialize(&mut writer).map_err(unwritable)
            }
            Self::Json => {
                bytes.extend([MARK, MARK]);
                serde_json::to_writer(bytes, value).map_err(unwritable)
            }
        }
    }
}

/// Reads a value of any form, or says why it cannot.
#[inline(always)]
pub(super) fn read<V: DeserializeOwned>(bytes: &[u8]) -> Result<Decoded<V>, String> {
    let (body, dialect) = match bytes {
        [MARK, MARK, json @ ..] => return read_json(json),
        [MARK, body @ ..] => (body, Dialect::Readable),
        body => (body, Dialect::Native),
    };
    let mut source = rmp_serde::Deserializer::from_read_ref(body);
    // This names the first level that is refused. It counts arrays and maps, and not variants.
    source.set_max_depth(usize::from(MAX_LEVELS) + 1);
    reader::read(&mut source, dialect).map_err(|cause| cause.to_string())
}

#[cold]
fn read_json<V: DeserializeOwned>(json: &[u8]) -> Result<Decoded<V>, String> {
    let mut source = serde_json::Deserializer::from_slice(json);
    let decoded = reader::read(&mut source, Dialect::Native);
    decoded.and_then(|decoded| source.end().map(|()| decoded)).map_err(|cause| cause.to_string())
}

#[cold]
pub(super) fn unwritable(cause: impl std::fmt::Display) -> Error {
    Error::Value(format!("cannot encode the value: {cause}"))
}
