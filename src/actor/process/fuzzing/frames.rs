//! Any bytes as a run of frames for one decoder.
//!
//! What is decoded can be sent on: it fits frames of any length, and reads back as the same items.

use std::collections::HashSet;
use std::time::Duration;

use super::CLUSTER;
use crate::actor::process::port::{decode, encode};
use crate::base::bounds::Bounds;
use crate::base::id::NodeId;
use crate::base::time::Time;
use crate::base::timing::Timing;
use crate::fuzzing::input::{join, pieces};
use crate::machine::data::packet::{Item, Packet, Sender, Speaker};
use crate::wire::{Decoder, Encoder, Framing, Resend, append};

const ME: NodeId = NodeId(1);
/// The low bits of a piece's action choose among these for sending on. The others are a time to wait.
const FRAME_LENS: [usize; 4] = [1100, 160, 300, 65_535];

fn codec(frame_len: usize) -> (Encoder, Decoder) {
    let bounds = Bounds { unfinished_items: 2, ..Bounds::default() };
    Framing::new(CLUSTER, "kset", frame_len).unwrap().version_2(&bounds, Timing::lan())
}

pub(crate) fn label() -> [u8; 8] {
    codec(FRAME_LENS[0]).0.label()
}

/// An input leaves the label out, since changing it leads nowhere.
pub(crate) fn labelled(label: [u8; 8], piece: &[u8]) -> Vec<u8> {
    let (version, rest) = piece.split_at(piece.len().min(1));
    [version, &label, rest].concat()
}

pub(crate) fn unlabelled(frame: &[u8]) -> Vec<u8> {
    [&frame[..1], &frame[9..]].concat()
}

/// Whether another node than number 1 has sent `frame`.
pub(crate) fn is_of_peer(frame: &[u8]) -> bool {
    decode(&mut codec(FRAME_LENS[0]).1, frame, ME, Time(0)).is_ok_and(|(sender, _)| sender.id != ME)
}

/// Returns whether every frame was decoded.
pub fn check(input: &[u8]) -> bool {
    let (encoder, mut decoder) = codec(FRAME_LENS[0]);
    let (mut now, mut is_accepted) = (Time(0), true);
    for (action, piece) in pieces(input) {
        now = now + Duration::from_millis(50) * (action / 4).into();
        match decode(&mut decoder, &labelled(encoder.label(), piece), ME, now) {
            Ok((sender, packet)) => send_on(sender, &packet, FRAME_LENS[usize::from(action % 4)]),
            Err(_) => is_accepted = false,
        }
        assert!(decoder.take_requests(now).iter().all(|&(peer, _)| peer != ME));
        assert!(decoder.deadline().is_none_or(|deadline| deadline > now), "a timer would spin");
    }
    is_accepted
}

fn send_on(sender: Sender, packet: &Packet, frame_len: usize) {
    for item in &packet.items {
        if let Item::Record(record) = item {
            assert_eq!(record.key().origin, record.author.id);
        }
    }
    let (mut encoder, mut decoder) = codec(frame_len);
    let mut copies = Vec::new();
    encode(&mut encoder, &Speaker { sender, era: packet.link.era }, packet, Resend::Whole, |frame, _| {
        assert!(frame.len() <= frame_len);
        let (from, copy) = decode(&mut decoder, &frame, ME, Time(0)).unwrap();
        assert_eq!((from, copy.link), (sender, packet.link));
        copies.extend(copy.items);
    });
    // Merging and fragments change the order.
    if copies[..] != packet.items[..] {
        assert_eq!(in_order(&copies), in_order(&packet.items));
    }
}

fn in_order(items: &[Item]) -> Vec<Vec<u8>> {
    let encoded = items.iter().map(|item| {
        let mut bytes = Vec::new();
        append(&mut bytes, item);
        bytes
    });
    let mut encoded: Vec<_> = encoded.collect();
    encoded.sort_unstable();
    encoded
}

/// One frame for each combination of kinds of item among those `sent`: as it is, cut into short frames,
/// and with its records said by several authors. And a frame of version 1.
pub(crate) fn seeds<'a>(sent: impl Iterator<Item = &'a [u8]>) -> Vec<Vec<u8>> {
    let (mut decoder, mut seen, mut seeds) = (codec(FRAME_LENS[0]).1, HashSet::new(), Vec::new());
    for frame in sent {
        let Ok((sender, packet)) = decode(&mut decoder, frame, ME, Time(0)) else { continue };
        let kinds = packet.items.iter().map(|item| match item {
            Item::Record(record) => Ok(std::mem::discriminant(&record.body)),
            other => Err(std::mem::discriminant(other)),
        });
        if !seen.insert(kinds.collect::<Vec<_>>()) {
            continue;
        }
        let doubled = Packet { items: [&packet.items[..], &packet.items].concat().into(), ..packet };
        let forwarder = Sender { id: NodeId(9), ..sender };
        for (sender, packet, frame_len) in [(sender, &packet, 65_535), (forwarder, &doubled, 160)] {
            let mut frames = Vec::new();
            let me = Speaker { sender, era: packet.link.era };
            encode(&mut codec(frame_len).0, &me, packet, Resend::Whole, |frame, _| frames.push(frame));
            seeds.push(join(frames.iter().map(|frame| (0, unlabelled(frame)))));
        }
    }
    // A header of zeros, and one item: the decision of instance 0.
    seeds.push(join([(0, [&[1][..], &[0; 31], &[1, 1, 0, 1, 2, 1, 7]].concat())]));
    seeds
}
