//! The nodes together, as a stateright model. Each node's states are numbered, and the real code runs once for each
//! state and step.

use std::sync::{Arc, Mutex};

use indexmap::IndexSet;
use rustc_hash::{FxBuildHasher, FxHashMap};
use stateright::{Model, Property};

use super::member::{Effects, Input, Member};
use crate::base::quorum::Quorum;
use crate::machine::config::config;
use crate::machine::data::era::{Chain, Era, era};
use crate::machine::data::lane::Lane;
use crate::machine::data::rung::Round;
use crate::machine::data::stored::Stored;
use crate::machine::eras::mutant::{self, Mutant};

pub(super) const BOUND: &str = "no lane returns more values than its largest x";
pub(super) const TIGHT: &str = "a lane returns that many";
pub(super) const CARRIED: &str = "a value of the first era returns in the last";

const MAX_NODES: usize = 5;
const MAX_LANES: usize = 2;

/// The size of one check.
#[derive(Clone, Debug)]
pub(super) struct Case {
    /// The voters of each era, and the x of its lanes. The first era has the lowest ids, under "at most N".
    pub(super) eras: &'static [(&'static [u64], usize)],
    pub(super) lanes: usize,
    pub(super) rounds: Round,
    pub(super) budget: Budget,
}

/// How often each of these may still happen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Budget {
    /// Each proposes a value of its own: how many are left after it.
    pub(super) attempts: u8,
    pub(super) restarts: u8,
    /// A node stores a decision, or retires the instance.
    pub(super) closings: u8,
    pub(super) block_reads: u8,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct State {
    members: [u32; MAX_NODES],
    budget: Budget,
    /// For each lane, a mask of values.
    returned: [u8; MAX_LANES],
    /// The values that were proposed in the first era.
    early: u8,
    has_carried: bool,
}

/// What a node does, with another or by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Step {
    Alone(Input),
    /// The other hears its latest request in a lane, or its block read, and it hears the replies at once.
    Call(Lane, bool),
    /// It takes one piece of the other's state.
    Walk,
}

#[derive(Default)]
struct Tables {
    members: IndexSet<Member, FxBuildHasher>,
    steps: FxHashMap<([u32; 2], Step), ([u32; 2], Effects)>,
}

pub(super) struct System {
    case: Case,
    mutant: Option<Mutant>,
    nodes: usize,
    eras: Vec<Arc<Era>>,
    tables: Mutex<Tables>,
}

impl System {
    pub(super) fn new(case: &Case, mutant: Option<Mutant>) -> Self {
        let mut chain = Chain::default();
        for pair in case.eras.windows(2) {
            chain.push(era(chain.name(), pair[0].0, pair[1].0, &vec![pair[1].1; case.lanes]));
        }
        let nodes = case.eras.iter().flat_map(|(voters, _)| *voters).max().map_or(0, |&id| id as usize + 1);
        Self { case: case.clone(), mutant, nodes, eras: chain.after(0).to_vec(), tables: Mutex::default() }
    }

    fn most_returned(&self, state: &State) -> std::cmp::Ordering {
        let returned = state.returned.iter().map(|values| values.count_ones() as usize).max();
        returned.cmp(&self.case.eras.iter().map(|&(_, x)| x).max())
    }

    fn run(&self, tables: &mut Tables, pair: [u32; 2], step: Step) -> ([u32; 2], Effects) {
        if let Some(known) = tables.steps.get(&(pair, step)) {
            return known.clone();
        }
        mutant::ACTIVE.set(self.mutant);
        let ([mut one, mut other], mut effects) =
            (pair.map(|n| tables.members[n as usize].clone()), Effects::default());
        match step {
            Step::Alone(input) => one.take(input, &self.eras, &mut effects),
            Step::Call(lane, is_block) => one.call(&mut other, (lane, is_block), &mut effects),
            Step::Walk => one.walk(&other),
        }
        let result = ([one, other].map(|member| tables.members.insert_full(member).0 as u32), effects);
        tables.steps.insert((pair, step), result.clone());
        result
    }
}

impl Model for System {
    type State = State;
    /// Who acts, with whom, and how.
    type Action = (usize, usize, Step);

    fn init_states(&self) -> Vec<State> {
        mutant::ACTIVE.set(self.mutant);
        let ((founders, x), lanes) = (self.case.eras[0], self.case.lanes);
        let quorum = Quorum::at_most(founders.len()).k(x * lanes).lanes(lanes);
        let mut state = State { budget: self.case.budget, ..State::default() };
        for node in 0..self.nodes {
            let member =
                Member::boot(&config(node as u64, &quorum), Stored::default(), node >= founders.len());
            state.members[node] = self.tables.lock().unwrap().members.insert_full(member).0 as u32;
        }
        vec![state]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Self::Action>) {
        let (lanes, Budget { attempts, restarts, closings, block_reads }) =
            (0..self.case.lanes as Lane, state.budget);
        let mut inputs = vec![Input::LearnEra, Input::HandIn];
        inputs.extend(
            lanes.clone().filter_map(|lane| Some(Input::Attempt { lane, value: attempts.checked_sub(1)? })),
        );
        inputs.extend((restarts > 0).then_some(Input::Restart));
        inputs.extend((block_reads > 0).then_some(Input::ReadBlock));
        if closings > 0 {
            let returned =
                (0..8).filter(|value| state.returned.iter().any(|values| values >> value & 1 == 1));
            inputs.extend(returned.map(Input::Decide).chain([Input::Retire]));
        }
        let mut steps = Vec::from_iter(lanes.map(|lane| Step::Call(lane, false)).chain([Step::Walk]));
        steps.extend((block_reads < self.case.budget.block_reads).then_some(Step::Call(0, true)));
        for node in 0..self.nodes {
            actions.extend(inputs.iter().map(|&input| (node, node, Step::Alone(input))));
            for other in (0..self.nodes).filter(|&other| other != node) {
                actions.extend(steps.iter().map(|&step| (node, other, step)));
            }
        }
    }

    fn next_state(&self, last: &State, (node, other, step): Self::Action) -> Option<State> {
        let (tables, before) = (&mut *self.tables.lock().unwrap(), [last.members[node], last.members[other]]);
        let (after, effects) = self.run(tables, before, step);
        if after == before || effects.highest_round > self.case.rounds {
            return None;
        }
        let (mut state, era) = (last.clone(), tables.members[after[0] as usize].era().number());
        state.members[other] = after[1];
        state.members[node] = after[0];
        match step {
            Step::Alone(Input::Attempt { value, .. }) => {
                state.budget.attempts -= 1;
                state.early |= u8::from(era == 0) << value;
            }
            Step::Alone(Input::Restart) => state.budget.restarts -= 1,
            Step::Alone(Input::ReadBlock) => state.budget.block_reads -= 1,
            Step::Alone(Input::Decide(_) | Input::Retire) => state.budget.closings -= 1,
            _ => {}
        }
        let has_entered_last =
            tables.members[after[0] as usize].has_entered() && usize::from(era) == self.eras.len();
        for (lane, value) in effects.returned {
            state.returned[usize::from(lane)] |= 1 << value;
            state.has_carried |= has_entered_last && state.early >> value & 1 == 1;
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always(BOUND, |system: &Self, state| system.most_returned(state).is_le()),
            Property::sometimes(TIGHT, |system: &Self, state| system.most_returned(state).is_eq()),
            Property::sometimes(CARRIED, |_, state: &State| state.has_carried),
        ]
    }
}
