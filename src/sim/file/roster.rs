//! Turns the names in a scenario file into nodes.

use std::collections::BTreeMap;
use std::ops::Range;

use toml::Spanned;

use super::Mistake;
use super::schema::{Name, Names, NodeTable, Pair};
use super::values::Either;
use crate::base::id::NodeId;
use crate::sim::elections::check_clock_rate;
use crate::sim::network::MAX_NODES;
use crate::sim::scenario::Member;

pub(super) struct Roster {
    pub(super) members: Vec<Member>,
    indices: BTreeMap<String, usize>,
}

impl Roster {
    /// Nodes with the ids 1 to n, from their names and the places that give them.
    pub(super) fn new(names: impl IntoIterator<Item = (String, Range<usize>)>) -> Result<Self, Mistake> {
        let mut roster = Self { members: Vec::new(), indices: BTreeMap::new() };
        for (index, (name, place)) in names.into_iter().enumerate() {
            if index == MAX_NODES {
                return Err(Mistake::at(place, format!("there are too many nodes; keep to {MAX_NODES}")));
            }
            if roster.indices.insert(name.clone(), index).is_some() {
                return Err(Mistake::at(
                    place,
                    format!("two nodes are named {name:?}; give each its own name"),
                ));
            }
            roster.members.push(Member::new(index as u64 + 1).name(name));
        }
        Ok(roster)
    }

    /// Applies a `[node.NAME]` table, all but its route and whom it knows. Returns the node's index.
    pub(super) fn adjust(&mut self, name: &Spanned<String>, table: &NodeTable) -> Result<usize, Mistake> {
        let index = self.find(name.get_ref(), name.span())?;
        let mut member = self.members[index].clone().clock_rate(table.clock_rate.unwrap_or(1.0));
        check_clock_rate(&member).map_err(|cause| Mistake::at(name.span(), cause.to_string()))?;
        member.id = table.id.map_or(member.id, NodeId);
        member.voter = table.voter.unwrap_or(member.voter);
        if table.joiner {
            if table.voter.is_some() {
                return Err(Mistake::at(name.span(), "a joiner votes once it is added; remove `voter`"));
            }
            member = member.joiner();
        }
        member.down = table.down;
        self.members[index] = match (&table.proposal, table.silent) {
            (Some(_), true) => {
                return Err(Mistake::at(name.span(), "a silent node has no `proposal`; remove one"));
            }
            (Some(value), false) => member.proposes(&value.0),
            (None, true) => member.silent(),
            (None, false) => member,
        };
        Ok(index)
    }

    /// Lets the node `name` know these others at first.
    pub(super) fn introduce(&mut self, name: &Spanned<String>, known: &[Name]) -> Result<(), Mistake> {
        let index = self.find(name.get_ref(), name.span())?;
        self.members[index].knows = Some(self.ids(known)?);
        Ok(())
    }

    fn find(&self, name: &str, place: Range<usize>) -> Result<usize, Mistake> {
        self.indices.get(name).copied().ok_or_else(|| {
            let shown: Vec<_> =
                self.members.iter().take(12).map(|member| format!("{:?}", member.name)).collect();
            let more = if shown.len() < self.members.len() { " and more" } else { "" };
            Mistake::at(place, format!("no node is named {name:?}; there are {}{more}", shown.join(", ")))
        })
    }

    pub(super) fn one(&self, name: &Name) -> Result<usize, Mistake> {
        self.find(&name.get_ref().0, name.span())
    }

    pub(super) fn list(&self, names: &[Name]) -> Result<Vec<usize>, Mistake> {
        names.iter().map(|name| self.one(name)).collect()
    }

    pub(super) fn ids(&self, names: &[Name]) -> Result<Vec<NodeId>, Mistake> {
        Ok(self.list(names)?.into_iter().map(|index| self.members[index].id).collect())
    }

    pub(super) fn one_or_more(&self, names: &Names) -> Result<Vec<usize>, Mistake> {
        match names.get_ref() {
            Either::Plain(name) => Ok(vec![self.find(&name.0, names.span())?]),
            Either::Compound(names) => self.list(names),
        }
    }

    pub(super) fn pair(&self, pair: &Pair) -> Result<(usize, usize), Mistake> {
        match self.list(pair.get_ref())?[..] {
            [a, b] if a != b => Ok((a, b)),
            _ => Err(Mistake::at(pair.span(), "a link joins two different nodes; write it like [1, 2]")),
        }
    }
}
