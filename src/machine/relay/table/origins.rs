//! The authors whose records a node carries.

use rustc_hash::FxHashMap;

use crate::base::id::NodeId;
use crate::machine::data::record::Author;

/// What a record's author means for the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// The record may be carried, and is later than any that was heard of its author.
    Latest,
    /// It may be carried.
    Current,
    /// It may be carried, once the records of this node are dropped. That is its own author after a
    /// restart, or the origin that has made way for it.
    Replaces(NodeId),
    /// Its author has restarted since.
    Outdated,
    /// Its author is the least recently active of too many.
    Excluded,
}

/// For each origin, the author of its latest record.
#[derive(Debug)]
pub(super) struct Origins {
    latest: FxHashMap<NodeId, Author>,
    capacity: usize,
}

impl Origins {
    pub(super) fn new(capacity: usize) -> Self {
        Self { latest: FxHashMap::default(), capacity }
    }

    pub(super) fn len(&self) -> usize {
        self.latest.len()
    }

    pub(super) fn latest(&self, id: NodeId) -> Option<&Author> {
        self.latest.get(&id)
    }

    #[inline]
    pub(super) fn note(&mut self, author: &Author) -> Standing {
        let Some(latest) = self.latest.get_mut(&author.id) else { return self.add(author) };
        let (known, heard) = (latest.incarnation.number, author.incarnation.number);
        let is_latest = author.version() > latest.version();
        if is_latest {
            *latest = *author;
        }
        match heard.cmp(&known) {
            std::cmp::Ordering::Less => Standing::Outdated,
            std::cmp::Ordering::Equal if is_latest => Standing::Latest,
            std::cmp::Ordering::Equal => Standing::Current,
            std::cmp::Ordering::Greater => Standing::Replaces(author.id),
        }
    }

    /// Stamps are the same everywhere, so neighbours drop the same origin and do not trade it back.
    fn add(&mut self, author: &Author) -> Standing {
        self.latest.insert(author.id, *author);
        if self.latest.len() <= self.capacity {
            return Standing::Latest;
        }
        let least_active = self.latest.values().map(|latest| (latest.stamp, latest.id)).min();
        let id = least_active.map_or(author.id, |(_, id)| id);
        self.latest.remove(&id);
        if id == author.id { Standing::Excluded } else { Standing::Replaces(id) }
    }
}
