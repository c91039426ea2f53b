//! The alarms that a node keeps for its status.

use std::mem::discriminant;

use crate::base::status::Alarm;

/// The bound is for each kind, so that a flood of one cannot hide a graver one.
const MAX_OF_A_KIND: usize = 8;

#[derive(Debug, Default)]
pub(super) struct AlarmList(Vec<Alarm>);

impl AlarmList {
    /// Returns whether `alarm` is new and was kept.
    pub(super) fn add(&mut self, alarm: &Alarm) -> bool {
        let alike = self.0.iter().filter(|kept| discriminant(*kept) == discriminant(alarm)).count();
        let keep = alike < MAX_OF_A_KIND && !self.0.contains(alarm);
        self.0.extend(keep.then(|| alarm.clone()));
        keep
    }

    pub(super) fn to_vec(&self) -> Vec<Alarm> {
        self.0.clone()
    }
}
