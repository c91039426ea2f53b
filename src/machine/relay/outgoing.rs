//! Items on their way out, packed by destination.

use crate::base::id::NodeId;
use crate::machine::data::packet::{Item, Items, Link, Packet};

/// The items that the relay has made since its last tick, which packs them all.
#[derive(Debug, Default)]
pub(super) struct Outgoing {
    broadcast: Items,
    addressed: Vec<(NodeId, Items)>,
}

impl Outgoing {
    /// Adds an item for one node, or for all.
    pub(super) fn push(&mut self, to: Option<NodeId>, item: Item) {
        let Some(to) = to else { return self.broadcast.push(item) };
        match self.addressed.iter_mut().rfind(|(id, _)| *id == to) {
            Some((_, items)) => items.push(item),
            None => self.addressed.push((to, Items::from_iter([item]))),
        }
    }

    pub(super) fn has_long_broadcast(&self) -> bool {
        self.broadcast.iter().any(Item::is_long)
    }

    /// News goes before the answers to single nodes, which may be long backlogs.
    pub(super) fn pack(&mut self, link: Link, packets: &mut Vec<Packet>) {
        if !self.broadcast.is_empty() {
            packets.push(Packet { link, items: std::mem::take(&mut self.broadcast) });
        }
        let address = |(id, items)| Packet { link: Link { to: Some(id), ..link }, items };
        packets.extend(self.addressed.drain(..).map(address));
    }
}
