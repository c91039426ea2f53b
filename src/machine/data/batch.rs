//! Values for several instances of one page.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use serde::ser::SerializeSeq;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use smallvec::SmallVec;

use super::slots::{PAGE_LEN, Slots};
use crate::base::id::Instance;
use crate::base::value::Value;

/// A batch of several values stays under this many bytes, so that it fits one frame.
const BATCH_BYTES: usize = 900;

/// One value for each of some instances. Clones and selections share the values.
#[derive(Clone)]
pub(crate) struct Batch {
    slots: Slots,
    /// The instances that `values` has an entry for, which include `slots`.
    stored: u64,
    values: Arc<[Value]>,
}

impl Batch {
    pub(crate) fn single(instance: Instance, value: Value) -> Self {
        let slots = Slots::of(instance);
        Self { slots, stored: slots.mask, values: Arc::new([value]) }
    }

    /// Empties `entries` into batches. Neighbours share one if they rise within a page.
    pub(crate) fn gather(entries: &mut Vec<(Instance, Value)>, mut emit: impl FnMut(Self)) {
        let mut entries = entries.drain(..);
        while let Some((first, value)) = entries.as_slice().first() {
            let (mut slots, mut bytes) = (Slots::of(*first), value.len());
            for (instance, value) in &entries.as_slice()[1..] {
                let next = Slots::of(*instance);
                bytes += value.len() + 1;
                if next.page != slots.page || next.mask <= slots.mask || bytes > BATCH_BYTES {
                    break;
                }
                slots.mask |= next.mask;
            }
            let values = entries.by_ref().take(slots.len()).map(|(_, value)| value).collect();
            emit(Self { slots, stored: slots.mask, values });
        }
    }

    pub(crate) fn slots(&self) -> Slots {
        self.slots
    }

    pub(crate) fn select(&self, mask: u64) -> Self {
        self.clone().narrow(mask)
    }

    pub(crate) fn narrow(mut self, mask: u64) -> Self {
        self.slots.mask &= mask;
        self
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (Instance, &Value)> {
        let all = Slots { mask: self.stored, ..self.slots }.iter().zip(self.values.iter());
        all.filter(|(instance, _)| self.slots.mask >> (instance % PAGE_LEN) & 1 == 1)
    }

    fn get(&self, bit: u64) -> Option<&Value> {
        let before = (self.stored & (bit - 1)).count_ones() as usize;
        self.values.get(before).filter(|_| self.slots.mask & bit != 0)
    }

    /// About how long it is when encoded.
    pub(crate) fn weight(&self) -> usize {
        self.iter().map(|(_, value)| value.len() + 1).sum::<usize>() + 8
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
        self.slots.len().hash(state);
        self.iter().for_each(|entry| entry.hash(state));
    }
}

impl fmt::Debug for Batch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
    }
}

struct Values<'a>(&'a Batch);

impl Serialize for Values<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut list = serializer.serialize_seq(Some(self.0.slots.len()))?;
        self.0.iter().try_for_each(|(_, value)| list.serialize_element(value))?;
        list.end()
    }
}

impl Serialize for Batch {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        (self.slots, Values(self)).serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Batch {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (slots, values) = <(Slots, Vec<Value>)>::deserialize(deserializer)?;
        if values.len() != slots.len() {
            return Err(de::Error::custom("not one value for each instance"));
        }
        Ok(Self { slots, stored: slots.mask, values: values.into() })
    }
}

/// At most one value for each instance of a page. The first that is given stays.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct PageValues {
    mask: u64,
    batches: SmallVec<[Batch; 1]>,
}

impl PageValues {
    pub(crate) fn mask(&self) -> u64 {
        self.mask
    }

    /// Returns the instances that had no value before.
    pub(crate) fn add(&mut self, batch: &Batch) -> u64 {
        let new = batch.slots.mask & !self.mask;
        if new != 0 {
            self.mask |= new;
            self.batches.push(batch.select(new));
        }
        new
    }

    pub(crate) fn keep(&mut self, mask: u64) {
        self.mask &= mask;
        self.batches.retain(|batch| {
            batch.slots.mask &= mask;
            !batch.slots.is_empty()
        });
    }

    pub(crate) fn select(&self, mask: u64) -> impl Iterator<Item = Batch> {
        self.batches
            .iter()
            .filter(move |batch| batch.slots.mask & mask != 0)
            .map(move |batch| batch.select(mask))
    }

    pub(crate) fn get(&self, instance: Instance) -> Option<&Value> {
        let bit = Some(Slots::of(instance).mask).filter(|bit| self.mask & bit != 0)?;
        self.batches.iter().rev().find_map(|batch| batch.get(bit))
    }
}

/// A batch of one text, for tests.
#[cfg(test)]
pub(crate) fn batch(instance: Instance, text: &str) -> Batch {
    Batch::single(instance, Value::new(text.as_bytes()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gathering_keeps_every_entry_and_fits_frames() {
        let instances = (0..200).chain([7, 7, 3, u64::MAX]);
        let entries: Vec<_> = instances.map(|i| (i, Value::new(&[i as u8; 30]))).collect();
        let mut batches = Vec::new();
        Batch::gather(&mut entries.clone(), |batch| batches.push(batch));
        let gathered: Vec<_> = batches.iter().flat_map(Batch::iter).map(|(i, v)| (i, v.clone())).collect();
        assert_eq!(gathered, entries);
        assert_eq!(batches.len(), 14);
        assert!(batches.iter().all(|batch| batch.weight() < 1000));
    }

    #[test]
    fn a_selection_reads_back_without_the_rest() {
        let mut page = PageValues::default();
        page.add(&batch(2, "first"));
        Batch::gather(&mut (0..5).map(|i| (i, Value::new(&[i as u8]))).collect(), |all| {
            assert_eq!(page.add(&all), 0b11011);
            let some = all.select(0b10100);
            assert_eq!(postcard::from_bytes(&postcard::to_stdvec(&some).unwrap()), Ok(some));
        });
        assert_eq!(page.get(2), Some(&Value::new(b"first")));
        assert_eq!(page.get(3), Some(&Value::new(&[3])));
        assert_eq!(page.get(5), None);
    }
}
