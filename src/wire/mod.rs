//! Frames: what every protocol hands to a transport.
//!
//! A frame is a version byte, a label for the cluster and protocol, the protocol's header, and then
//! either whole items or one fragment of an item that is too long for a frame.

mod decoder;
mod encoder;
mod fragment;
mod kept;
mod layout;
mod reassembly;

use xxhash_rust::xxh3::xxh3_64_with_seed;

pub(crate) use self::decoder::{Decoder, Extensible};
pub(crate) use self::encoder::{Encoder, Resend};
#[cfg(any(doc, test, feature = "protocols"))]
pub(crate) use self::fragment::MAX_ITEM_LEN;
pub(crate) use self::fragment::{Missing, Whole};
use self::kept::KeptItems;
use self::layout::Label;
pub(crate) use self::layout::{FRAME_LENS, Version, append, decode_exact, encoded_len};
use self::reassembly::Reassembly;
use crate::base::bounds::Bounds;
use crate::base::error::ConfigError;
use crate::base::timing::Timing;

/// A long item is kept for at least so many heartbeats after its last use, unless others push it out.
const KEPT_HEARTBEATS: u32 = 32;

/// The checked settings from which an encoder and a decoder are made.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Framing {
    label: Label,
    max_frame_len: usize,
}

impl Framing {
    pub(crate) fn new(cluster: &str, protocol: &str, max_frame_len: usize) -> Result<Self, ConfigError> {
        if !FRAME_LENS.contains(&max_frame_len) {
            let advice = format!("its frames are {max_frame_len} bytes; let them be 160 to 65,535");
            return Err(ConfigError::new("transport", advice));
        }
        if !(1..=255).contains(&cluster.len()) {
            return Err(ConfigError::new("cluster", "give it a name of 1 to 255 bytes"));
        }
        let label = xxh3_64_with_seed(cluster.as_bytes(), xxh3_64_with_seed(protocol.as_bytes(), 0));
        Ok(Self { label: label.to_le_bytes(), max_frame_len })
    }

    /// For the protocols of the other papers, which repeat whole items themselves.
    #[cfg(any(test, feature = "protocols"))]
    fn version_1(self) -> (Encoder, Decoder) {
        let fragments = Reassembly::new(Bounds::default().unfinished_items, Timing::default());
        (
            Encoder::new(Version::One, self.label, self.max_frame_len, KeptItems::default()),
            Decoder::new(self.label, fragments),
        )
    }

    /// For a `Node`, which repeats a request for lost fragments at the pace of `timing`.
    pub(crate) fn version_2(self, bounds: &Bounds, timing: Timing) -> (Encoder, Decoder) {
        // Under a budget, an item may first wait behind a full queue.
        let period = timing.heartbeat * KEPT_HEARTBEATS + timing.time_for(bounds.paced_bytes as u64);
        let sent = KeptItems::new(bounds.repeatable_bytes, period);
        let encoder = Encoder::new(Version::Two, self.label, self.max_frame_len, sent);
        (encoder, Decoder::new(self.label, Reassembly::new(bounds.unfinished_items, timing)))
    }
}

/// The encoder and the decoder of one of the other papers' protocols.
#[cfg(feature = "protocols")]
pub(crate) fn codec(
    cluster: &str,
    protocol: &str,
    max_frame_len: usize,
) -> Result<(Encoder, Decoder), ConfigError> {
    Framing::new(cluster, protocol, max_frame_len).map(Framing::version_1)
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use serde::{Deserialize, Serialize};

    use super::*;
    use crate::base::id::NodeId;
    use crate::base::time::Time;
    use crate::transport::DropReason;

    fn frames(items: &[String]) -> (Vec<Bytes>, Decoder) {
        let (mut encoder, decoder) = Framing::new("test", "test", 300).unwrap().version_1();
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
    fn fragments_of_repeated_sends_combine() {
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
        let (_, mut other) = Framing::new("other", "test", 300).unwrap().version_1();
        assert_eq!(other.decode::<u8, String>(frame).unwrap_err(), DropReason::Foreign);
    }

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    enum Today {
        Text(String),
    }

    impl Extensible<NodeId> for Today {
        fn is_unknown(encoded: &[u8]) -> bool {
            encoded.first().is_some_and(|&kind| kind > 0)
        }

        fn read(_: &NodeId, encoded: &[u8], items: &mut Vec<Self>) -> Option<()> {
            decode_exact(encoded).map(|item| items.push(item))
        }
    }

    #[derive(Serialize)]
    enum Tomorrow {
        Text(String),
        Picture(Vec<u8>),
    }

    fn version_2(items: &[Tomorrow]) -> (Vec<Bytes>, Encoder, Decoder) {
        let framing = Framing::new("test", "test", 300).unwrap();
        let (mut encoder, decoder) = framing.version_2(&Bounds::default(), Timing::lan());
        let mut frames = Vec::new();
        encoder.encode(&NodeId(7), items, |frame| frames.push(frame));
        (frames, encoder, decoder)
    }

    fn read<'a>(decoder: &mut Decoder, frames: impl IntoIterator<Item = &'a Bytes>) -> Vec<Today> {
        let decode = |frame: &Bytes| decoder.decode_extensible(frame, Time(0), |&id| Some(id)).unwrap().1;
        frames.into_iter().flat_map(decode).collect()
    }

    #[test]
    fn items_of_an_unknown_kind_are_skipped_and_counted_at_every_length() {
        let pair = |len| [Tomorrow::Picture(vec![1; len]), Tomorrow::Text("x".repeat(len))];
        let (frames, _, mut decoder) = version_2(&Vec::from_iter((0..700).flat_map(pair)));
        assert!(frames.iter().all(|frame| frame.len() <= 300));
        let mut lengths: Vec<_> = read(&mut decoder, &frames).iter().map(|Today::Text(t)| t.len()).collect();
        lengths.sort_unstable();
        assert_eq!((lengths, decoder.unknown_items()), (Vec::from_iter(0..700), 700));
    }

    #[test]
    fn only_the_lost_fragments_are_asked_for_and_repeated() {
        let text: String = (0..5000).map(|n| n.to_string()).collect();
        let (frames, mut encoder, mut decoder) = version_2(&[Tomorrow::Text(text.clone())]);
        assert_eq!(read(&mut decoder, frames.iter().step_by(2)), []);
        let requests = decoder.take_requests(decoder.deadline().unwrap());
        assert!(requests.iter().all(|&(to, _)| to == NodeId(7)));
        let repeats: Vec<_> =
            requests.iter().flat_map(|&(_, missing)| encoder.repeat(missing).unwrap()).collect();
        assert_eq!(repeats.len(), frames.len() / 2);
        assert_eq!(read(&mut decoder, &repeats), [Today::Text(text)]);
    }

    #[test]
    fn a_long_item_is_kept_while_it_is_asked_for_and_then_freed() {
        let (frames, mut encoder, mut decoder) = version_2(&[Tomorrow::Text("x".repeat(5000))]);
        read(&mut decoder, &frames[1..]);
        let missing = decoder.take_requests(decoder.deadline().unwrap())[0].1;
        let mut now = Time(0);
        let mut is_kept_after = |heartbeats| {
            for _ in 0..heartbeats {
                now = now + Timing::lan().heartbeat;
                encoder.sweep(now);
            }
            encoder.repeat(missing).is_some()
        };
        assert!((0..10).all(|_| is_kept_after(KEPT_HEARTBEATS - 1)));
        assert!(!is_kept_after(2 * KEPT_HEARTBEATS));
    }

    #[test]
    fn an_item_that_is_sent_again_is_only_announced_and_fetched_by_whoever_lacks_it() {
        let (text, item) = ("x".repeat(5000), [Tomorrow::Text("x".repeat(5000))]);
        let (first, mut encoder, mut has_it) = version_2(&item);
        let (.., mut lacks_it) = version_2(&[]);
        assert_eq!(read(&mut has_it, &first).len(), 1);
        let mut again = Vec::new();
        encoder.encode_with(&NodeId(7), &item, Resend::Announce, |frame, _| again.push(frame));
        assert!(again.concat().len() < 40);
        assert_eq!((read(&mut has_it, &again), read(&mut lacks_it, &again)), (vec![], vec![]));
        assert_eq!(has_it.take_requests(Time(100)), []);
        let repeats = encoder.repeat(lacks_it.take_requests(Time(0))[0].1).unwrap();
        assert_eq!(read(&mut lacks_it, &repeats), [Today::Text(text)]);
    }

    #[test]
    fn a_listener_that_cannot_ask_gets_an_item_through_a_queue_that_drops_the_end_of_every_copy() {
        let item = [Tomorrow::Text("x".repeat(2000))];
        let (first, mut encoder, mut listener) = version_2(&item);
        let mut arrived = Vec::new();
        for _ in 0..10 {
            let mut copy = Vec::new();
            encoder.encode(&NodeId(7), &item, |frame| copy.push(frame));
            assert_eq!(copy.len(), first.len());
            arrived.extend(copy.drain(..first.len() / 2));
        }
        assert_eq!(read(&mut listener, &arrived).first(), Some(&Today::Text("x".repeat(2000))));
    }

    #[test]
    fn the_longest_item_crosses_the_shortest_frames_after_a_header_of_any_length() {
        let item = ["x".repeat(MAX_ITEM_LEN - 3)];
        for (frame_len, header_len) in [(160, 0), (160, 95), (200, 36), (255, 36), (255, 95)] {
            let (mut encoder, mut decoder) = Framing::new("test", "test", frame_len).unwrap().version_1();
            let mut got = Vec::new();
            encoder.encode(&"h".repeat(header_len), &item, |frame| {
                assert!(frame.len() <= frame_len);
                got.extend(decoder.decode::<String, String>(&frame).unwrap().1);
            });
            assert_eq!(got, item);
        }
    }
}
