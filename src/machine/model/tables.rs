//! Numbers each process state and record, and runs the real code once for each state and input.
//! A state of the whole system is then a few numbers, and a transition is a look-up.

use std::time::Duration;

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use smallvec::SmallVec;

use super::case::Case;
use super::process::{GHOST, Input, Process};
use crate::machine::alpha::ladder::mutant::{self, Mutant};
use crate::machine::config::{Config, config};
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::record::{Body, Record};
use crate::machine::data::rung::Round;
use crate::machine::data::stored::{SpaceUpdate, Stored, Update};
use crate::machine::data::vote::{Ballot, Held, Vote};

/// What a process state does with an input.
#[derive(Clone, Debug, Default)]
pub(super) struct Transition {
    pub(super) next: u32,
    pub(super) sent: SmallVec<[u32; 4]>,
    /// The instances in which an attempt began.
    pub(super) started: u8,
    /// The highest round that it began, in an instance or in a block.
    pub(super) round: Round,
    /// For each instance, a mask of the values that it decided.
    pub(super) decided: [u8; 2],
    /// It decided a value of another instance.
    pub(super) strayed: bool,
}

pub(super) struct Tables {
    configs: Vec<Config>,
    mutant: Option<Mutant>,
    processes: IndexSet<Process, FxBuildHasher>,
    stores: IndexSet<Stored, FxBuildHasher>,
    records: IndexSet<Record, FxBuildHasher>,
    /// The store of each process.
    store_of: Vec<u32>,
    transitions: FxHashMap<(u32, Input), Transition>,
    boots: FxHashMap<(usize, u32), u32>,
    aged: FxHashMap<(u32, Round), u32>,
}

impl Tables {
    pub(super) fn new(case: &Case, mutant: Option<Mutant>) -> Self {
        let configure = |id| {
            let config = config(id, &case.quorum);
            Config { timing: config.timing.patience(Duration::from_secs(case.patient.into())), ..config }
        };
        Self {
            configs: (0..case.nodes as u64).map(configure).collect(),
            mutant,
            processes: IndexSet::default(),
            stores: [Stored::default()].into_iter().collect(),
            records: IndexSet::default(),
            store_of: Vec::new(),
            transitions: FxHashMap::default(),
            boots: FxHashMap::default(),
            aged: FxHashMap::default(),
        }
    }

    pub(super) fn record(&self, number: u32) -> &Record {
        &self.records[number as usize]
    }

    pub(super) fn store_of(&self, process: u32) -> u32 {
        self.store_of[process as usize]
    }

    /// The process that `node` starts as from a store. Store 0 is empty.
    pub(super) fn boot(&mut self, node: usize, store: u32) -> u32 {
        if let Some(&process) = self.boots.get(&(node, store)) {
            return process;
        }
        let stored = self.stores[store as usize].clone();
        let process = self.number(mutant::with(self.mutant, || Process::boot(&self.configs[node], stored)));
        self.boots.insert((node, store), process);
        process
    }

    /// What is left of a store for attempts in `round` and later: the rounds below are all alike, and
    /// no owner will come back.
    pub(super) fn age(&mut self, store: u32, round: Round) -> u32 {
        *self.aged.entry((store, round)).or_insert_with(|| {
            let mut stored = self.stores[store as usize].clone();
            let vote = stored.spaces.default.votes.values().flatten().next().cloned();
            let vote = vote.unwrap_or(Vote { ballot: Ballot::NONE, held: Held::Nothing(InstanceSet::of(0)) });
            let ballot = Ballot { round: vote.ballot.round.max(round - 1), owner: GHOST };
            stored.apply(Update::In(
                Default::default(),
                SpaceUpdate::Votes(0, Default::default(), [Vote { ballot, ..vote }].into()),
            ));
            self.stores.insert_full(stored).0 as u32
        })
    }

    pub(super) fn transition(&mut self, node: usize, process: u32, input: Input) -> Transition {
        if let Some(transition) = self.transitions.get(&(process, input)) {
            return transition.clone();
        }
        let mut next = self.processes[process as usize].clone();
        let heard = |number| self.record(number).clone();
        let effects = mutant::with(self.mutant, || next.take(&self.configs[node], input, heard));
        let mut transition = Transition { next: self.number(next), ..Transition::default() };
        for (instances, round) in effects.started {
            transition.started |= instances.mask.bits() as u8;
            transition.round = transition.round.max(round);
        }
        for record in effects.sent {
            if let Body::BlockRead { round, .. } = record.body {
                transition.round = transition.round.max(round);
            }
            transition.sent.push(self.records.insert_full(record).0 as u32);
        }
        for (instance, value) in effects.decided.iter().flat_map(|batch| batch.iter()) {
            transition.decided[instance as usize] |= 1 << value[1];
            transition.strayed |= u64::from(value[0]) != instance;
        }
        self.transitions.insert((process, input), transition.clone());
        transition
    }

    fn number(&mut self, process: Process) -> u32 {
        let (number, new) = self.processes.insert_full(process);
        if new {
            self.store_of.push(self.stores.insert_full(self.processes[number].stored.clone()).0 as u32);
        }
        number as u32
    }
}
