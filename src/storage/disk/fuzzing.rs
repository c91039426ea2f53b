//! Any bytes as a log with true checksums, and as damage to it and to its seal.
//!
//! A store that opens holds exactly what some first commits left, and all that were acknowledged are
//! among them. It then takes a further commit. One that is refused is not changed, and one that is sound
//! is not refused.

use std::io::ErrorKind;

use super::directory::{LOG, SEAL};
use super::edit::Edit;
use super::record::{CHECKPOINT, HEADER_LEN, Preamble, Record};
use super::seal::{FORMAT, SLOTS, Stamp};
use super::simulated::{Disk, Image, SMALL, after};
use super::state::State;
use crate::fuzzing::input::{join, pieces};
use crate::storage::Change;

const SALT: u64 = 0x5a17;

/// The actions of pieces, after the first. That one's action is the number of commits in the checkpoint.
const COMMIT: u8 = 0;
const PART_OF_CHECKPOINT: u8 = 1;
/// A record whose number is its first byte.
const NUMBERED: u8 = 2;
/// All so far was flushed before the log got its name.
const INSTALL: u8 = 3;
/// The seal counts the commits so far.
const ACKNOWLEDGE: u8 = 4;
/// Bytes without a header.
const DEBRIS: u8 = 5;
/// These three take a distance from the end in two bytes. The first two then take bytes to XOR there.
const DAMAGE_LOG: u8 = 6;
const DAMAGE_SEAL: u8 = 7;
const CUT_LOG: u8 = 8;
const ACTIONS: u8 = 9;

/// The files that an input describes, and what it says of them.
struct Forgery<'a> {
    preamble: Preamble,
    log: Vec<u8>,
    records: Vec<Record>,
    commits: u64,
    acknowledged: u64,
    /// Whether the store itself could have written this, were the bodies edits.
    is_in_order: bool,
    damage: Vec<(u8, usize, &'a [u8])>,
}

impl<'a> Forgery<'a> {
    fn new(input: &'a [u8]) -> Self {
        let mut pieces = pieces(input);
        // The highest actions give counts that are about to overflow.
        let commits = pieces.next().map_or(0, |(count, _)| i64::from(count.cast_signed()).cast_unsigned());
        let mut forgery = Self {
            preamble: Preamble { salt: SALT, commits, whole_len: HEADER_LEN },
            log: vec![0; HEADER_LEN as usize],
            records: Vec::new(),
            commits,
            acknowledged: 0,
            is_in_order: true,
            damage: Vec::new(),
        };
        pieces.for_each(|(action, bytes)| forgery.take(action % ACTIONS, bytes));
        forgery
    }

    fn take(&mut self, action: u8, bytes: &'a [u8]) {
        match (action, bytes) {
            (COMMIT, body) => self.add(self.commits.wrapping_add(1), body),
            (PART_OF_CHECKPOINT, body) => self.add(CHECKPOINT, body),
            (NUMBERED, [number, body @ ..]) => self.add((*number).into(), body),
            (INSTALL, _) => self.preamble.whole_len = self.log.len() as u64,
            (ACKNOWLEDGE, _) => self.acknowledged = self.commits,
            (DEBRIS, _) => {
                self.log.extend(bytes);
                self.is_in_order = false;
            }
            (DAMAGE_LOG | DAMAGE_SEAL | CUT_LOG, [high, low, mask @ ..]) => {
                self.damage.push((action, u16::from_be_bytes([*high, *low]).into(), mask));
            }
            _ => {}
        }
    }

    fn add(&mut self, number: u64, body: &[u8]) {
        let record = Record { number, body: body.to_vec() };
        self.log.extend(record.encode(SALT, self.log.len() as u64));
        self.records.push(record);
        if number == CHECKPOINT {
            self.is_in_order &= self.commits == self.preamble.commits;
        } else {
            self.is_in_order &= self.commits.checked_add(1) == Some(number);
            self.commits = number;
        }
    }

    fn image(&self) -> Image {
        let mut log = self.log.clone();
        log[..HEADER_LEN as usize].copy_from_slice(&self.preamble.encode());
        let slot = Stamp { format: FORMAT, commits: self.acknowledged }.encode();
        let mut seal = [&slot[..], &vec![0; SLOTS[1] as usize - slot.len()], &slot].concat();
        for &(action, distance, mask) in &self.damage {
            let file = if action == DAMAGE_SEAL { &mut seal } else { &mut log };
            let place = file.len().saturating_sub(distance);
            if action == CUT_LOG {
                file.truncate(place);
            } else {
                file.iter_mut().skip(place).zip(mask).for_each(|(byte, mask)| *byte ^= mask);
            }
        }
        [(LOG.to_owned(), log), (SEAL.to_owned(), seal)].into()
    }

    /// The changes in the records that fill the log up to `end`.
    fn changes(&self, end: u64) -> Vec<Change> {
        let mut offset = HEADER_LEN;
        let records = self.records.iter().take_while(|record| {
            offset += record.encoded_len();
            offset <= end
        });
        let changes = records.flat_map(|record| Edit::parse(&record.body).unwrap()).map(|edit| match edit {
            Edit::Put { key, value } => Change::Put(key.into(), value.into()),
            Edit::Delete { key } => Change::Delete(key.into()),
            Edit::DeleteRange { start, end } => Change::DeleteRange(start.into()..end.into()),
        });
        changes.collect()
    }
}

/// Returns whether the store opened.
pub fn check(input: &[u8]) -> bool {
    let forgery = Forgery::new(input);
    let image = forgery.image();
    let disk = Disk::holding(&image);
    let mut state = match State::open(disk.clone(), SMALL) {
        Ok(state) => state,
        Err(error) => {
            assert_eq!(error.kind(), ErrorKind::InvalidData, "{error}");
            assert!(disk.image() == image, "it was changed");
            let are_edits = forgery.records.iter().all(|record| Edit::parse(&record.body).is_ok());
            assert!(!(forgery.is_in_order && forgery.damage.is_empty() && are_edits), "{error}");
            return false;
        }
    };
    assert!(state.log.commits() >= forgery.acknowledged && state.log.end() >= forgery.preamble.whole_len);
    let mut changes = forgery.changes(state.log.end());
    if state.log.commits() < u64::MAX {
        let further = Change::Put(b"further".into(), vec![1]);
        state.commit(std::slice::from_ref(&further)).unwrap();
        changes.push(further);
        state = State::open(disk, SMALL).unwrap();
    }
    assert_eq!(state.load().unwrap(), after(&Vec::new(), &changes));
    true
}

/// Logs with and without a checkpoint: whole, with debris at the end, and with a torn last commit.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let body = |edits: &[Edit<'_>]| {
        let mut body = Vec::new();
        edits.iter().for_each(|edit| edit.append_to(&mut body).unwrap());
        body
    };
    let puts = body(&[Edit::Put { key: b"a", value: b"first" }, Edit::Put { key: b"bb", value: &[7; 40] }]);
    let deletes = body(&[Edit::Delete { key: b"a" }, Edit::DeleteRange { start: b"b", end: b"c" }]);
    let commits = [(COMMIT, &puts[..]), (ACKNOWLEDGE, &[]), (COMMIT, &deletes)];
    let starts = [&[(0, &[][..])][..], &[(5, &[]), (PART_OF_CHECKPOINT, &puts), (INSTALL, &[])]];
    let ends = [
        (ACKNOWLEDGE, &[][..]),
        (DEBRIS, &[0; 40]),
        (DAMAGE_SEAL, &[0, 9, 1]),
        (DAMAGE_LOG, &[0, 3, 1]),
        (CUT_LOG, &[0, 3]),
    ];
    starts.iter().flat_map(|start| ends.map(|end| join([start, &commits[..], &[end]].concat()))).collect()
}
