//! The short forms that records take in a frame of wire version 2.
//!
//! A vote says less than its author's name does. So a sender leaves its own name out, and records that
//! say the same are *merged*: what they say is written once, with a list of their authors. A receiver
//! makes the very same records again. The roster so checks each author as if it had come alone.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::packet::{Item, Link, Sender};
use super::record::{Author, Body, LONG_BYTES, Stamp, Statement};
use crate::wire::{Extensible, decode_exact, encoded_len};

/// The kind of item that a short form is. It follows those of [`Item`], and never exists in memory.
const SHORT_FORM: u8 = 13;
/// How many kinds of item there are. Older releases skip those that they do not know.
const KINDS: u8 = 14;
/// The most that a short form adds to its statement and authors: its length, its kind, the kind of its
/// signature and the number of authors.
const FORM_BYTES: usize = 3 + 1 + 1 + 2;
/// The most records that one item stands for.
const MAX_MERGED: usize = 256;

/// Who makes a statement.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) enum Signature {
    /// The sender of the frame, with this stamp.
    Sender(Stamp),
    /// [`Author::ANYONE`].
    Anyone,
    /// Each of these.
    Merged(Vec<Author>),
}

/// An item as it is encoded.
#[derive(Debug, Serialize)]
#[serde(untagged)]
pub(crate) enum Form<'a> {
    Full(&'a Item),
    Short(u8, Statement<&'a Body>, Signature),
}

/// A form that further records can join.
struct Merger {
    /// Its index among the forms.
    place: usize,
    first: Author,
    /// The bytes that are left for further authors, once a second one has come.
    room: Option<usize>,
}

/// The shortest forms of `items`, for frames of `sender` that have `room` for so many bytes of items.
///
/// A short form always fits a frame. Fragments are named by their bytes, and combine whoever has sent
/// them, so an item that is cut must mean the same from every sender.
pub(crate) fn shorten<'a>(sender: &Sender, items: &'a [Item], room: usize) -> SmallVec<[Form<'a>; 2]> {
    let mut forms = SmallVec::with_capacity(items.len());
    let mut mergers = FxHashMap::default();
    for item in items {
        let record = match item {
            Item::Record(record) if record.weight() <= LONG_BYTES => record,
            _ => {
                forms.push(Form::Full(item));
                continue;
            }
        };
        let (statement, author) = (record.statement(), record.author);
        if let Some(signature) = implied_signature(sender, author) {
            let fits = FORM_BYTES + encoded_len(&(statement, author.stamp)) <= room;
            forms.push(if fits { Form::Short(SHORT_FORM, statement, signature) } else { Form::Full(item) });
            continue;
        }
        if record.body.is_said_by_many() {
            if let Some(merger) = mergers.get_mut(&statement)
                && Merger::join(merger, &mut forms, statement, author, room)
            {
                continue;
            }
            mergers.insert(statement, Merger { place: forms.len(), first: author, room: None });
        }
        forms.push(Form::Full(item));
    }
    forms
}

fn implied_signature(sender: &Sender, author: Author) -> Option<Signature> {
    if author == Author::ANYONE {
        return Some(Signature::Anyone);
    }
    (author.id == sender.id && author.incarnation == sender.incarnation)
        .then_some(Signature::Sender(author.stamp))
}

impl Merger {
    /// Adds `author` to its form, and returns whether that still fits the `room` of a frame.
    fn join<'a>(
        &mut self,
        forms: &mut [Form<'a>],
        statement: Statement<&'a Body>,
        author: Author,
        room: usize,
    ) -> bool {
        let at_first = || room.saturating_sub(FORM_BYTES + encoded_len(&(statement, self.first)));
        let Some(left) = self.room.unwrap_or_else(at_first).checked_sub(encoded_len(&author)) else {
            return false;
        };
        match &mut forms[self.place] {
            Form::Short(.., Signature::Merged(authors)) if authors.len() == MAX_MERGED => return false,
            Form::Short(.., Signature::Merged(authors)) => authors.push(author),
            alone => *alone = Form::Short(SHORT_FORM, statement, Signature::Merged(vec![self.first, author])),
        }
        self.room = Some(left);
        true
    }
}

impl Extensible<(Sender, Link)> for Item {
    fn is_unknown(encoded: &[u8]) -> bool {
        matches!(*encoded, [KINDS..=u8::MAX, ..] | [0 | SHORT_FORM, Body::VARIANTS..=u8::MAX, ..])
    }

    #[inline]
    fn read((sender, _): &(Sender, Link), encoded: &[u8], items: &mut Vec<Self>) -> Option<()> {
        let [SHORT_FORM, form @ ..] = encoded else {
            items.push(decode_exact(encoded)?);
            return Some(());
        };
        let (statement, signature): (Statement<Body>, _) = decode_exact(form)?;
        let signed = |statement: Statement<Body>, author| Self::Record(Arc::new(statement.signed_by(author)));
        match signature {
            Signature::Sender(stamp) => {
                items.push(signed(
                    statement,
                    Author { id: sender.id, incarnation: sender.incarnation, stamp },
                ));
            }
            Signature::Anyone => items.push(signed(statement, Author::ANYONE)),
            Signature::Merged(authors) if statement.body.is_said_by_many() && authors.len() <= MAX_MERGED => {
                items.extend(authors.into_iter().map(|author| signed(statement.clone(), author)));
            }
            Signature::Merged(_) => return None,
        }
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::base::id::NodeId;
    use crate::base::quorum::Quorum;
    use crate::machine::config::config;
    use crate::machine::data::batch::batch;
    use crate::machine::data::carried::{Carried, Stage};
    use crate::machine::data::incarnation::{BootId, Incarnation};
    use crate::machine::data::instances::InstanceSet;
    use crate::machine::data::record::{Asker, Query, Record, record};
    use crate::machine::data::rung::Rung;
    use crate::machine::data::space::Space;
    use crate::machine::data::step::Step;
    use crate::machine::data::stored::Stored;
    use crate::machine::roster::Roster;
    use crate::wire::append;

    fn node_1() -> Sender {
        Roster::new(&config(1, &Quorum::at_most(5)), Incarnation::NONE, &Stored::default()).sender()
    }

    fn encode(form: &impl Serialize) -> Vec<u8> {
        let mut encoded = Vec::new();
        append(&mut encoded, form);
        encoded
    }

    fn read(encoded: &[u8]) -> Option<Vec<Item>> {
        let mut items = Vec::new();
        Item::read(&(node_1(), Link::default()), encoded, &mut items).map(|()| items)
    }

    fn ack(owner: u64) -> Body {
        Body::Ack { instances: InstanceSet::of(3), owner: NodeId(owner), rung: Rung::new(&[1]).unwrap() }
    }

    /// Few of each part, so that many records are equal in all but one.
    fn random_item(random: &mut ChaCha8Rng) -> Item {
        let value = batch(3, &"x".repeat([1, 60, 500][random.random_range(0..3)]));
        let body = match random.random_range(0..5) {
            0 => Body::Step(Step(random.random_range(0..2))),
            1 => ack(random.random_range(0..2)),
            2 => Body::Carried(Box::new(Carried { value, stage: Stage::Granted })),
            3 => Body::Proposal(value),
            _ => return Item::Decided(Space::Default, value),
        };
        let id = [0, 1, 2, 3, u64::MAX][random.random_range(0..5)];
        let mut record = Record::clone(&record(id, random.random_range(0..2), body));
        record.author.incarnation.boot = BootId([random.random_range(0..2); 4]);
        record.space = [Space::Default, Space::Succession][random.random_range(0..2)];
        record.lane = random.random_range(0..2);
        record.asker = random.random_bool(0.5).then_some(Asker { boot: BootId([1; 4]), surplus: 0 });
        Item::Record(record.into())
    }

    #[test]
    fn the_receiver_gets_the_very_same_items_and_no_short_form_is_ever_cut() {
        for seed in 0..30 {
            let random = &mut ChaCha8Rng::seed_from_u64(seed);
            let (room, items) =
                (random.random_range(60..1100), Vec::from_iter((0..500).map(|_| random_item(random))));
            let forms = shorten(&node_1(), &items, room);
            assert!(forms.len() < items.len(), "seed {seed}");
            let mut short = forms.iter().filter(|form| matches!(form, Form::Short(..)));
            assert!(short.all(|form| encode(&encode(form)).len() <= room), "seed {seed}");
            let got = forms.iter().flat_map(|form| read(&encode(form)).unwrap());
            let [mut got, mut sent] =
                [got.collect(), items.clone()].map(|all: Vec<_>| Vec::from_iter(all.iter().map(encode)));
            got.sort();
            sent.sort();
            assert_eq!(got, sent, "seed {seed}");
        }
    }

    #[test]
    fn a_merged_vote_costs_only_its_author_and_an_own_one_only_its_stamp() {
        let bytes = |ids: std::ops::Range<u64>| {
            let items = Vec::from_iter(ids.map(|id| Item::Record(record(id, 9, ack(5)))));
            shorten(&node_1(), &items, 1000).iter().map(|form| encode(form).len()).sum::<usize>()
        };
        assert_eq!([bytes(2..3), bytes(1..2), bytes(2..52)], [21, 12, 12 + 50 * 11]);
    }

    #[test]
    fn a_frame_cannot_have_a_receiver_clone_without_bound() {
        let merged = |body: Body, authors| {
            let (record, signature) = (record(2, 0, body), Signature::Merged(vec![Author::ANYONE; authors]));
            read(&encode(&Form::Short(SHORT_FORM, record.statement(), signature))).map(|items| items.len())
        };
        assert_eq!(merged(ack(1), MAX_MERGED), Some(MAX_MERGED));
        assert_eq!(merged(ack(1), MAX_MERGED + 1), None);
        assert_eq!(merged(Body::Query(Query::default()), 2), None);
    }

    #[test]
    fn a_short_form_is_no_kind_of_item_and_one_with_a_later_body_is_skipped() {
        assert_eq!(encode(&Item::HandedOver), [SHORT_FORM - 1]);
        let is_unknown = <Item as Extensible<_>>::is_unknown;
        assert!(is_unknown(&[SHORT_FORM, Body::VARIANTS]) && is_unknown(&[KINDS]));
        assert!(!is_unknown(&[SHORT_FORM, Body::VARIANTS - 1]));
    }
}
