//! Puts long items together, and works out which fragments to ask for again.

use std::collections::BTreeMap;
use std::time::Duration;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::fragment::{Fragment, Missing, Whole};
use crate::base::id::NodeId;
use crate::base::time::{Time, earliest, mix};
use crate::transport::DropReason;

/// After this many requests in a row that bring nothing, an item is only waited for.
const MAX_FRUITLESS_REQUESTS: u32 = 6;

/// Where a fragment came from, as far as that matters for getting the rest.
#[derive(Clone, Copy, Debug)]
pub(super) enum Source {
    /// Nobody can be asked.
    Unknown,
    /// This node has just sent the whole item, and can be asked for what is lost.
    Sender(NodeId, Time),
    /// It was repeated on request, perhaps that of another node. It starts no item, or each
    /// request would cause further ones among all who overhear the answer.
    Repeat(Time),
}

/// An item of which some fragments are missing.
#[derive(Debug, Default)]
struct Unfinished {
    fragments: BTreeMap<u16, Vec<u8>>,
    /// `None` if there is nobody to ask, or asking has been given up.
    asking: Option<Asking>,
}

#[derive(Debug)]
struct Asking {
    sender: NodeId,
    due: Time,
    /// Requests since the last new fragment. Each doubles the wait.
    fruitless: u32,
}

/// The unfinished items of one node.
///
/// When it is full, an item that is still being asked for is never dropped: it is about to finish,
/// and dropping it for a newer one would let a long queue of items push each other out for ever.
#[derive(Debug)]
pub(super) struct Reassembly {
    unfinished: IndexMap<Whole, Unfinished, FxBuildHasher>,
    capacity: usize,
    /// How long to wait for a further fragment before asking.
    patience: Duration,
    /// No request is due before this.
    deadline: Option<Time>,
    evictions: u64,
}

impl Reassembly {
    pub(super) fn new(capacity: usize, patience: Duration) -> Self {
        Self { unfinished: IndexMap::default(), capacity, patience, deadline: None, evictions: 0 }
    }

    /// Returns the item if `fragment` completes it.
    pub(super) fn add(
        &mut self,
        fragment: &Fragment<'_>,
        source: Source,
    ) -> Result<Option<Vec<u8>>, DropReason> {
        let whole = fragment.whole;
        if !fragment.is_well_formed() {
            return Err(DropReason::Malformed);
        }
        if !self.unfinished.contains_key(&whole) {
            if matches!(source, Source::Repeat(_)) {
                return Ok(None);
            }
            if !self.make_room() {
                return Err(DropReason::Overload);
            }
        }
        let item = self.unfinished.entry(whole).or_default();
        let is_new = item.fragments.insert(fragment.index, fragment.bytes.to_vec()).is_none();
        if item.fragments.len() < whole.fragment_count() {
            let heard = match (source, &item.asking) {
                (Source::Sender(sender, now), _) => Some((sender, now)),
                (Source::Repeat(now), Some(asking)) if is_new => Some((asking.sender, now)),
                _ => None,
            };
            if let Some((sender, now)) = heard {
                let due = now + self.patience;
                item.asking = Some(Asking { sender, due, fruitless: 0 });
                self.deadline = earliest(self.deadline, Some(due));
            }
            return Ok(None);
        }
        let fragments = self.unfinished.swap_remove(&whole).unwrap_or_default().fragments;
        let item: Vec<u8> = fragments.into_values().collect::<Vec<_>>().concat();
        if whole.names(&item) { Ok(Some(item)) } else { Err(DropReason::Malformed) }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.deadline
    }

    /// The requests that are due, each with the node to send it to.
    pub(super) fn take_requests(&mut self, now: Time) -> Vec<(NodeId, Missing)> {
        let mut requests = Vec::new();
        if self.deadline.take_if(|due| *due <= now).is_none() {
            return requests;
        }
        for (&whole, item) in &mut self.unfinished {
            item.asking.take_if(|asking| asking.due <= now && asking.fruitless == MAX_FRUITLESS_REQUESTS);
            let Some(asking) = &mut item.asking else { continue };
            if asking.due <= now {
                requests.extend(missing(whole, &item.fragments).map(|missing| (asking.sender, missing)));
                asking.due = now + self.patience * (1 << asking.fruitless);
                asking.fruitless += 1;
            }
            self.deadline = earliest(self.deadline, Some(asking.due));
        }
        requests
    }

    /// Items come round again in the order that they came first, so the oldest is the next one due.
    /// That is why the one to drop is drawn at random.
    fn make_room(&mut self) -> bool {
        let len = self.unfinished.len();
        if len < self.capacity {
            return true;
        }
        self.evictions += 1;
        let start = mix(0, self.evictions) as usize % len;
        let idle = (start..len).chain(0..start).find(|&index| self.unfinished[index].asking.is_none());
        idle.and_then(|index| self.unfinished.swap_remove_index(index)).is_some()
    }
}

fn missing(whole: Whole, fragments: &BTreeMap<u16, Vec<u8>>) -> impl Iterator<Item = Missing> {
    let count = whole.fragment_count() as u16;
    (0..count).step_by(64).filter_map(move |first| {
        let lost = (first..count.min(first + 64)).filter(|index| !fragments.contains_key(index));
        let bits = lost.fold(0, |bits, index| bits | 1 << (index - first));
        (bits != 0).then_some(Missing { whole, first, bits })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const PATIENCE: Duration = Duration::from_micros(10);
    const SENDER: NodeId = NodeId(7);

    fn item(number: u32) -> Vec<u8> {
        number.to_le_bytes().repeat(100)
    }

    fn fragment(item: &[u8], index: usize) -> Fragment<'_> {
        Whole::of(item, 128).cut(item).nth(index).unwrap()
    }

    #[test]
    fn unfinished_items_are_bounded() {
        let mut items = Reassembly::new(256, PATIENCE);
        for number in 0..1000 {
            assert_eq!(items.add(&fragment(&item(number), 0), Source::Unknown), Ok(None));
        }
        assert_eq!(items.unfinished.len(), 256);
    }

    #[test]
    fn an_item_that_is_being_asked_for_keeps_its_place_until_asking_is_given_up() {
        let (mut items, source) = (Reassembly::new(1, PATIENCE), Source::Sender(SENDER, Time(0)));
        assert_eq!(items.add(&fragment(&item(1), 2), source), Ok(None));
        assert_eq!(items.add(&fragment(&item(2), 0), source), Err(DropReason::Overload));

        let mut requests = Vec::new();
        while let Some(due) = items.deadline() {
            requests
                .extend(items.take_requests(due).into_iter().map(|(to, missing)| (due.0, to, missing.bits)));
        }
        assert_eq!(requests, [10, 20, 40, 80, 160, 320].map(|at| (at, SENDER, 0b1011)));
        assert_eq!(items.add(&fragment(&item(2), 0), source), Ok(None));
    }

    #[test]
    fn a_repeated_fragment_finishes_an_item_and_never_starts_one() {
        let (mut items, item) = (Reassembly::new(4, PATIENCE), item(1));
        let mut add = |index, source| items.add(&fragment(&item, index), source).unwrap();
        assert_eq!([1, 2, 3].map(|index| add(index, Source::Repeat(Time(0)))), [None, None, None]);
        assert_eq!(add(0, Source::Unknown), None);
        assert_eq!(
            [1, 2, 3].map(|index| add(index, Source::Repeat(Time(0)))),
            [None, None, Some(item.clone())]
        );
    }

    #[test]
    fn a_fragment_that_lies_about_its_item_is_refused() {
        let add = |fragment| Reassembly::new(4, PATIENCE).add(&fragment, Source::Unknown);
        let mut wrong_hash = fragment(&[1; 100], 0);
        wrong_hash.whole.hash[0] ^= 1;
        assert_eq!(add(wrong_hash), Err(DropReason::Malformed));
        assert_eq!(add(fragment(&[1; 200_000], 0)), Err(DropReason::Malformed));
    }
}
