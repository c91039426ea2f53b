//! One record that is carried, and the hashes of all of them that digests are made from.

use std::sync::Arc;

use xxhash_rust::xxh3::xxh3_64;

use super::sharing::Sharing;
use crate::base::time::{Time, mix};
use crate::machine::data::record::{Author, Key, Record};
use crate::machine::data::space::Space;

pub(super) const MAX_BUCKETS: usize = 256;

/// A filed record, and what is needed to compare and send it.
#[derive(Clone, Debug)]
pub(super) struct Entry {
    /// A record that says what this one does. Other entries may share it, so its author can be another.
    like: Arc<Record>,
    pub(super) author: Author,
    /// Its place in a digest. It follows from the key, so all versions of a record share it.
    pub(super) bucket: u8,
    /// Of the key and the version.
    pub(super) hash: u32,
    /// About how many bytes it takes in a frame.
    pub(super) weight: u32,
    /// Whether it is another node's record about open instances, and so may be dropped for room.
    pub(super) is_evictable: bool,
    /// When this version arrived.
    pub(super) since: Time,
    /// When this node last sent it, or first heard it.
    pub(super) aired: Time,
    /// `Some` while it waits to be sent: how often it was heard meanwhile.
    pub(super) queued: Option<u8>,
}

impl Entry {
    pub(super) fn new(
        key: &Key,
        record: &Arc<Record>,
        sharing: &mut Sharing,
        is_evictable: bool,
        now: Time,
    ) -> Self {
        let lane_and_kind = u64::from(key.lane) << 8 | key.kind as u64;
        let page = key.instances.page.number() + u64::from(key.channel);
        let space = if key.space == Space::Default { 0 } else { xxh3_64(&key.space.hash().0) };
        let name = mix(mix(mix(lane_and_kind ^ space, key.origin.0), page), key.instances.mask.bits());
        let hash = mix(mix(name, record.author.incarnation.number.0), record.author.stamp.0);
        let responders = record.body.responders().unwrap_or_default();
        let hash = responders.iter().fold(hash, |hash, id| hash ^ mix(name, id.0));
        let weight = record.weight() as u32;
        Self {
            like: sharing.find_like(record),
            author: record.author,
            bucket: name as u8,
            hash: hash as u32,
            weight,
            is_evictable,
            since: now,
            aired: now,
            queued: None,
        }
    }

    pub(super) fn record(&self) -> Arc<Record> {
        if self.like.author == self.author {
            return Arc::clone(&self.like);
        }
        Arc::new(Record { author: self.author, ..Record::clone(&self.like) })
    }

    pub(super) fn count_copy(&mut self) {
        self.queued = self.queued.map(|copies| copies.saturating_add(1));
    }

    /// What replaces the record, if `heard` adds anything.
    pub(super) fn newer(&self, heard: &Arc<Record>) -> Option<Arc<Record>> {
        if heard.author.version() > self.author.version() {
            return Some(Arc::clone(heard));
        }
        let merged = self.like.body.merged_with(&heard.body).filter(|_| heard.author == self.author)?;
        Some(Arc::new(Record::new(self.author, self.like.lane, merged)))
    }
}

/// The XOR of the entries' hashes: of each bucket, and of all.
#[derive(Debug)]
pub(super) struct Hashes {
    buckets: [u32; MAX_BUCKETS],
    root: u32,
}

impl Default for Hashes {
    fn default() -> Self {
        Self { buckets: [0; MAX_BUCKETS], root: 0 }
    }
}

impl Hashes {
    /// Adds `entry`, or takes it out again.
    pub(super) fn toggle(&mut self, entry: &Entry) {
        self.buckets[usize::from(entry.bucket)] ^= entry.hash;
        self.root ^= entry.hash;
    }

    pub(super) fn root(&self) -> u32 {
        self.root
    }

    /// The buckets, merged into `len` of two bytes each. `len` is 0 or a power of two.
    pub(super) fn folded(&self, len: usize) -> Vec<[u8; 2]> {
        let fold =
            |first: usize| self.buckets[first..].iter().step_by(len).fold(0, |hash, bucket| hash ^ bucket);
        (0..len).map(|first| (fold(first) as u16).to_le_bytes()).collect()
    }
}
