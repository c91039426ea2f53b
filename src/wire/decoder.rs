//! Takes items out of frames.

use std::time::Duration;

use serde::de::DeserializeOwned;

use super::fragment::{Missing, Whole};
use super::layout::{FRAGMENT_MARK, Label, PREFIX_LEN, REPEAT_MARK, Version, decode_exact};
use super::reassembly::{Reassembly, Source};
use crate::base::id::NodeId;
use crate::base::time::Time;
use crate::transport::DropReason::{self, Foreign, Malformed};

/// An item of version 2 in a frame with a header `H`. Later releases may have further kinds.
pub(crate) trait Extensible<H>: Sized {
    /// Whether `encoded` begins like an item of a kind that this release does not have.
    fn is_unknown(encoded: &[u8]) -> bool;

    /// Adds the items that `encoded` stands for, or returns `None` if it is malformed.
    fn read(header: &H, encoded: &[u8], items: &mut Vec<Self>) -> Option<()>;
}

/// Decodes the frames of one protocol in one cluster, and holds long items until they are whole.
#[derive(Debug)]
pub(crate) struct Decoder {
    label: Label,
    fragments: Reassembly,
    unknown_items: u64,
}

impl Decoder {
    pub(super) fn new(label: Label, fragments: Reassembly) -> Self {
        Self { label, fragments, unknown_items: 0 }
    }

    /// Returns the header and the items of a frame of version 1. A fragment yields its item if it
    /// was the last one missing.
    pub(crate) fn decode<H, I>(&mut self, frame: &[u8]) -> Result<(H, Vec<I>), DropReason>
    where
        H: DeserializeOwned,
        I: DeserializeOwned,
    {
        let (header, count, mut rest) = self.open(frame, Version::One)?;
        if count == FRAGMENT_MARK {
            let whole = self.fragments.add(&decode_exact(rest).ok_or(Malformed)?, Source::Unknown)?;
            let item = whole.map(|whole| decode_exact(&whole).ok_or(Malformed));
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

    /// The same for version 2, in which items of an unknown kind are skipped and counted.
    /// `whom_to_ask` finds in the header the node that can repeat lost fragments.
    pub(crate) fn decode_extensible<H, I>(
        &mut self,
        frame: &[u8],
        now: Time,
        whom_to_ask: impl FnOnce(&H) -> Option<NodeId>,
    ) -> Result<(H, Vec<I>), DropReason>
    where
        H: DeserializeOwned,
        I: Extensible<H>,
    {
        let (header, count, mut rest) = self.open(frame, Version::Two)?;
        if count >= REPEAT_MARK {
            let source = match whom_to_ask(&header) {
                sender if count == REPEAT_MARK => Source::Repeat(sender, now),
                Some(sender) => Source::Sender(sender, now),
                None => Source::Unknown,
            };
            let whole = self.fragments.add(&decode_exact(rest).ok_or(Malformed)?, source)?;
            let mut items = Vec::new();
            whole.map(|whole| self.read_item(&header, &whole, &mut items)).transpose()?;
            return Ok((header, items));
        }
        let mut items = Vec::with_capacity(usize::from(count).min(rest.len()));
        for _ in 0..count {
            let (encoded, after) = postcard::take_from_bytes(rest).map_err(|_| Malformed)?;
            self.read_item(&header, encoded, &mut items)?;
            rest = after;
        }
        if rest.is_empty() { Ok((header, items)) } else { Err(Malformed) }
    }

    /// When [`Self::take_requests`] may next have something.
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.fragments.deadline()
    }

    /// The requests for lost fragments that are due, each with the node to send it to.
    pub(crate) fn take_requests(&mut self, now: Time) -> Vec<(NodeId, Missing)> {
        self.fragments.take_requests(now)
    }

    /// Takes the answer of `sender` that it no longer has the item of which fragments are `missing`.
    pub(crate) fn give_up(&mut self, sender: NodeId, missing: Missing) {
        self.fragments.give_up(sender, missing.whole);
    }

    /// Takes note that this node has sent a long item, and so need not fetch it for a while.
    pub(crate) fn note_sent(&mut self, whole: Whole, now: Time) {
        self.fragments.note_sent(whole, now);
    }

    /// Sets how long to wait for the answer to a request.
    pub(crate) fn set_retry(&mut self, retry: Duration) {
        self.fragments.retry = retry;
    }

    /// How many items of an unknown kind were skipped.
    pub(crate) fn unknown_items(&self) -> u64 {
        self.unknown_items
    }

    /// Splits a frame into its header, its count and the rest.
    fn open<'a, H: DeserializeOwned>(
        &self,
        frame: &'a [u8],
        expected: Version,
    ) -> Result<(H, u8, &'a [u8]), DropReason> {
        let (&[version, label @ ..], rest) = frame.split_first_chunk::<PREFIX_LEN>().ok_or(Malformed)?;
        if label != self.label {
            // Versions 1 and 2 have the label in one place. In any other it may be elsewhere.
            let is_known = version == Version::One as u8 || version == Version::Two as u8;
            return Err(if is_known { Foreign } else { DropReason::Version });
        }
        if version != expected as u8 {
            return Err(DropReason::Version);
        }
        let ((header, count), rest) = postcard::take_from_bytes(rest).map_err(|_| Malformed)?;
        Ok((header, count, rest))
    }

    #[inline]
    fn read_item<H, I: Extensible<H>>(
        &mut self,
        header: &H,
        encoded: &[u8],
        items: &mut Vec<I>,
    ) -> Result<(), DropReason> {
        if I::is_unknown(encoded) {
            self.unknown_items += 1;
            return Ok(());
        }
        I::read(header, encoded, items).ok_or(Malformed)
    }
}
