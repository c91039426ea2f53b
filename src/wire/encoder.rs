//! Packs items into frames.

use bytes::Bytes;
use serde::Serialize;

use super::fragment::{Missing, Whole};
use super::kept::{KeptItems, LongItem};
use super::layout::{
    FRAGMENT_MARK, Label, MAX_ITEMS, PREFIX_LEN, REPEAT_MARK, Version, append, encoded_len, fragment_len,
};
use crate::base::time::{Time, mix};

/// Encodes the frames of one protocol in one cluster.
#[derive(Clone, Debug)]
pub(crate) struct Encoder {
    version: Version,
    label: Label,
    max_frame_len: usize,
    /// The frame that is being written. It is kept for its capacity.
    frame: Vec<u8>,
    sent: KeptItems,
    /// How many long items were sent whole again.
    copies: u64,
}

/// What becomes of a long item that is sent again while it is still kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Resend {
    /// It is only named, and whoever lacks fragments asks for them. On a thin link the first copy may
    /// still be on its way, and each further one would crowd out the rest.
    Announce,
    /// It is sent whole, for listeners that cannot ask.
    Whole,
}

impl Encoder {
    /// It keeps long items in `sent`, for [`Self::repeat`].
    pub(super) fn new(version: Version, label: Label, max_frame_len: usize, sent: KeptItems) -> Self {
        Self { version, label, max_frame_len, frame: Vec::new(), sent, copies: 0 }
    }

    /// The hash of the cluster's name and the protocol.
    pub(crate) fn label(&self) -> Label {
        self.label
    }

    /// Packs `items` into as few frames as their order allows. The header may take 96 bytes. An
    /// item over [`MAX_ITEM_LEN`](super::MAX_ITEM_LEN) is sent, but nobody accepts it.
    #[cfg(any(test, feature = "protocols"))]
    pub(crate) fn encode<H: Serialize, I: Serialize>(
        &mut self,
        header: &H,
        items: &[I],
        mut emit: impl FnMut(Bytes),
    ) {
        self.encode_with(header, items, Resend::Whole, |frame, _| emit(frame));
    }

    /// The bytes of items that fit in a frame with `header`.
    pub(crate) fn room(&self, header: &impl Serialize) -> usize {
        self.max_frame_len.saturating_sub(PREFIX_LEN + encoded_len(header) + 1)
    }

    /// Packs `items` as `encode` does. With each fragment, `emit` gets the name of its item.
    pub(crate) fn encode_with<H: Serialize, I: Serialize>(
        &mut self,
        header: &H,
        items: &[I],
        resend: Resend,
        mut emit: impl FnMut(Bytes, Option<Whole>),
    ) {
        let frame = &mut self.frame;
        frame.clear();
        frame.push(self.version as u8);
        frame.extend_from_slice(&self.label);
        append(frame, header);
        let count_at = frame.len();
        frame.push(0);
        let first_item_at = frame.len();
        for item in items {
            let item_at = frame.len();
            let len = append_item(frame, item, self.version);
            if first_item_at + frame.len() - item_at > self.max_frame_len {
                let bytes = frame[frame.len() - len..].to_vec();
                frame.truncate(item_at);
                let whole = Whole::of(&bytes, fragment_len(self.max_frame_len, first_item_at));
                let long = LongItem { whole, head: frame[..count_at].to_vec(), bytes };
                let mut emit = |fragment| emit(long.frame(FRAGMENT_MARK, &fragment), Some(whole));
                match self.sent.get(whole) {
                    Some(_) if resend == Resend::Announce => emit(whole.announcement()),
                    // A short queue drops the end of every burst, so each copy begins at another fragment.
                    Some(_) => {
                        self.copies += 1;
                        let first = mix(0, self.copies) as usize % whole.fragment_count();
                        whole
                            .cut(&long.bytes)
                            .skip(first)
                            .chain(whole.cut(&long.bytes).take(first))
                            .for_each(emit);
                    }
                    None => whole.cut(&long.bytes).for_each(emit),
                }
                self.sent.keep(long);
                continue;
            }
            if frame.len() > self.max_frame_len || frame[count_at] == MAX_ITEMS {
                emit(Bytes::copy_from_slice(&frame[..item_at]), None);
                frame.drain(first_item_at..item_at);
                frame[count_at] = 0;
            }
            frame[count_at] += 1;
        }
        if frame[count_at] > 0 || items.is_empty() {
            emit(Bytes::copy_from_slice(frame), None);
        }
    }

    /// Frees the long items that have not been sent or asked for in a long time. It needs no timer of its own.
    pub(crate) fn sweep(&mut self, now: Time) {
        self.sent.sweep(now);
    }

    /// The frames of the `missing` fragments, if their item is still kept.
    pub(crate) fn repeat(&mut self, missing: Missing) -> Option<Vec<Bytes>> {
        let item = self.sent.get(missing.whole)?;
        let wanted = item.whole.cut(&item.bytes).filter(|fragment| missing.includes(fragment.index));
        Some(wanted.map(|fragment| item.frame(REPEAT_MARK, &fragment)).collect())
    }
}

/// Appends `item`, after its length if `version` has one. Returns the length of the item alone.
fn append_item(frame: &mut Vec<u8>, item: &impl Serialize, version: Version) -> usize {
    let start = frame.len();
    if version == Version::One {
        append(frame, item);
        return frame.len() - start;
    }
    // Most lengths take one byte, so that much is kept free and the item need not move.
    frame.push(0);
    append(frame, item);
    let len = frame.len() - start - 1;
    if len < 0x80 {
        frame[start] = len as u8;
    } else {
        let mut varint = Vec::new();
        append(&mut varint, &len);
        frame.splice(start..=start, varint);
    }
    len
}
