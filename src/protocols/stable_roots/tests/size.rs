//! How many processes a message can hold.

use std::sync::Arc;
use std::time::Duration;

use super::*;
use crate::protocols::stable_roots::packing::MAX_MESSAGE_LEN;
use crate::protocols::stable_roots::record::Record;

/// The length of a message with long ids and rounds, in which every entry changes in every round.
fn longest_message(processes: usize, d: u32, value_len: usize) -> usize {
    let ids: Vec<_> = (0..processes as u64).map(|place| NodeId(u64::MAX / 2 + place)).collect();
    let input = |place: usize| Value::new(format!("{:value_len$}", place % processes).as_bytes());
    let last = Round::MAX - 1;
    let record = |place: usize| {
        let mut record = Record::new(0, input(place));
        for (turn, round) in (last - 4 * u64::from(d)..=last).enumerate() {
            record.round = round;
            record.heard.set(round, Some(ids[turn % 2..].into()));
            record.largest_input.set(round, input(place + turn + 1));
        }
        record.prune(last - 4 * u64::from(d));
        (ids[place], Arc::new(record))
    };
    Packed::new(&(0..processes).map(record).collect()).encoded_len()
}

#[test]
fn max_processes_fit_in_a_message_and_a_third_more_do_not() {
    // The figures in docs/protocols.md.
    for (d, expected) in [(1, [389, 112]), (2, [288, 104]), (8, [139, 77]), (32, [58, 43])] {
        let protocol = StableRoots::new(d, Rounds::every(Duration::from_secs(1)));
        let found = [16, 1024].map(|value_len| {
            let most = protocol.max_processes(value_len).unwrap();
            assert!(longest_message(most, d, value_len) <= MAX_MESSAGE_LEN, "D = {d}, {value_len} bytes");
            assert!(
                longest_message(most * 4 / 3, d, value_len) > MAX_MESSAGE_LEN,
                "D = {d}, {value_len} bytes"
            );
            most
        });
        assert_eq!(found, expected, "D = {d}");
    }
}
