//! The other voters that a node has admitted, and how far each one's store has come.

use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::base::id::NodeId;
use crate::base::quorum::Rules;
use crate::base::time::Time;
use crate::machine::config::Config;
use crate::machine::data::era::Era;
use crate::machine::data::incarnation::{CommitCount, Incarnation, StoreId};
use crate::machine::data::stored::{Stored, Update};

/// What is known of one admitted voter.
#[derive(Clone, Copy, Debug)]
struct Seat {
    /// Its latest incarnation.
    incarnation: Incarnation,
    /// The most commits that it has shown.
    commits: CommitCount,
    /// How many of those this node's store knows of.
    stored_commits: CommitCount,
    /// When its latest incarnation was first heard.
    met_at: Time,
}

/// Why a voter is not admitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Conflict {
    /// Its id is known with another store, whose latest incarnation is `known`.
    OtherStore { known: Incarnation, commits: CommitCount },
    /// Its incarnation began before commits that it has shown since. So it runs on an old copy of its
    /// store, or this is a late message of an earlier incarnation.
    Behind { known: Incarnation, commits: CommitCount },
    /// All `limit` seats of "at most N" are taken.
    Full { limit: usize },
    /// The rule names its voters, and this is none of them.
    NoAnchor,
}

/// One seat for each voter that was ever admitted. A seat belongs to one store until an era takes it away.
///
/// Every change of a seat's incarnation is written to the store before anything is sent to that incarnation.
#[derive(Debug)]
pub(super) struct Seats {
    rules: Rules,
    /// After the first era, its list says who has a seat, in place of the rule.
    era: Option<Arc<Era>>,
    /// Whether this node takes a seat itself.
    holds_one: bool,
    others: FxHashMap<NodeId, Seat>,
    /// The most voters to remember under the assumed rule.
    most_assumed: usize,
    retry: Duration,
    /// Until then, [`Self::take_progress`] has nothing.
    next_progress_from: Time,
}

impl Seats {
    pub(super) fn new(config: &Config, stored: &Stored) -> Self {
        let seat = |(&id, &incarnation): (&NodeId, &Incarnation)| {
            let commits =
                stored.voter_commits.get(&id).map_or(incarnation.number, |&n| n.max(incarnation.number));
            (id, Seat { incarnation, commits, stored_commits: commits, met_at: Time(0) })
        };
        Self {
            rules: config.rules.clone(),
            era: stored.eras.latest().cloned(),
            holds_one: config.is_voter(),
            others: stored.voters.iter().map(seat).collect(),
            most_assumed: config.bounds.assumed_voters,
            retry: config.timing.retry,
            next_progress_from: Time(0),
        }
    }

    /// Forgets all but the voters and sources of `era`.
    pub(super) fn begin_era(&mut self, era: &Arc<Era>, updates: &mut Vec<Update>) {
        let unseated = self.others.extract_if(|&id, seat| !era.involves(id, seat.incarnation.store));
        updates.extend(unseated.map(|(id, _)| Update::Voter(id, None)));
        (self.rules, self.era) = (era.rules.clone(), Some(Arc::clone(era)));
    }

    pub(super) fn knows_nobody(&self) -> bool {
        self.others.is_empty()
    }

    /// The store that `id` is seated with.
    pub(super) fn store_of(&self, id: NodeId) -> Option<StoreId> {
        self.others.get(&id).map(|seat| seat.incarnation.store)
    }

    /// The N of "at most N", if that many voters are seated.
    pub(super) fn full_at(&self) -> Option<usize> {
        self.rules.voter_limit().filter(|&limit| self.others.len() + usize::from(self.holds_one) >= limit)
    }

    /// Admits an `incarnation` of voter `id`, whose store has shown `commits`.
    #[inline]
    pub(super) fn admit(
        &mut self,
        id: NodeId,
        incarnation: Incarnation,
        commits: CommitCount,
        now: Time,
        updates: &mut Vec<Update>,
    ) -> Result<(), Conflict> {
        match self.others.get_mut(&id) {
            Some(seat) if seat.incarnation == incarnation => {
                seat.commits = seat.commits.max(commits);
                return Ok(());
            }
            Some(seat) if seat.incarnation.store != incarnation.store => {
                return Err(Conflict::OtherStore { known: seat.incarnation, commits: seat.commits });
            }
            // An honest restart begins with a commit after all that came before.
            Some(seat) if incarnation.number <= seat.commits => {
                return Err(Conflict::Behind { known: seat.incarnation, commits: seat.commits });
            }
            Some(_) => {}
            None => self.find_free_seat(id, incarnation.store, updates)?,
        }
        self.others
            .insert(id, Seat { incarnation, commits, stored_commits: incarnation.number, met_at: now });
        updates.push(Update::Voter(id, Some(incarnation)));
        Ok(())
    }

    /// Updates for the commits that voters have shown since the last call. Once stored, they expose an
    /// old copy even after this node has restarted too.
    ///
    /// Add them only to a commit that is due anyway. Otherwise two nodes would store each other's
    /// commit counts for ever. They come at most once per retry time for each voter.
    pub(super) fn take_progress(&mut self, now: Time) -> Vec<Update> {
        if now < self.next_progress_from {
            return Vec::new();
        }
        self.next_progress_from = now + self.retry * self.others.len() as u32;
        let advanced = self.others.iter_mut().filter(|(_, seat)| seat.commits > seat.stored_commits);
        let store = |(&id, seat): (&NodeId, &mut Seat)| {
            seat.stored_commits = seat.commits;
            Update::VoterCommits(id, seat.commits)
        };
        advanced.map(store).collect()
    }

    fn find_free_seat(
        &mut self,
        id: NodeId,
        store: StoreId,
        updates: &mut Vec<Update>,
    ) -> Result<(), Conflict> {
        if let Some(era) = &self.era {
            return if era.involves(id, store) { Ok(()) } else { Err(Conflict::NoAnchor) };
        }
        if let Some(limit) = self.full_at() {
            return Err(Conflict::Full { limit });
        }
        if !self.rules.counts(id) {
            return Err(Conflict::NoAnchor);
        }
        if self.rules.is_assumed()
            && self.others.len() + usize::from(self.holds_one) >= self.most_assumed
            && let Some((_, oldest)) = self.others.iter().map(|(&id, seat)| (seat.met_at, id)).min()
        {
            self.others.remove(&oldest);
            updates.push(Update::Voter(oldest, None));
        }
        Ok(())
    }
}
