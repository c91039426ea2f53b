use std::ops::RangeInclusive;

use super::log::MAX_RECORDS;
use super::*;
use crate::base::error::{ConfigError, Error};
use crate::base::id::Instance;
use crate::base::status::Alarm;
use crate::base::value::Value;
use crate::protocols::shared::machine::{Blueprint, Machine, Outbox, Setting, Setup};
use crate::protocols::shared::stack::Process;
use crate::protocols::shared::testnet::TestNet;

/// Subject 0 is none, and `CLOSING` replaces subjects 1 to 9.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Note {
    subject: u64,
    number: u64,
}

const CLOSING: u64 = 9;

impl Message for Note {
    type Subject = u64;

    fn subject(&self) -> Option<u64> {
        (self.subject > 0).then_some(self.subject)
    }

    fn closes(&self) -> Option<RangeInclusive<u64>> {
        (self.subject == CLOSING).then_some(1..=CLOSING)
    }
}

/// Publishes each proposal, with the instance as its subject, and keeps what it hears.
#[derive(Clone, Debug, Default)]
struct Recorder<const DISTINCT: bool> {
    colour: u8,
    heard: BTreeMap<Origin, Vec<Note>>,
}

impl<const DISTINCT: bool> Machine for Recorder<DISTINCT> {
    type Message = Note;
    const INSTANCES: Instance = 10;
    const DISTINCT_IDS: bool = DISTINCT;

    fn propose(&mut self, _: Time, subject: Instance, value: Value, out: &mut Outbox<Note>) {
        out.publish(Note { subject, number: value.decode().unwrap() });
    }

    fn receive(&mut self, _: Time, from: Origin, note: Note, _: &mut Outbox<Note>) {
        self.heard.entry(from).or_default().push(note);
    }

    fn tick(&mut self, _: Time, _: &mut Outbox<Note>) {}

    fn deadline(&self) -> Option<Time> {
        None
    }

    fn progress(&self) -> String {
        String::new()
    }

    fn highest_round(&self) -> u32 {
        0
    }
}

impl<const DISTINCT: bool> Blueprint for Recorder<DISTINCT> {
    type Machine = Self;

    fn name(&self) -> &'static str {
        "recorder"
    }

    fn settings(&self) -> Vec<Setting> {
        vec![Setting::new("shape", &0), Setting::new("colour", &self.colour)]
    }

    fn build(&self, _: Setup) -> Result<Self, ConfigError> {
        Ok(self.clone())
    }
}

fn homonyms(seed: u64, count: usize) -> TestNet<Recorder<false>> {
    TestNet::new(seed, vec![(1, Recorder::default()); count])
}

fn heard<const DISTINCT: bool>(net: &TestNet<Recorder<DISTINCT>>, place: usize) -> Vec<Vec<u64>> {
    let numbers = |notes: &Vec<Note>| notes.iter().map(|note| note.number).collect();
    net.machine(place).heard.values().map(numbers).collect()
}

#[test]
fn equal_messages_of_homonyms_arrive_once_each_and_in_order_along_a_bad_line() {
    for seed in 0..20 {
        let mut net = homonyms(seed, 6);
        net.loss = 0.4;
        net.duplication = 0.4;
        net.most_delay_ms = 50;
        net.linked = Box::new(|from, to| from.abs_diff(to) == 1);
        for number in 0..50 {
            (0..6).for_each(|place| net.propose(place, 0, number));
            net.run(3);
        }
        net.run(30_000);
        for place in 0..6 {
            assert_eq!(heard(&net, place), vec![(0..50).collect::<Vec<_>>(); 6], "seed {seed}");
        }
    }
}

#[test]
fn a_message_outlives_its_origin_and_reaches_a_late_starter() {
    let mut net = homonyms(1, 3);
    net.linked = Box::new(|from, to| (from, to) != (0, 2));
    net.propose(0, 0, 7);
    net.crash(0);
    net.run(60_000);
    net.crash(1);
    net.join(1, &Recorder::default());
    net.run(5_000);
    assert_eq!(heard(&net, 3), [[7]]);
}

#[test]
fn a_subject_keeps_one_message_and_its_last_one_arrives() {
    for seed in 0..20 {
        let mut net = homonyms(seed, 4);
        net.loss = 0.3;
        net.most_delay_ms = 30;
        net.linked = Box::new(|from, to| from.abs_diff(to) == 1);
        for number in 0..200 {
            net.propose(0, 1 + number % 2, number);
            net.run(2);
        }
        net.run(20_000);
        let numbers = &heard(&net, 3)[0];
        assert!(numbers.is_sorted_by(|a, b| a < b) && numbers.ends_with(&[198, 199]), "seed {seed}");
        assert_eq!(net.members[3].stack.status().records, 2);
        net.propose(0, CLOSING, 200);
        net.run(20_000);
        assert_eq!(net.members[3].stack.status().records, 1);
    }
}

#[test]
fn a_complete_network_forwards_nothing_and_falls_quiet() {
    let mut net = homonyms(1, 5);
    net.propose_everywhere(0);
    net.run(10);
    assert_eq!(net.frames_sent, 5);
    net.run(10_000);
    net.frames_sent = 0;
    net.run(60_000);
    // One digest every 1.5 to 2 s from each.
    assert!((5 * 29..=5 * 41).contains(&net.frames_sent), "{}", net.frames_sent);
}

#[test]
fn a_process_with_another_setting_is_refused_by_name() {
    let coloured = |colour| Recorder::<true> { colour, ..Recorder::default() };
    let mut net = TestNet::new(1, [(1, coloured(1)), (2, coloured(2))]);
    net.propose_everywhere(0);
    net.run(1_000);
    assert_eq!((heard(&net, 0), heard(&net, 1)), (vec![vec![1]], vec![vec![2]]));
    let alarm = Alarm::SettingDiffers { peer: NodeId(2), setting: "colour" };
    assert_eq!(net.members[0].stack.status().alarms, [alarm]);
}

#[test]
fn a_restart_under_the_same_id_is_refused_and_told() {
    let mut net = TestNet::new(1, [1, 2].map(|id| (id, Recorder::<true>::default())));
    net.propose_everywhere(0);
    net.run(10_000);
    net.crash(1);
    net.join(2, &Recorder::default());
    net.propose(2, 0, 9);
    net.run(100);
    assert_eq!(heard(&net, 0), [[1], [2]]);
    assert_eq!(net.members[0].stack.status().alarms, [Alarm::IdInUse { peer: NodeId(2) }]);
    assert!(matches!(net.members[2].errors[..], [Error::IdInUse { id: NodeId(2) }]));
}

#[test]
fn a_second_process_with_a_live_id_stops_only_itself() {
    let mut net = TestNet::new(1, [1, 2].map(|id| (id, Recorder::<true>::default())));
    net.propose_everywhere(0);
    net.run(10_000);
    net.join(2, &Recorder::default());
    net.propose(2, 0, 9);
    net.run(10_000);
    assert_eq!(net.members.iter().map(|member| member.alive).collect::<Vec<_>>(), [true, true, false]);
}

#[test]
fn logs_and_origins_are_bounded() {
    let origin = |id| Origin { id: NodeId(id), tag: [0; 8] };
    let note = Note { subject: 0, number: 0 };
    let mut delivery = Delivery::new(origin(0), false, Timing::lan());
    assert!((0..MAX_RECORDS).all(|_| delivery.publish(Time(0), note).is_ok()));
    assert_eq!(delivery.publish(Time(0), note), Err(Full));
    let mut greet = |id| delivery.receive(Time(0), origin(id), Item::Digest(Vec::new()), &mut Vec::new());
    assert!((1..MAX_ORIGINS as u64).all(|id| greet(id).is_ok()));
    assert_eq!(greet(MAX_ORIGINS as u64), Err(Refusal::TooManyOrigins));
}
