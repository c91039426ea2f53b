//! From the entries of a store to its content. Any bytes may be there.

use std::sync::Arc;
use std::time::Duration;

use super::{
    COMMITS, DECIDED, ERA, FLOOR, FORMAT, IDENTITY, Identity, LEASE_TIME, LEGACY, NAMED, NAMED_LEN, PASSAGE,
    PRINTED_VOTE, PROMISE, REFUSAL, REFUSALS, RIVAL, SURPLUS, VOTER, VOTER_COMMITS, VOTES, decided_key,
    legacy_key, rival_key,
};
use crate::base::error::Error;
use crate::base::id::NodeId;
use crate::base::value::Value;
use crate::machine::data::batch::{Batch, Batcher};
use crate::machine::data::era::Era;
use crate::machine::data::incarnation::CommitCount;
use crate::machine::data::mask::Mask;
use crate::machine::data::page::{Block, Page};
use crate::machine::data::space::Space;
use crate::machine::data::stored::{SpaceUpdate, Stored, Update};
use crate::machine::data::vote::Vote;
use crate::wire::decode_exact;

/// All that a store holds.
#[derive(Debug, Default)]
pub(crate) struct Content {
    /// 0 if the store is new.
    pub(crate) format: u8,
    /// `None` if the store is new.
    pub(crate) identity: Option<Identity>,
    pub(crate) commits: CommitCount,
    pub(crate) stored: Stored,
}

pub(crate) fn decode(mut entries: Vec<(Vec<u8>, Vec<u8>)>) -> Result<Content, Error> {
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
            Some(update) => {
                // A topic's floor drops each claim that has no decision, and its rivals with it.
                decisions.finish(&mut content.stored);
                content.stored.apply(update);
            }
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

pub(crate) fn decode_entry(key: &[u8], value: &[u8]) -> Option<Update> {
    let id = || Some(NodeId(u64::from_be_bytes(key[1..].try_into().ok()?)));
    match *key.first()? {
        REFUSAL if key.len() == 1 => {
            REFUSALS.get(decode_exact::<usize>(value)?.checked_sub(1)?).copied().map(Update::Refused)
        }
        LEASE_TIME if key.len() == 1 => {
            Some(Update::LeaseTime(Duration::from_millis(decode_exact::<u32>(value)?.into())))
        }
        ERA => decode_exact(value)
            .filter(|era: &Era| key[1..] == u64::from(era.number()).to_be_bytes())
            .map(Arc::new)
            .map(Update::Era),
        PASSAGE if key.len() == 1 => decode_exact(value).map(Update::Passage),
        LEGACY => {
            let (slot, inherited) = decode_exact(value).filter(|(slot, _)| legacy_key(slot) == key)?;
            Some(Update::Legacy(slot, Some(inherited)))
        }
        VOTER => Some(Update::Voter(id()?, Some(decode_exact(value)?))),
        VOTER_COMMITS => Some(Update::VoterCommits(id()?, decode_exact(value)?)),
        SURPLUS => decode_exact::<bool>(value).and(id()).map(Update::Surplus),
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
        return decode_exact(value).map(SpaceUpdate::Floor);
    }
    let (&tag, rest) = whole_key.split_first()?;
    let (&number, rest) = rest.split_first_chunk()?;
    let number = u64::from_be_bytes(number);
    match (tag, rest) {
        (VOTES, &[lane]) => {
            let votes: Vec<Vote> = decode_exact(value)?;
            let page = Page::numbered(number)?;
            let disjoint = |seen: Mask, vote: &Vote| {
                let instances = vote.instances();
                (instances.page == page && !seen.overlaps(instances.mask)).then_some(seen | instances.mask)
            };
            votes.iter().try_fold(Mask::NONE, disjoint).map(|_| SpaceUpdate::Votes(lane, page, votes.into()))
        }
        (PROMISE, &[lane]) => {
            decode_exact(value).map(|ballot| SpaceUpdate::Promise(lane, Block(number), ballot))
        }
        (PRINTED_VOTE, &[lane]) => {
            decode_exact(value).map(|vote| SpaceUpdate::PrintedVote(lane, number, Some(vote)))
        }
        (DECIDED, _) => decode_exact(value)
            .filter(|batch: &Batch| decided_key(batch.instances()) == whole_key)
            .map(SpaceUpdate::Decided),
        (RIVAL, _) => decode_exact(value)
            .filter(|value: &Value| rival_key(number, value) == whole_key)
            .map(|value| SpaceUpdate::Rival(number, value)),
        _ => None,
    }
}
