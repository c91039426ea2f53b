//! The candidates, tenures and pauses of a run so far.

use std::collections::BTreeMap;
use std::time::Duration;

use super::campaign::Campaign;
use super::record::{ElectionOutcome, Ending, Pause, Tenure};
use crate::base::error::ConfigError;
use crate::base::lease::Token;

/// The most tenures in a run. Each time in which a leader is the sole one counts too.
const MAX_ENTRIES: usize = 1_000_000;

/// Names a campaign in one incarnation of its node.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CandidateId(u64);

/// What a lease will answer from now on, unless its node tells it otherwise. The times are true ones.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Prospect {
    pub(crate) token: Token,
    pub(crate) held_until: Duration,
    pub(crate) sole_until: Duration,
}

#[derive(Debug)]
pub(super) struct Candidate {
    pub(super) node: usize,
    /// Its place among the elections.
    pub(super) election: usize,
    pub(super) lease_time: Duration,
    /// The place of its latest tenure, while it has a lease.
    pub(super) tenure: Option<usize>,
}

/// A tenure that is still held is listed with the end that it will have unless it is renewed. So a leader that
/// is paused, and reports nothing, is known to lead for just as long as its lease would say so.
#[derive(Debug, Default)]
pub(crate) struct Log {
    pub(super) elections: Vec<ElectionOutcome>,
    places: BTreeMap<String, usize>,
    pub(super) candidates: BTreeMap<CandidateId, Candidate>,
    latest_id: CandidateId,
    pauses: Vec<Pause>,
    /// When each node that was paused in its present incarnation wakes.
    pub(super) wakes_at: BTreeMap<usize, Duration>,
    /// When a candidate last came or went, in each election.
    pub(super) changed_at: Vec<Duration>,
    /// Counts towards [`MAX_ENTRIES`].
    entries: usize,
}

impl Log {
    /// Lists the election of `campaign`, and returns its place.
    pub(crate) fn open(&mut self, campaign: &Campaign, k: usize) -> usize {
        *self.places.entry(campaign.election.clone()).or_insert_with(|| {
            let (name, strict) = (campaign.election.clone(), campaign.strict);
            let bound = if strict { 1 } else { k };
            self.elections.push(ElectionOutcome {
                name,
                strict,
                bound,
                tenures: Vec::new(),
                unsettled: None,
            });
            self.changed_at.push(Duration::ZERO);
            self.elections.len() - 1
        })
    }

    /// Adds a candidate to the election at this place.
    pub(crate) fn enter(
        &mut self,
        now: Duration,
        node: usize,
        election: usize,
        lease_time: Duration,
    ) -> CandidateId {
        self.latest_id.0 += 1;
        self.candidates.insert(self.latest_id, Candidate { node, election, lease_time, tenure: None });
        self.changed_at[election] = now;
        self.latest_id
    }

    /// Takes the news that a candidate has won a lease, or that its lease has changed.
    pub(crate) fn holds(
        &mut self,
        now: Duration,
        id: CandidateId,
        news: Prospect,
    ) -> Result<(), ConfigError> {
        let Some(candidate) = self.candidates.get_mut(&id) else { return Ok(()) };
        let tenures = &mut self.elections[candidate.election].tenures;
        let place = match candidate.tenure {
            Some(place) if tenures[place].token == news.token && now <= tenures[place].end => place,
            before => {
                let lease = before.map_or(tenures.len(), |place| tenures[place].lease);
                before.into_iter().for_each(|place| close(&mut tenures[place], now, Ending::NewToken));
                let (node, token, ending) = (candidate.node, news.token, Ending::StillHeld);
                tenures.push(Tenure { node, token, start: now, end: now, ending, sole: Vec::new(), lease });
                self.entries += 1;
                tenures.len() - 1
            }
        };
        candidate.tenure = Some(place);

        let (tenure, sole_until) = (&mut tenures[place], news.sole_until.min(news.held_until));
        tenure.cut_at(now);
        tenure.end = news.held_until;
        match tenure.sole.last_mut() {
            _ if sole_until <= now => {}
            Some(last) if last.end == now => last.end = sole_until,
            _ => {
                tenure.sole.push(now..sole_until);
                self.entries += 1;
            }
        }
        if self.entries > MAX_ENTRIES {
            let advice = format!("leases have changed over {MAX_ENTRIES} times; set an earlier end");
            return Err(ConfigError::new("until", advice));
        }
        Ok(())
    }

    /// Ends a candidate's lease, if it has one, for this reason unless it has run out.
    pub(crate) fn lost(&mut self, now: Duration, id: CandidateId, ending: Ending) {
        if let Some(candidate) = self.candidates.get_mut(&id)
            && let Some(place) = candidate.tenure.take()
        {
            close(&mut self.elections[candidate.election].tenures[place], now, ending);
            self.changed_at[candidate.election] = now;
        }
    }

    /// Ends a campaign, and its lease.
    pub(crate) fn leave(&mut self, now: Duration, id: CandidateId, ending: Ending) {
        self.lost(now, id, ending);
        if let Some(candidate) = self.candidates.remove(&id) {
            self.changed_at[candidate.election] = now;
        }
    }

    pub(crate) fn paused(&mut self, node: usize, start: Duration, end: Duration) {
        self.pauses.push(Pause { node, start, end });
        self.wakes_at.insert(node, end);
    }

    pub(crate) fn is_paused(&self, now: Duration, node: usize) -> bool {
        self.wakes_at.get(&node).is_some_and(|&end| now < end)
    }

    /// When the last pause of a running node ends.
    pub(crate) fn last_wake(&self) -> Duration {
        self.wakes_at.values().copied().max().unwrap_or_default()
    }

    /// Ends all that `node` was doing.
    pub(crate) fn stopped(&mut self, now: Duration, node: usize) {
        let own = self.candidates.iter().filter(|(_, candidate)| candidate.node == node);
        for id in Vec::from_iter(own.map(|(&id, _)| id)) {
            self.leave(now, id, Ending::Crashed);
        }
        if self.wakes_at.remove(&node).is_some_and(|end| now < end) {
            self.pauses.retain_mut(|pause| pause.node != node || cut_short(pause, now));
        }
    }

    /// Closes the log. `unsettled` has an entry for each election.
    pub(crate) fn finish(
        mut self,
        end: Duration,
        unsettled: Vec<Option<String>>,
    ) -> (Vec<ElectionOutcome>, Vec<Pause>) {
        for id in Vec::from_iter(self.candidates.keys().copied()) {
            self.lost(end, id, Ending::StillHeld);
        }
        self.elections.iter_mut().zip(unsettled).for_each(|(election, why)| election.unsettled = why);
        self.pauses.retain_mut(|pause| cut_short(pause, end));
        (self.elections, self.pauses)
    }
}

fn close(tenure: &mut Tenure, now: Duration, ending: Ending) {
    tenure.ending = if tenure.end <= now { Ending::RanOut } else { ending };
    tenure.cut_at(now);
}

/// Returns whether any of the pause is left.
fn cut_short(pause: &mut Pause, now: Duration) -> bool {
    pause.end = pause.end.min(now);
    pause.start < pause.end
}
