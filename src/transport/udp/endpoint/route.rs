//! The way to one peer, and whether it still works.

use std::time::Duration;

use crate::base::id::NodeId;
use crate::transport::udp::outlet::Path;

/// A peer that was heard this recently cannot have left long enough ago to clog the send buffer.
const FRESH: Duration = Duration::from_millis(100);
/// How long a ping may go unanswered, beyond a few round trips, until the route is doubtful or lost.
const DOUBT_AFTER: Duration = Duration::from_secs(1);
const LOSS_AFTER: Duration = Duration::from_secs(5);
/// Frames that a peer may leave unanswered before it is pinged. Idle peers trade heartbeats one for
/// one, and stay below this.
const FRAMES_BEFORE_PING: u32 = 4;

/// The group is checked once this many multicast frames, over this long, got no multicast back.
const FRAMES_BEFORE_CHECK: u32 = 3;
const SILENCE_BEFORE_CHECK: Duration = Duration::from_millis(10);
/// How long a check may take, beyond two round trips. To fail one too soon only costs some unicasts.
const CHECK_TIME: Duration = Duration::from_millis(10);

/// How sure it is that a peer is still at the end of its route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// It was heard a moment ago.
    Fresh,
    /// It was heard earlier, and owes no answer yet.
    Quiet,
    /// Its answer to a ping is overdue.
    Doubtful,
    /// It has stopped answering. It gets no frames, and a ping now and then.
    Lost,
}

#[derive(Debug)]
pub(super) struct Route {
    pub(super) id: NodeId,
    pub(super) path: Path,
    /// When the peer was last heard from this address.
    pub(super) confirmed: Duration,
    /// Estimated from the pings that were answered.
    pub(super) round_trip: Duration,
    /// Since when the peer has answered at another address and not at this one.
    pub(super) contested: Option<Duration>,
    /// When the latest ping was sent.
    pub(super) last_ping: Duration,
    /// When the first ping since `confirmed` was sent.
    unanswered_since: Option<Duration>,
    /// The frames that were sent by unicast since `confirmed`.
    unanswered_frames: u32,
    pub(super) group: GroupCheck,
}

impl Route {
    pub(super) fn new(id: NodeId, path: Path, round_trip: Duration, now: Duration) -> Self {
        Self {
            id,
            path,
            confirmed: now,
            round_trip,
            contested: None,
            last_ping: now,
            unanswered_since: None,
            unanswered_frames: 0,
            group: GroupCheck::default(),
        }
    }

    pub(super) fn standing(&self, now: Duration) -> Standing {
        match self.unanswered_since {
            Some(since) if since + LOSS_AFTER + 4 * self.round_trip <= now => Standing::Lost,
            Some(since) if since + DOUBT_AFTER + 2 * self.round_trip <= now => Standing::Doubtful,
            _ if now < self.confirmed + FRESH => Standing::Fresh,
            _ => Standing::Quiet,
        }
    }

    /// Whether it is anything but lost.
    pub(super) fn is_in_use(&self, now: Duration) -> bool {
        self.standing(now) != Standing::Lost
    }

    /// Whether it is neither doubtful nor lost.
    pub(super) fn answers(&self, now: Duration) -> bool {
        matches!(self.standing(now), Standing::Fresh | Standing::Quiet)
    }

    pub(super) fn owes_answer(&self) -> bool {
        self.unanswered_since.is_some()
    }

    /// Notes a datagram from this route's address.
    pub(super) fn confirm(&mut self, now: Duration) {
        self.confirmed = now;
        self.contested = None;
        self.unanswered_since = None;
        self.unanswered_frames = 0;
    }

    /// A lost ping makes a round trip seem long, so the estimate falls at once and rises by steps.
    pub(super) fn note_round_trip(&mut self, measured: Duration) {
        self.round_trip = measured.min(2 * self.round_trip + Duration::from_millis(10));
    }

    pub(super) fn note_ping(&mut self, now: Duration) {
        self.last_ping = now;
        self.unanswered_since.get_or_insert(now);
    }

    /// Notes a frame sent by unicast, and returns whether it is time to ping the peer.
    pub(super) fn note_frame(&mut self, now: Duration) -> bool {
        self.unanswered_frames = self.unanswered_frames.saturating_add(1);
        self.unanswered_frames >= FRAMES_BEFORE_PING && self.standing(now) != Standing::Fresh
    }

    /// When the check of the group began, if it has gone unanswered for too long.
    pub(super) fn group_failed_since(&self, now: Duration) -> Option<Duration> {
        self.group.began.filter(|&began| began + CHECK_TIME + 2 * self.round_trip <= now)
    }
}

/// Finds out whether multicast still passes between this node and a peer that once heard it.
///
/// A check is a ping to the peer through the group, which the peer answers through the group.
#[derive(Debug, Default)]
pub(super) struct GroupCheck {
    /// The frames that were multicast since the peer's last multicast arrived.
    unanswered_frames: u32,
    /// When the first of them was.
    silent_since: Duration,
    /// When the check that is still unanswered began.
    began: Option<Duration>,
    /// No check begins before this.
    rest_until: Duration,
    /// Whether the peer was told that the check failed.
    pub(super) peer_knows: bool,
}

impl GroupCheck {
    /// Notes a frame sent to the group, and returns whether a check is under way.
    pub(super) fn note_frame(&mut self, now: Duration) -> bool {
        if self.unanswered_frames == 0 {
            self.silent_since = now;
        }
        self.unanswered_frames = self.unanswered_frames.saturating_add(1);
        let is_silent =
            self.unanswered_frames >= FRAMES_BEFORE_CHECK && self.silent_since + SILENCE_BEFORE_CHECK <= now;
        if is_silent && self.rest_until <= now {
            self.began.get_or_insert(now);
        }
        self.began.is_some()
    }

    /// Notes a multicast of the peer. It shows nothing of the other direction, so it ends no check.
    pub(super) fn note_multicast(&mut self) {
        self.unanswered_frames = 0;
    }

    pub(super) fn pass(&mut self, rest_until: Duration) {
        *self = Self { rest_until, ..Self::default() };
    }
}
