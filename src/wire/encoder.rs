//! Packs items into frames.

use std::collections::VecDeque;

use bytes::Bytes;
use serde::Serialize;

use super::fragment::{Fragment, Missing, Whole};
use super::layout::{FRAGMENT_MARK, FRAGMENT_OVERHEAD, Label, MAX_ITEMS, REPEAT_MARK, Version, append};

/// Encodes the frames of one protocol in one cluster.
#[derive(Clone, Debug)]
pub(crate) struct Encoder {
    version: Version,
    label: Label,
    max_frame_len: usize,
    /// The frame that is being written. It is kept for its capacity.
    frame: Vec<u8>,
    sent: SentItems,
}

/// A long item, with the start of the frames that it went out in.
#[derive(Clone, Debug)]
struct LongItem {
    whole: Whole,
    /// The prefix and the header.
    head: Vec<u8>,
    bytes: Vec<u8>,
}

impl LongItem {
    fn frame(&self, mark: u8, fragment: &Fragment<'_>) -> Bytes {
        let mut frame = self.head.clone();
        append(&mut frame, &(mark, fragment));
        frame.into()
    }
}

/// The latest long items, oldest first, from which lost fragments are repeated.
#[derive(Clone, Debug)]
struct SentItems {
    items: VecDeque<LongItem>,
    bytes: usize,
    most_bytes: usize,
}

impl SentItems {
    fn keep(&mut self, item: LongItem) {
        self.bytes += item.bytes.len();
        self.items.push_back(item);
        while let Some(oldest) = self.items.pop_front_if(|_| self.bytes > self.most_bytes) {
            self.bytes -= oldest.bytes.len();
        }
    }
}

impl Encoder {
    /// It keeps `repeatable_bytes` of long items for [`Self::repeat`].
    pub(super) fn new(version: Version, label: Label, max_frame_len: usize, repeatable_bytes: usize) -> Self {
        let sent = SentItems { items: VecDeque::new(), bytes: 0, most_bytes: repeatable_bytes };
        Self { version, label, max_frame_len, frame: Vec::new(), sent }
    }

    /// The hash of the cluster's name and the protocol.
    pub(crate) fn label(&self) -> Label {
        self.label
    }

    /// Packs `items` into as few frames as their order allows. The header may take 96 bytes. An
    /// item over [`MAX_ITEM_LEN`](super::MAX_ITEM_LEN) is sent, but nobody accepts it.
    pub(crate) fn encode<H: Serialize, I: Serialize>(
        &mut self,
        header: &H,
        items: &[I],
        mut emit: impl FnMut(Bytes),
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
                let whole = Whole::of(&bytes, self.max_frame_len - FRAGMENT_OVERHEAD);
                let long = LongItem { whole, head: frame[..count_at].to_vec(), bytes };
                whole.cut(&long.bytes).for_each(|fragment| emit(long.frame(FRAGMENT_MARK, &fragment)));
                self.sent.keep(long);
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

    /// The frames of the `missing` fragments, if their item is still kept.
    pub(crate) fn repeat(&self, missing: Missing) -> impl Iterator<Item = Bytes> {
        let item = self.sent.items.iter().rfind(|item| item.whole == missing.whole);
        item.into_iter().flat_map(move |item| {
            let wanted = item.whole.cut(&item.bytes).filter(move |fragment| missing.includes(fragment.index));
            wanted.map(|fragment| item.frame(REPEAT_MARK, &fragment))
        })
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
