//! What is written reads back, and what is damaged is refused.

use futures::executor::block_on;

use super::{DECIDED, Identity, decode, encode};
use crate::base::error::Error;
use crate::base::id::NodeId;
use crate::base::options::Alpha;
use crate::base::quorum::Quorum;
use crate::base::topic::TopicKind;
use crate::base::value::Value;
use crate::machine::data::batch::batch;
use crate::machine::data::incarnation::{CommitCount, StoreId};
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::page::Page;
use crate::machine::data::rung::Rung;
use crate::machine::data::space::{NameHash, Space, topic};
use crate::machine::data::stored::{Refusal, SpaceUpdate, Stored, Update};
use crate::machine::data::vote::{Ballot, Held, Vote};
use crate::storage::{Change, MemoryStorage, Storage};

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
    entries_of(&updates())
}

fn entries_of(updates: &[Update]) -> Vec<(Vec<u8>, Vec<u8>)> {
    let rules = Quorum::at_most(3).rules().unwrap();
    let identity =
        Identity { id: NodeId(1), store: StoreId([9; 4]), cluster: "c".into(), rules, alpha: Alpha::Ladder };
    let mut store = MemoryStorage::new();
    block_on(store.commit([vec![identity.change()], encode(updates, &[], CommitCount(5))].concat())).unwrap();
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
fn the_rivals_of_a_claim_are_read_back_whether_its_topics_floor_comes_before_or_after() {
    let tasks = topic("tasks", TopicKind::Claims, false);
    // Entries are in the order of hashes, so some of these names come before the topic and some after.
    for claim in (0..16).map(|name| Space::Claim(tasks, NameHash::of(&[name]))) {
        let updates = [
            Update::In(claim, SpaceUpdate::Decided(batch(3, "first"))),
            Update::In(claim, SpaceUpdate::Rival(3, Value::new(b"second"))),
            Update::In(Space::Topic(tasks), SpaceUpdate::Floor(2)),
        ];
        let mut expected = Stored::default();
        updates.iter().for_each(|update| expected.apply(update.clone()));
        assert_eq!(decode(entries_of(&updates)).unwrap().stored, expected);
    }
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
