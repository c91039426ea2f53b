//! Any bytes as the entries of a store.
//!
//! They are refused as unreadable, or else nothing of them is lost: every decision is in the ledger, and
//! each entry, when it is written again, has the same key and the same meaning.

use crate::actor::process::layout::{self, decode_entry};
use crate::base::error::Error;
use crate::fuzzing::input::{join, pieces};
use crate::machine::data::incarnation::CommitCount;
use crate::machine::data::stored::{SpaceUpdate, Stored, Update};
use crate::storage::{Change, Entries};

/// The low bits of a piece's action are the length of the key. Unless it has this bit too, what the key
/// repeats of the value is made to agree with it. The fuzzer could not guess a hash.
const AS_IT_IS: u8 = 64;

pub(crate) fn entry((action, bytes): (u8, &[u8])) -> (Vec<u8>, Vec<u8>) {
    let (key, value) = bytes.split_at(bytes.len().min((action % AS_IT_IS).into()));
    let mended = if action & AS_IT_IS == 0 { layout::key_for(key, value) } else { None };
    (mended.unwrap_or_else(|| key.to_vec()), value.to_vec())
}

pub(crate) fn piece((key, value): &(Vec<u8>, Vec<u8>)) -> (u8, Vec<u8>) {
    (key.len() as u8, [&key[..], value].concat())
}

pub(crate) fn seed(entries: &[(Vec<u8>, Vec<u8>)]) -> Vec<u8> {
    join(entries.iter().map(piece))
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
    let Update::In(space, SpaceUpdate::Decided(batch)) = update else { return };
    // A claim that is retired may be gone altogether.
    let Some(ledger) = stored.spaces.get(*space).map(|stored| &stored.ledger) else {
        return assert!(space.claims().is_some() || batch.instances().is_empty());
    };
    for (instance, _) in batch.iter().filter(|&(instance, _)| instance >= ledger.floor()) {
        assert!(ledger.decision(instance).is_some(), "{instance} is lost");
    }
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
