//! Figure 3: HΣ in synchronous steps. The ids heard in one step are a label and its quorum.
//!
//! Two processes that miss each other in one step make disjoint quorums, for good. That cannot be
//! prevented here, but it often shows. A process that sees it stops, which is a crash and so is safe.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::classes::{Multiset, Quorums};
use crate::base::error::ConfigError;
use crate::base::id::NodeId;
use crate::base::time::Time;
use crate::protocols::rounds::{Round, Schedule};

/// A vote carries up to this many labels of this many ids, and must fit in a message.
pub(crate) const MAX_CENSUS: usize = 128;

/// IDENT. Without the step's number, a late one would count in the next step.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Ident {
    pub(super) step: Round,
    pub(super) id: NodeId,
}

/// Evidence that the system is not synchronous.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Breach {
    #[error("the first began before this process started, and one that joins late can form a second quorum")]
    LateStart,
    #[error("this process was held up for over half of step {0}")]
    Stalled(Round),
    #[error("a message of step {sent} came in step {received}")]
    Untimely { sent: Round, received: Round },
    #[error("step {0} had a process that the step before had not")]
    Newcomer(Round),
    #[error("over {MAX_CENSUS} processes took part")]
    Crowded,
}

impl From<Breach> for ConfigError {
    fn from(breach: Breach) -> Self {
        let advice = format!(
            "{breach}; start up to {MAX_CENSUS} processes before a common first step, with steps of over twice the \
             longest delay, or else use the protocol homonymous, which needs no timing"
        );
        Self::new("rounds", advice)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Census {
    id: NodeId,
    schedule: Schedule,
    step: Round,
    /// In the current step, and in the next from processes whose clocks are ahead.
    heard: BTreeMap<Round, Multiset>,
    latest: Option<Multiset>,
    quorums: Quorums,
}

impl Census {
    pub(super) fn new(id: NodeId, schedule: Schedule) -> Result<Self, Breach> {
        if schedule.start < 0 {
            return Err(Breach::LateStart);
        }
        Ok(Self { id, schedule, step: 0, heard: BTreeMap::new(), latest: None, quorums: Quorums::default() })
    }

    pub(super) fn quorums(&self) -> &Quorums {
        &self.quorums
    }

    /// The quorum of the last step that has ended.
    pub(super) fn latest(&self) -> Option<&Multiset> {
        self.latest.as_ref()
    }

    pub(super) fn deadline(&self) -> Time {
        self.schedule.start_of(self.step + 1)
    }

    /// If the step is over, ends it and returns what to broadcast in the next, to this process too.
    pub(super) fn handle_timeout(&mut self, now: Time) -> Result<Option<Ident>, Breach> {
        let Some(delay) = now.0.checked_sub(self.deadline().0) else { return Ok(None) };
        if i128::from(delay) > self.schedule.length / 2 {
            return Err(Breach::Stalled(self.step + 1));
        }
        if let Some(ids) = self.heard.remove(&self.step) {
            let grew = |before: &Multiset| ids.iter().any(|(id, count)| count > before.multiplicity(id));
            if self.latest.as_ref().is_some_and(grew) {
                return Err(Breach::Newcomer(self.step));
            }
            self.quorums.insert(ids.clone(), ids.clone());
            self.latest = Some(ids);
        }
        self.step += 1;
        Ok(Some(Ident { step: self.step, id: self.id }))
    }

    pub(super) fn handle_ident(&mut self, Ident { step, id }: Ident) -> Result<(), Breach> {
        if step == 0 || !(self.step..=self.step + 1).contains(&step) {
            return Err(Breach::Untimely { sent: step, received: self.step });
        }
        let ids = self.heard.entry(step).or_default();
        ids.insert(id);
        if ids.len() > MAX_CENSUS { Err(Breach::Crowded) } else { Ok(()) }
    }
}
