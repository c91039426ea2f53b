//! The stored format: how updates become keys and values, and how these are read back.
//!
//! A key is a tag and big-endian numbers, so that retiring deletes ranges. A value is postcard.
//!
//! An entry of a named space is that of the default space with a prefix on both: the key has a hash of the
//! space, and the value has the space itself.

use std::sync::Arc;
use std::time::Duration;

use postcard::ser_flavors::Size;
use rustc_hash::{FxBuildHasher, FxHashSet};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::base::error::Error;
use crate::base::id::{Instance, NodeId};
use crate::base::options::Alpha;
use crate::base::quorum::Rules;
use crate::base::value::Value;
use crate::machine::data::batch::{Batch, Batcher};
use crate::machine::data::era::Era;
use crate::machine::data::incarnation::{CommitCount, StoreId};
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::mask::Mask;
use crate::machine::data::page::{Block, Page};
use crate::machine::data::passage::Slot;
use crate::machine::data::space::Space;
use crate::machine::data::stored::{Refusal, SpaceUpdate, Stored, Update};
use crate::machine::data::vote::Vote;
use crate::storage::Change;
use crate::wire::{append, decode_exact};

/// Format 2 only adds to the entries of format 1, so a store is migrated by changing its number.
pub(super) const FORMAT: u8 = 2;

const IDENTITY: u8 = 0;
const COMMITS: u8 = 1;
const FLOOR: u8 = 2;
const REFUSAL: u8 = 3;
const VOTER: u8 = 4;
const VOTES: u8 = 5;
const PROMISE: u8 = 6;
const PRINTED_VOTE: u8 = 7;
const DECIDED: u8 = 8;
const RIVAL: u8 = 9;
const VOTER_COMMITS: u8 = 10;
const SURPLUS: u8 = 11;
const NAMED: u8 = 12;
/// That tag and the hash of a space.
const NAMED_LEN: usize = 13;
const LEASE_TIME: u8 = 13;
const ERA: u8 = 14;
const PASSAGE: u8 = 15;
const LEGACY: u8 = 16;

/// The value under [`REFUSAL`] is the place in this list, from 1.
const REFUSALS: [Refusal; 3] = [Refusal::StaleState, Refusal::IdInUse, Refusal::NoSeat];

/// Whose store this is. Its votes mean nothing under other settings.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Identity {
    pub(super) id: NodeId,
    pub(super) store: StoreId,
    pub(super) cluster: String,
    pub(super) rules: Rules,
    pub(super) alpha: Alpha,
}

impl Identity {
    /// Fails if `given` differs in a setting.
    pub(super) fn check(&self, given: &Self) -> Result<(), Error> {
        let (kind, same_kind) = (self.rules.kind(), self.rules.kind() == given.rules.kind());
        let settings = |of: &Self| {
            [
                ("id", of.id.to_string()),
                ("cluster", format!("{:?}", of.cluster)),
                ("k", of.rules.k().to_string()),
                ("lanes", of.rules.lanes().len().to_string()),
                (if same_kind { kind.setting() } else { "quorum rule" }, of.rules.to_string()),
                ("quorum rule", format!("{:?}", of.rules)),
                ("alpha", format!("{:?}", of.alpha)),
            ]
        };
        match settings(self).into_iter().zip(settings(given)).find(|(stored, given)| stored != given) {
            Some(((setting, stored), (_, given))) => Err(Error::SettingChanged { setting, stored, given }),
            None => Ok(()),
        }
    }

    pub(super) fn change(&self) -> Change {
        put(vec![IDENTITY], &(FORMAT, self))
    }
}

/// All that a store holds.
#[derive(Debug, Default)]
pub(super) struct Content {
    /// 0 if the store is new.
    pub(super) format: u8,
    /// `None` if the store is new.
    pub(super) identity: Option<Identity>,
    pub(super) commits: CommitCount,
    pub(super) stored: Stored,
}

fn key(tag: u8, number: u64, rest: &[u8]) -> Vec<u8> {
    let mut key = Vec::with_capacity(9 + rest.len());
    key.push(tag);
    key.extend(number.to_be_bytes());
    key.extend(rest);
    key
}

fn put(key: Vec<u8>, value: &(impl Serialize + ?Sized)) -> Change {
    // Growing a vector costs more than counting first.
    let mut bytes =
        Vec::with_capacity(postcard::serialize_with_flavor(value, Size::default()).unwrap_or_default());
    append(&mut bytes, value);
    Change::Put(key, bytes)
}

fn put_or_delete(key: Vec<u8>, value: Option<&(impl Serialize + ?Sized)>) -> Change {
    match value {
        Some(value) => put(key, value),
        None => Change::Delete(key),
    }
}

/// The changes of commit number `commit`, which stores `updates` and then `extra`.
pub(super) fn encode(updates: &[Update], extra: &[Update], commit: CommitCount) -> Vec<Change> {
    let mut changes = Vec::with_capacity(updates.len() + 1);
    changes.push(put(vec![COMMITS], &commit));
    let mut replaced = FxHashSet::with_capacity_and_hasher(updates.len(), FxBuildHasher);
    for update in updates.iter().chain(extra).rev() {
        let change = match update {
            &Update::In(space, SpaceUpdate::Votes(lane, page, _))
                if !replaced.insert((space, lane, page)) =>
            {
                continue;
            }
            Update::In(space, update) => {
                encode_in_space(update, |change| changes.push(in_space(*space, change)));
                continue;
            }
            Update::Voter(id, Some(incarnation)) => put(key(VOTER, id.0, &[]), incarnation),
            Update::Voter(id, None) => {
                changes.push(Change::Delete(key(VOTER_COMMITS, id.0, &[])));
                Change::Delete(key(VOTER, id.0, &[]))
            }
            Update::VoterCommits(id, commits) => put(key(VOTER_COMMITS, id.0, &[]), commits),
            Update::Surplus(id) => put(key(SURPLUS, id.0, &[]), &true),
            Update::LeaseTime(time) => put(vec![LEASE_TIME], &(time.as_millis() as u32)),
            Update::Era(era) => put(key(ERA, era.number().into(), &[]), era),
            Update::Passage(passage) => put(vec![PASSAGE], passage),
            Update::Legacy(slot, inherited) => put_or_delete(
                legacy_key(slot),
                inherited.as_ref().map(|inherited| (slot, inherited)).as_ref(),
            ),
            Update::Refused(refusal) => {
                put(vec![REFUSAL], &(1 + REFUSALS.iter().take_while(|other| *other != refusal).count()))
            }
        };
        changes.push(change);
    }
    changes.reverse();
    changes
}

/// Gives the changes of `update`, as they would be in the default space. Their order does not matter.
fn encode_in_space(update: &SpaceUpdate, mut add: impl FnMut(Change)) {
    match update {
        &SpaceUpdate::Votes(lane, page, ref votes) => {
            add(put_or_delete(
                key(VOTES, page.number(), &[lane]),
                Some(&votes[..]).filter(|votes| !votes.is_empty()),
            ));
        }
        &SpaceUpdate::Promise(lane, block, ref ballot) => add(put(key(PROMISE, block.0, &[lane]), ballot)),
        &SpaceUpdate::PrintedVote(lane, instance, ref vote) => {
            add(put_or_delete(key(PRINTED_VOTE, instance, &[lane]), vote.as_ref()));
        }
        SpaceUpdate::Decided(batch) => add(put(decided_key(batch.instances()), batch)),
        SpaceUpdate::Rival(instance, value) => add(put(rival_key(*instance, value), value)),
        &SpaceUpdate::Floor(floor) => {
            add(put(vec![FLOOR], &floor));
            deletions_below(floor).into_iter().for_each(add);
        }
        &SpaceUpdate::Trim(floor) => deletions_below(floor).into_iter().for_each(add),
        &SpaceUpdate::Vacate(lane, floor) => {
            add(Change::Delete(key(VOTES, Page::of(floor).number(), &[lane])));
            deletions_below(floor).into_iter().for_each(add);
        }
    }
}

fn decided_key(instances: InstanceSet) -> Vec<u8> {
    key(DECIDED, instances.page.number(), &instances.mask.bits().to_be_bytes())
}

fn rival_key(instance: Instance, value: &[u8]) -> Vec<u8> {
    key(RIVAL, instance, &xxh3_64(value).to_be_bytes())
}

fn legacy_key(slot: &Slot) -> Vec<u8> {
    key(LEGACY, slot.instance, &[&slot.space.hash().0[..], &[slot.lane]].concat())
}

fn deletions_below(floor: Instance) -> [Change; 5] {
    let page = Page::of(floor);
    let ends = [
        key(VOTES, page.number(), &[]),
        key(PROMISE, page.block().0, &[]),
        key(PRINTED_VOTE, floor, &[]),
        // As numbers, the masks that lie wholly below the floor are those below the floor's own bit.
        decided_key(InstanceSet::of(floor)),
        key(RIVAL, floor, &[]),
    ];
    ends.map(|end| Change::DeleteRange(vec![end[0]]..end))
}

/// Moves a change of the default space into `space`.
#[inline]
fn in_space(space: Space, change: Change) -> Change {
    if space == Space::Default {
        return change;
    }
    let hash = space.hash();
    let prefixed = |key: Vec<u8>| [&[NAMED], &hash.0[..], &key].concat();
    match change {
        Change::Put(key, value) => {
            let mut bytes = Vec::with_capacity(32 + value.len());
            append(&mut bytes, &space);
            bytes.extend(value);
            Change::Put(prefixed(key), bytes)
        }
        Change::Delete(key) => Change::Delete(prefixed(key)),
        Change::DeleteRange(keys) => Change::DeleteRange(prefixed(keys.start)..prefixed(keys.end)),
    }
}

pub(super) fn decode(mut entries: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Content, Error> {
    entries.sort_unstable();
    let unreadable = |cause: String| Err(Error::UnreadableState(cause));
    let (identity, commits, rest) = match &entries[..] {
        [] => return Ok(Content::default()),
        [(first, identity), ..]
            if *first == [IDENTITY]
                && identity.first().is_some_and(|format| !(1..=FORMAT).contains(format)) =>
        {
            return unreadable(format!(
                "its format is {}, and this release reads formats 1 to {FORMAT}",
                identity[0]
            ));
        }
        [(first, identity), (second, commits), rest @ ..] if *first == [IDENTITY] && *second == [COMMITS] => {
            (
                decode_exact::<(u8, Identity)>(identity),
                decode_exact(commits).filter(|&CommitCount(count)| count < 1 << 63),
                rest,
            )
        }
        _ => (None, None, &[][..]),
    };
    let (Some((format, identity)), Some(commits)) = (identity, commits) else {
        return unreadable("its identity is missing or damaged".into());
    };
    let lanes = identity.rules.lanes().len();
    let mut content = Content { format, identity: Some(identity), commits, ..Content::default() };
    let mut decisions = Repacker::default();
    for (key, value) in rest {
        let eras = &content.stored.eras;
        let follows = |update: &Update| match update {
            Update::Era(era) => eras.leads_to(era, lanes),
            Update::Passage(passage) => passage.entered <= Some(eras.name().number()),
            _ => true,
        };
        match decode_entry(key, value).filter(follows) {
            None => return unreadable(format!("entry {key:02x?} is damaged")),
            Some(Update::In(space, SpaceUpdate::Decided(batch))) => {
                decisions.add(space, &batch, &mut content.stored)
            }
            Some(update) => content.stored.apply(update),
        }
    }
    decisions.finish(&mut content.stored);
    Ok(content)
}

/// Joins decisions that were stored one by one. A batch takes several times the memory of a short value.
#[derive(Default)]
struct Repacker {
    space: Space,
    batcher: Batcher,
}

impl Repacker {
    fn add(&mut self, space: Space, batch: &Batch, stored: &mut Stored) {
        if space != self.space {
            self.finish(stored);
            self.space = space;
        }
        batch.iter().for_each(|(instance, value)| self.batcher.push(instance, value));
    }

    fn finish(&mut self, stored: &mut Stored) {
        self.batcher
            .drain()
            .for_each(|batch| stored.apply(Update::In(self.space, SpaceUpdate::Decided(batch))));
    }
}

fn read<T: DeserializeOwned>(value: &[u8]) -> Option<T> {
    decode_exact(value)
}

pub(super) fn decode_entry(key: &[u8], value: &[u8]) -> Option<Update> {
    let id = || Some(NodeId(u64::from_be_bytes(key[1..].try_into().ok()?)));
    match *key.first()? {
        REFUSAL if key.len() == 1 => {
            REFUSALS.get(read::<usize>(value)?.checked_sub(1)?).copied().map(Update::Refused)
        }
        LEASE_TIME if key.len() == 1 => {
            Some(Update::LeaseTime(Duration::from_millis(read::<u32>(value)?.into())))
        }
        ERA => read(value)
            .filter(|era: &Era| key[1..] == u64::from(era.number()).to_be_bytes())
            .map(Arc::new)
            .map(Update::Era),
        PASSAGE if key.len() == 1 => read(value).map(Update::Passage),
        LEGACY => {
            let (slot, inherited) = read(value).filter(|(slot, _)| legacy_key(slot) == key)?;
            Some(Update::Legacy(slot, Some(inherited)))
        }
        VOTER => Some(Update::Voter(id()?, Some(read(value)?))),
        VOTER_COMMITS => Some(Update::VoterCommits(id()?, read(value)?)),
        SURPLUS => read::<bool>(value).and(id()).map(Update::Surplus),
        NAMED => {
            let (prefix, key) = key.split_at_checked(NAMED_LEN)?;
            let (space, value) = postcard::take_from_bytes::<Space>(value).ok()?;
            let is_in_place = space != Space::Default && prefix[1..] == space.hash().0;
            decode_in_space(key, value).filter(|_| is_in_place).map(|update| Update::In(space, update))
        }
        _ => decode_in_space(key, value).map(|update| Update::In(Space::Default, update)),
    }
}

fn decode_in_space(whole_key: &[u8], value: &[u8]) -> Option<SpaceUpdate> {
    if whole_key == [FLOOR] {
        return read(value).map(SpaceUpdate::Floor);
    }
    let (&tag, rest) = whole_key.split_first()?;
    let (&number, rest) = rest.split_first_chunk()?;
    let number = u64::from_be_bytes(number);
    match (tag, rest) {
        (VOTES, &[lane]) => {
            let votes: Vec<Vote> = read(value)?;
            let page = Page::numbered(number)?;
            let disjoint = |seen: Mask, vote: &Vote| {
                let instances = vote.instances();
                (instances.page == page && !seen.overlaps(instances.mask)).then_some(seen | instances.mask)
            };
            votes.iter().try_fold(Mask::NONE, disjoint).map(|_| SpaceUpdate::Votes(lane, page, votes.into()))
        }
        (PROMISE, &[lane]) => read(value).map(|ballot| SpaceUpdate::Promise(lane, Block(number), ballot)),
        (PRINTED_VOTE, &[lane]) => read(value).map(|vote| SpaceUpdate::PrintedVote(lane, number, Some(vote))),
        (DECIDED, _) => read(value)
            .filter(|batch: &Batch| decided_key(batch.instances()) == whole_key)
            .map(SpaceUpdate::Decided),
        (RIVAL, _) => read(value)
            .filter(|value: &Value| rival_key(number, value) == whole_key)
            .map(|value| SpaceUpdate::Rival(number, value)),
        _ => None,
    }
}

/// The key that is like `given` and agrees with `value`, for the kinds of entry whose keys repeat their values.
#[cfg(any(test, feature = "fuzzing"))]
pub(super) fn key_for(given: &[u8], value: &[u8]) -> Option<Vec<u8>> {
    match *given.first()? {
        DECIDED => read(value).map(|batch: Batch| decided_key(batch.instances())),
        RIVAL => Some(rival_key(u64::from_be_bytes(*given[1..].first_chunk()?), decode_exact(value)?)),
        LEGACY => postcard::from_bytes(value).ok().map(|slot| legacy_key(&slot)),
        NAMED => {
            let (space, value) = postcard::take_from_bytes::<Space>(value).ok()?;
            let inner = given.get(NAMED_LEN..)?;
            Some([&[NAMED], &space.hash().0[..], key_for(inner, value).as_deref().unwrap_or(inner)].concat())
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use futures::executor::block_on;

    use super::*;
    use crate::base::quorum::Quorum;
    use crate::base::topic::TopicKind;
    use crate::machine::data::batch::batch;
    use crate::machine::data::rung::Rung;
    use crate::machine::data::space::topic;
    use crate::machine::data::vote::{Ballot, Held};
    use crate::storage::{MemoryStorage, Storage};

    fn updates() -> Vec<Update> {
        let ballot = Ballot { round: 2, owner: NodeId(7) };
        let vote = |instance, text| {
            let held = Held::Values(Rung::new(&[1, 2]).unwrap(), batch(instance, text));
            SpaceUpdate::Votes(0, Page::of(instance), [Vote { ballot, held }].into())
        };
        let mut updates = vec![Update::Voter(NodeId(u64::MAX), Some(Default::default()))];
        for space in [Space::Default, Space::Topic(topic("named", TopicKind::Instances, true))] {
            for instance in [3, 1999, 2000, u64::MAX] {
                let of_instance = [
                    vote(instance, "replaced"),
                    vote(instance, "held"),
                    SpaceUpdate::Decided(batch(instance, "own")),
                    SpaceUpdate::Rival(instance, Value::new(b"rival")),
                    SpaceUpdate::Promise(1, Page::of(instance).block(), ballot),
                    SpaceUpdate::PrintedVote(0, instance, Some(Default::default())),
                ];
                updates.extend(of_instance.map(|update| Update::In(space, update)));
            }
            updates.push(Update::In(space, SpaceUpdate::Floor(2000)));
        }
        updates.push(Update::Refused(Refusal::IdInUse));
        updates.extend([Update::VoterCommits(NodeId(2), CommitCount(300)), Update::Surplus(NodeId(4))]);
        updates
    }

    fn entries() -> Vec<(Vec<u8>, Vec<u8>)> {
        let rules = Quorum::at_most(3).rules().unwrap();
        let identity = Identity {
            id: NodeId(1),
            store: StoreId([9; 4]),
            cluster: "c".into(),
            rules,
            alpha: Alpha::Ladder,
        };
        let mut store = MemoryStorage::new();
        block_on(store.commit([vec![identity.change()], encode(&updates(), &[], CommitCount(5))].concat()))
            .unwrap();
        block_on(store.load()).unwrap()
    }

    #[test]
    fn what_is_read_back_is_the_sum_of_the_updates() {
        let mut expected = Stored::default();
        updates().into_iter().for_each(|update| expected.apply(update));
        assert!(entries().iter().all(|(key, _)| key.len() <= 32));
        let content = decode(entries()).unwrap();
        assert_eq!((content.commits, content.stored), (CommitCount(5), expected));
    }

    #[test]
    fn decisions_that_were_stored_one_by_one_are_read_as_one_batch() {
        let decided = |instance| Update::In(Space::Default, SpaceUpdate::Decided(batch(instance, "alone")));
        let changes = encode(&[4097, 4096, 4100].map(decided), &[], CommitCount(5)).into_iter();
        let further = changes.filter_map(|change| match change {
            Change::Put(key, value) if key[0] == DECIDED => Some((key, value)),
            _ => None,
        });
        let stored = decode(entries().into_iter().chain(further).collect()).unwrap().stored;
        let batches =
            Vec::from_iter(stored.spaces.default.ledger.decisions_in(InstanceSet::whole(Page::of(4096))));
        assert_eq!(batches.len(), 1);
        assert!(batches[0].iter().eq([4096, 4097, 4100].map(|instance| (instance, &b"alone"[..]))));
    }

    #[test]
    fn a_key_that_is_longer_or_shorter_than_its_entry_calls_for_is_refused() {
        for (index, longer) in (0..entries().len()).flat_map(|index| [(index, true), (index, false)]) {
            let mut damaged = entries();
            let key = &mut damaged[index].0;
            key.resize(if longer { key.len() + 1 } else { key.len() - 1 }, 0);
            assert!(matches!(decode(damaged), Err(Error::UnreadableState(_))), "entry {index}");
        }
    }

    #[test]
    fn an_entry_that_is_cut_short_or_of_a_later_format_is_refused() {
        for index in 0..entries().len() {
            let mut damaged = entries();
            damaged[index].1.pop();
            assert!(matches!(decode(damaged), Err(Error::UnreadableState(_))), "entry {index}");
        }
        assert!(matches!(decode(entries().split_off(1)), Err(Error::UnreadableState(_))));
        let mut later = entries();
        later[0].1[0] = 3;
        assert!(decode(later).unwrap_err().to_string().contains("its format is 3"));
    }
}
