//! The processes and the network between them, as a stateright model.

use std::sync::{Mutex, MutexGuard};

use smallvec::SmallVec;
use stateright::{Model, Property};

use super::case::{Budget, Case, Schedule};
use super::process::Input;
use super::tables::Tables;
use crate::base::id::NodeId;
use crate::base::quorum::Rule;
use crate::machine::alpha::ladder::mutant::Mutant;
use crate::machine::data::record::{Body, Kind};
use crate::machine::data::rung::Round;

pub(super) const BOUND: &str = "at most x values";
pub(super) const VALIDITY: &str = "only proposed values";
pub(super) const TIGHT: &str = "x values in every instance";

const MAX_NODES: usize = 8;

pub(super) struct System {
    case: Case,
    pub(super) rule: Rule,
    /// For each node, a mask of the anchor sets that it is in. The rule cannot tell equals apart.
    classes: Vec<u32>,
    tables: Mutex<Tables>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct State {
    processes: [u32; MAX_NODES],
    /// The records that can still arrive, sorted.
    wire: SmallVec<[u32; 12]>,
    /// A mask of the nodes that have done something, and so may be known to others by name.
    named: u8,
    /// Attempt number i proposes value i.
    attempts: u8,
    /// A mask of the values in the carried round.
    carried: u8,
    started: [u8; 2],
    /// For each instance, a mask of values.
    proposed: [u8; 2],
    decided: [u8; 2],
    strayed: bool,
    /// The round of the current attempt, if they run in series.
    round: Round,
    budget: Budget,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Give(usize, Input),
    Call {
        request: u32,
        to: usize,
        answered: bool,
    },
    /// A node acts on the latest carried votes of the nodes in the mask `from`, and on no others.
    Gather {
        to: usize,
        from: u8,
    },
    /// Ends the current attempt, and sets the round of the next.
    NextAttempt(Round),
}

impl System {
    pub(super) fn new(case: &Case, mutant: Option<Mutant>) -> Self {
        let rule = case.quorum.rules().unwrap().lanes()[0].clone();
        let sets = if let Rule::Anchors { sets, .. } = &rule { &sets[..] } else { &[] };
        let class = |id| sets.iter().fold(0, |mask, set| mask << 1 | u32::from(set.members.contains(&id)));
        let classes = (0..case.nodes as u64).map(NodeId).map(class).collect();
        Self { case: case.clone(), rule, classes, tables: Mutex::new(Tables::new(case, mutant)) }
    }

    fn tables(&self) -> MutexGuard<'_, Tables> {
        self.tables.lock().unwrap()
    }

    /// Records are numbered in the order that they were found, so a path needs them spelled out.
    pub(super) fn describe(&self, action: Action) -> String {
        let tables = self.tables();
        let show =
            |number| format!("{:?} from {}", tables.record(number).body, tables.record(number).author.id);
        match action {
            Action::Give(node, Input::Hear(number)) => format!("{node} hears {}", show(number)),
            Action::Give(node, input) => format!("{node}: {input:?}"),
            Action::Call { request, to, answered: true } => format!("{to} answers {}", show(request)),
            Action::Call { request, to, .. } => format!("{to} hears {}", show(request)),
            Action::Gather { to, from } => format!("{to} gathers the carried votes of {from:#b}"),
            Action::NextAttempt(round) => format!("an attempt in round {round}"),
        }
    }

    fn may_start(&self, state: &State, instance: usize) -> bool {
        let fruitless = state.started[instance].saturating_sub(state.decided[instance].count_ones() as u8);
        state.attempts < self.case.attempts && fruitless <= self.case.spare
    }

    /// Whether an earlier node could stand in for this one, so that its moves add only mirror images.
    fn has_twin(&self, tables: &Tables, state: &State, node: usize) -> bool {
        let unnamed = |node: usize| state.named >> node & 1 == 0;
        let looks = |node: usize| (self.classes[node], tables.store_of(state.processes[node]));
        unnamed(node) && (0..node).any(|other| unnamed(other) && looks(other) == looks(node))
    }

    fn local_inputs(&self, state: &State, mut offer: impl FnMut(Input)) {
        let (case, value) = (&self.case, state.attempts);
        let rounds_heard = || (0..case.rounds).map(|round| (round > 0).then_some(round));
        if case.schedule == Schedule::Serial {
            if state.named == 0 && state.round > 0 {
                offer(Input::Lead { instances: 1, value, above: None });
            }
        } else if state.attempts < case.attempts {
            for instances in 1..1 << case.instances {
                rounds_heard().for_each(|above| offer(Input::Lead { instances, value, above }));
            }
        }
        if state.round == 0 {
            let has_room = state.carried.count_ones() < case.carried.into() && value < case.attempts;
            let values = (0..value).filter(|known| state.carried >> known & 1 == 1);
            values.chain(has_room.then_some(value)).for_each(|value| offer(Input::Grant { value }));
        }
        let Budget { restarts, closings, block_reads } = state.budget;
        let others = [
            (case.patient, Input::EndPatience),
            (restarts > 0, Input::Restart),
            (closings > 0, Input::Retire),
        ];
        others.into_iter().filter(|(allowed, _)| *allowed).for_each(|(_, input)| offer(input));
        if block_reads > 0 {
            rounds_heard().for_each(|above| offer(Input::ReadBlock { above }));
        }
        for instance in (0..case.instances as u8).filter(|_| closings > 0) {
            let decided =
                (0..state.attempts).filter(|value| state.decided[usize::from(instance)] >> value & 1 == 1);
            decided.for_each(|value| offer(Input::Decide { instance, value }));
        }
    }

    /// Returns the replies that must be delivered at once or never, or `None` beyond the case's bounds.
    fn give(
        &self,
        tables: &mut Tables,
        state: &mut State,
        node: usize,
        input: Input,
    ) -> Option<SmallVec<[u32; 4]>> {
        let transition = tables.transition(node, state.processes[node], input);
        let changed = std::mem::replace(&mut state.processes[node], transition.next) != transition.next;
        if transition.round > self.case.rounds
            || (transition.round > state.round && self.case.schedule == Schedule::Serial)
        {
            return None;
        }
        for instance in (0..self.case.instances).filter(|instance| transition.started >> instance & 1 == 1) {
            self.may_start(state, instance).then_some(())?;
            state.started[instance] += 1;
        }
        match input {
            Input::Hear(_) | Input::Recount | Input::Forget => {}
            _ if !changed => return None,
            Input::Lead { .. } if transition.started == 0 => return None,
            Input::Lead { instances, value, .. } => {
                state.attempts += 1;
                (0..2).for_each(|instance| state.proposed[instance] |= (instances >> instance & 1) << value);
            }
            Input::Grant { value } => {
                state.attempts = state.attempts.max(value + 1);
                state.carried |= 1 << value;
                state.proposed[0] |= 1 << value;
            }
            Input::Restart => state.budget.restarts -= 1,
            Input::ReadBlock { .. } => state.budget.block_reads -= 1,
            Input::Retire | Input::Decide { .. } => state.budget.closings -= 1,
            Input::EndPatience => {}
        }
        state.named |= 1 << node;
        state.strayed |= transition.strayed;
        (0..2).for_each(|instance| state.decided[instance] |= transition.decided[instance]);

        let mut replies = SmallVec::new();
        for number in transition.sent {
            if self.case.schedule != Schedule::Messages {
                let key = tables.record(number).key();
                if matches!(key.kind, Kind::Reply | Kind::BlockReply)
                    && carried_value(tables, number).is_none()
                {
                    replies.push(number);
                    continue;
                }
                state.wire.retain(|older| tables.record(*older).key() != key);
            }
            if let Err(place) = state.wire.binary_search(&number) {
                state.wire.insert(place, number);
            }
        }
        Some(replies)
    }

    /// The sets of other nodes that have granted what `node` has. Nothing that the rest say can move it.
    fn gatherings(tables: &Tables, state: &State, node: usize) -> impl Iterator<Item = u8> + use<> {
        let votes = state
            .wire
            .iter()
            .filter_map(|&sent| Some((tables.record(sent).author.id.0, carried_value(tables, sent)?)));
        let own = votes.clone().find(|&(id, _)| id == node as u64).map(|(_, value)| value);
        let alike = votes.filter(|&(_, value)| Some(value) == own).fold(0, |mask, (id, _)| mask | 1 << id);
        // Its own bit makes the set of no others one of them.
        (1..=alike).filter(move |from: &u8| from & !alike == 0 && from >> node & 1 == 1)
    }

    fn gather(&self, tables: &mut Tables, state: &mut State, to: usize, from: u8) -> Option<()> {
        let is_chosen = |&sent: &u32| {
            let author = tables.record(sent).author.id.0;
            from >> author & 1 == 1 && carried_value(tables, sent).is_some()
        };
        for vote in Vec::from_iter(state.wire.iter().copied().filter(is_chosen)) {
            let input =
                if tables.record(vote).author.id.0 == to as u64 { Input::Recount } else { Input::Hear(vote) };
            self.give(tables, state, to, input)?;
        }
        self.give(tables, state, to, Input::Forget).map(drop)
    }

    /// Restarts every node from its aged store, and sorts the stores among nodes that are alike.
    fn next_attempt(&self, tables: &mut Tables, state: &mut State, round: Round) {
        let nodes = 0..self.case.nodes;
        let aged =
            |node: usize| (self.classes[node], tables.age(tables.store_of(state.processes[node]), round));
        let mut stores: SmallVec<[_; MAX_NODES]> = nodes.clone().map(aged).collect();
        stores.sort_unstable();
        let mut seats: SmallVec<[_; MAX_NODES]> = nodes.collect();
        seats.sort_by_key(|&node| self.classes[node]);
        for (node, (_, store)) in seats.into_iter().zip(stores) {
            state.processes[node] = tables.boot(node, store);
        }
        state.wire.clear();
        state.carried = 0;
        state.named = 0;
        state.round = round;
    }
}

/// The value of record `number`, if it is a carried vote.
fn carried_value(tables: &Tables, number: u32) -> Option<u8> {
    let Body::Carried(carried) = &tables.record(number).body else { return None };
    carried.value.iter().next().map(|(_, value)| value[1])
}

impl Model for System {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        let mut state = State { budget: self.case.budget, ..State::default() };
        (0..self.case.nodes).for_each(|node| state.processes[node] = self.tables().boot(node, 0));
        vec![state]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        let (case, tables) = (&self.case, self.tables());
        for node in (0..case.nodes).filter(|&node| !self.has_twin(&tables, state, node)) {
            self.local_inputs(state, |input| actions.push(Action::Give(node, input)));
            actions
                .extend(Self::gatherings(&tables, state, node).map(|from| Action::Gather { to: node, from }));
            let is_request = |&&sent: &&u32| {
                tables.record(sent).author.id.0 != node as u64 && carried_value(&tables, sent).is_none()
            };
            for &request in state.wire.iter().filter(is_request) {
                if case.schedule == Schedule::Messages {
                    actions.push(Action::Give(node, Input::Hear(request)));
                    continue;
                }
                actions.extend(case.loses_replies.then_some(Action::Call {
                    request,
                    to: node,
                    answered: false,
                }));
                actions.push(Action::Call { request, to: node, answered: true });
            }
        }
        if case.schedule == Schedule::Serial
            && (state.named != 0 || state.round == 0)
            && self.may_start(state, 0)
        {
            actions.extend((state.round.max(1)..=case.rounds).map(Action::NextAttempt));
        }
    }

    fn next_state(&self, last: &State, action: Action) -> Option<State> {
        let (mut state, tables) = (last.clone(), &mut *self.tables());
        match action {
            Action::Give(node, input) => drop(self.give(tables, &mut state, node, input)?),
            Action::Call { request, to, answered } => {
                let caller = tables.record(request).author.id.0 as usize;
                let replies = self.give(tables, &mut state, to, Input::Hear(request))?;
                for reply in replies.into_iter().filter(|_| answered) {
                    self.give(tables, &mut state, caller, Input::Hear(reply))?;
                }
                if self.case.schedule == Schedule::Serial {
                    // It makes no attempt before the next restart, so only its store matters.
                    state.processes[to] = tables.boot(to, tables.store_of(state.processes[to]));
                }
            }
            Action::Gather { to, from } => self.gather(tables, &mut state, to, from)?,
            Action::NextAttempt(round) => self.next_attempt(tables, &mut state, round),
        }
        (state.processes != last.processes
            || state.wire != last.wire
            || state.round != last.round
            || state.decided != last.decided)
            .then_some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always(BOUND, |system: &Self, state: &State| {
                state.decided.iter().all(|values| values.count_ones() as usize <= system.rule.x())
            }),
            Property::always(VALIDITY, |_, state: &State| {
                !state.strayed
                    && state
                        .decided
                        .iter()
                        .zip(state.proposed)
                        .all(|(decided, proposed)| decided & !proposed == 0)
            }),
            Property::sometimes(TIGHT, |system: &Self, state: &State| {
                state.decided[..system.case.instances]
                    .iter()
                    .all(|values| values.count_ones() as usize == system.rule.x())
            }),
        ]
    }
}
