//! Algorithm 2, repaired: lock a value in a stable root, and decide it if the root lasts.

use std::collections::BTreeMap;

use super::approximation::{Approximation, Records};
use super::record::{Lock, Members, Record};
use crate::base::error::ConfigError;
use crate::base::id::NodeId;
use crate::base::value::Value;
use crate::protocols::rounds::Round;

/// The paper's D: the most rounds that news takes to cross a stable root.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Diameter(u32);

impl Diameter {
    pub(super) const MAX: u32 = 1024;

    pub(super) fn new(rounds: u32) -> Result<Self, ConfigError> {
        if (1..=Self::MAX).contains(&rounds) {
            return Ok(Self(rounds));
        }
        let advice = format!(
            "it is {rounds}; give the most rounds that news takes to cross a group, from 1 to {} (n - 1 is \
             always enough for n processes)",
            Self::MAX
        );
        Err(ConfigError::new("diameter", advice))
    }

    /// How many rounds before the current one a process keeps.
    pub(super) fn memory(self) -> Round {
        4 * self.rounds()
    }

    pub(super) fn rounds(self) -> Round {
        self.0.into()
    }
}

/// What a process sends in a round.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Message {
    Undecided(Records),
    Decided(Value),
}

/// One process in one agreement. It has no clock: the caller ends each round.
#[derive(Clone, Debug)]
pub(super) enum Process {
    Undecided(Undecided),
    Decided(Value),
}

#[derive(Clone, Debug)]
pub(super) struct Undecided {
    d: Round,
    /// How many past rounds are kept.
    memory: Round,
    network: Approximation,
    lock: Option<Lock>,
}

impl Process {
    /// A process that takes part from round `first` on.
    pub(super) fn new(id: NodeId, diameter: Diameter, first: Round, input: Value) -> Self {
        let network = Approximation::new(id, Record::new(first.saturating_sub(1), input));
        Self::Undecided(Undecided { d: diameter.rounds(), memory: diameter.memory(), network, lock: None })
    }

    pub(super) fn message(&self) -> Message {
        match self {
            Self::Undecided(state) => Message::Undecided(state.network.records().clone()),
            Self::Decided(value) => Message::Decided(value.clone()),
        }
    }

    pub(super) fn decision(&self) -> Option<&Value> {
        match self {
            Self::Undecided(_) => None,
            Self::Decided(value) => Some(value),
        }
    }

    /// Whether the record of `id` up to `round` would tell it anything.
    pub(super) fn lacks(&self, id: NodeId, round: Round) -> bool {
        match self {
            Self::Undecided(state) => {
                state.network.records().get(&id).is_none_or(|known| known.round < round)
            }
            Self::Decided(_) => false,
        }
    }

    /// Ends `round`, in which it sent its message and `received` those of others.
    pub(super) fn end_round(&mut self, round: Round, received: &BTreeMap<NodeId, Message>) {
        let mut undecided = Vec::with_capacity(received.len());
        for (&sender, message) in received {
            match message {
                Message::Undecided(records) => undecided.push((sender, records)),
                Message::Decided(_) if self.decision().is_some() => return,
                Message::Decided(value) => return *self = Self::Decided(value.clone()),
            }
        }
        self.compute(round, Some(&undecided));
    }

    /// Passes rounds in which it neither sent nor listened. They must not count as silence, or a
    /// process that was suspended would wake up as a root of its own and decide alone.
    pub(super) fn miss_rounds(&mut self, rounds: std::ops::Range<Round>) {
        let Self::Undecided(state) = self else { return };
        // After this many, no window holds a round in which it took part.
        let with_effect = state.d as usize + 1;
        rounds.take(with_effect).for_each(|round| self.compute(round, None));
    }

    fn compute(&mut self, round: Round, received: Option<&[(NodeId, &Records)]>) {
        let Self::Undecided(state) = self else { return };
        state.network.add_round(round, received);
        state.network.prune(round.saturating_sub(state.memory));
        if let Some(value) = state.lock_or_decide(round) {
            *self = Self::Decided(value);
        }
    }

    #[cfg(test)]
    pub(super) fn remember(&mut self, rounds: Round) {
        if let Self::Undecided(state) = self {
            state.memory = rounds;
        }
    }

    /// Its lock, while it is undecided.
    pub(super) fn lock(&self) -> Option<&Lock> {
        match self {
            Self::Undecided(state) => state.lock.as_ref(),
            Self::Decided(_) => None,
        }
    }
}

impl Undecided {
    /// Lines 11 to 36. Returns the decision, if this round makes one.
    fn lock_or_decide(&mut self, round: Round) -> Option<Value> {
        let window = round.checked_sub(2 * self.d).map(|first| first..=first + self.d);
        let Some((first, members)) = window.and_then(|w| Some((*w.start(), self.network.stable_root(w)?)))
        else {
            self.lock = None;
            return None;
        };
        if let Some(lock) = &self.lock {
            // Consecutive windows overlap, so the root has been the same from the lock's round
            // through this window. Only the rest of its 2D + 1 rounds is in question.
            let last = lock.since + 2 * self.d;
            return self.network.stable_root(first.min(last)..=last).map(|_| lock.value.clone());
        }
        let same_root = |&earlier: &Round| self.network.root(earlier).as_ref() == Some(&members);
        let since = (0..first).rev().take_while(same_root).last().unwrap_or(first);
        let lock = Lock { since, value: self.choose(&members, since)?, members };
        self.network.own_mut().locks.entry(lock.clone()).or_insert(round);
        self.lock = Some(lock);
        None
    }

    /// Stands for lines 18 to 30. Every member must choose the same value, so it looks only at what
    /// the members knew in the root's first round, which they all know by now, and leaves no tie.
    ///
    /// Of the locks that most members hold, the one *made* last wins. The printed rule takes the one
    /// *learned* last, and so lets a stale lock displace a decided one.
    fn choose(&self, members: &Members, since: Round) -> Option<Value> {
        let records = || members.iter().filter_map(|id| self.network.records().get(id));
        let mut holders = BTreeMap::<&Lock, usize>::new();
        for (lock, _) in records().flat_map(|record| &record.locks).filter(|(_, learned)| **learned <= since)
        {
            *holders.entry(lock).or_default() += 1;
        }
        match holders.into_iter().max_by_key(|&(lock, count)| (count, lock)) {
            Some((lock, _)) => Some(lock.value.clone()),
            None => records().filter_map(|record| record.largest_input.at(since)).max().cloned(),
        }
    }
}
