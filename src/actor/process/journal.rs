//! Stored decisions and rivals in the order of learning. Streams read it at their own pace, so a
//! slow one costs no memory and misses nothing that is not retired.

use std::collections::VecDeque;

use tokio::sync::oneshot;

use crate::base::error::Error;
use crate::base::id::Instance;
use crate::machine::data::batch::Batch;
use crate::machine::data::ledger::Ledger;
use crate::machine::data::mask::Mask;

/// The most entries in one answer.
const CHUNK: usize = 256;

pub(crate) type Reader = oneshot::Sender<Result<Vec<Learned>, Error>>;

/// One entry of the journal: some decisions, or some rivals.
#[derive(Clone, Debug)]
pub(crate) struct Learned {
    /// It rises from each entry to the next, from 1.
    pub(crate) position: u64,
    pub(crate) rival: bool,
    pub(crate) batch: Batch,
}

impl Learned {
    fn unretired(&self, floor: Instance) -> Mask {
        let instances = self.batch.instances();
        instances.mask & instances.page.at_or_above(floor)
    }
}

/// The entries, and the streams that wait for more. After adding some, call [`Journal::serve_readers`].
#[derive(Debug, Default)]
pub(super) struct Journal {
    entries: VecDeque<Learned>,
    last_position: u64,
    /// Retired values are cut out as they are read, and dropped later.
    floor: Instance,
    /// The length at which to look through all entries for retired ones.
    compact_at: usize,
    /// One for each stream that has read everything, with the position that it has reached.
    readers: Vec<(u64, Reader)>,
}

impl Journal {
    pub(super) fn new(ledger: &Ledger) -> Self {
        let mut journal = Self { floor: ledger.floor(), ..Self::default() };
        for instances in ledger.decided(0, Instance::MAX) {
            let mut own: Vec<_> = ledger.decisions_in(instances).collect();
            own.sort_by_key(|batch| batch.instances().mask);
            own.into_iter().for_each(|batch| journal.push(batch, false));
            ledger.rivals_in(instances).for_each(|batch| journal.push(batch, true));
        }
        journal
    }

    pub(super) fn push(&mut self, batch: Batch, rival: bool) {
        self.last_position += 1;
        self.entries.push_back(Learned { position: self.last_position, rival, batch });
    }

    /// Answers with the entries after `position`, as soon as there are any.
    pub(super) fn read(&mut self, position: u64, reader: Reader) {
        self.readers.retain(|(_, reader)| !reader.is_closed());
        self.readers.push((position, reader));
        self.serve_readers();
    }

    pub(super) fn has_readers(&self) -> bool {
        self.readers.iter().any(|(_, reader)| !reader.is_closed())
    }

    pub(super) fn serve_readers(&mut self) {
        let newest = self.entries.back().map_or(0, |entry| entry.position);
        for (position, reader) in self.readers.extract_if(.., |(position, _)| *position < newest) {
            let unread =
                self.entries.range(self.entries.partition_point(|entry| entry.position <= position)..);
            let cut = |entry: &Learned| Learned {
                batch: entry.batch.select(entry.unretired(self.floor)),
                ..*entry
            };
            let _ = reader.send(Ok(unread.take(CHUNK).map(cut).collect()));
        }
    }

    pub(super) fn retire_below(&mut self, floor: Instance) {
        self.floor = floor;
        while self.entries.pop_front_if(|entry| entry.unretired(floor).is_empty()).is_some() {}
        if self.entries.len() >= self.compact_at {
            self.entries.retain(|entry| !entry.unretired(floor).is_empty());
            self.compact_at = 2 * self.entries.len();
        }
    }
}
