//! Any bytes as the entries of a store.
//!
//! They are refused as unreadable, or else nothing of them is lost: no decision, rival or vote. And
//! each entry, when it is written again, has the same key and the same meaning.

use std::collections::BTreeSet;

use crate::actor::process::layout::{self, decode_entry};
use crate::base::error::Error;
use crate::base::value::Value;
use crate::fuzzing::input::{join, pieces};
use crate::machine::data::incarnation::CommitCount;
use crate::machine::data::page::Page;
use crate::machine::data::stored::{SpaceUpdate, Stored, StoredSpace, Update};
use crate::storage::{Change, Entries};

/// The low bits of a piece's action are the length of the key. Unless it has this bit too, what the key
/// repeats of the value is made to agree with it. The fuzzer could not guess a hash.
const AS_IT_IS: u8 = 64;
const ENTRIES_A_SEED: usize = 5;

pub(crate) fn entry((action, bytes): (u8, &[u8])) -> (Vec<u8>, Vec<u8>) {
    let (key, value) = bytes.split_at(bytes.len().min((action % AS_IT_IS).into()));
    let mended = if action & AS_IT_IS == 0 { layout::key_for(key, value) } else { None };
    (mended.unwrap_or_else(|| key.to_vec()), value.to_vec())
}

pub(crate) fn piece((key, value): &(Vec<u8>, Vec<u8>)) -> (u8, Vec<u8>) {
    (key.len() as u8, [&key[..], value].concat())
}

/// The entries of `stores`, a few at a time, with those that they cannot be read without.
/// Each decision gets a rival, which a cluster has only after a split.
pub(crate) fn seeds<'a>(stores: impl Iterator<Item = &'a Entries>) -> Vec<Vec<u8>> {
    let mut seeds = BTreeSet::new();
    for store in stores {
        let (mut needed, mut others) = (Vec::new(), Vec::new());
        for entry in store {
            match decode_entry(&entry.0, &entry.1) {
                None | Some(Update::Era(_)) => needed.push(piece(entry)),
                Some(update) => others.extend([entry.clone()].iter().chain(&rival_of(&update)).map(piece)),
            }
        }
        seeds.extend(others.chunks(ENTRIES_A_SEED).map(|others| join([&needed, others].concat())));
    }
    seeds.into_iter().collect()
}

fn rival_of(update: &Update) -> Option<(Vec<u8>, Vec<u8>)> {
    let Update::In(space, SpaceUpdate::Decided(batch)) = update else { return None };
    let rival = Update::In(*space, SpaceUpdate::Rival(batch.instances().lowest()?, Value::new(b"rival")));
    layout::encode(&[rival], &[], CommitCount(1)).into_iter().find_map(|change| match change {
        Change::Put(key, value) if key.len() > 1 => Some((key, value)),
        _ => None,
    })
}

/// Returns whether the entries were read.
pub fn check(input: &[u8]) -> bool {
    let mut entries: Entries = pieces(input).map(entry).collect();
    entries.sort_unstable();
    entries.dedup_by(|next, kept| next.0 == kept.0);
    let stored = match layout::decode(entries.clone()) {
        Ok(content) => content.stored,
        Err(Error::UnreadableState(_)) => return false,
        Err(other) => panic!("{other}"),
    };
    // The first two are the identity and the count of commits.
    for (key, value) in entries.iter().skip(2) {
        let update = decode_entry(key, value).unwrap();
        check_kept(&update, &stored);
        check_round_trip(key, update);
    }
    true
}

fn check_kept(update: &Update, stored: &Stored) {
    let &Update::In(space, ref update) = update else { return };
    // A topic of claims has nothing of its own but a floor.
    if space.claims().is_some() {
        return;
    }
    let blank = StoredSpace::default();
    let StoredSpace { ledger, votes, .. } = stored.spaces.get(space).unwrap_or(&blank);
    let floor = ledger.floor().max(stored.spaces.shared_floor(space));
    let is_kept = match update {
        SpaceUpdate::Decided(batch) => {
            batch.iter().all(|(instance, _)| instance < floor || ledger.decision(instance).is_some())
        }
        &SpaceUpdate::Rival(instance, ref value) => {
            ledger.decision(instance).is_none() || ledger.rivals(instance).contains(value)
        }
        &SpaceUpdate::Votes(lane, page, ref given) => {
            given.is_empty() || page < Page::of(floor) || votes.get(&(page, lane)) == Some(given)
        }
        _ => true,
    };
    assert!(is_kept, "{update:?} of {space:?} is lost");
}

fn check_round_trip(key: &[u8], update: Update) {
    let changes = layout::encode(std::slice::from_ref(&update), &[], CommitCount(1));
    let again = changes.iter().find_map(|change| match change {
        Change::Put(written, value) if written == key => Some(decode_entry(key, value)),
        // That is how a page without votes is written.
        Change::Delete(deleted) if deleted == key => Some(Some(update.clone())),
        _ => None,
    });
    assert_eq!(again, Some(Some(update)), "{key:02x?}");
}
