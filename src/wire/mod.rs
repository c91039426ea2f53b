//! Frames: what every protocol hands to a transport.
//!
//! A frame is a version byte, a label for the cluster and protocol, the protocol's header, and then
//! either whole items or one part of an item that is too long for a frame.

mod parts;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use self::parts::{Part, Reassembly};
use crate::base::error::ConfigError;
use crate::transport::DropReason;

const VERSION: u8 = 1;
/// The version and the label.
const PREFIX_LEN: usize = 9;
/// Kept free in a frame with a part, for the prefix, the header and the part's own fields. It is
/// fixed so that every sender cuts an item at the same places, and their parts combine.
const PART_OVERHEAD: usize = 128;
/// The longest encoded item.
pub(crate) const MAX_ITEM_LEN: usize = 128 * 1024;
/// Stands where the number of items would, in a frame with a part.
const PART_MARK: u8 = 255;
const MAX_ITEMS: u8 = 254;

/// What follows the prefix and the header.
#[derive(Serialize, Deserialize)]
struct PartBody<'a>(u8, #[serde(borrow)] Part<'a>);

/// Encodes the frames of one protocol in one cluster.
#[derive(Clone, Debug)]
pub(crate) struct Encoder {
    prefix: [u8; PREFIX_LEN],
    max_frame_len: usize,
    /// The frame that is being written. It is kept for its capacity.
    frame: Vec<u8>,
}

/// Decodes them, and holds the parts of long items until they are whole.
#[derive(Debug)]
pub(crate) struct Decoder {
    prefix: [u8; PREFIX_LEN],
    parts: Reassembly,
}

pub(crate) fn codec(
    cluster: &str,
    protocol: &str,
    max_frame_len: usize,
) -> Result<(Encoder, Decoder), ConfigError> {
    if !(256..=65_535).contains(&max_frame_len) {
        let advice = format!("its frames are {max_frame_len} bytes; let them be 256 to 65,535");
        return Err(ConfigError::new("transport", advice));
    }
    if !(1..=255).contains(&cluster.len()) {
        return Err(ConfigError::new("cluster", "give it a name of 1 to 255 bytes"));
    }
    let label = xxh3_64_with_seed(cluster.as_bytes(), xxh3_64_with_seed(protocol.as_bytes(), 0));
    let mut prefix = [VERSION; PREFIX_LEN];
    prefix[1..].copy_from_slice(&label.to_le_bytes());
    Ok((
        Encoder { prefix, max_frame_len, frame: Vec::new() },
        Decoder { prefix, parts: Reassembly::default() },
    ))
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

/// Decodes a `T` that fills `bytes` exactly.
pub(crate) fn decode_exact<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Option<T> {
    postcard::take_from_bytes(bytes).ok().and_then(|(value, rest)| rest.is_empty().then_some(value))
}

impl Encoder {
    /// The hash of the cluster's name and the protocol.
    pub(crate) fn label(&self) -> [u8; 8] {
        let [_version, label @ ..] = self.prefix;
        label
    }

    /// Packs `items` into as few frames as their order allows. The header may take 96 bytes. An
    /// item over [`MAX_ITEM_LEN`] is sent, but nobody accepts it.
    pub(crate) fn encode<H: Serialize, I: Serialize>(
        &mut self,
        header: &H,
        items: &[I],
        mut emit: impl FnMut(Bytes),
    ) {
        let frame = &mut self.frame;
        frame.clear();
        frame.extend_from_slice(&self.prefix);
        append(frame, header);
        let count_at = frame.len();
        frame.push(0);
        let first_item_at = frame.len();
        for item in items {
            let item_at = frame.len();
            append(frame, item);
            if first_item_at + frame.len() - item_at > self.max_frame_len {
                for part in Part::cut(&frame[item_at..], self.max_frame_len - PART_OVERHEAD) {
                    let mut carrier = frame[..count_at].to_vec();
                    append(&mut carrier, &PartBody(PART_MARK, part));
                    emit(carrier.into());
                }
                frame.truncate(item_at);
                continue;
            }
            if frame.len() > self.max_frame_len || frame[count_at] == MAX_ITEMS {
                emit(Bytes::copy_from_slice(&frame[..item_at]));
                frame.drain(first_item_at..item_at);
                frame[count_at] = 0;
            }
            frame[count_at] += 1;
        }
        if frame[count_at] > 0 || items.is_empty() {
            emit(Bytes::copy_from_slice(frame));
        }
    }
}

impl Decoder {
    /// Returns a frame's header and items. A part yields its item if it was the last one missing.
    pub(crate) fn decode<H, I>(&mut self, frame: &[u8]) -> Result<(H, Vec<I>), DropReason>
    where
        H: DeserializeOwned,
        I: DeserializeOwned,
    {
        use DropReason::{Foreign, Malformed, Version};

        let (prefix, rest) = frame.split_first_chunk::<PREFIX_LEN>().ok_or(Malformed)?;
        if *prefix != self.prefix {
            return Err(if prefix[0] == VERSION { Foreign } else { Version });
        }
        let (header, body) = postcard::take_from_bytes(rest).map_err(|_| Malformed)?;
        let (&count, mut rest) = body.split_first().ok_or(Malformed)?;
        if count == PART_MARK {
            let PartBody(_, part) = decode_exact(body).ok_or(Malformed)?;
            let item = self.parts.add(&part)?.map(|whole| decode_exact(&whole).ok_or(Malformed));
            return Ok((header, item.transpose()?.into_iter().collect()));
        }
        let mut items = Vec::with_capacity(usize::from(count).min(rest.len()));
        for _ in 0..count {
            let (item, after) = postcard::take_from_bytes(rest).map_err(|_| Malformed)?;
            items.push(item);
            rest = after;
        }
        if rest.is_empty() { Ok((header, items)) } else { Err(Malformed) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn frames(items: &[String]) -> (Vec<Bytes>, Decoder) {
        let (mut encoder, decoder) = codec("test", "test", 300).unwrap();
        let mut frames = Vec::new();
        encoder.encode(&7_u8, items, |frame| frames.push(frame));
        (frames, decoder)
    }

    #[test]
    fn items_of_every_length_arrive_in_frames_that_fit() {
        let items: Vec<_> = (0..700).chain([0; 600]).map(|len| "x".repeat(len)).collect();
        let (frames, mut decoder) = frames(&items);
        assert!(frames.iter().all(|frame| frame.len() <= 300));
        let mut got: Vec<_> =
            frames.iter().flat_map(|f| decoder.decode::<u8, String>(f).unwrap().1).collect();
        let mut expected = items;
        got.sort();
        expected.sort();
        assert_eq!(got, expected);
    }

    #[test]
    fn parts_of_repeated_sends_combine() {
        let item: String = (0..2000).map(|n| n.to_string()).collect();
        let (frames, mut decoder) = frames(std::slice::from_ref(&item));
        let mut pass = |skip| -> Vec<String> {
            frames.iter().skip(skip).step_by(2).flat_map(|f| decoder.decode::<u8, _>(f).unwrap().1).collect()
        };
        assert!(pass(0).is_empty());
        assert!(pass(0).is_empty());
        assert_eq!(pass(1), [item]);
    }

    #[test]
    fn damaged_and_foreign_frames_are_told_apart() {
        let (frames, mut decoder) = frames(&["hello".to_owned()]);
        let frame = &frames[0];
        let mut reason = |frame: &[u8]| decoder.decode::<u8, String>(frame).unwrap_err();
        assert!((0..frame.len()).all(|len| reason(&frame[..len]) == DropReason::Malformed));
        assert_eq!(reason(&[frame, &[0][..]].concat()), DropReason::Malformed);
        assert_eq!(reason(&[&[2], &frame[1..]].concat()), DropReason::Version);
        let (_, mut other) = codec("other", "test", 300).unwrap();
        assert_eq!(other.decode::<u8, String>(frame).unwrap_err(), DropReason::Foreign);
    }
}
