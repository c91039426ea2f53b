//! The user's transport, and the codec that turns packets into its frames.

use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::mpsc;

use super::pacer::{Next, Pacer, Priority};
use crate::base::error::Error;
use crate::base::id::NodeId;
use crate::base::status::{Alarm, Counters};
use crate::base::time::{Time, earliest};
use crate::machine::config::Config;
use crate::machine::data::packet::{Item, Link, Packet, Sender, Speaker};
use crate::machine::data::{version_1, version_2};
use crate::transport::{DropReason, Inbox, Intake, Transport};
use crate::wire::{Decoder, Encoder, Framing, Missing, Resend, Version, Whole};

/// Frames taken in one go. The other actors then run, so their mailboxes stay this short.
const FRAMES_AT_ONCE: usize = 256;

/// A node's one way to the network. It sends whatever it is given, so that must have passed the gate.
pub(super) struct Port {
    me: NodeId,
    outlet: Outlet,
    /// `None` without a budget. Packets then leave at once.
    pacer: Option<Pacer>,
    encoder: Encoder,
    decoder: Decoder,
    /// The long items that have left since the last [`Self::send_due`], which tells the decoder.
    just_sent: Vec<Whole>,
    inbox: mpsc::Receiver<Bytes>,
    /// Frames on their way from `inbox` to the decoder. It is kept for its capacity.
    frames: Vec<Bytes>,
    intake: Intake,
}

/// The transport, and a count of what it was given.
struct Outlet {
    transport: Box<dyn Transport>,
    frames: u64,
    bytes: u64,
}

impl Outlet {
    fn send(&mut self, to: Option<NodeId>, frame: Bytes) {
        self.frames += 1;
        self.bytes += frame.len() as u64;
        match to {
            Some(peer) => self.transport.send_to(peer, frame),
            None => self.transport.broadcast(frame),
        }
    }
}

impl Port {
    pub(super) fn open(
        mut transport: Box<dyn Transport>,
        config: &Config,
        framing: Framing,
    ) -> Result<Self, Error> {
        let (encoder, decoder) = framing.version_2(&config.bounds, config.timing);
        let (sender, inbox, intake) = Inbox::with_capacity(config.bounds.inbox_frames);
        transport
            .start(config.id, sender.labelled(encoder.label()))
            .map_err(|cause| Error::Transport(Arc::new(cause)))?;
        let outlet = Outlet { transport, frames: 0, bytes: 0 };
        let pacer = config.timing.budget.map(|budget| Pacer::new(budget, config.bounds.paced_bytes));
        Ok(Self {
            me: config.id,
            outlet,
            pacer,
            encoder,
            decoder,
            just_sent: Vec::new(),
            inbox,
            frames: Vec::new(),
            intake,
        })
    }

    /// Under a budget, the packet waits for [`Self::send_due`].
    pub(super) fn send(&mut self, me: &Speaker, packet: &Packet) {
        if let Some(pacer) = &mut self.pacer {
            return (0..pacer.push(packet)).for_each(|_| self.intake.count_dropped(DropReason::Overload));
        }
        let resend = if packet.is_beacon() { Resend::Whole } else { Resend::Announce };
        encode(&mut self.encoder, me, packet, resend, |frame, whole| {
            self.just_sent.extend(whole.filter(|whole| self.just_sent.last() != Some(whole)));
            self.outlet.send(packet.link.to, frame);
        });
    }

    /// Asks for the lost fragments of long items, and sends what the budget now allows.
    pub(super) fn send_due(&mut self, me: &Speaker, now: Time) {
        self.encoder.sweep(now);
        self.just_sent.drain(..).for_each(|whole| self.decoder.note_sent(whole, now));
        // The requests rest on no write, so they need no gate.
        let mut requests = self.decoder.take_requests(now);
        requests.sort_by_key(|&(peer, _)| peer);
        for of_one_peer in requests.chunk_by(|a, b| a.0 == b.0) {
            let items = of_one_peer.iter().map(|&(_, missing)| Item::Missing(missing));
            self.send_to_port(me, of_one_peer[0].0, items);
        }
        self.send_paced(me, now);
    }

    /// Takes an admitted packet of `peer`. Returns whether it was about fragments, and so is dealt with.
    pub(super) fn take(&mut self, me: &Speaker, peer: NodeId, packet: &Packet) -> bool {
        if !matches!(packet.items.first(), Some(Item::Missing(_) | Item::Gone(_))) {
            self.pacer.iter_mut().for_each(|pacer| pacer.hear(packet));
            return false;
        }
        let mut gone = Vec::new();
        for item in packet.items.iter().filter(|_| packet.link.to == Some(me.sender.id)) {
            match *item {
                Item::Missing(missing) if !self.repeat(peer, missing) => gone.push(Item::Gone(missing)),
                Item::Gone(missing) => self.decoder.give_up(peer, missing),
                _ => {}
            }
        }
        if !gone.is_empty() {
            self.send_to_port(me, peer, gone);
        }
        true
    }

    /// Takes the retry time that round trips call for.
    pub(super) fn set_retry(&mut self, retry: Duration) {
        self.decoder.set_retry(retry);
    }

    /// When to call [`Self::send_due`].
    pub(super) fn deadline(&self) -> Option<Time> {
        earliest(self.decoder.deadline(), self.pacer.as_ref().and_then(Pacer::deadline))
    }

    fn send_to_port(&mut self, me: &Speaker, peer: NodeId, items: impl IntoIterator<Item = Item>) {
        let link = Link { to: Some(peer), era: me.era, ..Link::default() };
        self.send(me, &Packet { link, items: items.into_iter().collect() });
    }

    /// Sends `peer` some fragments again, and returns whether they are still to be had. They have passed the
    /// gate before.
    fn repeat(&mut self, peer: NodeId, missing: Missing) -> bool {
        if self.pacer.as_ref().is_some_and(|pacer| pacer.is_sending(missing.whole)) {
            return true;
        }
        let Some(frames) = self.encoder.repeat(missing) else { return false };
        match &mut self.pacer {
            Some(pacer) => {
                let dropped = pacer.push_repeats(peer, missing.whole, frames);
                (0..dropped).for_each(|_| self.intake.count_dropped(DropReason::Overload));
            }
            None => frames.into_iter().for_each(|frame| self.outlet.send(Some(peer), frame)),
        }
        true
    }

    fn send_paced(&mut self, me: &Speaker, now: Time) {
        let Some(pacer) = self.pacer.as_mut().filter(|pacer| pacer.deadline().is_some()) else { return };
        let longest_link =
            Link { to: Some(NodeId(u64::MAX)), neighbours: u16::MAX, era: me.era, ..Link::default() };
        let room = self.encoder.room(&me.header(longest_link));
        while let Some(next) = pacer.next(room, now) {
            let (to, frames) = match next {
                Next::Fragment(to, frame) => (to, vec![frame]),
                Next::Packet(priority, packet) => {
                    let (mut frames, mut long) = (Vec::new(), None);
                    let to = packet.link.to;
                    let is_of_beacon = priority >= Priority::Repair && to.is_none();
                    let resend = if is_of_beacon { Resend::Whole } else { Resend::Announce };
                    encode(&mut self.encoder, me, &packet, resend, |frame, whole| {
                        frames.push(frame);
                        long = long.or(whole);
                    });
                    if let Some(whole) = long {
                        self.decoder.note_sent(whole, now);
                        let dropped = pacer.push_fragments(priority, to, whole, frames);
                        (0..dropped).for_each(|_| self.intake.count_dropped(DropReason::Overload));
                        continue;
                    }
                    (to, frames)
                }
            };
            for frame in frames {
                pacer.pay(frame.len(), now);
                self.outlet.send(to, frame);
            }
        }
    }

    /// Ready with the packets that have arrived, of those that can be decoded.
    pub(super) fn poll(&mut self, now: Time, task: &mut Context<'_>) -> Poll<Vec<(Sender, Packet)>> {
        match ready!(self.inbox.poll_recv_many(task, &mut self.frames, FRAMES_AT_ONCE)) {
            // A transport that only sends may drop its inbox.
            0 => return Poll::Pending,
            FRAMES_AT_ONCE => task.waker().wake_by_ref(),
            // This poll registers the wake for the next frame.
            _ => {
                if self.inbox.poll_recv_many(task, &mut self.frames, FRAMES_AT_ONCE).is_ready() {
                    task.waker().wake_by_ref();
                }
            }
        }
        let packets = self.frames.drain(..).filter_map(|frame| {
            decode(&mut self.decoder, &frame, self.me, now)
                .map_err(|reason| self.intake.count_dropped(reason))
                .ok()
        });
        Poll::Ready(packets.collect())
    }

    pub(super) fn count_dropped(&self, reason: DropReason) {
        self.intake.count_dropped(reason);
    }

    /// What the transport has reported, and not taken back.
    pub(super) fn alarms(&self) -> impl Iterator<Item = Alarm> {
        self.intake.troubles().into_iter().map(|advice| Alarm::Transport { advice })
    }

    /// `counters`, with the fields about frames filled in.
    pub(super) fn fill(&self, counters: Counters) -> Counters {
        self.intake.fill(Counters {
            frames_sent: self.outlet.frames,
            bytes_sent: self.outlet.bytes,
            unknown_items: self.decoder.unknown_items(),
            ..counters
        })
    }
}

pub(super) fn encode(
    encoder: &mut Encoder,
    me: &Speaker,
    packet: &Packet,
    resend: Resend,
    emit: impl FnMut(Bytes, Option<Whole>),
) {
    let header = me.header(packet.link);
    let forms = version_2::shorten(&me.sender, &packet.items, encoder.room(&header));
    encoder.encode_with(&header, &forms, resend, emit);
}

pub(super) fn decode(
    decoder: &mut Decoder,
    frame: &[u8],
    me: NodeId,
    now: Time,
) -> Result<(Sender, Packet), DropReason> {
    if frame.first() == Some(&(Version::One as u8)) {
        let (header, items) = decoder.decode::<version_1::Header, version_1::Item>(frame)?;
        let items = items.into_iter().filter_map(version_1::Item::upgrade).collect();
        return Ok((header.sender(), Packet { link: Link::default(), items }));
    }
    let whom_to_ask = |(sender, link): &(Sender, Link)| {
        (sender.id != me && link.to.is_none_or(|to| to == me)).then_some(sender.id)
    };
    let ((sender, link), items) = decoder.decode_extensible(frame, now, whom_to_ask)?;
    Ok((sender, Packet { link, items: items.into() }))
}
