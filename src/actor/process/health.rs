//! What is wrong around a node, for its status and its log.

use std::mem::discriminant;

use tracing::Span;

use crate::base::id::{Instance, NodeId};
use crate::base::status::{Alarm, Counters, Obstacle, Progress};
use crate::base::time::Time;
use crate::base::timing::Timing;

/// The bound is for each kind, so that a flood of one cannot hide a graver one.
const MAX_OF_A_KIND: usize = 8;
/// An alarm or an obstacle ends after this many heartbeats without a new sign of it.
const QUIET_HEARTBEATS: u32 = 15;
/// A commit that takes this many step times explains a wait better than the detector can.
const SLOW_COMMIT_STEPS: u32 = 4;

type Counter = fn(&Counters) -> u64;

/// The counters that tell of an obstacle when they rise.
const SYMPTOMS: [(Obstacle, Counter); 4] = [
    (Obstacle::OtherKey, |counters| counters.dropped_unauthenticated),
    (Obstacle::OtherCluster, |counters| counters.dropped_foreign),
    (Obstacle::OtherVersion, |counters| counters.dropped_version),
    (Obstacle::TransportErrors, |counters| counters.transport_errors),
];

/// A look at the rest of the process.
pub(super) struct Signs {
    pub(super) counters: Counters,
    /// The alarms whose cause is known to hold at this moment.
    pub(super) standing: Vec<Alarm>,
    /// The lowest instance that is not retired.
    pub(super) floor: Instance,
    /// When the commit under way began.
    pub(super) committing_since: Option<Time>,
    /// Whether the application waits for a decision.
    pub(super) is_waiting: bool,
}

/// One counter of [`SYMPTOMS`].
#[derive(Clone, Copy, Debug, Default)]
struct Symptom {
    count: u64,
    /// When it was last seen to rise, unless that is long ago.
    rose_at: Option<Time>,
    is_logged: bool,
}

/// The alarms and obstacles that hold now. Each is logged as it begins, and an alarm also as it ends.
///
/// It has no timer. The process calls [`Health::check`] when it is awake anyway, which its own
/// beacons ensure, and before it reports a status.
#[derive(Debug)]
pub(super) struct Health {
    span: Span,
    timing: Timing,
    /// In the order that they began, each with the time of its latest sign.
    alarms: Vec<(Alarm, Time)>,
    symptoms: [Symptom; SYMPTOMS.len()],
    /// Whether the log says that the commit under way hangs.
    hang_is_logged: bool,
    next_check_from: Time,
}

impl Health {
    pub(super) fn new(span: Span, timing: Timing) -> Self {
        let (alarms, symptoms, hang_is_logged, next_check_from) = Default::default();
        Self { span, timing, alarms, symptoms, hang_is_logged, next_check_from }
    }

    pub(super) fn raise(&mut self, alarm: Alarm, now: Time) {
        if let Some((_, latest)) = self.alarms.iter_mut().find(|(raised, _)| *raised == alarm) {
            *latest = now;
            return;
        }
        let alike = self.alarms.iter().filter(|(raised, _)| discriminant(raised) == discriminant(&alarm));
        if alike.count() < MAX_OF_A_KIND {
            tracing::error!(parent: &self.span, "{alarm}");
            self.alarms.push((alarm, now));
        }
    }

    /// Ends the alarms that a sound frame of node `id` disproves. If two processes take turns under
    /// that id, the alarm stays.
    pub(super) fn clear_peer(&mut self, id: NodeId, now: Time) {
        let retry = self.timing.retry;
        self.end_where(|alarm, latest| {
            matches!(alarm, Alarm::SettingDiffers { peer, .. } | Alarm::OldRelease { peer } if *peer == id)
                && now > latest + retry
        });
    }

    pub(super) fn is_check_due(&self, now: Time) -> bool {
        now >= self.next_check_from
    }

    pub(super) fn check(&mut self, signs: Signs, now: Time) {
        self.next_check_from = now + self.timing.heartbeat / 4;
        let quiet = self.timing.heartbeat * QUIET_HEARTBEATS;
        self.end_where(|alarm, latest| match alarm {
            _ if signs.standing.contains(alarm) => false,
            Alarm::Transport { .. } => true,
            Alarm::BoundExceeded { instance } => *instance < signs.floor,
            _ => now >= latest + quiet,
        });
        signs.standing.into_iter().for_each(|alarm| self.raise(alarm, now));

        let span = &self.span;
        for (symptom, (obstacle, read)) in self.symptoms.iter_mut().zip(SYMPTOMS) {
            let count = read(&signs.counters);
            if count > symptom.count {
                *symptom = Symptom { count, rose_at: Some(now), ..*symptom };
            } else if symptom.rose_at.is_some_and(|at| now >= at + quiet) {
                *symptom = Symptom { count, ..Symptom::default() };
            }
            if signs.is_waiting && symptom.rose_at.is_some() && !symptom.is_logged {
                symptom.is_logged = true;
                tracing::warn!(parent: span, "{obstacle}");
            }
        }

        let hangs = signs.committing_since.is_some_and(|since| now >= since + self.timing.heartbeat);
        match (std::mem::replace(&mut self.hang_is_logged, hangs), hangs) {
            (false, true) => tracing::warn!(parent: &self.span, "{}", Progress::Storing),
            (true, false) => tracing::warn!(parent: &self.span, "the store has caught up"),
            _ => {}
        }
    }

    pub(super) fn is_slow_commit(&self, since: Time, now: Time) -> bool {
        now >= since + self.timing.step * SLOW_COMMIT_STEPS
    }

    pub(super) fn alarms(&self) -> Vec<Alarm> {
        self.alarms.iter().map(|(alarm, _)| alarm.clone()).collect()
    }

    /// All that may be keeping voters out of reach.
    pub(super) fn obstacles(&self) -> Vec<Obstacle> {
        let seen = self.symptoms.iter().zip(SYMPTOMS).filter(|(symptom, _)| symptom.rose_at.is_some());
        let alarms = self.alarms().into_iter().filter(|alarm| !matches!(alarm, Alarm::BoundExceeded { .. }));
        alarms.map(Obstacle::Alarm).chain(seen.map(|(_, (obstacle, _))| obstacle)).collect()
    }

    fn end_where(&mut self, is_over: impl Fn(&Alarm, Time) -> bool) {
        let span = &self.span;
        for (alarm, _) in self.alarms.extract_if(.., |(alarm, latest)| is_over(alarm, *latest)) {
            tracing::warn!(parent: span, "no longer so: {alarm}");
        }
    }
}
