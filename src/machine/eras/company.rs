//! What the other nodes of this era have said of themselves.

use std::collections::{BTreeMap, VecDeque};

use crate::base::id::NodeId;
use crate::machine::data::incarnation::StoreId;
use crate::machine::data::presence::{Presence, Roll, Stage, Ticket};
use crate::machine::data::record::{Author, Version};

/// The rolls of this many nodes are answered. A dead node's stays open, so the oldest makes way.
const MAX_CALLERS: usize = 16;
/// A node has one change and one poll at most.
const ROLLS_OF_A_CALLER: usize = 2;

/// The latest presence of each voter and source, and the open rolls of any node.
#[derive(Debug, Default)]
pub(super) struct Company {
    present: BTreeMap<NodeId, (StoreId, Option<Version>, Presence)>,
    /// Oldest first.
    rolls: VecDeque<(NodeId, Vec<Roll>)>,
}

impl Company {
    /// Whether no later presence of `node` is known. The relay keeps one under its id and one under its alias.
    pub(super) fn is_latest(&self, author: &Author, node: NodeId) -> bool {
        let known = self.present.get(&node).filter(|(store, ..)| *store == author.incarnation.store);
        known.is_none_or(|(_, version, _)| version.is_some_and(|version| version < author.version()))
    }

    /// Takes the presence of the node on `store`, which `is_seated` if it is a voter or a source.
    pub(super) fn hear(
        &mut self,
        store: StoreId,
        version: Option<Version>,
        presence: &Presence,
        is_seated: bool,
    ) {
        if is_seated {
            self.present.insert(presence.node, (store, version, presence.clone()));
        }
        let heard = (presence.node, Vec::from_iter(presence.rolls.iter().take(ROLLS_OF_A_CALLER).copied()));
        if !self.rolls.contains(&heard) {
            self.rolls.retain(|(caller, _)| *caller != presence.node);
            self.rolls.extend(Some(heard).filter(|(_, rolls)| !rolls.is_empty()));
            self.rolls.drain(..self.rolls.len().saturating_sub(MAX_CALLERS));
        }
    }

    pub(super) fn rolls(&self) -> impl Iterator<Item = &Roll> {
        self.rolls.iter().flat_map(|(_, rolls)| rolls)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = &Presence> {
        self.present.values().map(|(.., presence)| presence)
    }

    pub(super) fn at(&self, stage: Stage) -> impl Iterator<Item = NodeId> {
        self.all().filter(move |presence| presence.stage == stage).map(|presence| presence.node)
    }

    pub(super) fn store_of(&self, id: NodeId) -> Option<StoreId> {
        self.present.get(&id).map(|&(store, ..)| store)
    }

    /// The stage of node `id`, if it has answered the roll with this `ticket`.
    pub(super) fn answer_of(&self, id: NodeId, ticket: Ticket) -> Option<Stage> {
        let (.., presence) = self.present.get(&id)?;
        presence.answers.contains(&ticket).then_some(presence.stage)
    }

    pub(super) fn knows_completion(&self) -> bool {
        self.all().any(|presence| presence.is_complete)
    }
}
