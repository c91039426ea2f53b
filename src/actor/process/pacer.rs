//! Keeps a node's sending within its [budget](crate::Timing::budget).

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use bytes::Bytes;
use rustc_hash::{FxHashMap, FxHashSet};
use xxhash_rust::xxh3::xxh3_64;

use crate::base::id::NodeId;
use crate::base::landmark::{Bound, Landmark};
use crate::base::time::Time;
use crate::machine::data::packet::{Item, Items, Link, Packet};
use crate::machine::data::record::{Key, Kind};
use crate::wire::{Whole, append};

/// Timers fire late. So much of the time that has gone unused may be made up for.
const SLACK: Duration = Duration::from_millis(5);
/// One frame in so many goes to the less urgent priorities, in turn. Steps never end while a vote is lost,
/// and would otherwise keep out the beacon that repairs it.
const TURNS: u64 = 4;
/// What an item costs beyond its encoding: its length in a frame, at most.
const LENGTH_BYTES: usize = 3;

/// What goes first. Short items come before long ones, or a few values would hold up all else for seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Priority {
    /// The fragments of a short item that has had its turn. If they waited, receivers would ask for them.
    Rest,
    Decision,
    Vote,
    Step,
    /// Those of a long item that is begun, so that receivers have few to put together at once.
    Fragments,
    LongDecision,
    LongVote,
    LongProposal,
    Repair,
    LongRepair,
}

impl Priority {
    const ALL: [Self; 10] = [
        Self::Rest,
        Self::Decision,
        Self::Vote,
        Self::Step,
        Self::Fragments,
        Self::LongDecision,
        Self::LongVote,
        Self::LongProposal,
        Self::Repair,
        Self::LongRepair,
    ];

    fn is_long(self) -> bool {
        self > Self::Fragments && self != Self::Repair
    }

    fn of(item: &Item, packet: &Packet) -> Self {
        let is_for_all = packet.link.to.is_none();
        let repair = if item.is_long() { Self::LongRepair } else { Self::Repair };
        match item {
            _ if packet.is_beacon() => repair,
            Item::Decided(..) if is_for_all && item.is_long() => Self::LongDecision,
            Item::Decided(..) | Item::Floor(..) | Item::Eras(_) if is_for_all => Self::Decision,
            Item::Record(record) => match record.body.kind() {
                Kind::Detector => Self::Step,
                Kind::Proposal if item.is_long() => Self::LongProposal,
                _ if item.is_long() => Self::LongVote,
                _ => Self::Vote,
            },
            Item::Objection(_) | Item::Missing(_) | Item::Gone(_) => Self::Vote,
            _ => repair,
        }
    }
}

/// What two things must share for the later to replace the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Slot {
    Record(Key),
    /// One of the summaries that end a beacon, or a digest for one node.
    Summary(std::mem::Discriminant<Item>, Option<NodeId>),
    Fragments(Whole),
    Repeats(Whole),
    /// Any other item is replaced only by its equal. This is a hash of it.
    Content(u64, Option<NodeId>),
}

#[derive(Debug)]
enum Load {
    Item(Item),
    /// The frames of a long item that have not left yet.
    Fragments(VecDeque<Bytes>),
}

#[derive(Debug)]
struct Waiting {
    slot: Slot,
    link: Link,
    bytes: usize,
    load: Load,
}

/// A priority, and a number that rises with each arrival.
type Place = (Priority, u64);

/// Shares the frames between the most urgent priority and the others. See [`TURNS`].
#[derive(Debug)]
struct Turns {
    taken: usize,
    /// How many more frames go to the most urgent, while others wait.
    next_in: u64,
    /// Whether the latest item has left in a turn, so that its fragments count as turns too.
    is_under_way: bool,
}

impl Turns {
    /// Which of `firsts` gets the next frame. They are in order of urgency.
    fn choose(&mut self, firsts: &[Place]) -> Option<Place> {
        let (&most_urgent, others) = firsts.split_first()?;
        let is_rest = most_urgent.0 == Priority::Rest;
        if !is_rest {
            self.is_under_way = self.next_in == 0 && !others.is_empty();
        }
        if self.is_under_way {
            self.next_in += TURNS - 1;
        } else if !others.is_empty() {
            self.next_in = self.next_in.saturating_sub(1);
        }
        if is_rest || !self.is_under_way {
            return Some(most_urgent);
        }
        self.taken = self.taken.wrapping_add(1);
        Some(others[self.taken % others.len()])
    }
}

/// What is to leave now.
#[derive(Debug, PartialEq)]
pub(super) enum Next {
    /// It fits in one frame, or else is one long item whose fragments are to be pushed.
    Packet(Priority, Packet),
    Fragment(Option<NodeId>, Bytes),
}

/// The items that wait for the link.
///
/// Give it packets with [`push`](Self::push). Then take each [`next`](Self::next) frame and
/// [`pay`](Self::pay) for it, and go on at the [`deadline`](Self::deadline). A frame is filled only when it may
/// leave, so what was replaced or decided meanwhile is never sent. Whatever it drops, the relay repairs.
#[derive(Debug)]
pub(super) struct Pacer {
    /// In bytes a second.
    budget: u64,
    /// When all that was sent is paid for.
    free_at: Time,
    waiting: BTreeMap<Place, Waiting>,
    places: FxHashMap<Slot, Place>,
    /// Of all that waits.
    bytes: usize,
    most_bytes: usize,
    arrivals: u64,
    turns: Turns,
    /// The priority that the last frame was sent for.
    last_sent: Priority,
    /// That of the relay's latest packet, which knows best whom this node hears.
    link: Link,
}

impl Pacer {
    pub(super) fn new(budget: u64, most_bytes: usize) -> Self {
        let (free_at, waiting, places, link) = Default::default();
        let turns = Turns { taken: 0, next_in: TURNS - 1, is_under_way: false };
        Self {
            budget,
            free_at,
            waiting,
            places,
            bytes: 0,
            most_bytes,
            arrivals: 0,
            turns,
            last_sent: Priority::Rest,
            link,
        }
    }

    /// Returns how many items had to be dropped for lack of room.
    pub(super) fn push(&mut self, packet: &Packet) -> usize {
        if !packet.items.iter().any(travels_alone) {
            self.link = packet.link;
        }
        // A node that is behind asks again at each beacon, long before the last answer has reached it.
        let is_being_answered = packet.link.to.is_some_and(|to| self.has_decisions_for(to));
        let mut encoded = Vec::new();
        for item in &packet.items {
            if is_being_answered && matches!(item, Item::Decided(..) | Item::RangeSum(_) | Item::Survey(_)) {
                continue;
            }
            encoded.clear();
            append(&mut encoded, item);
            let summary = Slot::Summary(std::mem::discriminant(item), packet.link.to);
            let slot = match item {
                Item::Record(record) => Slot::Record(record.key()),
                Item::Digest(_) | Item::Topics(_) | Item::Timestamps(_) => summary,
                Item::RangeSum(_) if packet.link.to.is_none() => summary,
                _ => Slot::Content(xxh3_64(&encoded), packet.link.to),
            };
            self.drop_closed_by(item);
            self.arrivals += 1;
            let (bytes, load) = (encoded.len() + LENGTH_BYTES, Load::Item(item.clone()));
            let place = (Priority::of(item, packet), self.arrivals);
            self.insert(place, Waiting { slot, link: packet.link, bytes, load });
        }
        self.shed()
    }

    /// Takes the frames of an item that had this `priority`. Returns how many items had to be dropped for them.
    pub(super) fn push_fragments(
        &mut self,
        priority: Priority,
        to: Option<NodeId>,
        whole: Whole,
        frames: Vec<Bytes>,
    ) -> usize {
        let slot = Slot::Fragments(whole);
        let priority = if priority.is_long() { Priority::Fragments } else { Priority::Rest };
        if self.places.contains_key(&slot) { 0 } else { self.push_frames(priority, slot, to, frames.into()) }
    }

    /// Whether fragments of the first copy of `whole` have yet to leave. A request would mostly be for those.
    pub(super) fn is_sending(&self, whole: Whole) -> bool {
        self.places.contains_key(&Slot::Fragments(whole))
    }

    /// Takes fragments that `peer` has asked for, as [`Self::push_fragments`] does. All who ask for one item share the answer.
    pub(super) fn push_repeats(&mut self, peer: NodeId, whole: Whole, frames: Vec<Bytes>) -> usize {
        let mut all = match self.places.get(&Slot::Repeats(whole)).map(|place| &self.waiting[place]) {
            Some(Waiting { load: Load::Fragments(earlier), .. }) => earlier.clone(),
            _ => VecDeque::new(),
        };
        let known: FxHashSet<_> = all.iter().cloned().collect();
        all.extend(frames.into_iter().filter(|frame| !known.contains(frame)));
        self.push_frames(Priority::Fragments, Slot::Repeats(whole), Some(peer), all)
    }

    fn push_frames(
        &mut self,
        priority: Priority,
        slot: Slot,
        to: Option<NodeId>,
        frames: VecDeque<Bytes>,
    ) -> usize {
        if frames.is_empty() {
            return 0;
        }
        self.arrivals += 1;
        let (link, bytes) = (Link { to, ..Link::default() }, frames.iter().map(Bytes::len).sum());
        self.insert((priority, self.arrivals), Waiting { slot, link, bytes, load: Load::Fragments(frames) });
        self.shed()
    }

    /// Drops what a neighbour's `packet` has made needless.
    pub(super) fn hear(&mut self, packet: &Packet) {
        let has_reached_ours =
            packet.link.to.is_none() && packet.link.neighbourhood == self.link.neighbourhood;
        for item in &packet.items {
            self.drop_closed_by(item);
            if let Item::Record(record) = item
                && has_reached_ours
                && let Some(&place) = self.places.get(&Slot::Record(record.key()))
                && matches!(&self.waiting[&place].load, Load::Item(ours) if ours == item)
            {
                self.remove(place);
            }
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        (!self.waiting.is_empty()).then_some(self.free_at)
    }

    /// The next frame, if one may leave. `room` is the bytes of items that fit in it.
    pub(super) fn next(&mut self, room: usize, now: Time) -> Option<Next> {
        if now < self.free_at {
            return None;
        }
        let first = self.turns.choose(&self.first_places())?;
        self.last_sent = first.0;
        let Waiting { link, bytes, load, .. } = self.waiting.get_mut(&first)?;
        let link = *link;
        let is_alone = match load {
            Load::Item(item) => travels_alone(item),
            Load::Fragments(frames) => {
                let frame = frames.pop_front()?;
                *bytes -= frame.len();
                self.bytes -= frame.len();
                if frames.is_empty() {
                    self.remove(first);
                }
                return Some(Next::Fragment(link.to, frame));
            }
        };
        let mut room = room.saturating_sub(*bytes);
        let link = if is_alone { link } else { self.updated(link) };
        let can_join = |&(&place, other): &(&Place, &Waiting)| {
            let is_sociable = matches!(&other.load, Load::Item(item) if !travels_alone(item));
            place != first && is_sociable && self.updated(other.link) == link
        };
        let others = self.waiting.iter().take_while(|_| !is_alone).filter(can_join);
        let fitting = others.map_while(|(&place, other)| {
            room = room.checked_sub(other.bytes)?;
            Some(place)
        });
        let mut places: Vec<_> = fitting.chain([first]).collect();
        places.sort_unstable();
        let items = places.into_iter().filter_map(|place| match self.remove(place)?.load {
            Load::Item(item) => Some(item),
            Load::Fragments(_) => None,
        });
        Some(Next::Packet(first.0, Packet { link, items: Items::from_iter(items) }))
    }

    /// Takes note of a frame of `len` bytes that has left.
    pub(super) fn pay(&mut self, len: usize, now: Time) {
        let cost = Duration::from_micros((len as u64 * 1_000_000).div_ceil(self.budget));
        self.free_at = self.free_at.max(now - SLACK) + cost;
    }

    /// The first of each priority that may leave, from the most urgent.
    fn first_places(&self) -> Vec<Place> {
        let first_of = |priority| self.waiting.range((priority, 0)..=(priority, u64::MAX)).next();
        // One long item is begun at a time. The others stay items, which can be replaced and overtaken.
        let mut fragments = self.waiting.range((Priority::Fragments, 0)..=(Priority::Fragments, u64::MAX));
        let has_begun_one = fragments.any(|(_, waiting)| matches!(waiting.slot, Slot::Fragments(_)));
        let open = Priority::ALL.into_iter().filter(|priority| !(has_begun_one && priority.is_long()));
        let mut firsts = Vec::from_iter(open.filter_map(first_of).map(|(&place, _)| place));
        // Steps never end while an instance is open. In short frames they would take most of the budget from
        // the very values that everyone waits for.
        let is_value = |&(priority, _): &Place| (Priority::Fragments..Priority::Repair).contains(&priority);
        if self.last_sent == Priority::Step && firsts.iter().any(is_value) {
            firsts.retain(|&(priority, _)| priority != Priority::Step);
        }
        firsts
    }

    fn updated(&self, mut link: Link) -> Link {
        link.neighbourhood = self.link.neighbourhood;
        link.neighbours = self.link.neighbours;
        link
    }

    fn has_decisions_for(&self, peer: NodeId) -> bool {
        self.waiting.range((Priority::Fragments, 0)..).any(|(_, waiting)| {
            let is_decided = matches!(waiting.load, Load::Item(Item::Decided(..)) | Load::Fragments(_));
            is_decided && waiting.link.to == Some(peer)
        })
    }

    /// What replaces another keeps the better of their places, and goes to all who waited for either.
    fn insert(&mut self, mut place: Place, mut new: Waiting) {
        if let Some(&before) = self.places.get(&new.slot)
            && let Some(old) = self.remove(before)
        {
            place = place.min(before);
            new.link.to.take_if(|to| Some(*to) != old.link.to);
        }
        self.bytes += new.bytes;
        self.places.insert(new.slot, place);
        self.waiting.insert(place, new);
    }

    fn remove(&mut self, place: Place) -> Option<Waiting> {
        let removed = self.waiting.remove(&place)?;
        self.places.remove(&removed.slot);
        self.bytes -= removed.bytes;
        Some(removed)
    }

    /// If `item` is a decision, drops the records that were working towards it.
    fn drop_closed_by(&mut self, item: &Item) {
        let Item::Decided(space, batch) = item else { return };
        let decided = batch.instances();
        let is_closed = |slot: &Slot| {
            matches!(slot, Slot::Record(Key { space: its, instances, .. }) if its == space
                && !instances.is_empty()
                && instances.page == decided.page
                && instances.mask.is_within(decided.mask))
        };
        let closed = self.waiting.iter().filter(|(_, waiting)| is_closed(&waiting.slot));
        for place in Vec::from_iter(closed.map(|(&place, _)| place)) {
            self.remove(place);
        }
    }

    /// Drops the least urgent until the rest fit, and returns how many. Summaries stay: they are few
    /// and short, and only through them is a dropped item sent again.
    fn shed(&mut self) -> usize {
        let mut dropped = 0;
        while self.bytes > self.most_bytes
            && let Some((&last, _)) = self
                .waiting
                .iter()
                .skip(1)
                .rfind(|(_, waiting)| !matches!(waiting.slot, Slot::Summary(_, None)))
        {
            Landmark::Full(Bound::PacedBytes).pass();
            self.remove(last);
            dropped += 1;
        }
        dropped
    }
}

/// Whether `item` is not for the receiver's relay, and so needs a packet of its own.
fn travels_alone(item: &Item) -> bool {
    matches!(item, Item::Objection(_) | Item::Missing(_) | Item::Gone(_))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::machine::data::batch::batch;
    use crate::machine::data::instances::InstanceSet;
    use crate::machine::data::record::{Body, record};
    use crate::machine::data::space::Space;
    use crate::machine::data::step::Step;

    fn step(id: u64, step: u64) -> Item {
        Item::Record(record(id, step, Body::Step(Step(step))))
    }

    fn read(instance: u64) -> Item {
        Item::Record(record(1, 0, Body::Read { instances: InstanceSet::of(instance), round: 1 }))
    }

    fn decided(instance: u64) -> Item {
        Item::Decided(Space::Default, batch(instance, "v"))
    }

    fn packet(to: Option<u64>, items: impl IntoIterator<Item = Item>) -> Packet {
        Packet { link: Link { to: to.map(NodeId), ..Link::default() }, items: items.into_iter().collect() }
    }

    /// Takes the next frame, which has room for one item.
    fn take(pacer: &mut Pacer) -> Option<Item> {
        let now = pacer.deadline()?;
        let Some(Next::Packet(_, mut packet)) = pacer.next(0, now) else { panic!("no packet is due") };
        pacer.pay(100, now);
        packet.items.pop()
    }

    fn take_all(pacer: &mut Pacer) -> Vec<Item> {
        std::iter::from_fn(|| take(pacer)).collect()
    }

    #[test]
    fn decisions_go_first_then_votes_then_steps_then_repairs_and_each_is_paid_for() {
        let mut pacer = Pacer::new(1000, 10_000);
        pacer.push(&packet(Some(2), [decided(7)]));
        pacer.push(&packet(None, [step(1, 1), read(0), decided(8)]));
        assert_eq!(take_all(&mut pacer), [decided(8), read(0), step(1, 1), decided(7)]);
        pacer.push(&packet(None, [read(1)]));
        assert_eq!((pacer.next(0, Time(399_999)), pacer.deadline()), (None, Some(Time(400_000))));
    }

    #[test]
    fn what_is_replaced_decided_or_said_by_a_neighbour_while_it_waits_is_never_sent() {
        let mut pacer = Pacer::new(1000, 10_000);
        pacer.push(&packet(None, [step(1, 1), step(2, 1), read(0), read(1), read(2)]));
        pacer.push(&packet(None, [step(1, 2), decided(0)]));
        pacer.hear(&packet(None, [step(2, 1), step(1, 1), decided(1)]));
        assert_eq!(take_all(&mut pacer), [decided(0), read(2), step(1, 2)]);
    }

    #[test]
    fn endless_steps_do_not_keep_a_repair_out() {
        let mut pacer = Pacer::new(1000, 10_000);
        pacer.push(&packet(Some(2), [decided(7)]));
        let turn = (0..100).position(|number| {
            pacer.push(&packet(None, [step(1, number)]));
            take(&mut pacer) == Some(decided(7))
        });
        assert_eq!(turn, Some(3));
    }

    #[test]
    fn endless_steps_leave_every_other_frame_to_long_values() {
        let mut pacer = Pacer::new(1000, 100_000);
        let long = |instance| Item::Decided(Space::Default, batch(instance, &"x".repeat(2000)));
        pacer.push(&packet(None, (0..20).map(long)));
        let steps = (0..20).filter(|&number| {
            pacer.push(&packet(None, [step(1, number)]));
            matches!(take(&mut pacer), Some(Item::Record(_)))
        });
        assert!((5..=10).contains(&steps.count()));
    }

    #[test]
    fn long_values_wait_for_short_items_and_a_long_proposal_for_all_other_news() {
        let mut pacer = Pacer::new(1000, 10_000);
        let long = |instance| batch(instance, &"x".repeat(2000));
        let proposal = Item::Record(record(1, 0, Body::Proposal(long(0))));
        pacer.push(&packet(None, [proposal.clone(), Item::Decided(Space::Default, long(1)), step(1, 1)]));
        assert_eq!(take_all(&mut pacer), [step(1, 1), Item::Decided(Space::Default, long(1)), proposal]);
    }

    /// Sends 100 frames, while `refill` keeps items waiting. Each decision is cut in four, as a port would cut it.
    /// Returns the priority of the item in each frame.
    fn cut_decisions(pacer: &mut Pacer, refill: impl Fn(u64) -> Vec<Packet>) -> Vec<Priority> {
        let (mut sent, mut begun) = (Vec::new(), Priority::Rest);
        for number in 0..=u8::MAX {
            refill(number.into()).iter().for_each(|packet| assert_eq!(pacer.push(packet), 0));
            let now = pacer.deadline().unwrap();
            match pacer.next(0, now).unwrap() {
                Next::Packet(priority, packet) if matches!(packet.items[0], Item::Decided(..)) => {
                    let whole = postcard::from_bytes(&[number, 0, 0, 0, 0, 0, 0, 0, 4, 1]).unwrap();
                    pacer.push_fragments(priority, None, whole, vec![Bytes::from_static(b"x"); 4]);
                    begun = priority;
                    continue;
                }
                Next::Packet(priority, _) => sent.push(priority),
                Next::Fragment(..) => sent.push(begun),
            }
            pacer.pay(100, now);
        }
        sent[..100].to_vec()
    }

    #[test]
    fn repairs_that_are_cut_leave_in_one_piece_and_take_only_their_share_of_the_frames() {
        let refill = |number| vec![packet(Some(2), [decided(0)]), packet(None, [step(1, number)])];
        let sent = cut_decisions(&mut Pacer::new(1000, 100_000), refill);
        let repairs = Vec::from_iter(sent.chunk_by(|a, b| a == b).filter(|run| run[0] == Priority::Repair));
        assert!((5..=7).contains(&repairs.len()), "{sent:?}");
        assert!(repairs[..repairs.len() - 1].iter().all(|run| run.len() == 4), "{sent:?}");
    }

    #[test]
    fn endless_short_items_that_are_cut_do_not_keep_a_long_one_out() {
        let mut pacer = Pacer::new(1000, 100_000);
        let long = Item::Record(record(1, 0, Body::Proposal(batch(9999, &"x".repeat(2000)))));
        pacer.push(&packet(None, [long]));
        let sent = cut_decisions(&mut pacer, |number| vec![packet(None, [decided(number)])]);
        assert!(sent.contains(&Priority::LongProposal), "{sent:?}");
    }

    #[test]
    fn a_node_that_is_behind_gets_one_answer_at_a_time() {
        let mut pacer = Pacer::new(1000, 10_000);
        for (to, instance) in [(2, 0), (2, 1), (3, 2)] {
            pacer.push(&packet(Some(to), [decided(instance)]));
        }
        assert_eq!(take_all(&mut pacer), [decided(0), decided(2)]);
    }
}
