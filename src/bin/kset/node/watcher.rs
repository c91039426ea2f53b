//! What has changed in the node's status.

use kset::{Alarm, Progress, Status};

use super::output::Line;

/// Tells when an alarm begins and ends, and the reason for a wait once it has lasted from one check
/// to the next.
#[derive(Default)]
pub struct Watcher {
    alarms: Vec<Alarm>,
    /// The progress and the number of decisions at the last check.
    last: Option<(Progress, u64)>,
    /// Whether that progress was told.
    told: bool,
}

impl Watcher {
    pub fn news(&mut self, status: &Status) -> Vec<Line> {
        let ended = self.alarms.iter().filter(|alarm| !status.alarms.contains(alarm));
        let begun = status.alarms.iter().filter(|alarm| !self.alarms.contains(alarm));
        let mut news: Vec<_> = ended.map(|alarm| Line::AlarmEnded { reason: alarm.to_string() }).collect();
        news.extend(begun.map(|alarm| Line::Alarm { reason: alarm.to_string() }));
        self.alarms.clone_from(&status.alarms);

        let now = Some((status.progress.clone(), status.counters.decisions));
        if now != self.last {
            self.last = now;
            self.told = false;
        } else if status.progress != Progress::Idle && !self.told {
            news.push(Line::Waiting { reason: status.progress.to_string() });
            self.told = true;
        }
        news
    }
}
