//! Values for several instances of one page.

use std::fmt;
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smallvec::SmallVec;

use super::instances::InstanceSet;
use super::mask::Mask;
use crate::base::id::Instance;
use crate::base::value::{MAX_STORED_LEN, Value};

/// A batch of several values may take this many bytes, which fit a frame of the default length.
const BATCH_BYTES: usize = 900;
/// Where frames are longer, it takes all of one but this much, which is left for headers.
const HEADER_BYTES: usize = 300;
/// It never takes more than this.
const MOST_BATCH_BYTES: usize = 4096;
/// A length from here on takes two bytes, big-endian and with this bit set in the first.
const LONG: u8 = 0x80;

/// One value for each of some instances of a page. It is the unit in which values are proposed,
/// written, decided and stored. Clones and selections share the values.
#[derive(Clone)]
pub(crate) struct Batch {
    /// The instances that it stands for.
    instances: InstanceSet,
    /// The instances that `values` has an entry for, which include `instances`.
    stored: Mask,
    /// Each value after its length. Frames and stores hold the same bytes, so they are only copied.
    /// A few bytes are kept in place, so that one short value needs no allocation and no count of owners.
    values: Value,
}

/// How far a batch has been read.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cursor {
    /// The entries that have been read or skipped.
    passed: Mask,
    /// The bytes that those take.
    offset: usize,
}

#[inline]
fn push_value(values: &mut Vec<u8>, value: &[u8]) {
    let [high, low] = (value.len() as u16).to_be_bytes();
    if value.len() >= LONG.into() {
        values.push(LONG | high);
    }
    values.push(low);
    values.extend_from_slice(value);
}

/// The first value, and what follows it.
#[inline]
fn split_value(values: &[u8]) -> Option<(&[u8], &[u8])> {
    match *values {
        [len @ ..LONG, ref rest @ ..] => rest.split_at_checked(len.into()),
        [high, low, ref rest @ ..] => rest.split_at_checked(u16::from_be_bytes([high - LONG, low]).into()),
        _ => None,
    }
}

impl Batch {
    pub(crate) fn single(instance: Instance, value: &[u8]) -> Self {
        let mut values = Vec::with_capacity(value.len() + 2);
        push_value(&mut values, value);
        Self::whole(InstanceSet::of(instance), &values)
    }

    fn whole(instances: InstanceSet, values: &[u8]) -> Self {
        Self { instances, stored: instances.mask, values: Value::new(values) }
    }

    #[inline]
    pub(crate) fn instances(&self) -> InstanceSet {
        self.instances
    }

    /// The values of the instances in `mask`.
    #[inline]
    pub(crate) fn select(&self, mask: Mask) -> Self {
        Self { instances: self.instances.select(mask), stored: self.stored, values: self.values.clone() }
    }

    /// As [`Self::select`], without a clone.
    #[inline]
    pub(crate) fn narrow(mut self, mask: Mask) -> Self {
        self.instances.mask &= mask;
        self
    }

    /// The next entry, in rising order. A cursor serves one batch.
    #[inline]
    pub(crate) fn read(&self, cursor: &mut Cursor) -> Option<(Instance, &[u8])> {
        let values = &*self.values;
        while !self.instances.mask.is_within(cursor.passed) {
            let place = (self.stored & !cursor.passed).places().next()?;
            let (value, rest) = split_value(&values[cursor.offset..])?;
            cursor.passed |= Mask::only(place);
            cursor.offset = values.len() - rest.len();
            if self.instances.mask.overlaps(Mask::only(place)) {
                return Some((self.instances.page.instance(place), value));
            }
        }
        None
    }

    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = (Instance, &[u8])> {
        let (InstanceSet { page, mask }, mut rest) = (self.instances, &*self.values);
        self.stored.places().filter_map(move |place| {
            let (value, after) = split_value(rest)?;
            rest = after;
            mask.overlaps(Mask::only(place)).then(|| (page.instance(place), value))
        })
    }

    /// The value of `instance`, which must be in the batch's page.
    fn get(&self, instance: Instance) -> Option<&[u8]> {
        let mut rest = self.instances.contains(instance).then_some(&*self.values)?;
        let before = self.stored & !self.instances.page.at_or_above(instance);
        for _ in 0..before.len() {
            rest = split_value(rest)?.1;
        }
        Some(split_value(rest)?.0)
    }

    /// About how long it is when encoded.
    pub(crate) fn weight(&self) -> usize {
        let whole = self.instances.mask == self.stored;
        8 + if whole { self.values.len() } else { self.iter().map(|(_, value)| value.len() + 1).sum() }
    }
}

/// Packs values into batches. Those that follow each other share one if they rise within a page.
#[derive(Debug, Default)]
pub(crate) struct Batcher {
    done: Vec<Batch>,
    /// The instances of the batch that is being filled.
    instances: InstanceSet,
    /// Their values, each after its length.
    values: Vec<u8>,
    /// How many bytes a batch may take beyond [`BATCH_BYTES`].
    extra_bytes: usize,
}

impl Batcher {
    /// Its batches are as long as frames of this length allow. Much of the work is for each batch.
    pub(crate) fn for_frames(max_frame_len: usize) -> Self {
        let most_bytes = max_frame_len.saturating_sub(HEADER_BYTES).clamp(BATCH_BYTES, MOST_BATCH_BYTES);
        Self { extra_bytes: most_bytes - BATCH_BYTES, ..Self::default() }
    }

    #[inline]
    pub(crate) fn push(&mut self, instance: Instance, value: &[u8]) {
        let next = InstanceSet::of(instance);
        if next.page != self.instances.page
            || next.mask <= self.instances.mask
            || self.values.len() + value.len() >= BATCH_BYTES + self.extra_bytes
        {
            self.seal();
        }
        self.instances = InstanceSet { page: next.page, mask: self.instances.mask | next.mask };
        push_value(&mut self.values, value);
    }

    pub(crate) fn push_batch(&mut self, batch: Batch) {
        self.seal();
        self.done.push(batch);
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.done.is_empty() && self.instances.is_empty()
    }

    /// Hands out all that was pushed, in order.
    pub(crate) fn drain(&mut self) -> impl Iterator<Item = Batch> {
        self.seal();
        self.done.drain(..)
    }

    fn seal(&mut self) {
        if !self.instances.is_empty() {
            self.done.push(Batch::whole(std::mem::take(&mut self.instances), &self.values));
            self.values.clear();
        }
    }
}

impl PartialEq for Batch {
    fn eq(&self, other: &Self) -> bool {
        self.iter().eq(other.iter())
    }
}

impl Eq for Batch {}

impl Hash for Batch {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.instances.len().hash(state);
        self.iter().for_each(|entry| entry.hash(state));
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter().map(|(instance, value)| (instance, Value::new(value)))).finish()
    }
}

struct ByteString<'a>(&'a [u8]);

impl Serialize for ByteString<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(self.0)
    }
}

impl Serialize for Batch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if self.instances.mask == self.stored {
            return (self.instances, ByteString(&self.values)).serialize(serializer);
        }
        let mut selected = Vec::new();
        self.iter().for_each(|(_, value)| push_value(&mut selected, value));
        (self.instances, ByteString(&selected)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Batch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (instances, values) = <(InstanceSet, &[u8])>::deserialize(deserializer)?;
        let skip = |rest, _| {
            split_value(rest).filter(|(value, _)| value.len() <= MAX_STORED_LEN).map(|(_, rest)| rest)
        };
        match (0..instances.len()).try_fold(values, skip) {
            Some([]) => Ok(Self::whole(instances, values)),
            _ => Err(de::Error::custom("not one value for each instance")),
        }
    }
}

/// At most one value for each instance of a page. The first that is given stays.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct PageValues {
    /// The instances that have a value.
    mask: Mask,
    /// No two share an instance.
    batches: SmallVec<[Batch; 1]>,
}

impl PageValues {
    pub(crate) fn mask(&self) -> Mask {
        self.mask
    }

    /// Returns the instances that had no value before.
    pub(crate) fn add(&mut self, batch: &Batch) -> Mask {
        self.add_within(batch, Mask::ALL)
    }

    /// As [`Self::add`], for the instances in `mask` only.
    #[inline]
    pub(crate) fn add_within(&mut self, batch: &Batch, mask: Mask) -> Mask {
        let new = batch.instances.mask & mask & !self.mask;
        if !new.is_empty() {
            self.mask |= new;
            self.batches.push(batch.select(new));
        }
        new
    }

    /// Drops the values outside `mask`.
    pub(crate) fn keep(&mut self, mask: Mask) {
        self.mask &= mask;
        if self.mask.is_empty() {
            return self.batches.clear();
        }
        self.batches.retain(|batch| {
            batch.instances.mask &= mask;
            !batch.instances.is_empty()
        });
    }

    pub(crate) fn select(&self, mask: Mask) -> impl Iterator<Item = Batch> {
        self.batches
            .iter()
            .filter(move |batch| batch.instances.mask.overlaps(mask))
            .map(move |batch| batch.select(mask))
    }

    pub(crate) fn get(&self, instance: Instance) -> Option<&[u8]> {
        if !self.mask.overlaps(InstanceSet::of(instance).mask) {
            return None;
        }
        self.batches.iter().rev().find_map(|batch| batch.get(instance))
    }
}

/// A batch of one text, for tests.
#[cfg(test)]
pub(crate) fn batch(instance: Instance, text: &str) -> Batch {
    Batch::single(instance, text.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn gather(entries: &[(Instance, Vec<u8>)]) -> Vec<Batch> {
        let mut batcher = Batcher::default();
        entries.iter().for_each(|(instance, value)| batcher.push(*instance, value));
        batcher.drain().collect()
    }

    fn read_back(batch: &Batch) -> postcard::Result<Batch> {
        postcard::from_bytes(&postcard::to_stdvec(batch).unwrap())
    }

    #[test]
    fn gathering_keeps_every_entry_and_fits_frames() {
        let instances = (0..200).chain([7, 7, 3, u64::MAX]);
        let entries: Vec<_> = instances.map(|i| (i, vec![i as u8; 30])).collect();
        let batches = gather(&entries);
        let gathered: Vec<_> = batches.iter().flat_map(Batch::iter).map(|(i, v)| (i, v.to_vec())).collect();
        assert_eq!(gathered, entries);
        assert_eq!(batches.len(), 14);
        assert!(batches.iter().all(|batch| batch.weight() < 1000));
    }

    #[test]
    fn batches_grow_with_the_frames_up_to_a_limit() {
        let batches_of_a_page = |max_frame_len| {
            let mut batcher = Batcher::for_frames(max_frame_len);
            (0..64).for_each(|instance| batcher.push(instance, &[0; 99]));
            batcher.drain().count()
        };
        assert_eq!([256, 1200, 2300, 65_535].map(batches_of_a_page), [8, 8, 4, 2]);
    }

    #[test]
    fn values_of_every_allowed_length_read_back() {
        for len in (0..300).chain([MAX_STORED_LEN]) {
            let entries = [(5, vec![0xff; len]), (63, vec![])];
            let batches: Vec<_> = gather(&entries).iter().map(|batch| read_back(batch).unwrap()).collect();
            assert!(batches.iter().flat_map(Batch::iter).map(|(i, v)| (i, v.to_vec())).eq(entries));
        }
        assert!(read_back(&Batch::single(0, &[0; MAX_STORED_LEN + 1])).is_err());
    }

    #[test]
    fn too_few_or_too_many_values_are_refused() {
        for values in [&[1, 7][..], &[1, 7, 1], &[1, 7, LONG], &[1, 7, 0, 0]] {
            assert!(
                read_back(&Batch::whole(
                    InstanceSet { mask: Mask::from_bits(0b11), ..InstanceSet::of(0) },
                    values
                ))
                .is_err(),
                "{values:?}"
            );
        }
    }

    #[test]
    fn a_selection_reads_back_without_the_rest() {
        let all = &gather(&Vec::from_iter((0..5).map(|i| (i, vec![i as u8]))))[0];
        let mut page = PageValues::default();
        page.add(&batch(2, "first"));
        assert_eq!(page.add(all).bits(), 0b11011);
        assert_eq!(
            read_back(&all.select(Mask::from_bits(0b10100))),
            Ok(gather(&[(2, vec![2]), (4, vec![4])]).remove(0))
        );
        assert_eq!([2, 3, 5].map(|instance| page.get(instance)), [Some(&b"first"[..]), Some(&[3]), None]);
    }
}
