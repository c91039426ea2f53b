//! From updates to the changes of one commit.

use postcard::ser_flavors::Size;
use rustc_hash::{FxBuildHasher, FxHashSet};
use serde::Serialize;

use super::{
    COMMITS, ERA, FLOOR, LEASE_TIME, NAMED, PASSAGE, PRINTED_VOTE, PROMISE, REFUSAL, REFUSALS, RIVAL,
    SURPLUS, VOTER, VOTER_COMMITS, VOTES, decided_key, key, legacy_key, rival_key,
};
use crate::base::id::Instance;
use crate::machine::data::incarnation::CommitCount;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::page::Page;
use crate::machine::data::space::Space;
use crate::machine::data::stored::{SpaceUpdate, Update};
use crate::storage::Change;
use crate::wire::append;

pub(super) fn put(key: Vec<u8>, value: &(impl Serialize + ?Sized)) -> Change {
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
pub(crate) fn encode(updates: &[Update], extra: &[Update], commit: CommitCount) -> Vec<Change> {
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
