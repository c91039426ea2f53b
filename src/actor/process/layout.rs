//! The stored format: how updates become keys and values, and how these are read back.
//!
//! A key is a tag and big-endian numbers, so that retiring deletes ranges. A value is postcard.

use postcard::ser_flavors::Size;
use rustc_hash::{FxBuildHasher, FxHashSet};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::base::error::Error;
use crate::base::id::NodeId;
use crate::base::options::Alpha;
use crate::base::quorum::Rules;
use crate::machine::data::batch::Batch;
use crate::machine::data::incarnation::{CommitCount, StoreId};
use crate::machine::data::mask::Mask;
use crate::machine::data::page::{Block, Page};
use crate::machine::data::stored::{Refusal, Stored, Update};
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
            &Update::Votes(lane, page, _) if !replaced.insert((lane, page)) => continue,
            &Update::Votes(lane, page, ref votes) => put_or_delete(
                key(VOTES, page.number(), &[lane]),
                Some(&votes[..]).filter(|votes| !votes.is_empty()),
            ),
            &Update::Promise(lane, block, ref ballot) => put(key(PROMISE, block.0, &[lane]), ballot),
            &Update::PrintedVote(lane, instance, ref vote) => {
                put_or_delete(key(PRINTED_VOTE, instance, &[lane]), vote.as_ref())
            }
            Update::Decided(batch) => put(
                key(DECIDED, batch.instances().page.number(), &batch.instances().mask.bits().to_be_bytes()),
                batch,
            ),
            Update::Rival(instance, value) => {
                put(key(RIVAL, *instance, &xxh3_64(value).to_be_bytes()), value)
            }
            Update::Voter(id, Some(incarnation)) => put(key(VOTER, id.0, &[]), incarnation),
            Update::Voter(id, None) => {
                changes.push(Change::Delete(key(VOTER_COMMITS, id.0, &[])));
                Change::Delete(key(VOTER, id.0, &[]))
            }
            Update::VoterCommits(id, commits) => put(key(VOTER_COMMITS, id.0, &[]), commits),
            Update::Surplus(id) => put(key(SURPLUS, id.0, &[]), &true),
            Update::Refused(refusal) => {
                put(vec![REFUSAL], &(1 + REFUSALS.iter().take_while(|other| *other != refusal).count()))
            }
            &Update::Floor(floor) => {
                let page = Page::of(floor);
                let ends = [
                    (VOTES, page.number()),
                    (PROMISE, page.block().0),
                    (PRINTED_VOTE, floor),
                    (DECIDED, page.number()),
                    (RIVAL, floor),
                ];
                changes.extend(ends.map(|(tag, end)| Change::DeleteRange(vec![tag]..key(tag, end, &[]))));
                put(vec![FLOOR], &floor)
            }
        };
        changes.push(change);
    }
    changes.reverse();
    changes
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
    let mut content = Content { format, identity: Some(identity), commits, ..Content::default() };
    for (key, value) in rest {
        let Some(update) = decode_entry(key, value) else {
            return unreadable(format!("entry {key:02x?} is damaged"));
        };
        content.stored.apply(update);
    }
    Ok(content)
}

fn decode_entry(key: &[u8], value: &[u8]) -> Option<Update> {
    fn read<T: DeserializeOwned>(value: &[u8]) -> Option<T> {
        decode_exact(value)
    }

    let (&tag, rest) = key.split_first()?;
    let Some((&number, rest)) = rest.split_first_chunk() else {
        return match *key {
            [FLOOR] => read(value).map(Update::Floor),
            [REFUSAL] => REFUSALS.get(read::<usize>(value)?.checked_sub(1)?).copied().map(Update::Refused),
            _ => None,
        };
    };
    let number = u64::from_be_bytes(number);
    match (tag, rest) {
        (VOTER, []) => read(value).map(|incarnation| Update::Voter(NodeId(number), Some(incarnation))),
        (VOTER_COMMITS, []) => read(value).map(|commits| Update::VoterCommits(NodeId(number), commits)),
        (SURPLUS, []) => read(value).map(|_: bool| Update::Surplus(NodeId(number))),
        (VOTES, &[lane]) => {
            let votes: Vec<Vote> = read(value)?;
            let page = Page::numbered(number)?;
            let disjoint = |seen: Mask, vote: &Vote| {
                let instances = vote.instances();
                (instances.page == page && !seen.overlaps(instances.mask)).then_some(seen | instances.mask)
            };
            votes.iter().try_fold(Mask::NONE, disjoint).map(|_| Update::Votes(lane, page, votes.into()))
        }
        (PROMISE, &[lane]) => read(value).map(|ballot| Update::Promise(lane, Block(number), ballot)),
        (PRINTED_VOTE, &[lane]) => read(value).map(|vote| Update::PrintedVote(lane, number, Some(vote))),
        (DECIDED, mask) => read(value)
            .filter(|batch: &Batch| {
                batch.instances().page.number() == number
                    && batch.instances().mask.bits().to_be_bytes() == mask
            })
            .map(Update::Decided),
        (RIVAL, _) => read(value).map(|value| Update::Rival(number, value)),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use futures::executor::block_on;

    use super::*;
    use crate::base::quorum::Quorum;
    use crate::base::value::Value;
    use crate::machine::data::batch::batch;
    use crate::machine::data::rung::Rung;
    use crate::machine::data::vote::{Ballot, Held};
    use crate::storage::{MemoryStorage, Storage};

    fn updates() -> Vec<Update> {
        let ballot = Ballot { round: 2, owner: NodeId(7) };
        let vote = |instance, text| {
            let held = Held::Values(Rung::new(&[1, 2]).unwrap(), batch(instance, text));
            Update::Votes(0, Page::of(instance), [Vote { ballot, held }].into())
        };
        let mut updates = vec![Update::Voter(NodeId(u64::MAX), Some(Default::default()))];
        for instance in [3, 1999, 2000, u64::MAX] {
            updates.extend([
                vote(instance, "replaced"),
                vote(instance, "held"),
                Update::Decided(batch(instance, "own")),
            ]);
            updates.push(Update::Rival(instance, Value::new(b"rival")));
            updates.push(Update::Promise(1, Page::of(instance).block(), ballot));
            updates.push(Update::PrintedVote(0, instance, Some(Default::default())));
        }
        updates.extend([Update::Floor(2000), Update::Refused(Refusal::IdInUse)]);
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
        let content = decode(entries()).unwrap();
        assert_eq!((content.commits, content.stored), (CommitCount(5), expected));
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
