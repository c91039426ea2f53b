//! Walks of large and moving states, and the bounds on rolls and walks.

use std::time::Duration;

use super::mutant::{self, Mutant};
use super::walk::Walk;
use super::*;
use crate::base::quorum::Quorum;
use crate::base::topic::TopicKind;
use crate::base::value::{MAX_VALUE_LEN, Value};
use crate::machine::config::config;
use crate::machine::data::batch::{Batch, Batcher, batch};
use crate::machine::data::era::{Charter, EraName, EraNumber, era};
use crate::machine::data::incarnation::CommitCount;
use crate::machine::data::instances::InstanceSet;
use crate::machine::data::passage::{Inherited, Slot};
use crate::machine::data::presence::{Roll, Span};
use crate::machine::data::rung::Rung;
use crate::machine::data::space::{NameHash, Space, topic};
use crate::machine::relay::RelayOutbox;

/// A node that has sealed. Node 1 was the only voter, and node 2 is the next.
struct Sealed {
    succession: Succession,
    ledgers: Ledgers,
}

impl Sealed {
    fn new(id: u64, mut stored: Stored) -> Self {
        stored.apply(Update::Era(era(EraName::FIRST, &[1], &[2], &[1])));
        let succession = Succession::new(&config(id, &Quorum::anchors([1])), StoreId([id as u8; 4]), &stored);
        Self { succession, ledgers: Ledgers::new(&stored, 100) }
    }

    fn pair() -> [Self; 2] {
        [1, 2].map(|id| Self::new(id, Stored::default()))
    }

    fn learn(&mut self, space: Space, batch: &Batch) {
        self.ledgers.learn(space, batch, &mut RelayOutbox::default());
    }

    fn is_open(&self, space: Space, instance: u64) -> bool {
        !self.ledgers.open(space, InstanceSet::of(instance)).is_empty()
    }

    /// Walks `source` until it has entered, and returns each piece's length. `meanwhile` runs before each piece.
    fn walk(&mut self, source: &mut Self, mut meanwhile: impl FnMut(&mut Self, Span)) -> Vec<usize> {
        let (mut walk, mut lengths) = (Walk::new(NodeId(1), Ticket(0)), Vec::new());
        while let Some(want) = walk.want() {
            meanwhile(source, want.span);
            let piece = source.succession.show(&want, &source.ledgers).unwrap();
            lengths.push(postcard::to_stdvec(&piece).unwrap().len());
            for &(topic, floor) in &piece.content.floors {
                self.ledgers.retire_below(Space::Topic(topic), floor, &mut RelayOutbox::default());
            }
            piece.content.decided.iter().for_each(|(space, batch)| self.learn(*space, batch));
            self.succession.merge(&piece, &self.ledgers, &mut Vec::new());
            let statement = walk.take(&piece, &self.ledgers, Ticket(0));
            self.succession.advance(statement.as_ref(), &mut Vec::new());
        }
        assert_eq!(self.succession.stage(), Stage::Entered);
        lengths
    }
}

fn claim(name: u32) -> Space {
    Space::Claim(topic("tasks", TopicKind::Claims, false), NameHash::of(&name.to_le_bytes()))
}

#[test]
fn a_walker_that_lacks_little_takes_few_pieces_of_any_state() {
    let pieces = |count: u32| {
        let ([mut source, mut walker], mut batcher) = (Sealed::pair(), Batcher::default());
        (0..count.into()).for_each(|instance| batcher.push(instance, b"v"));
        let claims = (0..count / 100).map(|name| (claim(name), batch(0, "v")));
        for (space, batch) in batcher.drain().map(|batch| (Space::Default, batch)).chain(claims) {
            source.learn(space, &batch);
            walker.learn(space, &batch);
        }
        source.learn(Space::Default, &batch(count.into(), "last"));
        source.learn(claim(count), &batch(0, "last"));
        let pieces = walker.walk(&mut source, |_, _| {}).len();
        assert!(!walker.is_open(Space::Default, count.into()) && !walker.is_open(claim(count), 0));
        pieces
    };
    let (of_small, of_large) = (pieces(10_000), pieces(1_000_000));
    assert!(of_small <= 8 && of_large <= 12, "{of_small} and {of_large}");
}

#[test]
fn a_piece_stays_small_and_a_walk_brings_all_whatever_the_values() {
    let (long, mut stored) = (|byte| vec![byte; MAX_VALUE_LEN], Stored::default());
    for instance in 100..110 {
        let inherited = Inherited { era: 0, rung: Rung::new(&[1]).unwrap(), value: Value::new(&long(0)) };
        stored.apply(Update::Legacy(Slot { instance, ..Slot::default() }, Some(inherited)));
    }
    let (mut source, mut walker) = (Sealed::new(1, stored), Sealed::new(2, Stored::default()));
    let setting = Space::Topic(topic("plan", TopicKind::Setting, false));
    let spaces = Vec::from_iter((0..40).map(claim).chain([Space::Default, setting]));
    for &space in &spaces {
        let values =
            (0..3).flat_map(|instance| (0..5).map(move |rival| Batch::single(instance, &long(rival))));
        values.for_each(|batch| source.learn(space, &batch));
    }
    let longest = walker.walk(&mut source, |_, _| {}).into_iter().max().unwrap();
    assert!(longest < 25 * 1024, "{longest} bytes");
    assert!(spaces.iter().all(|&space| (0..3).all(|instance| !walker.is_open(space, instance))));
    assert_eq!(walker.succession.heritage(&walker.ledgers).legacy.len(), 10);
}

#[test]
fn a_claim_that_is_retired_at_any_moment_of_a_walk_is_closed_for_the_walker() {
    for moment in 0..4 {
        let ([mut source, mut walker], mut pieces) = (Sealed::pair(), 0..);
        source.learn(claim(0), &batch(4, "mine"));
        walker.walk(&mut source, |source, _| {
            if pieces.next() == Some(moment) {
                let tasks = Space::Topic(claim(0).topic().unwrap());
                source.ledgers.retire_below(tasks, 5, &mut RelayOutbox::default());
            }
        });
        assert!(!walker.is_open(claim(0), 4), "before piece {moment}");
    }
}

#[test]
fn the_longest_lease_time_is_merged() {
    for (mutant, expected) in [(None, 60), (Some(Mutant::OwnLeaseTime), 2)] {
        mutant::ACTIVE.set(mutant);
        let with_time =
            |id, secs| Sealed::new(id, Stored { lease_time: Duration::from_secs(secs), ..Stored::default() });
        let mut walker = with_time(2, 2);
        walker.walk(&mut with_time(1, 60), |_, _| {});
        assert_eq!(walker.succession.heritage(&walker.ledgers).lease_time.as_secs(), expected);
    }
}

#[test]
fn the_lists_of_an_era_and_the_number_of_eras_are_bounded() {
    let thousand = Vec::from_iter(0..1000);
    let largest = era(EraName::FIRST, &thousand, &thousand, &[1]).charter.clone();
    let in_two_lanes = Charter { lanes: vec![largest.lanes[0].clone(); 2], ..largest };
    assert!(Era::try_from(in_two_lanes).unwrap_err().to_string().contains("over 16 KiB"));

    let first = era(EraName::FIRST, &[1], &[1], &[1]);
    let next = |era: &Era| Era::try_from(Charter { after: era.name, ..first.charter.clone() }).ok();
    let last = std::iter::successors(Some(Era::clone(&first)), next).last().unwrap();
    assert_eq!(last.number(), EraNumber::MAX);
}

fn presence(id: u64, stage: Stage) -> Presence {
    let (node, (covers, rolls, answers, wants)) = (NodeId(id), Default::default());
    Presence {
        node,
        is_founder: false,
        stage,
        covers,
        is_complete: false,
        has_copied: false,
        rolls,
        answers,
        wants,
    }
}

/// Node `id` on a store of bytes `store`, in the incarnation with this `number`.
fn author(id: u64, store: u8, number: u64) -> Author {
    let incarnation =
        Incarnation { store: StoreId([store; 4]), number: CommitCount(number), ..Incarnation::NONE };
    Author { id: NodeId(id), incarnation, ..Author::ANYONE }
}

#[test]
fn a_presence_from_before_a_restart_does_not_replace_a_later_one() {
    let mut stored = Stored::default();
    stored.apply(Update::Era(era(EraName::FIRST, &[1], &[2], &[1])));
    let mut eras = Eras::new(&config(2, &Quorum::anchors([1])), author(2, 2, 1).incarnation, &stored);
    eras.hear(&author(1, 1, 9), &presence(1, Stage::Sealed), Time(0));
    eras.hear(&author(1, 1, 5), &presence(1, Stage::Unwilling), Time(0));
    assert!(eras.company.at(Stage::Sealed).eq([NodeId(1)]));
}

#[test]
fn a_joiner_that_was_wiped_is_served_again() {
    let ([source, _], mut orders, mut effects) = (Sealed::pair(), Orders::default(), Vec::new());
    for (store, number) in [(1, 9), (2, 1)] {
        let wants = Vec::from_iter(Walk::new(NodeId(1), Ticket(number)).want());
        orders.hear(
            NodeId(1),
            &author(6, store, number),
            &Presence { wants, ..presence(6, Stage::Sealed) },
            None,
        );
        orders.fill(|want| source.succession.show(want, &source.ledgers), &mut effects);
    }
    assert_eq!(effects.len(), 2);
}

#[test]
fn the_rolls_of_dead_nodes_make_way() {
    let mut company = Company::default();
    for id in 0..100 {
        let presence = Presence {
            rolls: vec![Roll { ticket: Ticket(id), joiner: None }],
            ..presence(id, Stage::Unwilling)
        };
        company.hear(StoreId::default(), None, &presence, false);
    }
    assert!(company.rolls().map(|roll| roll.ticket.0).eq(84..100));
}

#[test]
fn walks_of_silent_sources_make_way_for_others() {
    let [_, walker] = Sealed::pair();
    let (mut walks, mut now) = (Walks::new(&walker.succession, Time(0)), Time(0));
    let (mut asked, mut counts) = (std::collections::BTreeSet::new(), Vec::new());
    while asked.len() < 300 && now.since_start() < Duration::from_secs(300) {
        walks.plan((0..300).map(|id| (NodeId(id), Offer::Some)).collect(), || Ticket(0), now);
        asked.extend(walks.wants().map(|want| want.source));
        counts.push(walks.wants().count());
        now = walks.deadline(now).unwrap();
    }
    assert_eq!((asked.len(), counts[0], counts.iter().max()), (300, 8, Some(&256)));
}
