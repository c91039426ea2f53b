//! The stored format: how updates become keys and values, and how these are read back.
//!
//! A key is a tag and big-endian numbers, so that retiring deletes ranges. A value is postcard.
//!
//! An entry of a named space is that of the default space with a prefix on both: the key has a hash of the
//! space, and the value has the space itself.

mod identity;
mod read;
#[cfg(test)]
mod tests;
mod write;

use xxhash_rust::xxh3::xxh3_64;

pub(super) use self::identity::Identity;
pub(super) use self::read::decode;
#[cfg(any(test, feature = "fuzzing"))]
pub(super) use self::read::decode_entry;
pub(super) use self::write::encode;
use crate::base::id::Instance;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::passage::Slot;
use crate::machine::data::stored::Refusal;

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

fn key(tag: u8, number: u64, rest: &[u8]) -> Vec<u8> {
    let mut key = Vec::with_capacity(9 + rest.len());
    key.push(tag);
    key.extend(number.to_be_bytes());
    key.extend(rest);
    key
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

/// The key that is like `given` and agrees with `value`, for the kinds of entry whose keys repeat their values.
#[cfg(any(test, feature = "fuzzing"))]
pub(super) fn key_for(given: &[u8], value: &[u8]) -> Option<Vec<u8>> {
    use crate::machine::data::batch::Batch;
    use crate::machine::data::space::Space;
    use crate::wire::decode_exact;

    match *given.first()? {
        DECIDED => decode_exact(value).map(|batch: Batch| decided_key(batch.instances())),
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
