//! Counts what trials have really done, as opposed to what was drawn for them.

use std::fmt;

use super::{Failure, Trial, register};
use crate::base::landmark::{Bound, Landmark};
use crate::sim::names::Reply;
use crate::sim::outcome::Outcome;

/// How many trials have used each feature. Its `Display` is a table.
///
/// ```
/// use kset::sim::swarm::{Coverage, Trial};
///
/// let mut coverage = Coverage::default();
/// coverage.run(&Trial::draw_with_everything(7))?;
/// assert!(coverage.iter().any(|(_, trials)| trials == 1));
/// # Ok::<(), kset::sim::swarm::Failure>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Coverage {
    counts: Vec<(&'static str, u64)>,
}

impl Coverage {
    /// [Runs](Trial::run) a trial, and counts what happened in it if it passes.
    ///
    /// # Errors
    /// Those of [`Trial::run`].
    pub fn run(&mut self, trial: &Trial) -> Result<Outcome, Failure> {
        Landmark::take_passed();
        let outcome = trial.run()?;
        let events = events(trial, &outcome, &Landmark::take_passed());
        self.counts.resize(events.len(), Default::default());
        for (count, (event, happened)) in self.counts.iter_mut().zip(events) {
            *count = (event, count.1 + u64::from(happened));
        }
        Ok(outcome)
    }

    /// Each event in words, with the number of trials in which it happened. The six features come first, and
    /// then all of them in one trial.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        self.counts.iter().copied()
    }
}

impl fmt::Display for Coverage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("| what happened | runs |\n|---|--:|")?;
        self.iter().try_for_each(|(event, trials)| write!(f, "\n| {event} | {trials} |"))
    }
}

fn events(trial: &Trial, outcome: &Outcome, landmarks: &[Landmark]) -> Vec<(&'static str, bool)> {
    let Outcome { names, elections, members, traffic, .. } = outcome;
    let passed = |landmark| landmarks.contains(&landmark);
    let full = |bound| passed(Landmark::Full(bound));
    let has_decided = |reply: &Reply| matches!(reply, Reply::Wrote(_) | Reply::Claimed { .. });
    let features = [
        ("a write or a claim was decided", names.calls.iter().any(|record| has_decided(&record.reply))),
        ("a lease was won", elections.iter().any(|election| !election.tenures.is_empty())),
        ("a new era began", members.eras.len() > 1),
        ("the carried round granted a value", passed(Landmark::CarriedGrant)),
        ("frames crossed links with a rate", !traffic.airtime.is_zero()),
        ("a bound was reached", landmarks.iter().any(|landmark| matches!(landmark, Landmark::Full(_)))),
    ];
    let has_answer = |name| register::history(outcome, name).iter().any(|record| has_decided(&record.reply));
    let details = [
        ("all six of those", features.iter().all(|&(_, happened)| happened)),
        ("an era began amid the faults", members.eras.iter().skip(1).any(|era| era.start < trial.calm_at)),
        ("the carried round returned a value", passed(Landmark::CarriedReturn)),
        ("an instance had rival values", !outcome.rivals.is_empty()),
        ("several leaders held leases at once", elections.iter().any(|election| election.most_at_once() > 1)),
        ("a strict setting was written", super::calls::REGISTERS.into_iter().any(has_answer)),
        ("a link's queue overflowed", traffic.congested > 0),
        ("an item came in fragments", passed(Landmark::Fragment)),
        ("full: frames waiting for the node", full(Bound::InboxFrames)),
        ("full: writes and packets waiting for the store", full(Bound::GateBacklog)),
        ("full: long items with missing fragments", full(Bound::UnfinishedItems)),
        ("full: long items kept for repeats", full(Bound::RepeatableBytes)),
        ("full: items waiting for the budget", full(Bound::PacedBytes)),
        ("full: others' records", full(Bound::CarriedRecords)),
        ("full: decisions waiting to be forwarded", full(Bound::QueuedDecisions)),
        ("full: pages with others' proposals", full(Bound::OpenPages)),
        ("full: neighbours", full(Bound::Neighbours)),
    ];
    features.into_iter().chain(details).collect()
}
