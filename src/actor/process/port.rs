//! The user's transport, and the codec that turns packets into its frames.

use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use tokio::sync::mpsc;

use crate::base::error::Error;
use crate::base::id::NodeId;
use crate::base::status::Counters;
use crate::machine::data::packet::{Link, Packet, Sender};
use crate::transport::{DropReason, Inbox, Intake, Transport};
use crate::wire::{Decoder, Encoder};

/// Frames taken in one turn. The other actors then run, so their mailboxes stay this short.
const FRAMES_A_TURN: usize = 256;

pub(super) struct Port {
    transport: Box<dyn Transport>,
    encoder: Encoder,
    decoder: Decoder,
    inbox: mpsc::Receiver<Bytes>,
    frames: Vec<Bytes>,
    intake: Intake,
    frames_sent: u64,
    bytes_sent: u64,
}

impl Port {
    pub(super) fn open(
        mut transport: Box<dyn Transport>,
        id: NodeId,
        (encoder, decoder): (Encoder, Decoder),
    ) -> Result<Self, Error> {
        let (sender, inbox, intake) = Inbox::channel();
        transport
            .start(id, sender.labelled(encoder.label()))
            .map_err(|cause| Error::Transport(Arc::new(cause)))?;
        Ok(Self {
            transport,
            encoder,
            decoder,
            inbox,
            frames: Vec::new(),
            intake,
            frames_sent: 0,
            bytes_sent: 0,
        })
    }

    pub(super) fn send(&mut self, sender: &Sender, packet: &Packet) {
        self.encoder.encode(&(sender, packet.link), &packet.items, |frame| {
            self.frames_sent += 1;
            self.bytes_sent += frame.len() as u64;
            match packet.link.to {
                Some(peer) => self.transport.send_to(peer, frame),
                None => self.transport.broadcast(frame),
            }
        });
    }

    /// Ready with the packets that have arrived, of those that can be decoded.
    pub(super) fn poll(&mut self, task: &mut Context<'_>) -> Poll<Vec<(Sender, Packet)>> {
        match ready!(self.inbox.poll_recv_many(task, &mut self.frames, FRAMES_A_TURN)) {
            // A transport that only sends may drop its inbox.
            0 => return Poll::Pending,
            FRAMES_A_TURN => task.waker().wake_by_ref(),
            // This poll registers the wake for the next frame.
            _ => {
                if self.inbox.poll_recv_many(task, &mut self.frames, FRAMES_A_TURN).is_ready() {
                    task.waker().wake_by_ref();
                }
            }
        }
        let packets = self.frames.drain(..).filter_map(|frame| {
            let decoded = self.decoder.decode::<(Sender, Link), _>(&frame);
            let ((sender, link), items) = decoded.map_err(|reason| self.intake.count_dropped(reason)).ok()?;
            Some((sender, Packet { link, items: items.into() }))
        });
        Poll::Ready(packets.collect())
    }

    pub(super) fn count_dropped(&self, reason: DropReason) {
        self.intake.count_dropped(reason);
    }

    /// `counters`, with the fields about frames filled in.
    pub(super) fn fill(&self, counters: Counters) -> Counters {
        self.intake.fill(Counters { frames_sent: self.frames_sent, bytes_sent: self.bytes_sent, ..counters })
    }
}
