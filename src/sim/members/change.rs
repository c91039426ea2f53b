//! A change of the voters, as a script gives it.

use std::time::Duration;

use crate::base::id::NodeId;
use crate::node::Members;
use crate::sim::scenario::Member;

/// One call on [`Members`]. Nodes are given by their index, from 0.
#[derive(Clone, Debug, PartialEq, Eq)]
#[must_use]
pub struct Change {
    edit: Edit,
    loss: Option<Loss>,
    patience: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Edit {
    Add { node: usize, beside: Option<usize> },
    Remove(usize),
    Replace { old: usize, new: usize },
    SetK(usize),
    Recover,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Loss {
    Of(Vec<usize>),
    OfAllBut(Vec<usize>),
}

impl Change {
    fn new(edit: Edit) -> Self {
        Self { edit, loss: None, patience: None }
    }

    /// See [`Members::add`].
    pub fn add(node: usize) -> Self {
        Self::new(Edit::Add { node, beside: None })
    }

    /// See [`Members::add_beside`].
    pub fn add_beside(node: usize, colleague: usize) -> Self {
        Self::new(Edit::Add { node, beside: Some(colleague) })
    }

    /// See [`Members::remove`].
    pub fn remove(node: usize) -> Self {
        Self::new(Edit::Remove(node))
    }

    /// See [`Members::replace`].
    pub fn replace(old: usize, new: usize) -> Self {
        Self::new(Edit::Replace { old, new })
    }

    /// See [`Members::set_k`].
    pub fn set_k(k: usize) -> Self {
        Self::new(Edit::SetK(k))
    }

    /// See [`Members::recover`].
    pub fn recover() -> Self {
        Self::new(Edit::Recover)
    }

    /// See [`Change::assume_lost`](crate::Change::assume_lost).
    pub fn assume_lost(self, nodes: impl IntoIterator<Item = usize>) -> Self {
        Self { loss: Some(Loss::Of(nodes.into_iter().collect())), ..self }
    }

    /// See [`Change::assume_only`](crate::Change::assume_only).
    pub fn assume_only(self, nodes: impl IntoIterator<Item = usize>) -> Self {
        Self { loss: Some(Loss::OfAllBut(nodes.into_iter().collect())), ..self }
    }

    /// See [`Change::patience`](crate::Change::patience).
    pub fn patience(self, wait: Duration) -> Self {
        Self { patience: Some(wait), ..self }
    }

    /// All the nodes that it names.
    pub(crate) fn nodes(&self) -> impl Iterator<Item = usize> {
        let edited = match self.edit {
            Edit::Add { node, beside } => [Some(node), beside],
            Edit::Remove(node) => [Some(node), None],
            Edit::Replace { old, new } => [Some(old), Some(new)],
            Edit::SetK(_) | Edit::Recover => [None, None],
        };
        let assumed = self.loss.iter().flat_map(|(Loss::Of(nodes) | Loss::OfAllBut(nodes))| nodes);
        edited.into_iter().flatten().chain(assumed.copied())
    }

    /// The call on `members`, where `ids` has each node's id.
    pub(crate) fn call(&self, members: &Members, ids: &[NodeId]) -> crate::Change {
        let change = match self.edit {
            Edit::Add { node, beside: None } => members.add(ids[node]),
            Edit::Add { node, beside: Some(colleague) } => members.add_beside(ids[node], ids[colleague]),
            Edit::Remove(node) => members.remove(ids[node]),
            Edit::Replace { old, new } => members.replace(ids[old], ids[new]),
            Edit::SetK(k) => members.set_k(k),
            Edit::Recover => members.recover(),
        };
        let change = match &self.loss {
            Some(Loss::Of(nodes)) => change.assume_lost(nodes.iter().map(|&node| ids[node])),
            Some(Loss::OfAllBut(nodes)) => change.assume_only(nodes.iter().map(|&node| ids[node])),
            None => change,
        };
        self.patience.into_iter().fold(change, crate::Change::patience)
    }

    /// In words that follow "asks to".
    pub(crate) fn describe(&self, members: &[Member]) -> String {
        let name = |node: usize| members[node].name.as_str();
        let names = |nodes: &[usize]| Vec::from_iter(nodes.iter().copied().map(name)).join(", ");
        let edit = match self.edit {
            Edit::Add { node, beside: None } => format!("add {}", name(node)),
            Edit::Add { node, beside: Some(colleague) } => {
                format!("add {} beside {}", name(node), name(colleague))
            }
            Edit::Remove(node) => format!("remove {}", name(node)),
            Edit::Replace { old, new } => format!("replace {} with {}", name(old), name(new)),
            Edit::SetK(k) => format!("set k to {k}"),
            Edit::Recover => "recover".to_owned(),
        };
        match &self.loss {
            Some(Loss::Of(nodes)) => format!("{edit}, assuming {} lost", names(nodes)),
            Some(Loss::OfAllBut(nodes)) => format!("{edit}, assuming all lost but {}", names(nodes)),
            None => edit,
        }
    }
}
