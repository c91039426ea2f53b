//! The filed records, by key, with the hashes that digests are made from.

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::entry::{Entry, Hashes};
use crate::machine::data::record::Key;

type Map = IndexMap<Key, Entry, FxBuildHasher>;

/// How much of other nodes' records about open instances is carried.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Load {
    pub(super) records: usize,
    pub(super) bytes: usize,
}

/// The latest record for each key. `hashes` and `load` always describe exactly these records.
#[derive(Debug, Default)]
pub(super) struct Entries {
    /// Records about instances. They go when those are decided or retired.
    open: Map,
    /// Records that outlive instances, such as steps. An origin has only a few.
    standing: Map,
    hashes: Hashes,
    load: Load,
    /// Where [`Self::next_in_rotation`] has come to, counting `open` and then `standing`.
    cursor: usize,
}

impl Entries {
    pub(super) fn len(&self) -> usize {
        self.open.len() + self.standing.len()
    }

    pub(super) fn hashes(&self) -> &Hashes {
        &self.hashes
    }

    pub(super) fn load(&self) -> Load {
        self.load
    }

    pub(super) fn has_open(&self) -> bool {
        !self.open.is_empty()
    }

    pub(super) fn open(&self) -> impl Iterator<Item = (&Key, &Entry)> {
        self.open.iter()
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (&Key, &Entry)> {
        self.open.iter().chain(&self.standing)
    }

    #[inline]
    pub(super) fn get_mut(&mut self, key: &Key) -> Option<&mut Entry> {
        let map = self.map_for(key);
        // In a healthy cluster `open` is empty, and that spares hashing the key.
        if map.is_empty() { None } else { map.get_mut(key) }
    }

    /// Adds `entry`, in place of any other with its key.
    pub(super) fn insert(&mut self, key: Key, entry: Entry) {
        self.hashes.toggle(&entry);
        if entry.is_evictable {
            self.load.records += 1;
            self.load.bytes += entry.weight as usize;
        }
        let map = self.map_for(&key);
        // Left to itself the map would double, and among many voters these are most of a node's memory.
        if map.len() == map.capacity() {
            map.reserve_exact(map.len() / 4 + 4);
        }
        if let Some(replaced) = map.insert(key, entry) {
            self.discount(&replaced);
        }
    }

    pub(super) fn remove(&mut self, key: &Key) -> Option<Entry> {
        self.map_for(key).swap_remove(key).inspect(|entry| self.discount(entry))
    }

    pub(super) fn remove_open_where(&mut self, goes: impl Fn(&Key, &Entry) -> bool) {
        self.remove_where(|entries| &mut entries.open, goes);
    }

    pub(super) fn remove_any_where(&mut self, goes: impl Fn(&Key, &Entry) -> bool) {
        self.remove_where(|entries| &mut entries.open, &goes);
        self.remove_where(|entries| &mut entries.standing, &goes);
    }

    /// Goes round all entries, one for each call.
    pub(super) fn next_in_rotation(&mut self) -> Option<(&Key, &mut Entry)> {
        self.cursor = (self.cursor + 1).checked_rem(self.len())?;
        match self.cursor.checked_sub(self.open.len()) {
            Some(index) => self.standing.get_index_mut(index),
            None => self.open.get_index_mut(self.cursor),
        }
    }

    fn map_for(&mut self, key: &Key) -> &mut Map {
        if key.instances.is_empty() { &mut self.standing } else { &mut self.open }
    }

    fn remove_where(&mut self, map: impl Fn(&mut Self) -> &mut Map, goes: impl Fn(&Key, &Entry) -> bool) {
        for index in (0..map(self).len()).rev() {
            if map(self).get_index(index).is_some_and(|(key, entry)| goes(key, entry))
                && let Some((_, entry)) = map(self).swap_remove_index(index)
            {
                self.discount(&entry);
            }
        }
    }

    fn discount(&mut self, entry: &Entry) {
        self.hashes.toggle(entry);
        if entry.is_evictable {
            self.load.records -= 1;
            self.load.bytes -= entry.weight as usize;
        }
    }
}
