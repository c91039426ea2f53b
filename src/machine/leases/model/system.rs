//! The members, the network between them, and the agreement on versions.

use std::sync::{Mutex, MutexGuard};

use smallvec::SmallVec;
use stateright::{Model, Property};

use super::case::{Budget, Case};
use super::tables::{Input, MemberId, MessageId, ProposalId, Tables, TokenId};
use crate::machine::leases::mutant::Mutant;

pub(super) const BOUND: &str = "at most k hold a lease at any instant";
pub(super) const UNIQUE: &str = "no token is handed out twice";
pub(super) const RISING: &str = "at k = 1, no holder's token is below one that was held before";
pub(super) const TIGHT: &str = "k hold a lease at one instant";
pub(super) const SUCCESSION: &str = "more than k nodes lead, one after another";

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct State {
    members: SmallVec<[MemberId; 6]>,
    /// What the network may deliver at any time, however much has been said since.
    copies: SmallVec<[MessageId; 2]>,
    /// The decided values of all versions, sorted.
    decided: SmallVec<[ProposalId; 4]>,
    /// A token for each time that one was handed out, sorted.
    handed_out: SmallVec<[TokenId; 4]>,
    budget: Budget,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// Time passes for all.
    Step,
    At(usize, Input),
    Copy(MessageId),
    /// Versions are agreed on by an ideal register, which takes up to k values for each.
    Decide(ProposalId),
}

/// Time passes only in steps, and between two of them any number of other actions may happen. A lease begins only
/// in an action, so what is true of the holders in every state is true at every instant.
pub(super) struct System {
    case: Case,
    k: usize,
    tables: Mutex<Tables>,
}

impl System {
    pub(super) fn new(case: &Case, mutant: Option<Mutant>) -> Self {
        let k = case.quorum.rules().unwrap().k();
        Self { case: case.clone(), k, tables: Mutex::new(Tables::new(case, mutant)) }
    }

    fn tables(&self) -> MutexGuard<'_, Tables> {
        self.tables.lock().unwrap()
    }

    fn held(&self, state: &State) -> SmallVec<[TokenId; 4]> {
        let tables = self.tables();
        state.members.iter().filter_map(|&member| tables.outside(member).token).collect()
    }

    fn tokens_rise(&self, state: &State) -> bool {
        let (held, tables) = (self.held(state), self.tables());
        let highest = state.handed_out.iter().map(|&token| tables.token(token)).max();
        self.k > 1 || held.iter().all(|&token| Some(tables.token(token)) == highest)
    }

    fn has_had_a_succession(&self, state: &State) -> bool {
        let tables = self.tables();
        let leaders =
            state.handed_out.iter().fold(0u32, |all, &token| all | 1 << tables.token(token).node().0);
        leaders.count_ones() as usize > self.k
    }

    /// The part of the budget that an input at `node` uses up.
    fn cost<'a>(&self, budget: &'a mut Budget, node: usize, input: Input) -> Option<&'a mut u8> {
        match input {
            Input::Restart if self.case.is_bidder(node) => Some(&mut budget.bidder_restarts),
            Input::Restart => Some(&mut budget.voter_restarts),
            Input::Resign => Some(&mut budget.resignations),
            Input::Drop => Some(&mut budget.drops),
            Input::Step | Input::Wake | Input::Campaign | Input::Hear(_) | Input::Learn(_) => None,
        }
    }
}

impl Model for System {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        let (nodes, mut tables) = (0..self.case.nodes(), self.tables());
        // Masks of the nodes whose clocks are fast.
        let worst: u32 = nodes.clone().map(|node| u32::from(!self.case.is_bidder(node)) << node).sum();
        let masks = if self.case.mixes_clocks { 0..1 << nodes.len() } else { worst..worst + 1 };
        let start = |fast: u32| State {
            members: nodes.clone().map(|node| tables.start(node, fast >> node & 1 == 1)).collect(),
            copies: SmallVec::new(),
            decided: SmallVec::new(),
            handed_out: SmallVec::new(),
            budget: self.case.budget,
        };
        masks.map(start).collect()
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        let mut tables = self.tables();
        let latest = state.members.iter().filter_map(|&member| tables.outside(member).said);
        let latest = SmallVec::<[MessageId; 6]>::from_iter(latest);
        if state.budget.steps > 0 {
            actions.push(Action::Step);
        }
        if state.budget.copies > 0 {
            actions.extend(latest.iter().copied().map(Action::Copy));
        }
        for (node, &member) in state.members.iter().enumerate() {
            let outside = tables.outside(member);
            let mut inputs = SmallVec::<[Input; 16]>::from_slice(&[Input::Restart]);
            let messages = latest.iter().chain(&state.copies).copied();
            inputs.extend(messages.filter(|it| self.case.has_link(it.from.into(), node)).map(Input::Hear));
            if outside.is_campaigning {
                inputs.extend([Input::Wake, Input::Drop]);
                inputs.extend(outside.token.map(|_| Input::Resign));
            } else if self.case.is_bidder(node) {
                inputs.push(Input::Campaign);
            }
            if let Some(proposal) = outside.proposal {
                let values = state.decided.iter().filter(|value| value.version == proposal.version);
                inputs.extend(values.clone().copied().map(Input::Learn));
                if values.count() < self.k && !state.decided.contains(&proposal) {
                    actions.push(Action::Decide(proposal));
                }
            }
            for input in inputs {
                let is_affordable =
                    self.cost(&mut { state.budget }, node, input).is_none_or(|left| *left > 0);
                if is_affordable && tables.after(member, input).is_some_and(|next| next != member) {
                    actions.push(Action::At(node, input));
                }
            }
        }
        let is_write = |action: &Action| matches!(action, Action::Decide(_) | Action::At(_, Input::Learn(_)));
        if let Some(write) = actions.iter().copied().find(is_write).filter(|_| self.case.writes_at_once) {
            *actions = vec![write];
        }
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let (mut next, mut tables) = (state.clone(), self.tables());
        match action {
            Action::Step => {
                next.budget.steps -= 1;
                for member in &mut next.members {
                    *member = tables.after(*member, Input::Step)?;
                }
            }
            Action::At(node, input) => {
                if let Some(left) = self.cost(&mut next.budget, node, input) {
                    *left -= 1;
                }
                next.members[node] = tables.after(state.members[node], input)?;
                let [before, after] = [state, &next].map(|state| tables.outside(state.members[node]).token);
                next.handed_out.extend(after.filter(|_| after != before));
                next.handed_out.sort_unstable();
            }
            Action::Copy(message) => {
                next.budget.copies -= 1;
                next.copies.push(message);
            }
            Action::Decide(proposal) => {
                next.decided.push(proposal);
                next.decided.sort_unstable();
            }
        }
        Some(next)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always(BOUND, |system: &Self, state| system.held(state).len() <= system.k),
            Property::always(UNIQUE, |_, state: &State| state.handed_out.is_sorted_by(|a, b| a < b)),
            Property::always(RISING, Self::tokens_rise),
            Property::sometimes(TIGHT, |system: &Self, state| system.held(state).len() == system.k),
            Property::sometimes(SUCCESSION, Self::has_had_a_succession),
        ]
    }
}
