//! The bytes of a log: a preamble, and then records with checksums.
//!
//! The first records are the parts of a checkpoint, and hold the entries that earlier commits left.
//! Each further record is one commit.

use std::io;

use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::directory::{File, LOG};
use super::errors;

/// The preamble and a record's header are each three numbers and their hash.
pub(super) const HEADER_LEN: u64 = 32;
pub(super) type Header = [u8; HEADER_LEN as usize];

/// What a part of the checkpoint has in place of a commit's number. Commits count from 1.
pub(super) const CHECKPOINT: u64 = 0;

/// How much a [`Reader`] reads at a time, unless a record is longer.
const READ_LEN: u64 = 64 * 1024;

const PREAMBLE_SEED: u64 = u64::from_le_bytes(*b"kset log");

fn encode_header(numbers: [u64; 3], seed: u64) -> Header {
    let mut header = Header::default();
    let (fields, hash) = header.split_at_mut(24);
    fields.copy_from_slice(numbers.map(u64::to_le_bytes).as_flattened());
    hash.copy_from_slice(&xxh3_64_with_seed(fields, seed).to_le_bytes());
    header
}

fn decode_header(header: &Header, seed: u64) -> Option<[u64; 3]> {
    let numbers = std::array::from_fn(|index| u64::from_le_bytes(header.as_chunks().0[index]));
    (encode_header(numbers, seed) == *header).then_some(numbers)
}

/// The start of a log. It never changes once the log has its name.
#[derive(Clone, Copy, Debug)]
pub(super) struct Preamble {
    /// Random, and part of every record's checksum. So neither a user's value nor a block left over
    /// from another log can pass for a record.
    pub(super) salt: u64,
    /// How many commits the checkpoint stands for.
    pub(super) commits: u64,
    /// The length that was flushed before the log got its name. No crash can tear that part.
    pub(super) whole_len: u64,
}

impl Preamble {
    pub(super) fn encode(self) -> Header {
        encode_header([self.salt, self.commits, self.whole_len], PREAMBLE_SEED)
    }

    pub(super) fn read(file: &dyn File) -> io::Result<Self> {
        let mut header = Header::default();
        if file.len()? >= HEADER_LEN {
            file.read(0, &mut header)?;
        }
        let [salt, commits, whole_len] = decode_header(&header, PREAMBLE_SEED)
            .ok_or_else(|| errors::damaged(format_args!("the start of {LOG} fails its checksum")))?;
        Ok(Self { salt, commits, whole_len })
    }
}

#[derive(Debug)]
pub(super) struct Record {
    /// The commit's number, or [`CHECKPOINT`].
    pub(super) number: u64,
    /// Edits, one after another.
    pub(super) body: Vec<u8>,
}

impl Record {
    /// The record's bytes, which are valid only at this offset of the log with this salt.
    pub(super) fn encode(&self, salt: u64, offset: u64) -> Vec<u8> {
        let numbers = [self.number, self.body.len() as u64, xxh3_64(&self.body)];
        [&encode_header(numbers, salt ^ offset)[..], &self.body].concat()
    }

    pub(super) fn encoded_len(&self) -> u64 {
        HEADER_LEN + self.body.len() as u64
    }
}

/// Reads the records of a log in order.
pub(super) struct Reader<'a> {
    file: &'a dyn File,
    salt: u64,
    /// Where the next record begins.
    offset: u64,
    /// The bytes of the file from `buffer_start` on. Most records are far shorter than one read.
    buffer: Vec<u8>,
    buffer_start: u64,
}

impl<'a> Reader<'a> {
    pub(super) fn new(file: &'a dyn File, salt: u64, offset: u64) -> Self {
        Self { file, salt, offset, buffer: Vec::new(), buffer_start: offset }
    }

    /// The `len` bytes at `start`. It reads ahead, but not beyond `end`.
    fn bytes(&mut self, start: u64, len: u64, end: u64) -> io::Result<&[u8]> {
        if start < self.buffer_start || start + len > self.buffer_start + self.buffer.len() as u64 {
            let read_len = len.max(READ_LEN.min(end - start));
            self.buffer.resize(usize::try_from(read_len).map_err(io::Error::other)?, 0);
            self.buffer_start = start;
            self.file.read(start, &mut self.buffer)?;
        }
        Ok(&self.buffer[(start - self.buffer_start) as usize..][..len as usize])
    }

    /// The numbers of the header at `offset`, if there is a valid one.
    fn header(&mut self, offset: u64, end: u64) -> io::Result<Option<[u64; 3]>> {
        let seed = self.salt ^ offset;
        let header = self.bytes(offset, HEADER_LEN, end)?.first_chunk();
        // Most of what follows the last record is zeros, which need no hashing.
        Ok(header
            .filter(|&header| *header != Header::default())
            .and_then(|header| decode_header(header, seed)))
    }

    pub(super) fn offset(&self) -> u64 {
        self.offset
    }

    /// The next record, if there is a whole one that ends by `end`.
    pub(super) fn next_if_whole(&mut self, end: u64) -> io::Result<Option<Record>> {
        let Some(room) = end.checked_sub(self.offset + HEADER_LEN) else { return Ok(None) };
        let fields = self.header(self.offset, end)?.filter(|&[_, len, _]| len <= room);
        let Some([number, len, hash]) = fields else { return Ok(None) };
        let body = self.bytes(self.offset + HEADER_LEN, len, end)?.to_vec();
        if xxh3_64(&body) != hash {
            return Ok(None);
        }
        self.offset += HEADER_LEN + len;
        Ok(Some(Record { number, body }))
    }

    /// The next record before `end`, up to which the log is known to have been whole.
    pub(super) fn next_before(&mut self, end: u64) -> io::Result<Option<Record>> {
        match self.next_if_whole(end)? {
            None if self.offset < end => Err(self.damage()),
            record => Ok(record),
        }
    }

    /// The error for a record that should be at this place, and is not.
    pub(super) fn damage(&self) -> io::Error {
        errors::damaged(format_args!("{LOG} is cut short or fails its checksum at byte {}", self.offset))
    }

    /// Whether the header of another record begins anywhere after this place and before `end`.
    pub(super) fn finds_later_header(&mut self, end: u64) -> io::Result<bool> {
        for offset in self.offset + 1..=end.saturating_sub(HEADER_LEN) {
            if self.header(offset, end)?.is_some() {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
