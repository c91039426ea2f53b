//! Puts long items together, and works out which fragments to ask for again.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use indexmap::IndexMap;
use rustc_hash::FxBuildHasher;

use super::fragment::{Fragment, Missing, Whole};
use crate::base::id::NodeId;
use crate::base::landmark::{Bound, Landmark};
use crate::base::time::{Time, earliest, mix};
use crate::base::timing::Timing;
use crate::transport::DropReason;

/// After this many requests in a row that bring nothing, an item is only waited for.
const MAX_FRUITLESS_REQUESTS: u32 = 6;
/// Once it has come to this many, the item no longer keeps a newer one out.
const STALLED_REQUESTS: u32 = 4;
/// So many finished items are remembered, each for [`FINISHED_RETRIES`] retry times. An announcement of
/// one has crossed its last fragments. A later one may mean that the relay has had to drop the item.
const REMEMBERED_ITEMS: usize = 256;
const FINISHED_RETRIES: u32 = 32;
/// Under a budget, it is also remembered for the time of so many copies. Digests are coarse, so much that is
/// announced is here already, and fetching that again must take only a small share.
const FINISHED_COPIES: u64 = 64;
/// The same, budget or not, at the rate at which its fragments came.
const LINK_COPIES: u32 = 8;

/// Where a fragment came from, as far as that matters for getting the rest.
#[derive(Clone, Copy, Debug)]
pub(super) enum Source {
    /// Nobody can be asked.
    Unknown,
    /// This node has just sent or announced the item, and can be asked for what is lost.
    Sender(NodeId, Time),
    /// It was repeated on request, perhaps that of another node. It starts no item, or each
    /// request would cause further ones among all who overhear the answer.
    Repeat(Option<NodeId>, Time),
}

/// An item of which some fragments are missing.
#[derive(Debug, Default)]
struct Unfinished {
    fragments: BTreeMap<u16, Vec<u8>>,
    /// `None` if there is nobody to ask, or asking has been given up.
    asking: Option<Asking>,
}

impl Unfinished {
    fn take(&mut self, fragment: &Fragment<'_>, source: Source, timing: &Timing) {
        let has_bytes = !fragment.is_announcement();
        let is_new = has_bytes && self.fragments.insert(fragment.index, fragment.bytes.to_vec()).is_none();
        let (asking, now, is_same_burst) = match (source, &mut self.asking) {
            (Source::Sender(sender, now), asking) => {
                let asking = asking.get_or_insert(Asking::new(sender, now));
                let is_same_sender = std::mem::replace(&mut asking.sender, sender) == sender;
                // What brings nothing puts nothing off, or a sender that repeats it would never be asked.
                if !is_new {
                    return;
                }
                let follows = asking.last.is_some_and(|(index, _)| index + 1 == fragment.index);
                (asking, now, is_same_sender && follows)
            }
            (Source::Repeat(_, now), Some(asking)) => {
                let has_not_asked_since = asking.fruitless == 0;
                (asking, now, has_not_asked_since)
            }
            (Source::Repeat(..), None) | (Source::Unknown, _) => return,
        };
        if let Some((_, before)) = asking.last.replace((fragment.index, now)).filter(|_| is_same_burst) {
            let since = now.since_start().saturating_sub(before.since_start());
            // Two sends that have each lost the other's fragment look like one slow burst.
            let since = since.min(timing.heartbeat / 2);
            asking.gap = Some(asking.gap.map_or(since, |gap| (gap + since) / 2));
        }
        // More may follow this one.
        asking.active_at = now;
        asking.due = now + silence(asking.gap, timing.retry);
        if is_new {
            asking.fruitless = 0;
        }
    }

    fn is_stalled(&self) -> bool {
        self.asking.as_ref().is_none_or(|asking| asking.fruitless >= STALLED_REQUESTS)
    }
}

/// The node that is asked for the rest of an item, and when.
#[derive(Debug)]
struct Asking {
    sender: NodeId,
    due: Time,
    /// When the last fragment came, or the last request left.
    active_at: Time,
    /// Requests since the last new fragment. Each doubles the wait.
    fruitless: u32,
    /// The index of the last fragment, and when it came.
    last: Option<(u16, Time)>,
    /// The usual time between two fragments of a burst. It is long on a thin link, but at most half a heartbeat.
    gap: Option<Duration>,
}

impl Asking {
    fn new(sender: NodeId, now: Time) -> Self {
        Self { sender, due: now, active_at: now, fruitless: 0, last: None, gap: None }
    }
}

/// After so long without a fragment, a burst with this `gap` has ended.
fn silence(gap: Option<Duration>, least_retry: Duration) -> Duration {
    gap.map_or(least_retry, |gap| gap * 2 + least_retry / 4)
}

/// The unfinished items of one node.
///
/// When it is full, an item whose requests are being answered is never dropped: it is about to finish,
/// and dropping it for a newer one would let a long queue of items push each other out for ever. Any
/// other item makes way, or a few that can never finish would keep out all that could.
#[derive(Debug)]
pub(super) struct Reassembly {
    unfinished: IndexMap<Whole, Unfinished, FxBuildHasher>,
    capacity: usize,
    /// The latest that were put together, each with when the time of its [`LINK_COPIES`] has passed.
    finished: VecDeque<(Whole, Time)>,
    /// The latest that this node has sent itself, and when. It has no use for those, if a neighbour sends them back.
    sent: VecDeque<(Whole, Time)>,
    /// This node's own. A sender's budget is likely the same, so its answers take as long to leave.
    timing: Timing,
    /// How long to wait for the answer to a request. It follows the round trips.
    pub(super) retry: Duration,
    /// No request is due before this.
    deadline: Option<Time>,
    evictions: u64,
}

impl Reassembly {
    pub(super) fn new(capacity: usize, timing: Timing) -> Self {
        let (unfinished, finished, sent) = Default::default();
        Self {
            unfinished,
            capacity,
            finished,
            sent,
            timing,
            retry: timing.retry,
            deadline: None,
            evictions: 0,
        }
    }

    /// Returns the item if `fragment` completes it.
    pub(super) fn add(
        &mut self,
        fragment: &Fragment<'_>,
        source: Source,
    ) -> Result<Option<Vec<u8>>, DropReason> {
        Landmark::Fragment.pass();
        let whole = fragment.whole;
        if !fragment.is_well_formed() {
            return Err(DropReason::Malformed);
        }
        if let Source::Repeat(Some(sender), now) = source {
            self.wait_for(sender, now);
        }
        if !self.unfinished.contains_key(&whole) {
            let begins = match source {
                Source::Unknown => !fragment.is_announcement(),
                Source::Sender(_, now) if self.has_just_sent(whole, now) => false,
                Source::Sender(_, now) => !(fragment.is_announcement() && self.has_just_finished(whole, now)),
                Source::Repeat(..) => false,
            };
            if !begins {
                return Ok(None);
            }
            if !self.make_room() {
                return Err(DropReason::Overload);
            }
        }
        let item = self.unfinished.entry(whole).or_default();
        item.take(fragment, source, &self.timing);
        if item.fragments.len() < whole.fragment_count() {
            self.deadline = earliest(self.deadline, item.asking.as_ref().map(|asking| asking.due));
            return Ok(None);
        }
        if let Source::Sender(_, now) | Source::Repeat(_, now) = source {
            let gap = item.asking.as_ref().and_then(|asking| asking.gap).unwrap_or_default();
            let copy = gap * whole.fragment_count() as u32;
            self.finished.truncate(REMEMBERED_ITEMS - 1);
            self.finished.push_front((whole, now + copy * LINK_COPIES));
        }
        let fragments = self.unfinished.swap_remove(&whole).unwrap_or_default().fragments;
        let item: Vec<u8> = fragments.into_values().collect::<Vec<_>>().concat();
        if whole.names(&item) { Ok(Some(item)) } else { Err(DropReason::Malformed) }
    }

    pub(super) fn note_sent(&mut self, whole: Whole, now: Time) {
        self.sent.retain(|&(earlier, _)| earlier != whole);
        self.sent.truncate(REMEMBERED_ITEMS - 1);
        self.sent.push_front((whole, now));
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
                let bytes = whole.bytes_of(whole.fragment_count() - item.fragments.len());
                let wait = self.retry + self.timing.time_for(bytes);
                asking.due =
                    now + (wait * (1 << asking.fruitless)).max(silence(asking.gap, self.timing.retry));
                asking.fruitless += 1;
                asking.active_at = now;
            }
            self.deadline = earliest(self.deadline, Some(asking.due));
        }
        requests
    }

    /// Stops asking `sender` for an item. Its fragments stay while there is room, for a later send.
    pub(super) fn give_up(&mut self, sender: NodeId, whole: Whole) {
        if let Some(item) = self.unfinished.get_mut(&whole) {
            item.asking.take_if(|asking| asking.sender == sender);
        }
    }

    /// Asks `sender` for nothing more while its link is busy with what was asked for before. Others
    /// may keep it busy for ever, so that holds an item back for a heartbeat at most.
    fn wait_for(&mut self, sender: NodeId, now: Time) {
        let askings = self.unfinished.values_mut().filter_map(|item| item.asking.as_mut());
        let askings = Vec::from_iter(askings.filter(|asking| asking.sender == sender));
        let gap = askings.iter().filter_map(|asking| asking.gap).max();
        let due = now + silence(gap, self.timing.retry);
        for asking in askings {
            asking.due = asking.due.max(due.min(asking.active_at + self.timing.heartbeat));
        }
    }

    fn has_just_sent(&self, whole: Whole, now: Time) -> bool {
        self.sent.iter().any(|&(sent, at)| sent == whole && now < at + self.retry * FINISHED_RETRIES)
    }

    fn has_just_finished(&self, whole: Whole, now: Time) -> bool {
        let copy = whole.bytes_of(whole.fragment_count());
        let stay = self.retry * FINISHED_RETRIES + self.timing.time_for(copy * FINISHED_COPIES);
        self.finished.iter().any(|&(finished, at)| finished == whole && now < at + stay)
    }

    /// Items come round again in the order that they came first, so the oldest is the next one due.
    /// That is why the one to drop is drawn at random.
    fn make_room(&mut self) -> bool {
        let len = self.unfinished.len();
        if len < self.capacity {
            return true;
        }
        Landmark::Full(Bound::UnfinishedItems).pass();
        self.evictions += 1;
        let start = mix(0, self.evictions) as usize % len;
        let idle = (start..len).chain(0..start).find(|&index| self.unfinished[index].is_stalled());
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

    const TIMING: Timing = Timing::lan().retry(Duration::from_micros(10));
    const SENDER: NodeId = NodeId(7);

    fn item(number: u32) -> Vec<u8> {
        number.to_le_bytes().repeat(100)
    }

    fn fragment(item: &[u8], index: usize) -> Fragment<'_> {
        Whole::of(item, 128).cut(item).nth(index).unwrap()
    }

    #[test]
    fn unfinished_items_are_bounded() {
        let mut items = Reassembly::new(256, TIMING);
        for number in 0..1000 {
            assert_eq!(items.add(&fragment(&item(number), 0), Source::Unknown), Ok(None));
        }
        assert_eq!(items.unfinished.len(), 256);
    }

    #[test]
    fn an_item_that_is_being_asked_for_keeps_its_place_until_asking_is_given_up() {
        let (mut items, source) = (Reassembly::new(1, TIMING), Source::Sender(SENDER, Time(0)));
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
    fn fragments_of_sends_far_apart_do_not_put_off_asking_for_the_rest() {
        let (mut items, minute) = (Reassembly::new(1, TIMING), Time(60_000_000));
        items.add(&fragment(&item(1), 0), Source::Sender(SENDER, Time(0))).unwrap();
        items.add(&fragment(&item(1), 1), Source::Sender(SENDER, minute)).unwrap();
        assert_eq!(items.take_requests(minute + TIMING.heartbeat + TIMING.retry).len(), 1);
    }

    #[test]
    fn an_item_that_this_node_has_just_sent_is_not_fetched_back() {
        let (mut items, item) = (Reassembly::new(1, TIMING), item(1));
        items.note_sent(fragment(&item, 0).whole, Time(0));
        let mut is_fetched_at = |now| {
            items.add(&fragment(&item, 0), Source::Sender(SENDER, now)).unwrap();
            items.deadline().is_some()
        };
        assert!(!is_fetched_at(Time(0)));
        assert!(is_fetched_at(Time(0) + TIMING.retry * FINISHED_RETRIES));
    }

    #[test]
    fn endless_answers_to_others_hold_a_request_back_for_a_heartbeat() {
        let mut items = Reassembly::new(1, TIMING);
        items.add(&fragment(&item(1), 0), Source::Sender(SENDER, Time(0))).unwrap();
        let other = item(2);
        let asked_at = (0..3_000_000).step_by(8).map(Time).find(|&now| {
            items.add(&fragment(&other, 0), Source::Repeat(Some(SENDER), now)).unwrap();
            !items.take_requests(now).is_empty()
        });
        assert_eq!(asked_at, Some(Time(0) + TIMING.heartbeat));
    }

    #[test]
    fn an_item_makes_way_once_its_sender_has_lost_it_or_leaves_requests_unanswered() {
        let source = Source::Sender(SENDER, Time(0));
        let mut items = Reassembly::new(1, TIMING);
        items.add(&fragment(&item(1), 0), source).unwrap();
        items.give_up(NodeId(8), fragment(&item(1), 0).whole);
        assert_eq!(items.add(&fragment(&item(2), 0), source), Err(DropReason::Overload));
        items.give_up(SENDER, fragment(&item(1), 0).whole);
        assert_eq!(items.add(&fragment(&item(2), 0), source), Ok(None));

        for _ in 0..STALLED_REQUESTS {
            assert_eq!(items.add(&fragment(&item(3), 0), source), Err(DropReason::Overload));
            // A copy of a fragment that is here is no progress.
            items.add(&fragment(&item(2), 0), source).unwrap();
            assert_eq!(items.take_requests(items.deadline().unwrap()).len(), 1);
        }
        assert_eq!(items.add(&fragment(&item(3), 0), source), Ok(None));
    }

    #[test]
    fn a_repeated_fragment_finishes_an_item_and_never_starts_one() {
        let (mut items, item) = (Reassembly::new(4, TIMING), item(1));
        let mut add = |index, source| items.add(&fragment(&item, index), source).unwrap();
        assert_eq!(
            [1, 2, 3].map(|index| add(index, Source::Repeat(Some(SENDER), Time(0)))),
            [None, None, None]
        );
        assert_eq!(add(0, Source::Unknown), None);
        assert_eq!(
            [1, 2, 3].map(|index| add(index, Source::Repeat(Some(SENDER), Time(0)))),
            [None, None, Some(item.clone())]
        );
    }

    #[test]
    fn a_fragment_that_lies_about_its_item_is_refused() {
        let add = |fragment| Reassembly::new(4, TIMING).add(&fragment, Source::Unknown);
        let mut wrong_hash = fragment(&[1; 100], 0);
        wrong_hash.whole.hash[0] ^= 1;
        assert_eq!(add(wrong_hash), Err(DropReason::Malformed));
        assert_eq!(add(fragment(&[1; 200_000], 0)), Err(DropReason::Malformed));
    }
}
