//! The bounded queue from a transport to its node.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bytes::Bytes;
use tokio::sync::mpsc;

use crate::base::landmark::{Bound, Landmark};
use crate::base::status::Counters;

/// Troubles that a transport can have reported at a time. Further subjects are ignored.
const MAX_TROUBLES: usize = 16;

/// Why a frame did not reach the protocol. Each has its own field in [`Counters`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DropReason {
    /// The node is behind.
    Overload,
    /// It is cut short, padded or otherwise malformed.
    Malformed,
    /// It is of another wire version.
    Version,
    /// It is of another cluster or protocol.
    Foreign,
    /// It is under no key of ours.
    Unauthenticated,
    /// It has arrived before.
    Replayed,
    /// Its sender is refused.
    Refused,
    /// A send or a receive failed.
    TransportError,
}

#[derive(Debug, Default)]
struct Tally {
    frames: AtomicU64,
    bytes: AtomicU64,
    dropped: [AtomicU64; DropReason::TransportError as usize + 1],
    /// What the transport has reported, by subject.
    troubles: Mutex<BTreeMap<String, String>>,
}

/// Where a transport puts what it receives. Any thread may use it, and it never blocks.
#[derive(Clone, Debug)]
pub struct Inbox {
    frames: mpsc::Sender<Bytes>,
    intake: Intake,
    label: [u8; 8],
}

/// The node's view of what has arrived and what was dropped.
#[derive(Clone, Debug, Default)]
pub(crate) struct Intake(Arc<Tally>);

impl Inbox {
    #[cfg(any(test, feature = "protocols"))]
    pub(crate) fn channel() -> (Self, mpsc::Receiver<Bytes>, Intake) {
        Self::with_capacity(crate::base::bounds::Bounds::default().inbox_frames)
    }

    /// An inbox in which `capacity` frames may wait. More are dropped and counted.
    pub(crate) fn with_capacity(capacity: usize) -> (Self, mpsc::Receiver<Bytes>, Intake) {
        let (frames, receiver) = mpsc::channel(capacity);
        let intake = Intake::default();
        (Self { frames, intake: intake.clone(), label: [0; 8] }, receiver, intake)
    }

    pub(crate) fn labelled(self, label: [u8; 8]) -> Self {
        Self { label, ..self }
    }

    /// A hash of the node's cluster name and protocol. A transport that finds peers by itself can
    /// use it to keep clusters apart. The node checks every frame in any case.
    pub fn label(&self) -> [u8; 8] {
        self.label
    }

    /// Hands a frame to the node. If 4,096 are waiting already, it is dropped and counted.
    pub fn deliver(&self, frame: Bytes) {
        self.intake.0.frames.fetch_add(1, Relaxed);
        self.intake.0.bytes.fetch_add(frame.len() as u64, Relaxed);
        if self.frames.try_send(frame).is_err() {
            Landmark::Full(Bound::InboxFrames).pass();
            self.count_dropped(DropReason::Overload);
        }
    }

    /// Counts something that the transport itself dropped.
    pub fn count_dropped(&self, reason: DropReason) {
        self.intake.count_dropped(reason);
    }

    /// Tells the operator of something that keeps frames from passing, such as an interface that is
    /// down. `advice` is one sentence: what is wrong, and what to do.
    ///
    /// The node logs it and lists it in [`Status::alarms`](crate::Status::alarms), until
    /// [`Inbox::end_trouble`] is called with the same `subject`. A second report on a subject replaces
    /// the first. At most 16 subjects are kept.
    pub fn report_trouble(&self, subject: &str, advice: impl Into<String>) {
        let mut troubles = self.intake.lock_troubles();
        if troubles.len() < MAX_TROUBLES || troubles.contains_key(subject) {
            troubles.insert(subject.to_owned(), advice.into());
        }
    }

    /// Withdraws the report on `subject`, if there is one.
    pub fn end_trouble(&self, subject: &str) {
        self.intake.lock_troubles().remove(subject);
    }

    /// Reports `advice` on `subject`, or withdraws the report if there is none.
    #[cfg(feature = "udp")]
    pub(super) fn set_trouble(&self, subject: &str, advice: Option<String>) {
        match advice {
            Some(advice) => self.report_trouble(subject, advice),
            None => self.end_trouble(subject),
        }
    }
}

impl Intake {
    /// The advice of each trouble that the transport has reported and not ended.
    pub(crate) fn troubles(&self) -> Vec<String> {
        self.lock_troubles().values().cloned().collect()
    }

    fn lock_troubles(&self) -> MutexGuard<'_, BTreeMap<String, String>> {
        self.0.troubles.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) fn count_dropped(&self, reason: DropReason) {
        self.0.dropped[reason as usize].fetch_add(1, Relaxed);
    }

    /// `counters`, with the fields for received and dropped frames filled in.
    pub(crate) fn fill(&self, counters: Counters) -> Counters {
        let dropped = |reason: DropReason| self.0.dropped[reason as usize].load(Relaxed);
        Counters {
            frames_received: self.0.frames.load(Relaxed),
            bytes_received: self.0.bytes.load(Relaxed),
            dropped_overload: dropped(DropReason::Overload),
            dropped_malformed: dropped(DropReason::Malformed),
            dropped_version: dropped(DropReason::Version),
            dropped_foreign: dropped(DropReason::Foreign),
            dropped_unauthenticated: dropped(DropReason::Unauthenticated),
            dropped_replayed: dropped(DropReason::Replayed),
            dropped_refused: dropped(DropReason::Refused),
            transport_errors: dropped(DropReason::TransportError),
            ..counters
        }
    }
}
