//! The user's transport, and the codec that turns packets into its frames.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use tokio::sync::mpsc;

use crate::base::error::Error;
use crate::base::id::NodeId;
use crate::base::status::{Alarm, Counters};
use crate::base::time::Time;
use crate::machine::config::Config;
use crate::machine::data::packet::{Item, Link, Packet, Sender};
use crate::machine::data::version_1;
use crate::transport::{DropReason, Inbox, Intake, Transport};
use crate::wire::{Decoder, Encoder, Framing, Missing, Version};

/// Frames taken in one go. The other actors then run, so their mailboxes stay this short.
const FRAMES_AT_ONCE: usize = 256;

/// A node's one way to the network. It sends whatever it is given, so that must have passed the gate.
pub(super) struct Port {
    me: NodeId,
    outlet: Outlet,
    encoder: Encoder,
    decoder: Decoder,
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
        let (encoder, decoder) = framing.version_2(&config.bounds, config.timing.retry);
        let (sender, inbox, intake) = Inbox::with_capacity(config.bounds.inbox_frames);
        transport
            .start(config.id, sender.labelled(encoder.label()))
            .map_err(|cause| Error::Transport(Arc::new(cause)))?;
        let outlet = Outlet { transport, frames: 0, bytes: 0 };
        Ok(Self { me: config.id, outlet, encoder, decoder, inbox, frames: Vec::new(), intake })
    }

    pub(super) fn send(&mut self, sender: &Sender, packet: &Packet) {
        let to = packet.link.to;
        self.encoder.encode(&(sender, packet.link), &packet.items, |frame| self.outlet.send(to, frame));
    }

    /// Asks for the lost fragments of long items. The requests rest on no write, so they need no gate.
    pub(super) fn request_missing(&mut self, sender: &Sender, now: Time) {
        let mut requests = self.decoder.take_requests(now);
        requests.sort_by_key(|&(peer, _)| peer);
        for of_one_peer in requests.chunk_by(|a, b| a.0 == b.0) {
            let link = Link { to: Some(of_one_peer[0].0), ..Link::default() };
            let items = of_one_peer.iter().map(|&(_, missing)| Item::Missing(missing)).collect();
            self.send(sender, &Packet { link, items });
        }
    }

    /// Sends `peer` some fragments again. They have passed the gate before.
    pub(super) fn repeat(&mut self, peer: NodeId, missing: Missing) {
        self.encoder.repeat(missing).for_each(|frame| self.outlet.send(Some(peer), frame));
    }

    /// When to call [`Self::request_missing`].
    pub(super) fn deadline(&self) -> Option<Time> {
        self.decoder.deadline()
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

fn decode(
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
